"""Sweeps of unequal rays on one grid: the coordinates and metadata of their cube."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import clockwise, shared_axis
from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.cube import POLARIZATIONS, SITE, labelled, make_cube
from radarflow.io._layouts._calibration import calibrate
from radarflow.io._time_series._fixed_angles import lattice
from radarflow.io._time_series._pulse_table import BOTH, Mark, RadarSetup
from radarflow.io._time_series._rays import Rays
from radarflow.io._time_series._series_layout import MAX_GATES, SeriesLayout
from radarflow.io._time_series._stated_sweeps import Sweep

# A large cube may be padded to this many times the size of its samples.
MAX_PADDING, _LARGE_SAMPLES = 20, 1 << 25

_RAY = ("elevation", "azimuth")
# What a layout simply replaces.
_OF_RADAR = ("wavelength", "beamwidth", *SITE[1:])


@dataclass(frozen=True)
class Volume:
    """``cube`` has no real samples.

    ``table`` is each place's ray, or -1, and ``rows`` is each setup's gates on the range axis.
    ``receivers`` are those that the cube has, 0 for H and 1 for V.
    """

    cube: xr.Dataset
    table: np.ndarray
    rows: list[np.ndarray]
    receivers: list[int]


def volume_of(
    rays: Rays,
    sweeps: list[Sweep],
    setups: Sequence[RadarSetup],
    layout: SeriesLayout,
    start: np.datetime64,
    notes: set[str],
) -> Volume:
    table, coords = _grid(rays, sweeps, layout)
    used = table[table >= 0]
    own = rays.of_first("setup")
    gates = rays.by_pulse("gates").max(axis=1)
    for number in [number for number, setup in enumerate(setups) if setup.coding.filters]:
        gates[own == number] = np.maximum(setups[number].coding.gates_of(gates[own == number]), 0)
    most = np.zeros(len(setups), int)
    np.maximum.at(most, own[used], gates[used])
    grids = [setup.ranges(count).round(3) for setup, count in zip(setups, most, strict=True)]
    ranges = np.unique(np.concatenate(grids))
    receivers = np.flatnonzero((rays.by_pulse("at")[used] >= 0).any(axis=(0, 1))).tolist()
    shape = (*table.shape, ranges.size, len(receivers), int(rays.count[used].max()))
    _check_padding(shape, int(np.sum((rays.count * gates)[used])) * len(receivers), len(sweeps))
    rows = [np.searchsorted(ranges, grid) for grid in grids]

    # Padding takes the values of its sweep's first ray, which nothing then uses.
    along = 0 if coords["fixed_angle"].dims == ("azimuth",) else 1
    firsts = np.take_along_axis(table, (table >= 0).argmax(along, keepdims=True), along)
    filled = np.where(table >= 0, table, firsts)
    metadata = _train(rays, filled, table, shape[-1], receivers)
    _check_code({setups[index].code for index in own[used]}, rays, used, metadata, notes)
    given = layout.model_dump(include=set(_OF_RADAR), exclude_none=True)
    stated = {
        name: _of_setups(name, setups, rows, ranges.size, receivers, own[filled])
        for name in dict.fromkeys(name for setup in setups for name in setup.metadata)
    }
    labels, setup = [POLARIZATIONS[receiver] for receiver in receivers], setups[own[used[0]]]
    attributes = calibrate(stated, labels, layout, start, notes)
    for name, values in stated.items():
        if values.notnull().all():
            metadata[name] = values
        elif values.notnull().any() and name not in (*given, "cross_noise_power"):
            notes.add(f"only some rays or channels have {name}, so it is left out")
    if "wavelength" not in (metadata := metadata | given):
        raise DataError("the file gives no wavelength; give it in a layout, in m")
    _drop_idle(metadata, receivers, notes)

    coords |= {"range": ranges, "polarization": labels}
    sizes = dict(zip((*_RAY, "range", "polarization", "pulse"), shape, strict=True))
    if setup.hops:
        sizes |= {"pulse": 2, "scan": sizes["pulse"] // 2}
        metadata["pulse_count"] = np.minimum(metadata["pulse_count"], 2)
    iq = xr.DataArray(np.broadcast_to(np.complex64(0), [*sizes.values()]), coords, list(sizes))
    cube = make_cube(iq.squeeze("polarization", drop=True) if labels == ["H"] else iq, **metadata)
    named = {"instrument_name": setup.name, "power_units": setup.power_units}
    attributes |= {key: text for key, text in named.items() if text}
    return Volume(cube.assign_attrs(attributes), table, rows, receivers)


def _grid(
    rays: Rays, sweeps: list[Sweep], layout: SeriesLayout
) -> tuple[np.ndarray, dict[str, Any]]:
    """Sweeps follow one another along ``elevation``; or along ``azimuth``, if all are RHIs."""
    is_rhi = [sweep.mode == "rhi" for sweep in sweeps]
    held, moving = _RAY[::-1] if all(is_rhi) else _RAY
    angles = {"azimuth": rays.azimuth, "elevation": rays.elevation}
    aims = [rays.aim[sweep.rays, int(all(is_rhi))] for sweep in sweeps]
    is_fixed = all(np.isfinite(own).all() for own in aims)
    if is_fixed:
        axis, slots = _fixed_axis(aims, sweeps, layout)
    elif any(is_rhi) and not all(is_rhi):
        axis, slots = None, [np.arange(sweep.rays.size) for sweep in sweeps]
    else:
        axis, slots = shared_axis([angles[moving][sweep.rays] for sweep in sweeps])
    places = len(axis) if is_fixed and axis is not None else max(map(max, slots)) + 1
    table = np.full((len(sweeps), places), -1)
    for row, sweep, slot in zip(table, sweeps, slots, strict=True):
        row[slot] = sweep.rays
    table = table.T if all(is_rhi) else table
    variables = {
        "sweep_mode": xr.Variable(held, [sweep.mode for sweep in sweeps]),
        "fixed_angle": xr.Variable(held, [sweep.fixed_angle for sweep in sweeps]),
        **{
            f"ray_{n}": xr.Variable(_RAY, np.where(table < 0, np.nan, a[table]))
            for n, a in angles.items()
        },
    }
    if is_fixed:
        widths = np.nan_to_num(rays.widths(moving))
        variables["dwell_width"] = xr.Variable(held, [np.median(widths[s.rays]) for s in sweeps])
        variables["angle_step"] = xr.Variable((), layout.angle_step)
    coords: dict[str, Any] = {
        name: labelled(name, variable) for name, variable in variables.items()
    }
    middles = [np.ma.median(np.ma.masked_invalid(rays.elevation[sweep.rays])) for sweep in sweeps]
    coords[held] = (
        coords["fixed_angle"].values % 360 if all(is_rhi) else np.ma.filled(middles, np.nan)
    )
    if axis is not None:
        along = axis[:places]
        coords[moving] = along if is_fixed else wrapped(along) if all(is_rhi) else along % 360
    return table, coords


def _fixed_axis(
    aims: list[np.ndarray], sweeps: list[Sweep], layout: SeriesLayout
) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """Every step that the sweeps span, rising or clockwise, and the place of each one's rays."""
    used, is_rhi = np.unique(np.concatenate(aims)), sweeps[0].mode == "rhi"
    low, high = used[0], used[-1]
    if any(sweep.mode == "azimuth_surveillance" for sweep in sweeps):
        low, high = 0, 360 - 1e-7
    elif not is_rhi:
        low, high = used[clockwise(used)[[0, -1]]]
        high += 360 * (high < low)
    axis = lattice(low, high, is_rhi, layout)
    axis = axis[(axis > low - 1e-8) & (axis < high + 1e-8)]
    slots = [np.searchsorted(axis, own + 360 * (own < low) - 1e-8) for own in aims]
    return axis if is_rhi else (axis % 360).round(6), slots


