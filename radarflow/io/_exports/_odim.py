"""Write ODIM_H5 2.2, a sweep at a time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import AT_REST, SAME_TILT, beam_groups, clockwise, ray_step
from radarflow._antenna.scans import SWINGING, TURNING, held_angle, motion_of
from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow._version import __version__
from radarflow._warnings import warn
from radarflow.cube import Flags, QualityFlag
from radarflow.io._exports._cfradial import NO_DATA, Loaded
from radarflow.io._exports._datatree import SAME_SETTING
from radarflow.io._exports._instrument import instrument_of

_UNDETECT = NO_DATA + 1
# The fields that ODIM's table has, in its units. The others go into quality groups: its own SNRH
# runs from 0 to 1.
_QUANTITIES = {
    name + side: name + side for name in ("DBZ", "VRAD", "WRAD", "SQI", "CCOR") for side in "HV"
}
_QUANTITIES |= {name: name for name in ("ZDR", "PHIDP", "RHOHV", "KDP", "TH", "TV", "RATE")}
_QUANTITIES |= {"DBTH": "TH", "DBTV": "TV", "LDRH": "LDR", "LDRV": "LDR", "VRADDH": "VRADDH"}
# From CfRadial's names and units to those of the how groups.
_INSTRUMENT = {
    "radar_beam_width_h": (("beamwidth", "beamwH"), 1),
    "radar_beam_width_v": (("beamwV",), 1),
    "pulse_width": (("pulsewidth",), 1e6),
    "base_1km_hc": (("NEZH",), 1),
    "base_1km_vc": (("NEZV",), 1),
}
_POLARIZATION_MODES = {"hv_sim": "simultaneous-dual", "hv_alt": "switched-dual"}
_POLARIZATION_MODES |= {"horizontal": "single-H", "vertical": "single-V"}
_REPEAT = 0.25  # share of a step within which a ray repeats the azimuth of the last (ours)
_WIDEST_REPEAT = 1.0  # degrees that this is at most (ours)
_MOST_ROWS = 8000  # whose values fit the 64 kB of an ordinary HDF5 attribute
_NO_ECHO = QualityFlag.NO_SIGNAL | QualityFlag.SPECKLE


def odim_sweeps(sweeps: list[xr.Dataset]) -> list[xr.Dataset]:
    """As ODIM can hold them."""
    sweeps = [beam for sweep in sweeps for beam in _beams(sweep)]
    for sweep in sweeps:
        if sweep.sizes["time"] < 2:
            raise DataError("ODIM needs two or more rays in each sweep; export as cfradial1")
        if sweep["range"].attrs["spacing_is_constant"] != "true":
            steps = np.diff(sweep["range"].values)
            found = "there is only one"
            if steps.size:
                found = f"these are {steps.min():g} to {steps.max():g} m apart"
            raise DataError(f"ODIM needs evenly spaced gates, and {found}; export as cfradial1")
    if len({sweep["sweep_mode"].item() == "rhi" for sweep in sweeps}) > 1:
        warn(
            "an ODIM volume has no place for RHIs beside other sweeps, and Py-ART will not "
            "read this one; export them separately, or as cfradial1",
            stacklevel=4,
        )
    return sweeps


def _beams(sweep: xr.Dataset) -> list[xr.Dataset]:
    """A dataset has one elevation, so each of a profiler's beams gets its own."""
    if sweep["sweep_mode"].item() != SWINGING:
        return [sweep]
    azimuth, elevation = sweep["azimuth"].values, sweep["elevation"].values
    beams = []
    for own in beam_groups(azimuth, elevation):
        mode = motion_of(azimuth[own], elevation[own])
        fixed = held_angle(azimuth[own], elevation[own], mode)
        beams.append(sweep.isel(time=own).assign(sweep_mode=mode, fixed_angle=fixed))
    return beams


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
        hows = [
            _write_sweep(file.create_group(f"dataset{number}"), sweep, kind)
            for number, sweep in enumerate(loaded, 1)
        ]
        # Readers look at the top for what describes the radar, so what all sweeps share is there.
        keys = ["wavelength", *(key for keys, _ in _INSTRUMENT.values() for key in keys)]
        values = {key: {how.get(key) for how in hows} for key in keys}
        shared = {
            key: own.pop() for key, own in values.items() if len(own - {None}) == len(own) == 1
        }
        _set(
            file.create_group("how"), {"software": "radarflow", "sw_version": __version__} | shared
        )


