"""What a raw file says of itself, so that a user can check it against what they know."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._pulse_schemes import MOST_INTERVALS
from radarflow._storage.location import Location
from radarflow._warnings import collected_warnings
from radarflow.cube import (
    METADATA,
    POLARIZATIONS,
    PULSE_VARIABLES,
    SITE,
    patterns_of,
    pulse_rows,
    variable_or,
)
from radarflow.io._ingest import first_filled, is_series, load_layout, series_layout
from radarflow.io._layouts._suggest import suggest_layout
from radarflow.io._time_series._recording import Recording

# The limits are ours.
_OVERSAMPLED = 1.9  # gates in a pulse length, from which whitening gains
_COMPRESSED = 16  # and beyond which the pulse is more likely a compressed one
_BY_SWEEP = ("time", "prt", "pulse_count", "cohered", *PULSE_VARIABLES)


def describe_raw(file: Location, layout: Any = None) -> str:
    layout = None if layout is None else load_layout(layout)
    if not is_series(first_filled([file]), layout):
        return "\n".join(
            line[2:]
            for line in suggest_layout(file.url, storage_options=file.options).splitlines()
            if line.startswith((f"# {file.name}", "#   "))
        )
    with collected_warnings() as warned:
        recording = Recording.scan([file], series_layout(layout), None)
    cube, facts = recording.lazy(), dict(recording.facts)
    times = cube["time"].values[cube["time"].notnull()]
    ranges, labels = cube["range"].values, cube.get("polarization", POLARIZATIONS[:1])
    lines = [f"{file}: {facts.pop('format')} time series"]
    facts |= {
        "radar": cube.attrs.get("instrument_name", "not named"),
        "time": " to ".join(np.datetime_as_string([times.min(), times.max()], "s")) + " UTC",
        "gates": f"{ranges.size}, from {ranges[0]:g} to {ranges[-1]:g} m",
        "receivers": " and ".join(np.asarray(labels)),
    }
    for name, spec in METADATA.items():
        if name in cube.variables and name not in _BY_SWEEP:
            ends = (
                np.unique(cube[name].values)[[0, -1]]
                if cube[name].size > 2
                else cube[name].values.ravel()
            )
            joiner = " to " if cube[name].size > 2 else ", "
            shown = [f"{value:.6g} {spec.units or ''}".strip() for value in ends]
            if cube[name].dims == ("polarization",):
                shown = [f"{n} {text}" for n, text in zip(np.asarray(labels), shown, strict=True)]
            facts[name] = joiner.join(shown)
    lines += [f"  {name}: {value}" for name, value in facts.items()]
    across = cube["fixed_angle"].dims[0]
    lines += [f"  sweep {n}: {_sweep(cube.isel({across: n}))}" for n in range(cube.sizes[across])]
    if missing := [name for name in SITE[1:] if name not in cube.variables]:
        lines.append(
            f"  not in the file: {', '.join(missing)} (for exports, give each in a layout)"
        )
    lines.append(f"  a recipe to start from: {_recipe_for(cube)} (in the clone and the manual)")
    return "\n".join([*lines, *(f"warning: {text}" for text in warned)])


def _recipe_for(cube: xr.Dataset) -> str:
    ranges, pulse = cube["range"].values, variable_or(cube, "pulse_width", np.nan).values
    spacing = np.median(np.diff(ranges)) if ranges.size > 1 else np.inf
    gates = np.fmin.reduce(pulse, axis=None) * speed_of_light / 2 / spacing
    if (cube["sweep_mode"] == "vertical_pointing").all():
        return "examples/recipes/vertically-pointing.yaml"
    if _OVERSAMPLED <= gates <= _COMPRESSED:
        return f"examples/recipes/research-dish.yaml, with range_average: {gates:.0f}"
    return "examples/recipes/operational-dish.yaml"


def _sweep(sweep: xr.Dataset) -> str:
    is_ray = sweep["time"].notnull()
    ray = sweep.isel({is_ray.dims[0]: int(np.argmax(is_ray.values))})
    (pattern,), _, _ = patterns_of(pulse_rows(ray)[1])
    prts = np.unique(np.outer(sweep["prt"], pattern.steps or 1))
    shown = dict.fromkeys(f"{1e3 * prt:.4g}" for prt in prts)
    parts = [
        f"{ray['sweep_mode'].item()} at {float(ray['fixed_angle']):g} degrees",
        f"{int(is_ray.sum())} rays of {int(ray['pulse_count']) * ray.sizes.get('scan', 1)} pulses",
        f"PRT {' and '.join(list(shown)[:MOST_INTERVALS])} ms",
        "hops in frequency" if "scan" in ray.dims else pattern.scheme.replace("_", "-"),
    ]
    nyquist = float(ray["wavelength"]) / (4 * float(ray["prt"])) * pattern.extent
    parts.append(f"Nyquist velocity {nyquist:.1f} m/s")
    if "pulse_polarization" in ray:
        parts.append("sends " + " and ".join(np.unique(ray["pulse_polarization"])))
    return ", ".join(parts)
