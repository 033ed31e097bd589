"""The ``moments`` and ``spectra`` steps, and the one that finishes the moments across rays."""

from typing import Any

import xarray as xr

from radarflow._errors import SettingsError
from radarflow.cube import FinishingStep, Step
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._product import learn_volume, ray_moments
from radarflow.doppler._sweep.sequence import (
    across_rays,
    awaits_other_rays,
    learn_cuts,
    neighbouring_sweeps,
)
from radarflow.doppler._to_spectra import SpectraOptions, learn_spectra, spectra_of


def _learn(cube: xr.Dataset, options: MomentOptions) -> dict[str, Any]:
    if "iq" in cube and "element" in cube["iq"].dims:
        raise SettingsError(
            "the input is an array cube, so the recipe needs a step such as "
            "'beamform: {method: auto, elevations: {start: -15, stop: 30, count: 110}}'"
        )
    return learn_volume(cube, options)


# Noise is estimated along rays, and looks and polarizations are combined.
_WHOLE = ("range", "scan", "polarization", "pulse", "velocity")
MOMENTS = Step("moments", MomentOptions, ray_moments, whole=_WHOLE, learn=_learn)
SPECTRA = Step("spectra", SpectraOptions, spectra_of, whole=_WHOLE, learn=learn_spectra)
NEIGHBOURS = FinishingStep(
    "neighbours",
    MomentOptions,
    across_rays,
    whole=("azimuth", "range"),
    overlap=neighbouring_sweeps,
    learn=learn_cuts,
    follows="moments",
    is_needed=awaits_other_rays,
)
