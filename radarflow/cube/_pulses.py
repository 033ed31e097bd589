"""A cube's pulse scheme: the time, transmitted phase and polarization of each pulse."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import mean_where
from radarflow._pulse_schemes import PRT_JITTER, RayPatterns, SchemeName, ray_patterns
from radarflow.cube._variables import PULSE_VARIABLES, labelled

POLARIZATIONS = ("H", "V", "HV")

_UNCODED = ("none", "fixed", "")
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_GIVE_TIMES = "give each pulse's time as pulse_time, in s"
PHASE_CODED = "the pulses are phase-coded; give each one's phase as transmit_phase, in degrees"
VARYING_PRT = f"prt varies along 'pulse', as with a staggered PRT; in its place, {_GIVE_TIMES}"


def in_memory(variable: xr.Variable) -> np.ndarray:
    """The values of a small variable that decides what the result looks like."""
    return variable.compute(scheduler="synchronous").values


def is_even(values: np.ndarray) -> bool:
    steps = np.diff(values).astype(float)
    return bool(np.all(np.abs(steps - steps[:1]) < PRT_JITTER * np.abs(steps[:1])))


def as_seconds(times: xr.Variable) -> xr.Variable:
    """Dates and durations as seconds from each ray's first pulse. Numbers stay."""
    if times.dtype.kind not in "mM" or "pulse" not in times.dims:
        return times
    return (times - times.isel(pulse=0)) / np.timedelta64(1, "s")


def as_polarizations(labels: xr.Variable) -> xr.Variable:
    values = np.char.upper(np.char.strip(labels.values.astype(str)))
    if wrong := np.setdiff1d(values, POLARIZATIONS).tolist():
        raise DataError(f"pulse_polarization cannot be '{wrong[0]}'; give 'H', 'V' or 'HV' (both)")
    return xr.Variable(labels.dims, values)


def intervals(times: xr.Variable) -> np.ndarray:
    """Between the pulses, along the last axis. Padding gives NaN."""
    if times.sizes.get("pulse", 0) < 2:
        raise DataError("pulse_time needs two or more values along 'pulse'; give one for each")
    return np.diff(in_memory(times.to_base_variable().transpose(..., "pulse")).astype(float))


def with_pulse_train(cube: xr.Dataset) -> xr.Dataset:
    """The cube with the times and the ``prt`` that it implies.

    Raises if the cube only names a scheme, which would then be misread as a uniform PRT.
    """
    described = {**cube["iq"].attrs, **cube.attrs}
    if "pulse_time" not in cube.variables and "pulse" in cube.variables:
        cube = _with_times_of_coordinate(cube)
    if "pulse_time" in cube.variables:
        cube = _with_prt(cube)
    elif "stagger" in str(described.get("prt_mode", "")).lower():
        raise DataError(f"prt_mode says that the PRT is staggered; {_GIVE_TIMES}")
    is_coded = str(described.get("phase_code", "")).lower() not in _UNCODED
    if (is_coded or "phase_code" in cube.variables) and "transmit_phase" not in cube.variables:
        raise DataError(PHASE_CODED)
    return cube


def _with_times_of_coordinate(cube: xr.Dataset) -> xr.Dataset:
    axis = cube.variables["pulse"].to_base_variable()
    if axis.dtype.kind not in "iufmM" or is_even(axis.values):
        return cube
    times = as_seconds(axis).astype(float)
    if axis.dtype.kind not in "mM":
        times = times * _unit_of(times.values, str(axis.attrs.get("units", "")), cube)
    return cube.assign(pulse_time=labelled("pulse_time", times - times[0]))


