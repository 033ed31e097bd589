"""Convolution with the antenna pattern, and its adjoint: Liu's eq. 3 (open) and eq. 4 (periodic).

An open line of n samples sees a scene that is longer by the pattern's length less one. The sums
are direct, since an FFT's rounding would swamp weak echo beside strong.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel

_NEGLIGIBLE = 1e-10


class Blur(NamedTuple):
    """Sample j sums ``taps[t] * scene[source[j + t]]``, and lies over ``scene[j + lead]``."""

    taps: np.ndarray
    source: np.ndarray
    lead: int
    samples: int
    unknowns: int
    periodic: bool


def make_blur(pattern: np.ndarray, samples: int, periodic: bool) -> Blur:
    """For a pattern centred on index ``len // 2``."""
    centre = pattern.size // 2
    used = np.flatnonzero(pattern > _NEGLIGIBLE * pattern.max())
    first, last = min(used[0], centre), max(used[-1], centre)
    taps = np.ascontiguousarray(pattern[first : last + 1][::-1] / pattern.sum())
    source, lead = np.arange(samples + taps.size - 1), int(last - centre)
    if periodic:
        return Blur(taps, (source - lead) % samples, 0, samples, samples, True)
    return Blur(taps, source, lead, samples, source.size, False)


@kernel
def _correlate(taps: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """``out[j] = sum(taps[t] * values[j + t])``, four taps to a pass."""
    out[:] = 0
    whole = taps.size - taps.size % 4
    for tap in range(0, whole, 4):
        a, b, c, d = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
        rest = values[tap:]
        for j in range(out.size):
            out[j] += a * rest[j] + b * rest[j + 1] + c * rest[j + 2] + d * rest[j + 3]
    for tap in range(whole, taps.size):
        gain, rest = taps[tap], values[tap:]
        for j in range(out.size):
            out[j] += gain * rest[j]


@kernel
def scratch_for(blur: Blur) -> np.ndarray:
    return np.empty((2, blur.source.size + blur.taps.size))


@kernel
def forward(blur: Blur, scene: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    spread = scratch[0]
    for index in range(blur.source.size):
        spread[index] = scene[np.uint64(blur.source[index])]
    _correlate(blur.taps, spread, out)


@kernel
def adjoint(blur: Blur, samples: np.ndarray, out: np.ndarray, scratch: np.ndarray) -> None:
    padded, spread = scratch[0], scratch[1, : blur.source.size]
    padded[:] = 0
    inner = padded[blur.taps.size - 1 :]
    for index in range(samples.size):
        inner[index] = samples[index]
    _correlate(blur.taps[::-1], padded, spread)
    out[:] = 0
    for index in range(spread.size):
        out[np.uint64(blur.source[index])] += spread[index]


def transfer_function(blur: Blur, length: int) -> np.ndarray:
    """Of a periodic line of this length, on the frequencies of a real FFT."""
    circular = np.zeros(length)
    np.add.at(circular, (-blur.source[0] - np.arange(blur.taps.size)) % length, blur.taps)
    return np.fft.rfft(circular)