def _check_padding(shape: tuple[int, ...], recorded: int, sweeps: int) -> None:
    padded = math.prod(shape)
    if not recorded:
        raise DataError("the pulses have no gates; the file is damaged")
    if padded > max(MAX_PADDING * recorded, _LARGE_SAMPLES) or shape[2] > 4 * MAX_GATES:
        raise DataError(
            f"the {sweeps} sweeps differ so much that one cube would be "
            f"{padded / recorded:.0f} times their size; select sweeps that are alike, as with "
            "'sweeps: [0, 1]' in a layout"
        )


def _train(
    rays: Rays, filled: np.ndarray, table: np.ndarray, pulses: int, receivers: list[int]
) -> dict[str, Any]:
    """The pulse variables that the rays need. A uniform PRT needs none."""

    def per_ray(values: np.ndarray) -> xr.DataArray:
        values = values[filled] if values.ndim == 1 else values[filled, :pulses]
        return _simplified(xr.DataArray(values, dims=(*_RAY, "pulse")[: values.ndim]))

    time = np.where(table < 0, np.datetime64("NaT", "ns"), rays.time[table].astype("M8[ns]"))
    metadata = {
        "prt": per_ray(rays.patterns.shortest),
        "pulse_count": _simplified(
            xr.DataArray(np.where(table < 0, 0, rays.count[table]), dims=_RAY)
        ),
        "time": xr.DataArray(time, dims=_RAY),
    }
    if rays.is_uneven()[filled].any():
        metadata["pulse_time"] = per_ray(
            np.pad(np.cumsum(rays.intervals, axis=1), ((0, 0), (1, 0)))
        )
    if np.isfinite(rays.phases[filled, 0]).any():
        metadata["transmit_phase"] = per_ray(np.nan_to_num(rays.phases))
        metadata["cohered"] = per_ray(rays.of_first("marks") & Mark.COHERED > 0).astype(int)
    sent = rays.by_pulse("sent")
    if len(receivers) == 2 and np.any(sent[filled] != BOTH):
        metadata["pulse_polarization"] = per_ray(np.array(POLARIZATIONS)[sent])
    return metadata