def _write_sweep(group: Any, sweep: xr.Dataset, kind: str) -> dict[str, Any]:
    """Returns its settings."""
    mode, times, gates = sweep["sweep_mode"].item(), sweep["time"].values, sweep["range"].attrs
    rows, azimuth, step = _rows(sweep, is_whole_circle=kind != "AZIM")
    if lost := times.size - np.count_nonzero(rows >= 0):
        warn(
            f"ODIM has one row for each azimuth, so {lost} of the {times.size} rays at "
            f"{float(sweep['fixed_angle']):.1f} degrees are left out, since they repeat an "
            "azimuth; cfradial1 holds them all",
            stacklevel=5,
        )
    is_real, nearest = rows >= 0, np.maximum(rows, 0)
    elevation = np.where(is_real, sweep["elevation"].values[nearest], float(sweep["fixed_angle"]))
    spacing = gates["meters_between_gates"]
    where: dict[str, Any] = {
        "nbins": sweep.sizes["range"],
        "nrays": rows.size,
        "rscale": spacing,
        "rstart": (gates["meters_to_center_of_first_gate"] - spacing / 2) / 1000,
        "a1gate": int(np.argmin(np.where(is_real, rows, times.size))),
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
    # A group that tracks the order of its attributes has HDF5 1.8's format, which holds any size.
    is_long = rows.size > _MOST_ROWS
    _set(group.create_group("where", track_order=is_long), where)

    half = min(step / 2, 45)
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
    settings = _settings(sweep, rows)
    _set(group.create_group("how", track_order=is_long), settings | how)
    _write_fields(group, sweep, rows)
    return settings


def _rows(sweep: xr.Dataset, is_whole_circle: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Each row's ray and azimuth, and their step. Rows are evenly spaced; -1 is one with no ray."""
    mode, azimuth = sweep["sweep_mode"].item(), sweep["azimuth"].values.astype(float)
    elevation = sweep["elevation"].values
    if mode not in TURNING or ray_step(azimuth) < AT_REST:
        rows = np.argsort(elevation, stable=True) if mode == "rhi" else np.arange(azimuth.size)
        return rows, azimuth[rows], 0.0
    count, first = _lattice(azimuth)
    rays = _one_turn(azimuth, np.abs(elevation - float(sweep["fixed_angle"])), count)
    rays = rays[clockwise(azimuth[rays])]
    line = azimuth[rays[0]] + (azimuth[rays] - azimuth[rays[0]]) % 360 - first
    # An antenna that steps takes several rays in each direction, and each gets a row.
    repeats = int(np.median(np.unique(np.rint(line * count / 360), return_counts=True)[1]))
    is_repeat = np.diff(line, prepend=line[-1] - 360) < min(_REPEAT * 360 / count, _WIDEST_REPEAT)
    count *= repeats
    # Where the antenna slowed down, its rays need finer rows.
    while not (found := _slots(line * count / 360 + (repeats - 1) / 2, count, repeats, is_repeat)):
        count += max(count // 50, 1)
    kept, slots = found
    rows = np.full(count, -1)
    rows[slots % count] = rays[kept]
    empty = first + (np.arange(count) - (repeats - 1) / 2) * 360 / count
    angles = np.where(rows < 0, empty % 360, azimuth[rows])
    shown = np.arange(count) if is_whole_circle else np.arange(slots[0], slots[-1] + 1) % count
    return rows[shown], angles[shown], 360 / count


def _lattice(azimuth: np.ndarray) -> tuple[int, float]:
    """How many even steps round the circle fit the rays best, and the azimuth of the first."""
    rough = 360 / ray_step(azimuth)
    counts = np.arange(max(round(0.85 * rough), 1), round(1.15 * rough) + 1)
    counts = counts[np.argsort(np.abs(counts - rough))]
    fits = np.array([np.exp(1j * count * np.radians(azimuth)).mean() for count in counts])
    best = int(np.argmax(np.abs(fits).round(3)))
    if abs(fits[best]) ** 2 * azimuth.size < min(10, azimuth.size / 4):
        # No better than chance: the antenna's speed wanders.
        gaps = np.diff(azimuth[clockwise(azimuth)]) % 360
        best = int(np.argmin(np.abs(counts - 360 / gaps[gaps < 900 / rough].mean())))
    # A ray that is meant for north has the first row, on whichever side it falls.
    phase = (np.angle(fits[best]) / (2 * np.pi) + 0.1) % 1 - 0.1
    return int(counts[best]), float(phase * 360 / counts[best])


def _one_turn(azimuth: np.ndarray, off_tilt: np.ndarray, count: int) -> np.ndarray:
    """The rays without an overrun, or else without those that were still on their way."""
    rays = np.arange(azimuth.size)
    steps = wrapped(np.diff(azimuth))
    travel = np.abs(np.append(0, np.cumsum(steps))) * count / 360
    is_over = np.minimum.accumulate(travel[::-1])[::-1] > count - 0.5
    over = int(is_over.sum())
    is_steady = np.median(np.abs(steps)) < 1.5 * 360 / count
    # One ray over may only end an uneven circle. If it is a repeat, it will find no row.
    if not is_steady or not 2 <= over <= azimuth.size / 4:
        return rays
    is_late = off_tilt[:over].max() > off_tilt[-over:].max() + SAME_TILT
    return rays[over:] if is_late else rays[~is_over]


def _slots(
    places: np.ndarray, count: int, slack: float, is_repeat: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Which of the rising ``places`` get a row of their own within ``slack``, and those rows.

    None if that takes more than leaving out repeats.
    """
    from scipy.optimize import isotonic_regression

    kept = np.arange(places.size)
    while True:
        own, rank = places[kept], np.arange(kept.size)
        # Rows rise by one or more, so row less rank never falls; nor may it lap the circle.
        shifts = np.rint(isotonic_regression(own - rank).x)
        spare = count - kept.size
        if spare >= 0 and shifts[-1] - shifts[0] > spare:
            lows = np.arange(shifts[0], shifts[-1] - spare + 1)
            costs = [np.sum((shifts.clip(low, low + spare) + rank - own) ** 2) for low in lows]
            low = lows[np.argmin(costs)]
            shifts = shifts.clip(low, low + spare)
        errors = np.abs(shifts + rank - own)
        if spare >= 0 and errors.max() <= slack + 0.5:
            return kept, (shifts + rank).astype(int)
        crowd = np.flatnonzero(shifts == shifts[np.argmax(errors)]) if spare >= 0 else rank
        if not (crowd := crowd[is_repeat[kept[crowd]]]).size:
            return None
        gaps = np.diff(own, prepend=own[-1] - count)
        kept = np.delete(kept, crowd[np.argmin(gaps[crowd])])


def _settings(sweep: xr.Dataset, rows: np.ndarray) -> dict[str, Any]:
    """ODIM's own attributes for what a sweep's rays share, and the product's names for the rest."""
    rays = {
        str(n): v.values.astype(float) for n, v in sweep.data_vars.items() if v.dims == ("time",)
    }
    how: dict[str, Any] = {"prt_mode": sweep["prt_mode"].item()}
    how["polmode"] = _POLARIZATION_MODES[sweep["polarization_mode"].item()]
    if how["polmode"].startswith("single") and {"LDRH", "LDRV"} & sweep.keys():
        how["polmode"] = how["polmode"].replace("single", "LDR")
    for name, value in instrument_of(sweep, {}).items():
        keys, scale = _INSTRUMENT[name]
        how |= dict.fromkeys(keys, value * scale)
    for name in ("beamwidth", "beamwidth_v"):
        rays.pop(name, None)
    if "prt" in rays:
        shortest = np.nanmin(rays["prt"])
        longest = max(np.nanmax(rays["prt"]), shortest * np.nanmax(rays.get("prt_ratio", 1)))
        how |= {"highprf": 1 / shortest, "lowprf": 1 / longest}
    for name, key, scale in (("nyquist_velocity", "NI", 1), ("wavelength", "wavelength", 100)):
        if name in rays:
            values = rays.pop(name)
            if np.nanmax(values) <= np.nanmin(values) * (1 + SAME_SETTING):
                how[key] = np.nanmedian(values) * scale
            else:
                rays[f"ray_{name}"] = values
                warn(
                    f"ODIM has one {name} for each sweep, but here it varies by ray; it is in "
                    f"how/ray_{name}, where other programs will not look",
                    stacklevel=2,
                )
    return {name: np.where(rows < 0, np.nan, values[rows]) for name, values in rays.items()} | how


def _write_fields(group: Any, sweep: xr.Dataset, rows: np.ndarray) -> None:
    flags = sweep["quality_flag"].values if "quality_flag" in sweep else Flags(0)
    has_no_echo = (flags & _NO_ECHO > 0) & (flags & QualityFlag.INVALID_INPUT == 0)
    counts = {"data": 0, "quality": 0}
    # ODIM has one LDR, so beside H's, V's is a quality group.
    known = {k: v for k, v in _QUANTITIES.items() if k != "LDRV" or "LDRH" not in sweep}
    for name, field in sweep.data_vars.items():
        if field.dims != ("time", "range"):
            continue
        values, kind = field.values, "data" if name in known else "quality"
        what: dict[str, Any] = {
            "quantity": known.get(str(name), name),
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
