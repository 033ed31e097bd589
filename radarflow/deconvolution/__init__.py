"""Azimuth deconvolution: sharpen power that the antenna pattern has blurred."""

from radarflow.deconvolution._deconvolve import deconvolve
from radarflow.deconvolution._patterns import antenna_pattern

__all__ = ["antenna_pattern", "deconvolve"]
