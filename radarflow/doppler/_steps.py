"""The ``moments`` step of a recipe, and the one that finishes it across rays."""

from typing import Any

import xarray as xr

from radarflow._errors import SettingsError
from radarflow.cube import Step
from radarflow.doppler._estimate import gate_moments, product_layout
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._sweep.sequence import needs_neighbours, neighbouring_sweeps, with_neighbours


def _learn_layout(cube: xr.Dataset, options: MomentOptions) -> dict[str, Any]:
    if "iq" in cube and "element" in cube["iq"].dims:
        raise SettingsError(
            "the input is an array cube, so the recipe needs a step such as "
            "'beamform: {method: auto, elevations: {start: -15, stop: 30, count: 110}}'"
        )
    return product_layout(cube, options)


# Noise is estimated along rays, and looks and polarizations are combined.
_WHOLE = ("range", "scan", "polarization", "pulse", "velocity")
MOMENTS = Step("moments", MomentOptions, gate_moments, whole=_WHOLE, learn=_learn_layout)
NEIGHBOURS = Step(
    "neighbours",
    MomentOptions,
    with_neighbours,
    whole=("azimuth", "range"),
    overlap=neighbouring_sweeps,
    follows="moments",
    is_needed=needs_neighbours,
)
