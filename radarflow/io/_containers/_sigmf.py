"""SigMF recordings of one gate's pulses: written for waveform generators, and read back."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from radarflow._errors import DataError, MissingError, SettingsError, check_free
from radarflow._settings import name_choices
from radarflow._warnings import warn
from radarflow.io._containers._raw_variable import RawVariable, Variables, held, mapped
from radarflow.io._conventions._clocks import as_time
from radarflow.io._layouts._layout import Binary, Layout

SUFFIXES = (".sigmf-meta", ".sigmf-data")

_DATATYPES = {"int16": ("ci16_le", "<i2"), "float32": ("cf32_le", "<f4")}
_SCALE = "radarflow:scale"
_INT16_PEAK = 32767
_DWELLS = range(4096, 15, -1)


def _paths(path: str | os.PathLike[str]) -> list[Path]:
    base = os.fspath(path)
    for suffix in (*SUFFIXES, ".sigmf"):
        base = base.removesuffix(suffix)
    return [Path(base + suffix) for suffix in SUFFIXES]


def write_sigmf(
    blocks: Iterable[np.ndarray],
    path: str | os.PathLike[str],
    *,
    sample_rate: float,
    frequency: float,
    datatype: str = "int16",
    full_scale: float = 4.0,
    overwrite: bool = False,
) -> int:
    """Write blocks of complex samples as a SigMF recording, and return the number clipped.

    The recording consists of the files ``path.sigmf-data`` and ``path.sigmf-meta``.

    Parameters
    ----------
    blocks
        The complex samples, as arrays that follow one another.
    path
        The name of the recording, without a suffix.
    sample_rate
        The pulse rate, in Hz.
    frequency
        The carrier frequency, in Hz.
    datatype
        ``int16`` or ``float32``.
    full_scale
        With ``int16``, the I or Q that becomes 32767. Larger ones are clipped, with a warning.
    overwrite
        Whether to replace an existing recording.
    """
    if datatype not in _DATATYPES:
        raise SettingsError(f"unknown datatype '{datatype}'; {name_choices(datatype, _DATATYPES)}")
    if not all(0 < value < np.inf for value in (sample_rate, frequency, full_scale)):
        raise SettingsError("sample_rate, frequency and full_scale must be positive numbers")
    meta, data = _paths(path)
    check_free([meta, data], overwrite)
    name, dtype = _DATATYPES[datatype]
    scale = full_scale / _INT16_PEAK if datatype == "int16" else 1.0
    digest, clipped, partial = hashlib.sha512(), 0, Path(f"{data}.partial")
    data.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            for block in blocks:
                parts = np.ascontiguousarray(block, np.complex64).reshape(-1, 1).view(np.float32)
                if not np.isfinite(parts).all():
                    raise DataError("a sample is NaN or infinite, which no generator can play")
                if datatype == "int16":
                    parts = np.rint(parts / scale)
                    clipped += int(np.any(np.abs(parts) > _INT16_PEAK, axis=1).sum())
                    parts = parts.clip(-_INT16_PEAK, _INT16_PEAK)
                digest.update(stored := parts.astype(dtype).tobytes())
                file.write(stored)
        partial.replace(data)
    finally:
        partial.unlink(missing_ok=True)
    description = {
        "core:datatype": name,
        "core:version": "1.2.0",
        "core:sample_rate": float(sample_rate),
        "core:sha512": digest.hexdigest(),
        "core:extensions": [{"name": "radarflow", "version": "1.0.0", "optional": True}],
        _SCALE: scale,
        "radarflow:clipped_samples": clipped,
    }
    captures = [{"core:sample_start": 0, "core:frequency": float(frequency)}]
    meta.write_text(
        json.dumps({"global": description, "captures": captures, "annotations": []}, indent=2)
    )
    if clipped:
        warn(f"{clipped} samples of {data} are clipped; allow more headroom", stacklevel=2)
    return clipped


def is_sigmf(path: Path, binary: Binary | None) -> bool:
    """A layout may also describe the file of samples by itself, as flat binary."""
    if path.suffix == SUFFIXES[1]:
        return binary is None and _paths(path)[0].is_file()
    return path.suffix == SUFFIXES[0]


def _description(path: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """What holds for the first capture, and the later captures."""
    content = json.loads(_paths(path)[0].read_bytes())
    first, *later = content["captures"] or [{}]
    return content["global"] | first, later


def open_sigmf(path: Path, binary: Binary | None = None) -> Variables:
    """``data`` holds I and Q in turn. The other variables are the first capture's core fields."""
    (meta, data), (said, later) = _paths(path), _description(path)
    data = data.with_name(said.get("core:dataset", data.name))
    if not data.is_file():
        raise MissingError(f"there is no file {data}; put it beside {meta.name}")
    form = re.fullmatch(r"[cr]([fiu])(8|16|32|64)(_le|_be)?", said["core:datatype"])
    if not form or any(capture.get("core:header_bytes") for capture in later):
        raise DataError(
            f"{meta} has an unknown datatype, or headers between its captures; give {data.name} "
            "itself, with a layout for flat binary"
        )
    own = f"{'>' if form[3] == '_be' else '<'}{form[1]}{int(form[2]) // 8}"
    dtype = np.dtype(binary.dtype if binary else own)
    start = (binary and binary.header_bytes) or said.get("core:header_bytes", 0)
    size = data.stat().st_size - start - said.get("core:trailing_bytes", 0)
    if size <= 0 or size % dtype.itemsize:
        raise DataError(
            f"{data} holds no whole number of samples; if it is cut short, copy it again"
        )
    shape = (size // dtype.itemsize,)
    fields = {key: said.get(f"core:{key}") for key in ("sample_rate", "frequency", "datetime")}
    position = (said.get("core:geolocation") or {}).get("coordinates", ())
    fields |= dict(zip(("longitude", "latitude", "altitude"), position, strict=False))
    return {"data": RawVariable(shape, dtype, mapped(data, dtype, start, shape))} | {
        name: held(value) for name, value in fields.items() if value is not None
    }


def sigmf_layout(path: Path) -> Layout:
    """A layout from the recording's own metadata."""
    variables, (said, later) = open_sigmf(path), _description(path)
    is_plain = said["core:datatype"].startswith("c") and said.get("core:num_channels", 1) == 1
    if later or not is_plain or not {"sample_rate", "frequency"} <= variables.keys():
        raise DataError(
            f"{path} is not one capture of one complex channel, with its sample rate and "
            "frequency; give a layout for it"
        )
    samples, rate = variables["data"].shape[0] // 2, said["core:sample_rate"]
    # A long recording is cut into dwells: if possible, into ones that leave nothing over.
    dwell = next((n for n in _DWELLS if samples % n == 0), _DWELLS[0])
    layout = {
        "samples": {"interleaved": "data", "scale": said.get(_SCALE, 1.0)},
        "dims": ["pulse"],
        "dwell": {"pulses": dwell, "dim": "dwell"} if samples > _DWELLS[0] else None,
        "prf": rate,
        "frequency": said["core:frequency"],
    } | {name: name for name in ("latitude", "longitude", "altitude") if name in variables}
    try:
        start = as_time(variables["datetime"].read()) if "datetime" in variables else None
    except SettingsError as error:
        warn(f"{error}. The cube has no time", stacklevel=2)
        start = None
    if start is not None:
        # The date is that of the capture's first sample, which need not be the file's.
        before = max(said.get("core:sample_start", 0) - said.get("core:offset", 0), 0)
        text = str(start - np.timedelta64(round(1e9 * before / rate), "ns"))
        layout["time"] = {"start": text, "step": dwell / rate} if layout["dwell"] else text
    return Layout.load(layout)
