"""A layout's metadata as labelled arrays: numbers, lists, ramps, and variables of the file."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from radarflow._antenna.angles import filled_angles
from radarflow._dates import is_date
from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import mean_where, wrapped
from radarflow._pulse_schemes import PRT_JITTER
from radarflow.cube import PULSE_VARIABLES, VARIABLES
from radarflow.io._containers._raw_variable import RawVariable, Variables, find_variable, without
from radarflow.io._conventions._cf_attributes import UNDECLARED_FILL
from radarflow.io._conventions._clocks import as_time, read_clock
from radarflow.io._conventions._pulse_stamps import uneven_times
from radarflow.io._conventions._units import Signal, converted, is_foreign, signal_unit
from radarflow.io._layouts._corrections import Corrected
from radarflow.io._layouts._layout import FromFile, Layout, Ramp, Value
from radarflow.io._layouts._samples import split_dwells

_UNITS = {name: spec.units for name, spec in VARIABLES.items()} | {"frequency": "Hz", "prf": "Hz"}
KEYS = tuple(key for key in _UNITS if key in Layout.model_fields.keys() - Corrected.model_fields)
_AXES = ("range", "azimuth", "elevation", "velocity")
# Stored values that may stand for a missing angle.
_ANGLE_FILLS = (UNDECLARED_FILL, -999, 999, 9999, -32768, -32767, 32767, 65535)
_OFF_LINE = 2.0  # degrees from its neighbours' line, within which such an angle is true (ours)

Sizes = Mapping[Hashable, int]


def _usual_dim(key: str, layout: Layout, sizes: Sizes) -> str:
    if key in _AXES and key in sizes:
        return key
    if key in PULSE_VARIABLES:
        return "pulse"
    if along := VARIABLES[key].along if key in VARIABLES else None:
        return along
    if layout.dwell:
        return layout.dwell.dim
    return next((dim for dim in ("azimuth", "time", "elevation") if dim in sizes), "azimuth")


def file_metadata(
    variables: Variables, layout: Layout, sizes: Sizes, unit: Signal
) -> dict[str, xr.Variable]:
    """The values that come from one file, for samples of these sizes and this unit."""
    if "velocity" not in sizes:
        unit = Signal("V2", unit.size**2) if unit.base == "V" else Signal()
    found: dict[str, xr.Variable] = {}
    # Times come last, since they are read beside the PRT.
    for key in sorted(KEYS, key="time".__eq__):
        source: Value = getattr(layout, key)
        if isinstance(source, str) and not _is_typed(key, source):
            source = FromFile(variable=source)
        if not isinstance(source, FromFile):
            continue
        variable = find_variable(variables, source.variable, key)
        dims = source.dims or [_usual_dim(key, layout, sizes)]
        if source.dims is None and variable.dims and set(variable.dims) <= {*sizes}:
            dims = list(variable.dims)
        if key == "time":
            found |= _times(source, variable, dims, layout, sizes, _prts(layout, found))
            continue
        values, attributes = _in_our_units(key, source, variable, unit)
        if "per" in attributes and "velocity" not in sizes:
            raise DataError(f"{key} is a density, which fits only spectra; give it in the layout")
        placed = _by_ray(key, values, dims, layout, sizes)
        found[key] = _per_dwell(key, placed) if key not in PULSE_VARIABLES else placed
        found[key].attrs = attributes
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
        if (
            values is not None
            and key in PULSE_VARIABLES[1:]
            and sizes.get(dim, 1) % values.size == 0
        ):
            # A code repeats.
            values = np.resize(values, sizes.get(dim, 1))
        if values is not None:
            found[key] = _place(key, values, [dim], sizes)
    return found


def _is_typed(key: str, text: str) -> bool:
    """Other text names a variable."""
    if key == "pulse_polarization":
        return text.upper() in ("H", "V", "HV")
    return key == "time" and is_date(text)


def _ramp(key: str, ramp: Ramp, dim: str, sizes: Sizes) -> np.ndarray | None:
    if dim not in sizes:
        raise SettingsError(f"{key}: the samples have no '{dim}'; give dim, one of {list(sizes)}")
    steps = ramp.step * np.arange(sizes[dim])
    if key != "time":
        try:
            return float(ramp.start) + steps
        except ValueError:
            raise SettingsError(f"{key}: start is '{ramp.start}'; give a number") from None
    first = as_time(np.array(ramp.start))
    return None if first is None else first + np.round(steps * 1e9).astype("m8[ns]")


def _chosen(key: str, source: FromFile, values: np.ndarray) -> np.ndarray:
    if source.index is not None:
        if not -values.size <= source.index < values.size:
            raise SettingsError(f"{key}: '{source.variable}' has {values.size} values; lower index")
        values = np.asarray(values.ravel()[source.index])
    return values if source.missing is None else without(values, values == source.missing)


def _read(key: str, source: FromFile, variable: RawVariable) -> np.ndarray:
    """Only gains are complex."""
    if (fields := variable.dtype.names) and (key != "element_gain" or len(fields) != 2):
        raise SettingsError(
            f"{key}: '{source.variable}' has the fields {fields}; name one, as in "
            f"{source.variable}/{fields[0]}"
        )
    values = _chosen(key, source, variable.read())
    if values.dtype.kind != "c" or key == "element_gain":
        return values
    if np.any(np.abs(values.imag) > 0):
        raise SettingsError(f"{key}: '{source.variable}' is complex; name a real variable")
    return values.real


def _in_our_units(
    key: str, source: FromFile, variable: RawVariable, power: Signal
) -> tuple[np.ndarray, dict[str, str]]:
    """The values, and attributes for what the file says of them."""
    ours = _UNITS[key]
    is_angle = (ours or "").startswith("degrees")
    # True angles often pass the limits that a file states, which so mask only impossible ones.
    unlimited = replace(variable, cf=replace(variable.cf, valid=None))
    values = _read(key, source, unlimited if is_angle else variable)
    if values.dtype.kind not in "iufc":
        if key != "pulse_polarization":
            raise SettingsError(f"{key}: '{source.variable}' is not numeric; name another variable")
        return values, {}
    # Only the intervals of pulse_time count.
    units = re.split(r"(?i)[ _(]+since", variable.cf.units or "")[0]
    positive = variable.cf.positive
    attributes = (
        {"positive": positive} if key == "velocity" and positive and source.scale > 0 else {}
    )
    if source.scale != 1:
        # A scale in the layout is the user's own conversion.
        units = "s" * (key == "pulse_time")
    elif "scale" in source.model_fields_set and is_foreign(units, ours):
        units = ""
    values = values.astype(complex if values.dtype.kind == "c" else float) * source.scale
    offset = source.offset if "offset" in source.model_fields_set else None
    values = np.asarray(converted(key, values, units, ours, offset, power))
    if is_angle and np.any(is_impossible := np.abs(values) > (90 if key == "latitude" else 360)):
        stored = variable.stored()
        if is_impossible.mean() > 0.5:
            variable.cf.check_limits(stored)
        limited = _chosen(key, source, without(stored, variable.cf.is_missing(stored)))
        values = np.where(is_impossible & np.isnan(limited), np.nan, values)
    if key in ("azimuth", "elevation"):
        stored = _chosen(key, source, variable.stored())
        values = _without_fills(
            values, np.isin(stored, _ANGLE_FILLS) | np.isin(values, _ANGLE_FILLS)
        )
    if key == "noise_power" and (per := signal_unit(units).per):
        attributes["per"] = per
    is_stated = units and not is_foreign(units, ours)
    return values, attributes | ({"units": ours} if is_stated and ours else {})


def _without_fills(angles: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Once it is scaled, a usual fill may be a true angle. It then lies in line with the rest."""
    if not is_suspect.any():
        return angles
    line = filled_angles(np.where(is_suspect, np.nan, angles).ravel()).reshape(angles.shape)
    is_off = (np.abs(wrapped(angles - line)) > _OFF_LINE) | (np.abs(angles) > 360)
    return np.where(is_suspect & is_off, np.nan, angles)


