"""The slowly varying sequences that hold ground clutter."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from radarflow._numerics.simd import padded
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.doppler._clutter.regression import panels_of
from radarflow.doppler._clutter.spectral_shapes import Shapes, shapes_for

# The widths for which a gate's notch may be cut, in units of the expected one.
WIDTH_LADDER = (1.0, 1.2, 1.4, 1.7, 2.0)
_LEAST_ENERGY = 1e-13  # of unit clutter in a sequence that a notch may need; 130 dB


@dataclass(frozen=True, eq=False)
class Sequences:
    """Orthonormal ``rows`` over the pulses, slowest first. Even and odd ones take turns.

    They are for clutter ``width`` cycles wide at pulses at these ``times``, under a ``window``.
    """

    rows: np.ndarray
    window: np.ndarray
    times: np.ndarray
    width: float

    @cached_property
    def energies(self) -> np.ndarray:
        """Unit clutter's energy in each sequence, as (rung of the ladder, sequence)."""
        lags, seen = np.subtract.outer(self.times, self.times), self.rows * self.window
        correlations = (gaussian_correlation(lags, self.width * rung).real for rung in WIDTH_LADDER)
        return np.maximum([np.sum(seen @ own * seen, axis=1) for own in correlations], 0)

    @cached_property
    def shapes(self) -> Shapes:
        return shapes_for(self.rows, self.window, self.times, self.width)

    @cached_property
    def panels(self) -> np.ndarray:
        return panels_of(self.rows)

    @cached_property
    def doubled(self) -> np.ndarray:
        """With each value twice, for I and for Q, in whole vectors."""
        doubled = np.repeat(self.rows, 2, axis=1).astype(np.float32)
        return np.pad(doubled, ((0, 0), (0, padded(doubled.shape[1]) - doubled.shape[1])))


@lru_cache(maxsize=32)
def slepian_sequences(window: bytes, times: bytes, width: float, least: int = 0) -> Sequences:
    """Those that are most concentrated within three widths of zero velocity, ``least`` or more.

    A window on the pulses is on the clutter, and so on the sequences. They are smooth, so at uneven
    times they are interpolated.
    """
    shape, places = np.frombuffer(window), np.frombuffer(times)
    pulses, is_even = shape.size, np.ptp(np.diff(places)) == 0
    # Slepian's tridiagonal matrix, whose eigenvectors are the same and far better conditioned.
    steps, band = np.arange(pulses), min(3 * width, 0.2)
    matrix = np.diag(((pulses - 1) / 2 - steps) ** 2 * np.cos(2 * np.pi * band))
    matrix += np.diag(steps[1:] * (pulses - steps[1:]) / 2, -1)
    rows = np.linalg.eigh(matrix)[1].T[::-1][: max(pulses // 2, least)]
    if not is_even:
        from scipy.interpolate import make_interp_spline

        rows = make_interp_spline(steps, rows, k=7, axis=1)(places)
    rows = np.linalg.qr((rows * shape).T)[0].T if np.ptp(shape) or not is_even else rows
    whole = Sequences(rows, shape, places, width)
    needed = np.flatnonzero(whole.energies[-1] > _LEAST_ENERGY * pulses)[-1] + 4
    return Sequences(np.ascontiguousarray(rows[: max(needed, least, 11)]), shape, places, width)


@lru_cache(maxsize=32)
def steady_sequence(window: bytes) -> Sequences:
    shape = np.frombuffer(window)
    return Sequences(shape[None] / np.linalg.norm(shape), shape, np.arange(shape.size), 0.0)
