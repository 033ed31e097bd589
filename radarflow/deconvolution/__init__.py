"""Azimuth deconvolution: sharpen power that the antenna pattern has blurred."""

from radarflow.deconvolution._deconvolve import deconvolve
from radarflow.deconvolution._options import SharpenOptions as SharpenOptions
from radarflow.deconvolution._patterns import antenna_pattern
from radarflow.deconvolution._product import (
    DECONVOLVE as DECONVOLVE,
    sharpen_product,
)

__all__ = ["antenna_pattern", "deconvolve", "sharpen_product"]
