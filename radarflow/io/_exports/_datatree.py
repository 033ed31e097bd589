"""``to_datatree``: a product as the sweeps of CfRadial 2 and WMO's FM 301."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._antenna.angles import is_vertical, signed_elevation
from radarflow._antenna.ray_times import consecutive, without_strays
from radarflow._errors import DataError
from radarflow._version import __version__
from radarflow._warnings import warn
from radarflow.cube import RAY, SITE, Sweep, fixed_site, labelled, sweeps_of
from radarflow.io._exports._archive_sweeps import archive_sweeps, is_archive, refuse_archive

# The limits are ours.
_NUDGE_NS = 1e8  # a time that moves by less has only been set apart from an equal one
SAME_SETTING = 1e-3  # share by which Nyquist velocities may differ and be one
# An array's elements and the gates' correlation describe the instrument, and not a sweep.
_OF_INSTRUMENT = ["element", "gate_lag"]
_VERTICAL = {name + "H": name + "V" for name in ("DBZ", "VRAD", "WRAD", "SNR", "SQI", "LDR")}
_VERTICAL |= {"DBTH": "DBTV", "CCORH": "CCORV"}
_EXAMPLES = {
    "time": "np.datetime64('2024-05-01T12:00')",
    "latitude": "34.8",
    "longitude": "135.5",
    "altitude": "80.0",
    "elevation": "0.5",
    "azimuth": "degrees",
    "range": "metres",
}
_AXES = {
    "azimuth": {"standard_name": "ray_azimuth_angle", "axis": "radial_azimuth_coordinate"},
    "elevation": {"standard_name": "ray_elevation_angle", "axis": "radial_elevation_coordinate"},
    "range": {"standard_name": "projection_range_coordinate", "axis": "radial_range_coordinate"},
}


def to_datatree(fields: xr.Dataset) -> xr.DataTree:
    """Arrange a product as CfRadial 2 sweeps, for xradar, Py-ART and wradlib.

    Each sweep becomes a group ``sweep_N``. Its fields stay lazy, and have the dimensions (azimuth,
    range), or (elevation, range) for an RHI. The sweeps are in order of time, and the rays in order
    of their angle.

    Other programs expect each sweep to begin after the last one has ended. If sweeps have the same
    ray times, as the beams of a phased array do, ``time`` gives each sweep an equal share of the
    volume's duration. The recorded time is always in ``measured_time``, in Unix seconds.

    The sweeps of an archive lie on its common grid, and have the further dimension ``volume_time``.

    Parameters
    ----------
    fields
        A product or an archive, with ``elevation``, ``azimuth``, ``range``, ``time``, ``latitude``,
        ``longitude`` and ``altitude``.
    """
    return sweep_tree(fields, needs_position=True)


def sweep_tree(fields: xr.Dataset, needs_position: bool) -> xr.DataTree:
    if is_archive(fields):
        return _archive_tree(fields, needs_position)
    root, sweeps = volume_groups(fields, needs_position)
    groups = {}
    for name, sweep in zip(root["sweep_group_name"].values, sweeps, strict=True):
        angle = "elevation" if sweep["sweep_mode"] == "rhi" else "azimuth"
        order = np.argsort(sweep[angle].values, stable=True)
        groups[str(name)] = sweep.isel(time=order).swap_dims(time=angle)
    return xr.DataTree.from_dict({"/": root.assign(_for_pyart(groups)), **groups})


def _for_pyart(groups: dict[str, xr.Dataset]) -> dict[str, xr.Variable]:
    """Py-ART's wrapper seeks the Nyquist velocity at the root, for every ray of the volume.

    Along ``time`` it would clash with the sweeps' own, once xradar makes that their dimension.
    """
    rays = [sweep.get("nyquist_velocity", xr.DataArray()) for sweep in groups.values()]
    if any(own.ndim != 1 or np.ptp(own.values) != 0 for own in rays):
        return {}
    values = np.concatenate(rays)
    # The wrapper drops a ray that repeats an angle, and would then read another sweep's value.
    if np.ptp(values) and not all(own.indexes[own.dims[0]].is_unique for own in rays[:-1]):
        return {}
    return {"nyquist_velocity": labelled("nyquist_velocity", xr.Variable(RAY, values))}


def _archive_tree(archive: xr.Dataset, needs_position: bool) -> xr.DataTree:
    volumes, polarization = _split_polarizations(archive.drop_dims(_OF_INSTRUMENT, errors="ignore"))
    site = fixed_site(volumes, needs_position)
    sweeps, groups = archive_sweeps(volumes.drop_vars(list(site))), {}
    for number, (rays, mode, fixed_angle) in enumerate(sweeps):
        angle = xr.Variable((), fixed_angle, {"units": "degrees"})
        stated = {"prt_mode": "fixed", "polarization_mode": polarization, "follow_mode": "none"}
        stated = {name: value for name, value in stated.items() if name not in rays}
        group = rays.assign(stated | {"sweep_mode": mode, "sweep_number": np.int32(number)})
        group = group.assign(sweep_fixed_angle=angle, fixed_angle=angle).drop_attrs(deep=False)
        group = group.assign_coords(_axes(rays, RAY))
        groups[f"sweep_{number}"] = group.swap_dims(
            {RAY: "elevation" if mode == "rhi" else "azimuth"}
        )
    times = archive["time"].values.astype("M8[ns]").astype(np.int64)
    root = _root(archive, site, sweeps, times.min(), times.max())
    return xr.DataTree.from_dict({"/": root, **groups})


def volume_groups(
    fields: xr.Dataset, needs_position: bool = True
) -> tuple[xr.Dataset, list[xr.Dataset]]:
    """The root, and each sweep along ``time``, all in order of time."""
    volume, polarization = _split_polarizations(_checked(fields, needs_position).drop_encoding())
    volume = volume.drop_dims(_OF_INSTRUMENT, errors="ignore")
    site = fixed_site(volume)
    used = {
        dim for field in volume.data_vars.values() if "range" in field.dims for dim in field.dims
    }
    if foreign := [str(n) for n, v in volume.variables.items() if used and set(v.dims) - used]:
        warn(
            f"{', '.join(foreign)} have dimensions that a sweep cannot hold, and are left out",
            stacklevel=3,
        )
    volume = volume.drop_vars([*foreign, *site])
    small = [name for name, v in volume.variables.items() if "range" not in v.dims and v.chunks]
    volume = volume.assign(volume.reset_coords()[small].compute().data_vars) if small else volume
    sweeps, times = _in_time(sweeps_of(volume))
    groups = [
        _sweep_group(sweep, number, time.astype("datetime64[ns]"), polarization)
        for number, (sweep, time) in enumerate(zip(sweeps, times, strict=True))
    ]
    root = _root(fields, site, sweeps, times[0][0], times[-1][-1])
    if "wavelength" in volume:
        waves = np.unique(volume["wavelength"].astype(np.float32))
        frequency = speed_of_light / waves[np.isfinite(waves)][::-1].astype(float)
        attributes = {"units": "s-1", "standard_name": "radiation_frequency"}
        root = root.assign_coords(frequency=("frequency", frequency, attributes))
    return root, groups


def _root(
    fields: xr.Dataset, site: dict[str, float], sweeps: list[Sweep], first: int, last: int
) -> xr.Dataset:
    """The times are in ns."""
    start, end = (f"{np.datetime64(int(t), 'ns')}"[:19] + "Z" for t in (first, last))
    return xr.Dataset(
        {
            "volume_number": np.int32(0),
            "platform_type": "fixed",
            "instrument_type": "radar",
            "primary_axis": "axis_z",
            "time_coverage_start": start,
            "time_coverage_end": end,
            "sweep_group_name": ("sweep", [f"sweep_{number}" for number in range(len(sweeps))]),
            "sweep_fixed_angle": ("sweep", [s.fixed_angle for s in sweeps], {"units": "degrees"}),
        },
        {name: labelled(name, xr.Variable((), value)) for name, value in site.items()},
        _attributes(fields),
    )


def _checked(fields: xr.Dataset, needs_position: bool) -> xr.Dataset:
    if not isinstance(fields, xr.Dataset) or "iq" in fields:
        raise DataError("expected a product, a Dataset of fields; estimate a cube's moments first")
    refuse_archive(fields)
    if "ray_time" in fields.variables:
        # One volume of an archive.
        fields = fields.squeeze("time") if "time" in fields.dims else fields
        fields = fields.drop_vars("time").rename(ray_time="time")
    if not {"azimuth", "ray_azimuth"} & fields.variables.keys() and _looks_up_or_down(fields):
        fields = fields.assign_coords(
            azimuth=xr.zeros_like(fields["azimuth"], float) if "azimuth" in fields.dims else 0.0
        )
    needed = [name for name in _EXAMPLES if needs_position or name not in SITE[1:]]
    if missing := [n for n in needed if not {n, f"ray_{n}"} & fields.variables.keys()]:
        example = ", ".join(f"{name}={_EXAMPLES[name]}" for name in missing)
        by_flag = " ".join(f"--{name}" for name in missing if name in SITE)
        raise DataError(
            f"the product has no {', '.join(missing)}; an export needs that. Put it in a YAML "
            "file, and process the raw file again with that file as --layout and with --overwrite. "
            + (f"Or give `radarflow export` the options {by_flag}. " if by_flag else "")
            + f"In Python, use fields.assign_coords({example})"
        )
    if fields["time"].dtype.kind != "M" or "range" in fields["time"].dims:
        raise DataError(
            f"time does not hold one date for each ray; give values like {_EXAMPLES['time']}"
        )
    return fields if "range" in fields.dims else fields.expand_dims("range")


def _looks_up_or_down(fields: xr.Dataset) -> bool:
    tilts = np.ravel(fields.get("elevation", np.nan))
    tilts = signed_elevation(tilts[np.isfinite(tilts)])
    return bool(tilts.size and is_vertical(np.abs(tilts)).all())


def _split_polarizations(fields: xr.Dataset) -> tuple[xr.Dataset, str]:
    """With V's fields under their own names, and what was sent unless the product says."""
    if "polarization" not in fields.variables:
        return fields, "hv_sim" if "ZDR" in fields else "horizontal"
    if "polarization" not in fields.dims:
        is_v = fields["polarization"].item() == "V"
        names = {
            old: new
            for old, new in _VERTICAL.items()
            if is_v and old in fields and new not in fields
        }
        sent = "vertical" if is_v else "horizontal"
        return _relabelled(fields.drop_vars("polarization"), names), sent
    labels = list(fields["polarization"].values)
    if len(labels) == 1:
        return _split_polarizations(fields.squeeze("polarization"))
    if sorted(labels) != ["H", "V"]:
        raise DataError("polarization is not 'H' and 'V'; label it so, or select one")
    paired = [str(name) for name, field in fields.items() if "polarization" in field.dims]
    vertical = fields[paired].sel(polarization="V", drop=True)
    vertical = _relabelled(vertical, {name: _VERTICAL.get(name, f"{name}_v") for name in paired})
    return fields.sel(polarization="H", drop=True).assign(vertical.data_vars), "hv_sim"


