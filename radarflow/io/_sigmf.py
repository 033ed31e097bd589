"""SigMF recordings of one gate's pulses: written for waveform generators, and read back."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from radarflow._errors import DataError, SettingsError, check_free
from radarflow._settings import name_choices
from radarflow.io._formats import parsing
from radarflow.io._layout import Layout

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
    """Stream complex blocks to ``path``.sigmf-data and .sigmf-meta. Returns the samples clipped.

    ``sample_rate`` is the pulse rate and ``frequency`` the carrier, in Hz. With ``int16``, an I or
    Q of ``full_scale`` becomes 32767, and larger ones are clipped with a warning; ``float32`` is
    stored as it is.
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
        warnings.warn(f"{clipped} samples of {data} are clipped; allow more headroom", stacklevel=2)
    return clipped


def sigmf_layout(path: Path) -> tuple[Path, Layout]:
    """The file of samples, and a layout from the recording's own metadata."""
    meta, data = _paths(path)
    with parsing(meta):
        content = json.loads(meta.read_bytes())
        description, captures = content["global"], content["captures"]
        dtype = dict(_DATATYPES.values()).get(description["core:datatype"])
        if dtype is None or description.get("core:num_channels", 1) != 1 or len(captures) != 1:
            raise DataError(
                f"{meta} is not one capture of ci16_le or cf32_le; give a layout for it"
            )
        samples = data.stat().st_size // (2 * np.dtype(dtype).itemsize)
        # A long recording is cut into dwells: if possible, into ones that leave nothing over.
        dwell = next((n for n in _DWELLS if samples % n == 0), _DWELLS[0])
        layout = {
            "binary": {"dtype": dtype},
            "samples": {"interleaved": "data", "scale": description.get(_SCALE, 1.0)},
            "dims": ["pulse"],
            "dwell": {"pulses": dwell, "dim": "dwell"} if samples > _DWELLS[0] else None,
            "prf": description["core:sample_rate"],
            "frequency": captures[0]["core:frequency"],
        }
    return data, Layout.load(layout)
