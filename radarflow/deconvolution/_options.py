"""The options of ``deconvolve``, and of a recipe's ``deconvolve`` step."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from radarflow._settings import Settings, key_error

MAX_ITERATIONS = 100_000


class PatternOptions(Settings):
    """The two-way power pattern: a shape and its width, or measured gains."""

    shape: Literal["gaussian", "rectangular", "sinc_squared"] = "gaussian"
    beamwidth: float | None = Field(default=None, gt=0)
    """Full width at half power, in degrees."""
    offsets: list[float] | None = Field(default=None, min_length=2)
    """Ascending degrees: where the antenna points, less the target's azimuth."""
    gains: list[NonNegativeFloat] | None = None
    """Linear power at each offset."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        if (self.beamwidth is None) == (self.offsets is None and self.gains is None):
            raise key_error("beamwidth", "give either beamwidth, or offsets and gains")
        if len(self.offsets or ()) != len(self.gains or ()):
            raise key_error("gains", "give one gain for each of the offsets")
        if any(a >= b for a, b in pairwise(self.offsets or ())):
            raise key_error("offsets", "must ascend; sort them")
        return self


class MethodOptions(Settings):
    """How lines are deconvolved."""

    method: Literal["map", "adaptive", "tikhonov", "sir"] = "map"
    strength: float | None = Field(default=None, gt=0)
    """Fixes the prior's weight (map), alpha (adaptive, tikhonov) or the iterations (sir)."""
    boundary: Literal["periodic", "open"] | None = None
    """In a recipe, by default periodic for a full circle and open for a sector."""

    @model_validator(mode="after")
    def _check_iterations(self) -> Self:
        count = self.strength or 1
        if self.method == "sir" and (count != round(count) or count > MAX_ITERATIONS):
            raise key_error("strength", f"counts sir's iterations; give 1 to {MAX_ITERATIONS}")
        return self


class SharpenOptions(PatternOptions, MethodOptions):
    """Sharpen a product's power in azimuth."""
