"""Doppler moments: from beam cubes to weather fields."""

from radarflow.doppler._estimate import estimate_moments

__all__ = ["estimate_moments"]
