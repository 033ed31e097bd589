"""Azimuth deconvolution: sharpen power that the antenna pattern has blurred."""

from radarflow.deconvolution._deconvolve import deconvolve

__all__ = ["deconvolve"]