def _prts(layout: Layout, found: dict[str, xr.Variable]) -> np.ndarray:
    key = "prt" if layout.prf is None else "prf"
    given = found[key].values if key in found else getattr(layout, key)
    values = np.ravel(given if isinstance(given, float | list | np.ndarray) else [])
    return values if key == "prt" else 1 / values[values > 0]


def _times(
    source: FromFile,
    variable: RawVariable,
    dims: list[str],
    layout: Layout,
    sizes: Sizes,
    prts: np.ndarray,
) -> dict[str, xr.Variable]:
    """Each ray's time. Even a clock without a date can show that the pulses are uneven."""
    scale = source.scale if "scale" in source.model_fields_set else None
    clock = read_clock(_read("time", source, variable), variable.cf, scale, source.offset)
    try:
        placed = _by_ray("time", np.asarray(clock.times), dims, layout, sizes)
    except SettingsError:
        if clock.is_dated:
            raise
        return {}
    found = {"time": _per_dwell("time", placed)} if clock.is_dated else {}
    if "pulse" not in placed.dims or layout.pulse_time is not None:
        return found
    placed = placed.transpose(..., "pulse")
    stamps = _from_first(placed.values)[1] / np.timedelta64(1, "s")
    if (times := uneven_times(stamps, clock, prts if clock.unit else prts[:0])) is None:
        return found
    if clock.unit is None:
        raise DataError(
            "time shows uneven pulses, but has no unit; give it as pulse_time, with a scale if it "
            "is not in seconds"
        )
    return found | {"pulse_time": xr.Variable(placed.dims, times)}


