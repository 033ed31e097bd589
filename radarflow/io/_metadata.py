"""A layout's metadata as labelled arrays: numbers, lists, ramps, and variables of the file."""

import warnings
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import mean_where, wrapped
from radarflow.cube import PRT_JITTER, TRAIN, VARIABLES
from radarflow.io._layout import FromFile, Layout, Ramp, Value
from radarflow.io._raw import Variables
from radarflow.io._samples import find_variable, split_dwells
from radarflow.io._times import UNDECLARED_FILL, as_time
from radarflow.io._units import converted, factor_to

_UNITS = {name: spec.units for name, spec in VARIABLES.items()} | {"frequency": "Hz", "prf": "Hz"}
KEYS = tuple(key for key in _UNITS if key in Layout.model_fields)
_AXES = ("range", "azimuth", "elevation", "velocity")
# Time stamps are often late by a little. They show a scheme if their steps differ by this share,
# and take only a few values.
_UNEVEN, _MOST_INTERVALS = 0.1, 4

Sizes = Mapping[Hashable, int]


def _usual_dim(key: str, layout: Layout, sizes: Sizes) -> str:
    if key in _AXES and key in sizes:
        return key
    if key in TRAIN:
        return "pulse"
    if along := VARIABLES[key].along if key in VARIABLES else None:
        return along
    if layout.dwell:
        return layout.dwell.dim
    return next((dim for dim in ("azimuth", "time", "elevation") if dim in sizes), "azimuth")


def file_metadata(variables: Variables, layout: Layout, sizes: Sizes) -> dict[str, xr.Variable]:
    """The values that come from one file, for samples of these sizes."""
    found: dict[str, xr.Variable] = {}
    for key in KEYS:
        value: Value = getattr(layout, key)
        if isinstance(value, str) and not _is_typed(key, value):
            value = FromFile(variable=value)
        if isinstance(value, FromFile):
            found = _from_file(key, value, variables, layout, sizes) | found
    return found


def typed_metadata(layout: Layout, sizes: Sizes) -> dict[str, xr.Variable]:
    """The values that the layout itself holds. Lists and ramps run on over all files."""
    found = {}
    for key in KEYS:
        value: Value = getattr(layout, key)
        dim, values = _usual_dim(key, layout, sizes), None
        if isinstance(value, Ramp):
            values = _ramp(key, value, dim := value.dim or dim, sizes)
        elif isinstance(value, float | list) or (isinstance(value, str) and _is_typed(key, value)):
            values = as_time(np.array(value)) if key == "time" else np.array(value)
        if values is not None and key in TRAIN[1:] and sizes.get(dim, 1) % values.size == 0:
            # A code repeats.
            values = np.resize(values, sizes.get(dim, 1))
        if values is not None:
            found[key] = _place(key, values, [dim], sizes)
    return found


def _is_typed(key: str, text: str) -> bool:
    """Other text names a variable."""
    if key == "pulse_polarization":
        return text.upper() in ("H", "V", "HV")
    return key == "time" and text[:4].isdigit()


def _ramp(key: str, ramp: Ramp, dim: str, sizes: Sizes) -> np.ndarray | None:
    if dim not in sizes:
        raise SettingsError(f"{key}: the samples have no '{dim}'; give dim, one of {list(sizes)}")
    steps = ramp.step * np.arange(sizes[dim])
    try:
        start = np.array(float(ramp.start))
    except ValueError:
        if key != "time":
            raise SettingsError(f"{key}: start is '{ramp.start}'; give a number") from None
        start = np.array(ramp.start)
    if key != "time":
        return start + steps
    first = as_time(start)
    return None if first is None else first + np.round(steps * 1e9).astype("m8[ns]")


def _from_file(
    key: str, source: FromFile, variables: Variables, layout: Layout, sizes: Sizes
) -> dict[str, xr.Variable]:
    variable = find_variable(variables, source.variable, key)
    values, meaning = variable.read(), variable.meaning
    if source.index is not None:
        if not -values.size <= source.index < values.size:
            raise SettingsError(f"{key}: '{source.variable}' has {values.size} values; lower index")
        values = np.asarray(values.ravel()[source.index])
    if source.missing is not None:
        values = np.where(values == source.missing, np.nan, values)
    # A scale in the layout is the user's own conversion.
    unit, since, origin = (meaning.units or "").partition(" since ")
    unit = unit if source.scale == 1 else "s" * (key in ("time", "pulse_time"))
    is_dated = key == "time"
    # Only the intervals of pulse_time count.
    units = (unit + since + origin if is_dated else unit) or None
    if values.dtype.kind in "iufc":
        is_undeclared_fill = np.isin(values, (UNDECLARED_FILL, -999)) & (source.scale == 1)
        if not is_dated:
            values = converted(
                key, values.astype(np.result_type(values, float)), units, _UNITS[key]
            )
        if source.scale != 1 or source.offset:
            values = values * np.float64(source.scale) + source.offset
        if key in ("azimuth", "elevation"):
            values = np.where(is_undeclared_fill, np.nan, values)
    elif key not in ("time", "pulse_polarization"):
        raise SettingsError(f"{key}: '{source.variable}' is not numeric; name another variable")
    dims = source.dims or [_usual_dim(key, layout, sizes)]
    if source.dims is None and variable.dims and set(variable.dims) <= {*sizes}:
        dims = list(variable.dims)
    if is_dated:
        if (dates := as_time(np.asarray(values), units, meaning.calendar)) is None:
            return _scheme_alone(np.asarray(values), unit, dims, layout, sizes)
        values = dates
    placed = _by_ray(key, np.asarray(values), dims, layout, sizes)
    found = (
        _per_dwell(key, placed) if "pulse" in placed.dims and key not in TRAIN else {key: placed}
    )
    if units and not is_dated and _UNITS[key]:
        found[key].attrs["units"] = _UNITS[key]
    return found


