"""Tapers over a dwell's pulses, and the choice of one for each gate.

Without a taper a strong, narrow peak leaks into every bin. Those bins then rise and fall together,
and a fit that takes them as independent is led by them. A taper stops that, but wastes the ends of
the dwell, so each gate gets the lightest one that keeps its leakage under its noise.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from radarflow._numerics.windows import Window, kaiser, taper, tukey

# From light to heavy: the share of a Tukey taper's flanks, then Kaiser's beta.
_TUKEY_SHARES, _KAISER_BETAS = (0.0, 0.12, 0.25, 0.5), (2.5, 3.5, 4.5, 5.5, 6.5)
# The best of them by SNR (rows) and by width in bins (columns). Tuned on Gaussian spectra of 20 to
# 128 pulses, for the error of mean and width against ml's, with the width as pulse pair gives it.
_SNR_EDGES = 10 ** (np.array([2, 7, 13, 20, 27, 32]) / 10)
_WIDTH_EDGES = np.array([0.9, 1.8, 2.8, 4.5, 8.0])
_CHOICE = np.array(
    [
        [4, 1, 0, 0, 0, 0],
        [4, 4, 2, 1, 1, 0],
        [5, 5, 4, 2, 1, 1],
        [6, 5, 3, 2, 2, 1],
        [7, 6, 3, 3, 2, 1],
        [7, 6, 3, 3, 2, 2],
        [8, 7, 3, 3, 2, 2],
    ]
)


class Tapers(NamedTuple):
    """Rows of ``weights`` with unit mean square, and the row that is ``chosen`` for each gate.

    ``correlations`` has each row's autocorrelation, which is 1 at lag 0.
    """

    weights: np.ndarray
    correlations: np.ndarray
    chosen: np.ndarray

    def of_gates(self, gates: np.ndarray | slice) -> "Tapers":
        return self._replace(chosen=self.chosen[gates])

    def losses(self) -> np.ndarray:
        """For each gate, how many bins hold one independent value."""
        return np.mean(self.weights**4, axis=1)[self.chosen]


def one_taper(window: Window | np.ndarray, gates: int, pulses: int) -> Tapers:
    """The same for all gates, by its name or its weights."""
    weights = taper(window, pulses) if isinstance(window, str) else window.astype(np.float32)
    return Tapers(weights[None], _correlations(weights[None]), np.zeros(gates, np.intp))


def best_tapers(snr: np.ndarray, width: np.ndarray, pulses: int) -> Tapers:
    """From each gate's linear SNR, and its width in cycles per pulse."""
    rows, columns = _rank(snr, _SNR_EDGES), _rank(width, _WIDTH_EDGES / pulses)
    return Tapers(*_family(pulses), _CHOICE.take(rows * _CHOICE.shape[1] + columns))


def _rank(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """How many edges each value exceeds. On so few edges this is faster than a search."""
    return np.add.reduce(values > edges[:, None], dtype=np.uint8)


@lru_cache(maxsize=64)
def _family(pulses: int) -> tuple[np.ndarray, np.ndarray]:
    weights = np.array(
        [tukey(share, pulses) for share in _TUKEY_SHARES]
        + [kaiser(beta, pulses) for beta in _KAISER_BETAS]
    )
    return weights, _correlations(weights)


def _correlations(weights: np.ndarray) -> np.ndarray:
    pulses = weights.shape[1]
    sums = fft.irfft(np.abs(fft.rfft(weights.astype(float), 2 * pulses)) ** 2)
    return np.ascontiguousarray(sums[:, :pulses] / sums[:, :1], np.float32)


def spectral_variance(weights: np.ndarray) -> float:
    """What a smooth taper adds to the square of a spectrum's width, in cycles per pulse."""
    return float(-np.log(_correlations(weights[None])[0, 1]) / (2 * np.pi**2))
