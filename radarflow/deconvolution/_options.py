"""The options of ``deconvolve``, and of a recipe's ``deconvolve`` step."""

from typing import Literal

from pydantic import Field

from radarflow._settings import Settings


class DeconvolveOptions(Settings):
    """How lines are deconvolved."""

    method: Literal["adaptive"] = "adaptive"
    boundary: Literal["periodic"] = "periodic"


class SharpenOptions(DeconvolveOptions):
    """Sharpen a product's power in azimuth."""

    beamwidth: float = Field(gt=0, le=90)
    """Width of the two-way Gaussian pattern at half power, in degrees."""