def _relabelled(fields: xr.Dataset, vertical_names: dict[str, str]) -> xr.Dataset:
    fields = fields.rename(vertical_names).copy()
    for name in vertical_names.values():
        attributes = fields[name].attrs
        if attributes.get("standard_name", "").endswith("_h"):
            attributes["standard_name"] = attributes["standard_name"][:-1] + "v"
    return fields


def _in_time(sweeps: list[Sweep]) -> tuple[list[Sweep], list[np.ndarray]]:
    """Sweeps and rays in order of time, and strictly rising times for them, in ns."""
    timed = []
    for sweep in sweeps:
        time = without_strays(sweep.rays["time"].values.astype(np.int64))
        if np.any(np.diff(time) < 0):
            order = np.argsort(time, stable=True)
            sweep, time = sweep._replace(rays=sweep.rays.isel({RAY: order})), time[order]
        timed.append((sweep, time))
    # By the middle, since the first ray's stamp may be the stray one.
    timed.sort(key=lambda pair: pair[1][(pair[1].size - 1) // 2])
    sweeps = [sweep for sweep, _ in timed]
    times = consecutive([time for _, time in timed])
    recorded = [sweep.rays["time"].values.astype(np.int64) for sweep in sweeps]
    moves = np.concatenate(
        [np.abs(time - recorded[n]) * (not _is_shared(recorded, n)) for n, time in enumerate(times)]
    )
    if moved := np.count_nonzero(moves > _NUDGE_NS):
        warn(
            f"rays are stamped out of order, so {moved} of their times are moved, by up to "
            f"{moves.max() / 1e9:.1f} s; the recorded ones are in measured_time",
            stacklevel=4,
        )
    return sweeps, times


def _is_shared(times: list[np.ndarray], number: int) -> bool:
    """Whether a sweep has the times of one beside it, as beams from one array do."""
    beside = times[max(number - 1, 0) : number] + times[number + 1 : number + 2]
    return any(np.isin(times[number], other).mean() > 0.5 for other in beside)


def _sweep_group(sweep: Sweep, number: int, time: np.ndarray, polarization: str) -> xr.Dataset:
    rays, count = sweep.rays, {RAY: sweep.rays.sizes[RAY]}
    modes = {"prt_mode": "fixed", "polarization_mode": polarization, "follow_mode": "none"}
    modes |= {name: str(rays[name].values.flat[0]) for name in modes if name in rays}
    # CfRadial has no word for a batch, whose rays have two PRTs as well.
    modes["prt_mode"] = modes["prt_mode"].replace("batch", "dual")
    data: dict[Any, Any] = {}
    for key, field in rays.reset_coords().data_vars.items():
        if key not in (*modes, "time", "azimuth", "elevation") and field.dtype.kind in "iufb":
            gates = {"range": rays.sizes["range"]} if "range" in field.dims else {}
            variable = field.variable.set_dims(count | gates)
            data[key] = xr.Variable(("time", *gates), variable.data, field.attrs)
    if "pulse_count" in data:
        data["n_samples"] = data["pulse_count"].fillna(0).astype(np.int32)
    if "nyquist_velocity" in data and data["nyquist_velocity"].ndim == 1:
        data["nyquist_velocity"] = _nyquist(data["nyquist_velocity"])
    if "prt" in data and "unambiguous_range" not in data:
        data["unambiguous_range"] = labelled("unambiguous_range", data["prt"] * speed_of_light / 2)
    seconds = rays["time"].values.astype(np.int64) / 1e9
    data["measured_time"] = ("time", seconds, {"long_name": "recorded Unix time", "units": "s"})
    angle = xr.Variable((), sweep.fixed_angle, {"units": "degrees"})
    data |= modes | {"sweep_mode": sweep.mode, "sweep_number": np.int32(number)}
    data |= {"sweep_fixed_angle": angle, "fixed_angle": angle}
    times = xr.Variable("time", time, {"standard_name": "time"})
    return xr.Dataset(data, _axes(rays, "time") | {"time": times})


def _axes(rays: xr.Dataset, dim: str) -> dict[str, xr.Variable]:
    coords = {
        "azimuth": labelled("azimuth", xr.Variable(dim, rays["azimuth"].values % 360)),
        "elevation": labelled("elevation", xr.Variable(dim, rays["elevation"].values)),
        "range": _range(rays.variables["range"]),
    }
    for name, attributes in _AXES.items():
        coords[name].attrs |= attributes
    return coords


def _nyquist(rays: xr.Variable) -> xr.Variable:
    """Py-ART refuses a sweep unless all its rays have exactly one Nyquist velocity."""
    known = rays.values[np.isfinite(rays.values)]
    if not known.size or np.ptp(known) > SAME_SETTING * known.min():
        return rays
    return rays.copy(data=np.full(rays.shape, np.median(known), rays.dtype))


def _range(centres: xr.Variable) -> xr.Variable:
    variable = labelled("range", centres)
    steps = np.diff(variable.values)
    is_even = steps.size > 0 and np.allclose(steps, steps[0], rtol=1e-3) and steps[0] > 0
    variable.attrs["units"] = "meters"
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
    standard = {
        "Conventions": "CF-1.8, WMO CF-1.0",
        "wmo__cf_profile": "FM 301-2022",
        "version": "2.0",
        "platform_is_mobile": "false",
        "history": f"{own.get('history', '')}\nradarflow {__version__}".strip(),
    }
    return blank | {"instrument_name": "unknown"} | own | standard
