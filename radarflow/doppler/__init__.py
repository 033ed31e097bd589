"""Doppler moments: from beam cubes to weather fields."""

from radarflow.doppler._estimate import estimate_moments
from radarflow.doppler._spectrum import fitted_spectrum

__all__ = ["estimate_moments", "fitted_spectrum"]
