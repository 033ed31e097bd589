"""Kobayashi's endless signal: Rice segments that fade into one another (eqs. 10 to 15)."""

import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt

from radarflow._settings import Settings
from radarflow.simulate._rice import MIN_WIDTH, rice_trials
from radarflow.simulate._signals import white_noise

Envelope = Literal["trigonometric", "linear"]

MAX_DURATION = 1e7
_BLOCK = 1 << 17


def coherence_samples(width: float) -> float:
    """Eq. 17: the lag at which the correlation is 1 / e."""
    return 1 / (math.sqrt(2) * math.pi * width)


class SignalStream(Settings):
    """A signal of any length with a Gaussian spectrum, plus noise.

    Frequencies are in cycles per sample, and durations in samples. Any stretch can be read on its
    own, and is the same however it is cut.

    Examples
    --------
    >>> stream = SignalStream(width=0.05, mean=0.1, noise_power=0.01)
    >>> sum(block.size for block in stream.blocks(300_000))
    300000
    """

    width: float = Field(ge=MIN_WIDTH)
    """The width of the signal's spectrum."""
    mean: float = 0.0
    """The mean frequency of the signal."""
    power: NonNegativeFloat = 1.0
    """The power of the signal."""
    steady: float | None = Field(default=None, ge=0, le=MAX_DURATION)
    """The length of a segment's steady part (T_st). The default is two coherence times."""
    transition: float | None = Field(default=None, ge=0.1, le=MAX_DURATION)
    """The length of the cross-fade (T_tr). The default is ten coherence times."""
    envelope: Envelope = "trigonometric"
    """The shape of the cross-fade: the new segment grows as a sine, or linearly."""
    noise_power: NonNegativeFloat = 0.0
    """The power of the noise."""
    noise_width: float | None = Field(default=None, ge=MIN_WIDTH)
    """If given, the noise has a Gaussian spectrum of this width about zero, and is not white."""
    seed: NonNegativeInt = 0
    """The seed of the random numbers."""

    def read(self, start: int, count: int) -> np.ndarray:
        """``count`` complex64 samples from sample ``start`` on."""
        samples = math.sqrt(self.power) * self._unit_signal(start, count, 0)
        if self.noise_power:
            samples += math.sqrt(self.noise_power) * self._unit_noise(start, count)
        return samples

    def blocks(self, samples: int) -> Iterator[np.ndarray]:
        """The first ``samples`` samples, a block at a time."""
        return (self.read(at, min(_BLOCK, samples - at)) for at in range(0, samples, _BLOCK))

    def envelope_error(self, lag: float) -> float:
        """The most by which eq. 15 falls short of 1: the share of correlation lost in a join."""
        times = np.linspace(0, sum(self._durations()), 4001)
        (first, old, new), (second, later_old, later_new) = map(
            self._envelopes, (times, times + abs(lag))
        )
        same = np.where(second == first, old * later_old + new * later_new, 0)
        return float(1 - np.min(same + np.where(second == first + 1, new * later_old, 0)))

    def _durations(self) -> tuple[float, float]:
        coherence = coherence_samples(self.width)
        steady = 2 * coherence if self.steady is None else self.steady
        return steady, self.transition or 10 * coherence

    def _envelopes(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each time: the newest segment, and A and B of eq. 13."""
        steady, transition = self._durations()
        segment = np.floor(times / (steady + transition))
        grown = np.clip((times - segment * (steady + transition)) / transition, 0, 1).astype(
            np.float32
        )
        new = grown if self.envelope == "linear" else np.sin(np.float32(np.pi / 2) * grown)
        return segment.astype(np.int64), np.sqrt(1 - new**2), new

    def _unit_signal(self, start: int, count: int, stream: int) -> np.ndarray:
        steady, transition = self._durations()
        times = np.arange(start, start + count)
        segment, old, new = self._envelopes(times)
        numbers = np.arange(segment[0] - 1, segment[-1] + 1)
        length = math.ceil(steady + 2 * transition) + 2
        pieces = rice_trials(numbers + 1, length, self.width, self.mean, False, self.seed, stream)
        origins = np.floor(numbers * (steady + transition)).astype(np.int64)
        row = segment - numbers[0]
        # Past its end the old segment has no weight, so any of its samples will do.
        fading = pieces[row - 1, np.minimum(times - origins[row - 1], length - 1)]
        return old * fading + new * pieces[row, times - origins[row]]

    def _unit_noise(self, start: int, count: int) -> np.ndarray:
        if self.noise_width is None:
            return white_noise(self.seed, 1, np.arange(start, start + count), 1)[:, 0]
        return self._as_noise(self.noise_width)._unit_signal(start, count, 1)

    def _as_noise(self, width: float) -> Self:
        return self.model_copy(
            update={"width": width, "mean": 0.0, "steady": None, "transition": None}
        )