def _check_code(
    codes: set[str], rays: Rays, used: np.ndarray, metadata: dict[str, Any], notes: set[str]
) -> None:
    """For a file that names a phase code which its pulses do not show."""
    if (code := max(codes)) and "transmit_phase" not in metadata:
        if np.any(rays.of_first("marks")[used] & Mark.COHERED == 0):
            raise DataError(
                f"the pulses are phase-coded ({code}) and not cohered, but do not give their "
                "phases; give a file that has them"
            )
        if code != "random":
            notes.add(f"the pulses do not give their {code} phases, so only the first trip is read")


def _of_setups(
    name: str,
    setups: Sequence[RadarSetup],
    rows: list[np.ndarray],
    gates: int,
    receivers: list[int],
    chosen: np.ndarray,
) -> xr.DataArray:
    """A value of the setups, over the dimensions along which it changes."""
    used, chosen_among = np.unique(chosen, return_inverse=True)
    pairs = [setups[index].metadata.get(name, np.nan) for index in used]
    pairs = [
        np.reshape(pair if isinstance(pair, tuple) else (pair, pair), (2, -1)) for pair in pairs
    ]
    values = np.empty((used.size, 2, gates if any(pair.size > 2 for pair in pairs) else 1))
    for row, index, pair in zip(values, used, pairs, strict=True):
        row[:] = pair[:, :1]
        if pair.size > 2:
            row[:, rows[index]] = pair[:, : rows[index].size]
    # A receiver that a sweep lacks takes the other's value.
    if len(used) > 1:
        values = np.where(np.isnan(values), values[:, ::-1], values)
    found = _simplified(xr.DataArray(values[:, receivers], dims=("setup", "polarization", "range")))
    if (
        name in ("noise_power", "dbz_offset")
        and len(receivers) == 2
        and "polarization" not in found.dims
    ):
        found = found.expand_dims(polarization=2)
    if "setup" in found.dims:
        index = _simplified(xr.DataArray(chosen_among.reshape(chosen.shape), dims=_RAY))
        found = _simplified(found.isel(setup=index), _RAY)
    return found


def _drop_idle(metadata: dict[str, Any], receivers: list[int], notes: set[str]) -> None:
    """Remove the calibrations that nothing would use."""
    if metadata.get("dbz_offset") is not None:
        metadata.pop("noise_dbz", None)
    elif "noise_dbz" in metadata and metadata.get("noise_power") is None:
        notes.add("the file gives no noise level, so DBZH is computed from the estimated noise")
    is_pair, cross = len(receivers) == 2, metadata.get("cross_noise_power")
    is_idle = {
        "zdr_offset": not is_pair,
        "ldr_offset": "pulse_polarization" not in metadata,
        "system_phidp": not (is_pair and np.any(metadata.get("system_phidp", 0))),
        "cross_noise_power": "pulse_polarization" not in metadata
        or bool(np.all(cross == metadata.get("noise_power", cross))),
    }
    for name in filter(is_idle.__getitem__, is_idle):
        metadata.pop(name, None)


def _simplified(values: xr.DataArray, dims: Sequence[Any] | None = None) -> xr.DataArray:
    """Without the dimensions along which nothing changes. A pulse variable keeps ``pulse``."""
    array, kept = values.values, list(values.dims)
    for dim in reversed([dim for dim in dims or kept if dim in kept]):
        first = array.take([0], kept.index(dim))
        is_same = (array == first) | ((array != array) & (first != first))
        if is_same.all() and (dim != "pulse" or array.dtype.kind == "U"):
            array = first.squeeze(kept.index(dim))
            kept.remove(dim)
    return xr.DataArray(array, dims=kept)
