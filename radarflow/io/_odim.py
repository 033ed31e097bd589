"""Write ODIM_H5 2.2, a sweep at a time."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.angles import AT_REST, ray_step
from radarflow._version import __version__
from radarflow.cube import QualityFlag
from radarflow.io._cfradial import NO_DATA, Loaded

_UNDETECT = NO_DATA + 1
# The fields that ODIM's table has, in its units. The others go into quality groups: its own SNRH
# runs from 0 to 1.
_QUANTITIES = {name + side: name + side for name in ("DBZ", "VRAD", "WRAD", "SQI") for side in "HV"}
_QUANTITIES |= {name: name for name in ("ZDR", "PHIDP", "RHOHV", "KDP", "TH", "TV")}
_QUANTITIES |= {"LDRH": "LDR", "LDRV": "LDR"}
_POLARIZATION_MODES = {"hv_sim": "simultaneous-dual", "hv_alt": "switched-dual"}
_POLARIZATION_MODES |= {"horizontal": "single-H", "vertical": "single-V"}
_MOVING = ("azimuth_surveillance", "sector")
_NO_ECHO = QualityFlag.NO_SIGNAL | QualityFlag.SPECKLE


def check_odim(sweeps: list[xr.Dataset]) -> None:
    for sweep in sweeps:
        if sweep["range"].attrs["spacing_is_constant"] != "true" or sweep.sizes["time"] < 2:
            raise DataError(
                "ODIM needs two or more rays a sweep, and evenly spaced gates; export as cfradial1"
            )


def write_odim(
    root: xr.Dataset, sweeps: list[xr.Dataset], path: Path, loaded: Loaded, source: str
) -> None:
    import h5py

    modes = {sweep["sweep_mode"].item() for sweep in sweeps}
    kind = (
        "ELEV"
        if modes == {"rhi"}
        else "AZIM"
        if modes == {"sector"}
        else "PVOL"
        if len(sweeps) > 1
        else "SCAN"
    )
    with h5py.File(path, "w") as file:
        _set(file, {"Conventions": "ODIM_H5/V2_2"})
        start = _stamp("", sweeps[0]["time"].values[0])
        _set(
            file.create_group("what"),
            {"object": kind, "version": "H5rad 2.2", "source": source} | start,
        )
        site = {"lon": "longitude", "lat": "latitude", "height": "altitude"}
        _set(file.create_group("where"), {key: float(root[name]) for key, name in site.items()})
        _set(file.create_group("how"), {"software": "radarflow", "sw_version": __version__})
        for number, sweep in enumerate(loaded, 1):
            _write_sweep(file.create_group(f"dataset{number}"), sweep, kind)


def _write_sweep(group: Any, sweep: xr.Dataset, kind: str) -> None:
    mode, times, gates = sweep["sweep_mode"].item(), sweep["time"].values, sweep["range"].attrs
    rows, azimuth = _rows(sweep, is_whole_circle=kind != "AZIM")
    is_real, nearest = rows >= 0, np.maximum(rows, 0)
    elevation = np.where(is_real, sweep["elevation"].values[nearest], float(sweep["fixed_angle"]))
    spacing = gates["meters_between_gates"]
    where: dict[str, Any] = {
        "nbins": sweep.sizes["range"],
        "nrays": rows.size,
        "rscale": spacing,
        "rstart": (gates["meters_to_center_of_first_gate"] - spacing / 2) / 1000,
        "a1gate": int(np.argmax(rows == 0)),
    }
    if mode == "rhi":
        reach = where["rstart"] + spacing * where["nbins"] / 1000
        where |= {"az_angle": float(sweep["fixed_angle"]), "angles": elevation, "range": reach}
    else:
        where["elangle"] = float(sweep["fixed_angle"])
    if kind == "AZIM":
        where |= {"startaz": azimuth[0], "stopaz": np.unwrap(azimuth, period=360)[-1]}
    product = "ELEV" if mode == "rhi" else "AZIM" if kind == "AZIM" else "SCAN"
    _set(
        group.create_group("what"),
        {"product": product} | _stamp("start", times[0]) | _stamp("end", times[-1]),
    )
    _set(group.create_group("where"), where)

    half = min(ray_step(azimuth) / 2, 45) if mode in _MOVING else 0
    seconds = times.astype(np.int64) / 1e9
    middles, dwell = (
        np.interp(range(rows.size), np.flatnonzero(is_real), seconds[rows[is_real]]),
        np.diff(seconds).min() / 2,
    )
    how = {
        "startazA": (azimuth - half) % 360,
        "stopazA": (azimuth + half) % 360,
        "elangles": elevation,
    }
    how |= {
        "startelA": elevation,
        "stopelA": elevation,
        "startazT": middles - dwell,
        "stopazT": middles + dwell,
    }
    _set(group.create_group("how"), _settings(sweep, rows) | how)
    _write_fields(group, sweep, rows)


def _rows(sweep: xr.Dataset, is_whole_circle: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ray and azimuth. ODIM's rays are evenly spaced, so -1 fills what is missing."""
    mode, azimuth = sweep["sweep_mode"].item(), sweep["azimuth"].values
    step = ray_step(azimuth)
    if mode not in _MOVING or step < AT_REST:
        rows = (
            np.argsort(sweep["elevation"].values, stable=True)
            if mode == "rhi"
            else np.arange(azimuth.size)
        )
        return rows, azimuth[rows]
    order = np.argsort(azimuth, stable=True)
    gaps = np.diff(azimuth[order], append=azimuth[order[0]] + 360)
    counts, first = np.maximum(np.rint(gaps / step).astype(int), 1), int(np.argmax(gaps)) + 1
    if not is_whole_circle:
        order, gaps, counts = (np.roll(values, -first) for values in (order, gaps, counts))
        counts[-1] = 1
    after = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    rows = np.where(after == 0, np.repeat(order, counts), -1)
    angles = (np.repeat(azimuth[order], counts) + after * np.repeat(gaps / counts, counts)) % 360
    north = -int(np.argmin(angles)) if is_whole_circle else 0
    return np.roll(rows, north), np.roll(angles, north)