def _scheme_alone(
    clock: np.ndarray, unit: str, dims: list[str], layout: Layout, sizes: Sizes
) -> dict[str, xr.Variable]:
    """A clock without a date can still show that the pulses are not evenly spaced."""
    try:
        by_pulse = _by_ray("time", clock.astype(float), dims, layout, sizes)
    except SettingsError:
        return {}
    if "pulse" not in by_pulse.dims:
        return {}
    by_pulse = by_pulse.transpose(..., "pulse")
    if layout.pulse_time is not None or not _shows_scheme(np.diff(by_pulse.values)):
        return {}
    if not (seconds := factor_to("s", unit)):
        raise DataError(
            "time shows uneven pulses, but has no unit; give it as pulse_time, with a scale if it "
            "is not in seconds"
        )
    return {"pulse_time": (by_pulse - by_pulse.isel(pulse=0)) * seconds}


def _by_ray(
    key: str, values: np.ndarray, dims: list[str], layout: Layout, sizes: Sizes
) -> xr.Variable:
    """Values for every pulse of the file are cut into rays, as the samples are."""
    ray, pulses = _usual_dim("time", layout, sizes), sizes.get("pulse", 0)
    rays = sizes.get(ray, 0)
    is_stream = layout.dwell and values.squeeze().ndim == 1 and values.size // pulses == rays
    if is_stream and dims in ([ray], ["pulse"]) and (values.size != rays or pulses == 1):
        return xr.Variable((ray, "pulse"), split_dwells(values.ravel(), 0, pulses))
    if len(dims) == 1 and values.ndim == 2 and min(values.shape) > 1 and key not in _AXES[::3]:
        dims = [dim for dim in layout.dims if dim in (ray, "pulse")]
    elif key == "time" and not rays and values.size == pulses > 1:
        dims = ["pulse"]
    return _place(key, values, dims, sizes)


def _per_dwell(key: str, by_pulse: xr.Variable) -> dict[str, xr.Variable]:
    """Each ray's mean. Times may also show that its pulses are not evenly spaced."""
    by_pulse = by_pulse.transpose(..., "pulse")
    dwells = by_pulse.values
    first = np.take_along_axis(dwells, (~np.isnan(dwells)).argmax(axis=-1, keepdims=True), -1)
    spread = (dwells - first) / np.timedelta64(1, "ns") if key == "time" else dwells - first
    spread = wrapped(spread) if key in ("azimuth", "elevation") else spread
    if key in ("prt", "prf") and np.any(np.abs(spread) > PRT_JITTER * dwells):
        raise DataError(
            f"{key} changes within a dwell, as in a staggered train, and may be the interval "
            "before or after each pulse; in its place give pulse_time"
        )
    offset = mean_where(spread, np.isfinite(spread))
    mean = first[..., 0] + (np.nan_to_num(offset).astype("m8[ns]") if key == "time" else offset)
    mean = wrapped(mean) if key == "elevation" else mean % 360 if key == "azimuth" else mean
    found = {key: xr.Variable(by_pulse.dims[:-1], mean)}
    if key == "time" and _shows_scheme(np.diff(spread)):
        found["pulse_time"] = xr.Variable(by_pulse.dims, spread / 1e9)
    return found


def _shows_scheme(steps: np.ndarray) -> bool:
    """Steps of 0 come from a clock too coarse to tell."""
    if not (steps.size and np.all(steps > 0)) or np.all(
        np.ptp(steps, axis=-1) <= _UNEVEN * steps.min(axis=-1)
    ):
        return False
    gaps = np.diff(np.log(np.sort(steps, axis=None)))
    is_apart = gaps > PRT_JITTER
    if is_apart.sum() < _MOST_INTERVALS and gaps[~is_apart].sum() < _MOST_INTERVALS * PRT_JITTER:
        return True
    warnings.warn(
        "the pulses' times are irregular, and are taken for late stamps of an even train; if they "
        "are exact, give them as pulse_time",
        stacklevel=2,
    )
    return False


def _place(key: str, values: np.ndarray, dims: list[str], sizes: Sizes) -> xr.Variable:
    wanted = tuple(sizes.get(dim, 0) for dim in dims)
    if values.size == 1 and not (dims == [key] and key in sizes):
        return xr.Variable((), values.reshape(()))
    if values.squeeze().shape != tuple(size for size in wanted if size != 1):
        raise SettingsError(
            f"{key}: values of shape {values.shape} do not fit {dims} of shape {wanted}; "
            "give one value each, or say dims or index"
        )
    return xr.Variable(dims, values.reshape(wanted))
