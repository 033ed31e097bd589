"""Digital beamforming in elevation: from array cubes to beam cubes."""

from radarflow.beamforming._beamform import beamform

__all__ = ["beamform"]