def _settings(sweep: xr.Dataset, rows: np.ndarray) -> dict[str, Any]:
    """ODIM's own attributes for what a sweep's rays share, and the product's names for the rest."""
    rays = {
        str(n): v.values.astype(float) for n, v in sweep.data_vars.items() if v.dims == ("time",)
    }
    how: dict[str, Any] = {"prt_mode": sweep["prt_mode"].item()}
    how["polmode"] = _POLARIZATION_MODES[sweep["polarization_mode"].item()]
    if "LDRH" in sweep and "ZDR" not in sweep:
        how["polmode"] = "LDR-H"
    if "prt" in rays:
        shortest = np.nanmin(rays["prt"])
        longest = max(np.nanmax(rays["prt"]), shortest * np.nanmax(rays.get("prt_ratio", 1)))
        how |= {"highprf": 1 / shortest, "lowprf": 1 / longest}
    for name, key, scale in (("nyquist_velocity", "NI", 1), ("wavelength", "wavelength", 100)):
        if name in rays:
            values = rays.pop(name)
            if np.nanmax(values) <= np.nanmin(values) * 1.001:
                how[key] = np.nanmedian(values) * scale
            else:
                rays[f"ray_{name}"] = values
                warnings.warn(
                    f"ODIM has one {name} a sweep, but it varies by ray; it is in how/ray_{name}, "
                    "where other programs will not look",
                    stacklevel=2,
                )
    return {name: np.where(rows < 0, np.nan, values[rows]) for name, values in rays.items()} | how


def _write_fields(group: Any, sweep: xr.Dataset, rows: np.ndarray) -> None:
    flags = sweep["quality_flag"].values if "quality_flag" in sweep else np.uint16(0)
    has_no_echo = (flags & _NO_ECHO > 0) & (flags & QualityFlag.INVALID_INPUT == 0)
    counts = {"data": 0, "quality": 0}
    for name, field in sweep.data_vars.items():
        if field.dims != ("time", "range"):
            continue
        values, kind = field.values, "data" if name in _QUANTITIES else "quality"
        what: dict[str, Any] = {
            "quantity": _QUANTITIES.get(str(name), name),
            "gain": 1.0,
            "offset": 0.0,
        }
        if values.dtype.kind == "f":
            blank = np.where(has_no_echo, _UNDETECT, NO_DATA).astype(values.dtype)
            values, padding = np.where(np.isnan(values), blank, values), NO_DATA
            what |= {"nodata": NO_DATA, "undetect": _UNDETECT}
        else:
            padding = QualityFlag.INVALID_INPUT if name == "quality_flag" else 0
        counts[kind] += 1
        node = group.create_group(f"{kind}{counts[kind]}")
        values = np.where(rows[:, None] < 0, values.dtype.type(padding), values[rows])
        stored = node.create_dataset("data", data=values, compression="gzip", compression_opts=1)
        _set(node.create_group("what"), what)
        if kind == "quality":
            described = {
                key: field.attrs[key] for key in ("units", "flag_meanings") if key in field.attrs
            }
            _set(node.create_group("how"), {"task": f"radarflow.{name}"} | described)
        if values.dtype == np.uint8:
            _set(stored, {"CLASS": "IMAGE", "IMAGE_VERSION": "1.2"})


def _stamp(prefix: str, time: np.datetime64) -> dict[str, str]:
    date, clock = np.datetime_as_string(time, "s").split("T")
    return {f"{prefix}date": date.replace("-", ""), f"{prefix}time": clock.replace(":", "")}


def _set(node: Any, attributes: Mapping[str, Any]) -> None:
    """ODIM's text has a fixed length and ends in a zero, and its numbers have 64 bits."""
    import h5py

    for key, value in attributes.items():
        if isinstance(value, str):
            kind = h5py.h5t.C_S1.copy()
            kind.set_size(len(text := value.encode()) + 1)
            node.attrs.create(key, np.bytes_(text), dtype=h5py.Datatype(kind))
        else:
            node.attrs[key] = np.int64(value) if isinstance(value, int) else np.float64(value)
