"""The array's steps of a recipe."""

from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow.beamforming._beamform import beamform
from radarflow.beamforming._calibrate import calibrate_array
from radarflow.beamforming._options import BeamformOptions, CalibrateOptions
from radarflow.cube import Step, labelled


def _check_array(cube: xr.Dataset, step: str) -> None:
    if "iq" not in cube or "element" not in cube["iq"].dims:
        raise SettingsError(f"the input is a beam cube; remove '{step}' from the recipe")


def _learn_gains(cube: xr.Dataset, _options: CalibrateOptions) -> dict[str, Any]:
    _check_array(cube, "calibrate")
    gain = calibrate_array(cube).compute(scheduler="synchronous").values
    return {"amplitude": np.abs(gain).tolist(), "phase": np.angle(gain, deg=True).tolist()}


def _calibrate(
    cube: xr.Dataset, _options: CalibrateOptions, amplitude: list[float], phase: list[float]
) -> xr.Dataset:
    found = {
        "element_gain": np.array(amplitude) * np.exp(1j * np.radians(phase)),
        "element_gain_amplitude": amplitude,
        "element_gain_phase": phase,
    }
    return cube.assign(
        {name: labelled(name, xr.Variable("element", found[name])) for name in found}
    )


def _beamform(cube: xr.Dataset, options: BeamformOptions) -> xr.Dataset:
    _check_array(cube, "beamform")
    return beamform(cube, **options.model_dump(exclude_defaults=True))


CALIBRATE = Step("calibrate", CalibrateOptions, _calibrate, learn=_learn_gains)
# Noise is estimated along rays.
BEAMFORM = Step("beamform", BeamformOptions, _beamform, whole=("range", "element", "pulse"))
