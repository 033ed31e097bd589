"""Which explains echo near zero velocity better: rain alone, or clutter over weather?

Each shape of spectrum leaves its own shares of energy in a few slow sequences and in the rest of
the dwell. One Gaussian's shares fall ever faster from sequence to sequence. Those of clutter over
weather fall fast, and then slowly.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.doppler._clutter.regression import panels_of

# Widths are in units of the clutter's expected one. The narrowest rain and the penalties were tuned
# on rain of 0.5 to 1.5 m/s, at 16 and 32 pulses and Nyquist velocities of 8 to 28 m/s.
_RAIN_WIDTHS = np.geomspace(1.4, 12, 24)
# Rain's mean velocity, in its own widths.
_RAIN_OFFSETS = (0, 0.6, 1.2, 2)
_WEATHER_WIDTHS = (2.5, 3.3, 4.5, 7, 12)
# Clutter's widths; its dB over the weather; and what it must gain in log-likelihood, having more
# shapes to choose from. Wide clutter is hardly more than narrow rain, unless weather lies beside
# it.
_CLUTTERS = (
    ((0.1, 0.4, 0.65, 0.85, 1.0, 1.15), (9, 12, 16, 21, 27, 34, 42), 2.0),
    ((1.4, 1.7, 2.0), (21, 27, 34, 42), 8.0),
)
# No shape is trusted below this share of the power, where phase noise and skirts lie.
_FLOOR = 1e-4


@dataclass(frozen=True)
class Shapes:
    """``shares`` is (shape, sequence), with the rest last.

    The shapes come in families, each from its row in ``firsts``; the first is rain alone. Clutter
    has most of its energy in the first ``steady`` sequences.
    """

    sequences: np.ndarray
    steady: int
    shares: np.ndarray
    firsts: list[int]
    penalties: list[float]

    @cached_property
    def panels(self) -> np.ndarray:
        return panels_of(self.sequences)

    def odds_of_rain(self, energy: np.ndarray, noise: np.ndarray, gates: np.ndarray) -> np.ndarray:
        """The log-likelihood of the best rain less the best clutter's, each at its best power.

        ``energy`` is (gate, sequence), each row a mean over so many ``gates``.
        """
        count, pulses = self.sequences.shape
        samples = np.append(np.ones(count), pulses - count) / pulses
        total = energy.sum(axis=1)
        energy = energy + _FLOOR * total[:, None] * samples
        # Gates whose share of noise agrees to 1.5 dB use one table.
        levels = np.round(2 * np.log2(np.minimum(pulses * noise / total, 0.8) + _FLOOR))
        odds = np.empty(len(energy))
        for level in np.unique(levels):
            chosen, white = levels == level, min(2 ** (level / 2), 0.9)
            expected = (1 - white) * self.shares + white * samples
            # The energies are gamma distributed, so at the best power only this sum is left.
            inverse = np.exp(np.log(expected).mean(axis=1, keepdims=True)) / expected
            sums = (energy[chosen] / total[chosen, None]).astype(np.float32) @ inverse.T.astype(
                np.float32
            )
            least = np.minimum.reduceat(sums, self.firsts, axis=1)
            cost = (count + 1) * gates[chosen, None] * np.log(least) + self.penalties
            odds[chosen] = cost[:, 1:].min(axis=1) - cost[:, 0]
        return odds


def shapes_for(basis: np.ndarray, window: np.ndarray, times: np.ndarray, width: float) -> Shapes:
    """For rows of orthonormal slow sequences, and clutter ``width`` cycles a unit of ``times``."""
    lags, pulses = np.subtract.outer(times, times), times.size
    seen = basis * window / np.linalg.norm(window)
    ground = seen @ gaussian_correlation(lags, width).real @ seen.T
    steady = int(np.searchsorted(np.cumsum(np.linalg.eigvalsh(ground)[::-1]), 0.75)) + 1
    count = min(2 * steady + 3, len(basis))
    # Turned to the clutter's own modes, the sequences fade independently.
    turn = np.linalg.eigh(ground[:count, :count])[1][:, ::-1].T
    # Equal lags are summed first, which makes each shape cheap on a long dwell.
    distinct, index = np.unique(np.abs(lags).round(6).ravel(), return_inverse=True)
    table = np.array(
        [np.bincount(index, np.outer(row, row).ravel()) for row in turn @ seen[:count]]
    )

    def shares(mean: float, spread: float) -> np.ndarray:
        correlation = gaussian_correlation(distinct, spread * width).real
        slow = table @ (correlation * np.cos(2 * np.pi * mean * distinct))
        return np.maximum(np.append(slow, 1 - slow.sum()), 0)

    rows = [
        shares(spread * width * offset, spread)
        for spread, offset in itertools.product(_RAIN_WIDTHS, _RAIN_OFFSETS)
    ]
    firsts, penalties = [0], [0.0]
    means = [0, *(steady * bins / pulses for bins in (1, 2, 4)), 0.5]
    weather = [shares(*shape) for shape in itertools.product(means, _WEATHER_WIDTHS)]
    for widths, ratios, penalty in _CLUTTERS:
        firsts.append(len(rows))
        penalties.append(penalty)
        clutter = [shares(0, spread) for spread in widths]
        for strong, weak, ratio in itertools.product(clutter, weather, ratios):
            rows.append(strong + weak * 10 ** (-ratio / 10))
    whole = np.array(rows) / np.sum(rows, axis=1, keepdims=True)
    sequences = (turn @ basis[:count]).astype(np.float32)
    return Shapes(sequences, steady, whole, firsts, penalties)