def _unit_of(times: np.ndarray, stated: str, cube: xr.Dataset) -> float:
    """The unit that is stated, or else the one in which the steps agree with ``prt``."""
    if stated in _SECONDS:
        return _SECONDS[stated]
    steps = np.diff(times)
    prt = in_memory(cube.variables["prt"]) if "prt" in cube.variables else np.array(np.nan)
    if not stated and np.ptp(prt) == 0:
        # Pulse numbers with gaps count in PRTs.
        for unit in (*_SECONDS.values(), *([float(prt.flat[0])] if steps.min() == 1 else [])):
            if _is_among(prt.flat[0], steps.min() * unit, steps.max() * unit):
                return unit
    raise DataError(f"the 'pulse' coordinate is uneven, as with a staggered PRT; {_GIVE_TIMES}")


def _is_among(prt: np.ndarray, shortest: np.ndarray, longest: np.ndarray) -> np.ndarray:
    return (prt >= shortest * (1 - PRT_JITTER)) & (prt <= longest * (1 + PRT_JITTER))


def _with_prt(cube: xr.Dataset) -> xr.Dataset:
    times = as_seconds(cube.variables["pulse_time"])
    steps, rays = intervals(times), [dim for dim in times.dims if dim != "pulse"]
    if "pulse_count" in cube.variables:
        # Padding may hold anything.
        place = xr.Variable("pulse", np.arange(1, steps.shape[-1] + 1))
        counts = cube.variables["pulse_count"].compute(scheduler="synchronous")
        masked = xr.Variable([*rays, "pulse"], steps).where(place < counts).transpose(..., "pulse")
        steps, rays = masked.values, list(masked.dims[:-1])
    if np.any(steps <= 0):
        raise DataError(
            "pulse_time does not rise from pulse to pulse; give the times, not the steps"
        )
    shortest, longest = np.fmin.reduce(steps, axis=-1), np.fmax.reduce(steps, axis=-1)
    usual = mean_where(steps, steps < shortest[..., None] * (1 + PRT_JITTER))
    cube = cube.assign(pulse_time=times) if times is not cube.variables["pulse_time"] else cube
    if "prt" not in cube.variables:
        return cube.assign(prt=xr.Variable(rays, usual))
    prt = cube.variables["prt"].compute(scheduler="synchronous")
    low, high = xr.Variable(rays, shortest), xr.Variable(rays, longest)
    if "pulse" not in prt.dims and (~_is_among(prt, low, high) & (prt * low).notnull()).any():  # type: ignore[arg-type]
        raise DataError(
            f"pulse_time steps by {np.nanmin(shortest):g} s, but prt is {float(prt.min()):g} s; "
            "give both in seconds, or leave prt out"
        )
    return cube


def pulse_rows(cube: xr.Dataset) -> tuple[dict[Hashable, int], dict[str, np.ndarray]]:
    """The sizes of the dimensions along which the pulses differ, and their metadata by ray.

    The arrays are (ray, pulse). ``is_sent`` is False for padding.
    """
    given = {name: cube.variables[name] for name in PULSE_VARIABLES if name in cube.variables}
    pulses = cube.sizes["pulse"]
    has_counts = given and "pulse_count" in cube.variables
    given["count"] = cube.variables["pulse_count"] if has_counts else xr.Variable((), pulses)
    sizes = {dim: n for v in given.values() for dim, n in v.sizes.items() if dim != "pulse"}
    rows = {
        name: in_memory(v.to_base_variable().set_dims(sizes | {"pulse": pulses}))
        for name, v in given.items()
    }
    rows["is_sent"] = np.arange(pulses) < rows.pop("count")
    return sizes, {name: values.reshape(-1, pulses) for name, values in rows.items()}


def patterns_of(rows: Mapping[str, np.ndarray]) -> RayPatterns:
    """Of the rays that ``pulse_rows`` gives."""
    steps = np.diff(rows["pulse_time"].astype(float)) if "pulse_time" in rows else None
    phases, sent = rows.get("transmit_phase"), rows.get("pulse_polarization")
    return ray_patterns(rows["is_sent"], steps, phases, sent)


def pulse_schemes(cube: xr.Dataset) -> set[SchemeName]:
    """The schemes of the cube's rays."""
    return {pattern.scheme for pattern in patterns_of(pulse_rows(cube)[1]).patterns}
