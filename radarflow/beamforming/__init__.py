"""Digital beamforming in elevation: from array cubes to beam cubes."""

from radarflow.beamforming._beamform import beamform
from radarflow.beamforming._calibrate import calibrate_array
from radarflow.beamforming._options import (
    BeamformOptions as BeamformOptions,
    CalibrateOptions as CalibrateOptions,
    ElevationGrid as ElevationGrid,
)
from radarflow.beamforming._steps import BEAMFORM as BEAMFORM, CALIBRATE as CALIBRATE

__all__ = ["beamform", "calibrate_array"]