def _by_ray(
    key: str, values: np.ndarray, dims: list[str], layout: Layout, sizes: Sizes
) -> xr.Variable:
    """Values for every pulse of the file are cut into rays, as the samples are."""
    ray, pulses = _usual_dim("time", layout, sizes), sizes.get("pulse", 0)
    rays = sizes.get(ray, 0)
    if key in _AXES[::3] and (shared := _shared(values, sizes.get(key, 0))) is not None:
        return _place(key, shared, [key], sizes)
    is_stream = layout.dwell and values.squeeze().ndim == 1 and values.size // pulses == rays
    if is_stream and dims in ([ray], ["pulse"]) and (values.size != rays or pulses == 1):
        return xr.Variable((ray, "pulse"), split_dwells(values.ravel(), 0, pulses))
    if len(dims) == 1 and values.ndim == 2 and min(values.shape) > 1 and key not in _AXES[::3]:
        dims = [dim for dim in layout.dims if dim in (ray, "pulse")]
    elif key == "time" and not rays and values.size == pulses > 1:
        dims = ["pulse"]
    return _place(key, values, dims, sizes)


def _shared(values: np.ndarray, size: int) -> np.ndarray | None:
    """The axis that every ray repeats, if there is one. Rays that lack it do not count."""
    if values.size > size > 1:
        for axis in np.flatnonzero(np.equal(values.shape, size))[::-1]:
            rows = np.moveaxis(values, axis, -1).reshape(-1, size)
            line = np.fmax.reduce(rows)
            if np.allclose(line, np.fmin.reduce(rows), rtol=1e-6) and np.ptp(line):
                return line
    return None


def _from_first(dwells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each dwell's first known value, and the differences from it."""
    first = np.take_along_axis(dwells, (~np.isnan(dwells)).argmax(axis=-1, keepdims=True), -1)
    return first[..., 0], dwells - first


def _per_dwell(key: str, placed: xr.Variable) -> xr.Variable:
    """Each ray's mean, for values that are given for every pulse."""
    if "pulse" not in placed.dims:
        return placed
    placed = placed.transpose(..., "pulse")
    first, spread = _from_first(placed.values)
    spread = spread / np.timedelta64(1, "ns") if key == "time" else spread
    spread = wrapped(spread) if (_UNITS[key] or "").startswith("degrees") else spread
    if key in ("prt", "prf") and np.any(np.abs(spread) > PRT_JITTER * placed.values):
        raise DataError(
            f"{key} changes within a dwell, as a staggered PRT does, and may be the interval "
            "before or after each pulse; in its place give pulse_time"
        )
    offset = mean_where(spread, np.isfinite(spread))
    mean = first + (np.nan_to_num(offset).astype("m8[ns]") if key == "time" else offset)
    if key == "longitude":
        mean = np.where((mean < -180) | (mean > 360), wrapped(mean), mean)
    mean = wrapped(mean) if key == "elevation" else mean % 360 if key == "azimuth" else mean
    return xr.Variable(placed.dims[:-1], mean)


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
