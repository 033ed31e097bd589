"""``to_datatree``: a product as CfRadial 2 sweeps."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._version import __version__
from radarflow.cube._variables import SITE, labelled

_GRID = ("elevation", "azimuth", "range")
# Readers tell rays apart by their times, which ODIM stores as float64 Unix seconds.
_LEAST_STEP_NS = 10_000
_VERTICAL = {"DBZH": "DBZV", "VRADH": "VRADV", "WRADH": "WRADV", "SNRH": "SNRV", "SQIH": "SQIV"}
_MODES = {"sweep_mode": "azimuth_surveillance", "prt_mode": "fixed", "follow_mode": "none"}
_EXAMPLES = {
    "time": "np.datetime64('2024-05-01T12:00')",
    "latitude": "34.8",
    "longitude": "135.5",
    "altitude": "80.0",
    "elevation": "0.5",
    "azimuth": "degrees",
    "range": "metres",
}


def to_datatree(fields: xr.Dataset) -> xr.DataTree:
    """Arrange a product as CfRadial 2 sweeps, for xradar, Py-ART and wradlib.

    Each elevation becomes a group ``sweep_N`` of (azimuth, range) fields, which stay lazy. Sweeps
    are in order of time, and rays in order of azimuth.

    Readers need sweeps that follow one another. Where sweeps share their ray times, as beams formed
    from one array do, ``time`` gives each an equal part of the volume's duration. The recorded
    time is always in ``measured_time``, in Unix seconds.

    Parameters
    ----------
    fields
        A product with ``elevation``, ``azimuth``, ``range``, ``time``, ``latitude``, ``longitude``
        and ``altitude``.
    """
    volume = _as_volume(fields)
    sweeps = [_rays(volume.isel(elevation=index)) for index in range(volume.sizes["elevation"])]
    sweeps.sort(key=lambda sweep: sweep["time"].values[0])
    times = _consecutive([sweep["time"].values.astype(np.int64) for sweep in sweeps])
    groups = {
        f"sweep_{number}": _sweep_group(sweep, number, time.astype("datetime64[ns]"))
        for number, (sweep, time) in enumerate(zip(sweeps, times, strict=True))
    }
    start, end = (f"{np.datetime64(int(t), 'ns')}"[:19] + "Z" for t in (times[0][0], times[-1][-1]))
    root = xr.Dataset(
        {
            "volume_number": 0,
            "platform_type": "fixed",
            "instrument_type": "radar",
            "time_coverage_start": start,
            "time_coverage_end": end,
            "sweep_group_name": ("sweep", list(groups)),
            "sweep_fixed_angle": ("sweep", [float(sweep["elevation"]) for sweep in sweeps]),
        },
        {name: labelled(name, volume.variables[name]) for name in SITE[1:]},
        _attributes(fields),
    )
    return xr.DataTree.from_dict({"/": root, **groups})


def _as_volume(fields: xr.Dataset) -> xr.Dataset:
    """The product over elevation, azimuth and range alone, with its small variables in memory."""
    if not isinstance(fields, xr.Dataset) or "iq" in fields:
        raise DataError("expected a product, a Dataset of fields; estimate a cube's moments first")
    if missing := [n for n in _EXAMPLES if not {n, f"ray_{n}"} & fields.variables.keys()]:
        example = ", ".join(f"{name}={_EXAMPLES[name]}" for name in missing)
        by_flag = f"or to export as in --{missing[0]}, " if missing[0] in SITE else ""
        raise DataError(
            f"the product has no {', '.join(missing)}; give each in the layout or to make_cube, "
            f"{by_flag}or add it now: fields.assign_coords({example})"
        )
    volume = _split_polarizations(fields.drop_encoding())
    volume = volume.expand_dims([dim for dim in _GRID if dim not in volume.dims])
    used = {
        dim for field in volume.data_vars.values() if "range" in field.dims for dim in field.dims
    }
    for dim in used - set(_GRID):
        if volume.sizes[dim] > 1:
            raise DataError(
                f"radar files have no dimension '{dim}'; choose one: fields.isel({dim}=0)"
            )
        volume = volume.squeeze(dim, drop=True)
    if not used or any(volume.sizes[dim] == 0 for dim in _GRID):
        raise DataError("the product has no field along range; select at least one gate")
    # An array's elements describe the instrument, and are no part of any sweep.
    volume = volume.drop_dims("element", errors="ignore")
    if foreign := [str(n) for n, v in volume.variables.items() if set(v.dims) - set(_GRID)]:
        warnings.warn(f"{', '.join(foreign)} fit no sweep, and are left out", stacklevel=3)
    volume = volume.drop_vars(foreign).reset_coords()
    volume = volume.assign(
        volume[[n for n, v in volume.items() if "range" not in v.dims]].compute()
    )
    if volume["time"].dtype.kind != "M" or "range" in volume["time"].dims:
        raise DataError(f"time is not one date a ray; give values like {_EXAMPLES['time']}")
    for name in SITE[1:]:
        values = np.unique(volume[name])
        if values.size > 1 or not np.isfinite(values[0]):
            raise DataError(f"{name} varies or is NaN; give the one position of a fixed radar")
        volume[name] = values[0]
    return volume.assign(time=volume["time"].astype("datetime64[ns]"))


def _split_polarizations(fields: xr.Dataset) -> xr.Dataset:
    if "polarization" not in fields.variables:
        return fields
    if "polarization" not in fields.dims:
        is_vertical = fields["polarization"].item() == "V"
        names = {old: new for old, new in _VERTICAL.items() if is_vertical and old in fields}
        return _relabelled(fields.drop_vars("polarization"), names)
    labels = list(fields["polarization"].values)
    if len(labels) == 1:
        return _split_polarizations(fields.squeeze("polarization"))
    if sorted(labels) != ["H", "V"]:
        raise DataError("polarization is not 'H' and 'V'; label it so, or select one")
    paired = [str(name) for name, field in fields.items() if "polarization" in field.dims]
    vertical = fields[paired].sel(polarization="V", drop=True)
    vertical = _relabelled(vertical, {name: _VERTICAL.get(name, f"{name}_v") for name in paired})
    return fields.sel(polarization="H", drop=True).assign(vertical.data_vars)


def _relabelled(fields: xr.Dataset, vertical_names: dict[str, str]) -> xr.Dataset:
    fields = fields.rename(vertical_names).copy()
    for name in vertical_names.values():
        attributes = fields[name].attrs
        if attributes.get("standard_name", "").endswith("_h"):
            attributes["standard_name"] = attributes["standard_name"][:-1] + "v"
    return fields


def _rays(sweep: xr.Dataset) -> xr.Dataset:
    """The rays that were recorded, in order of time. Padding has no time."""
    times = sweep.variables["time"].set_dims({"azimuth": sweep.sizes["azimuth"]}).values
    order = np.argsort(times, kind="stable")[: np.count_nonzero(~np.isnat(times))]
    if order.size == 0:
        raise DataError(
            f"the sweep at {float(sweep['elevation']):g} degrees has no time; give one, or drop it"
        )
    return sweep.assign(time=("azimuth", times)).isel(azimuth=order)


def _consecutive(times: list[np.ndarray]) -> list[np.ndarray]:
    """Strictly rising ray times, in ns, as near the sweeps' own as can be."""
    joined = np.concatenate(times)
    count = np.arange(joined.size)
    if np.any(np.diff(joined) < 0):
        joined = joined.min() + count * (np.ptp(joined) // (joined.size - 1))
    steps = count * _LEAST_STEP_NS
    joined = np.maximum.accumulate(joined - steps) + steps
    return np.split(joined, np.cumsum([part.size for part in times[:-1]], dtype=int))


def _sweep_group(sweep: xr.Dataset, number: int, time: np.ndarray) -> xr.Dataset:
    rays = {"azimuth": sweep.sizes["azimuth"]}
    angles = {}
    for name in ("azimuth", "elevation"):
        measured = sweep.variables[f"ray_{name}" if f"ray_{name}" in sweep else name]
        values = measured.to_base_variable().set_dims(rays)
        angles[name] = labelled(name, values % 360 if name == "azimuth" else values)
    data: dict[Any, Any] = {}
    for key, field in sweep.data_vars.items():
        if key not in (*SITE, "ray_azimuth", "ray_elevation"):
            gates = {"range": sweep.sizes["range"]} if "range" in field.dims else {}
            data[key] = field.variable.set_dims(rays | gates)
    seconds = sweep["time"].values.astype(np.int64) / 1e9
    data["measured_time"] = ("azimuth", seconds, {"long_name": "recorded Unix time", "units": "s"})
    data |= _MODES | {"sweep_number": number, "sweep_fixed_angle": float(sweep["elevation"])}
    coords = angles | {
        "range": _range(sweep.variables["range"]),
        "time": xr.Variable("azimuth", time, {"standard_name": "time"}),
    }
    return xr.Dataset(data, coords).isel(azimuth=np.argsort(angles["azimuth"].values, stable=True))


def _range(centres: xr.Variable) -> xr.Variable:
    variable = labelled("range", centres)
    steps = np.diff(variable.values)
    is_even = steps.size > 0 and np.allclose(steps, steps[0], rtol=1e-3) and steps[0] > 0
    variable.attrs["meters_to_center_of_first_gate"] = variable.values[0]
    variable.attrs["spacing_is_constant"] = "true" if is_even else "false"
    if is_even:
        variable.attrs["meters_between_gates"] = steps.mean()
    return variable


def _attributes(fields: xr.Dataset) -> dict[str, Any]:
    blank = dict.fromkeys(("title", "institution", "references", "source", "comment"), "")
    own = {
        str(key): value if type(value) in (str, int, float) else str(value)
        for key, value in fields.attrs.items()
    }
    history = f"{own.get('history', '')}\nradarflow {__version__}".strip()
    standard = {"Conventions": "Cf/Radial", "version": "2.0", "history": history}
    return blank | {"instrument_name": "unknown"} | own | standard
