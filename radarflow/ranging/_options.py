"""The options of the range steps, which are also a recipe's ``fmcw`` and ``compress``."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from radarflow._numerics.windows import Window
from radarflow._settings import Settings, key_error

# Anything less is surely megahertz.
_LEAST_BANDWIDTH = 1e3


class FmcwOptions(Settings):
    """Turn the beat signal of each sweep, along 'sample', into range gates."""

    bandwidth: float = Field(ge=_LEAST_BANDWIDTH)
    """The frequency swept during the recorded samples, in Hz."""
    beat_sign: Literal[-1, 1] = 1
    """The sign of a target's beat frequency."""
    window: Window = "hann"
    screen: bool = True
    """Flag the gates of a dwell whose samples are clipped."""


class CompressOptions(Settings):
    """Compress pulses along range, by a filter matched to a chirp or to a replica."""

    bandwidth: float | None = None
    """Of a linear chirp, in Hz; negative if its frequency falls."""
    duration: float | None = Field(default=None, gt=0, lt=0.1)
    """Of that chirp, in s."""
    replica: list[tuple[float, float]] | None = Field(default=None, min_length=1)
    """In place of a chirp: the pulse as [I, Q] pairs, one for each gate."""
    window: Window = "rectangular"
    screen: bool = True
    """Flag the gates that are made of clipped samples, or of ones without a Q."""

    @field_validator("replica", mode="before")
    @classmethod
    def _as_pairs(cls, replica: Any) -> Any:
        values = replica.tolist() if isinstance(replica, np.ndarray) else replica
        if not isinstance(values, list | tuple):
            return values
        return [(v.real, v.imag) if isinstance(v, complex | float | int) else v for v in values]

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        given = [value is not None for value in (self.bandwidth, self.duration, self.replica)]
        if given not in ([1, 1, 0], [0, 0, 1]):
            raise ValueError("give either 'bandwidth' and 'duration', or 'replica'")
        if self.bandwidth is not None and abs(self.bandwidth) < _LEAST_BANDWIDTH:
            raise key_error("bandwidth", "is too small; give it in Hz")
        if self.replica is not None and not np.any(self.replica):
            raise key_error("replica", "is all zeros; give the pulse's samples")
        return self
