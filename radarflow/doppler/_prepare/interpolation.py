"""Put the likeliest weather in the place of pulses that are left out.

A value that follows from its neighbours, plus the scatter that they leave open, carries no trace of
the pulse that it replaces. So every estimator can go on as for a whole dwell.
"""

import numpy as np

from radarflow._numerics.jit import kernel

# With two neighbours, the error in narrow rain is a floor under its spectrum that the fits feel. So
# there are more where the dwell has so many examples for each, from up to so many pulses away.
_NEIGHBOURS, _EXAMPLES, _REACH = 4, 2, 4
# A new value stays within so many times the largest known one, which keeps the mean power of a run.
_IN_A_RUN, _ALONE = 1.0, 1.1


def mended(
    series: np.ndarray, is_hit: np.ndarray, period: int, window: np.ndarray | None = None
) -> np.ndarray:
    """A copy of (..., pulse) with new values for those that are hit, or NaN if too many are.

    The intervals repeat with ``period``, and the series may have a ``window`` on.
    """
    hit, flat = np.nonzero(is_hit.any(axis=-1)), np.ones(series.shape[-1], np.float32)
    series, own = series.copy(), series[hit]
    # A window puts the weight on a few pulses, so fewer may be lost.
    own[is_hit[hit].mean(axis=-1) > (0.5 if window is None else 0.25)] = np.nan
    _mend(own, is_hit[hit], period, flat if window is None else window)
    series[hit] = own
    return series


@kernel
def _mend(series: np.ndarray, is_hit: np.ndarray, period: int, window: np.ndarray) -> None:
    offsets = np.zeros(_NEIGHBOURS + 1, np.int64)
    system = np.empty((offsets.size, offsets.size), np.complex128)
    for index in range(len(series)):
        values, was_lost, is_lost = series[index], is_hit[index], is_hit[index].copy()
        known, start = np.abs(values[~is_lost]), int(np.argmin(is_lost))
        if not 0 < np.sum(known) < np.inf:
            continue
        # From the first known pulse outwards.
        for step in range(values.size):
            pulse = start - 1 - step if step < start else step
            if not is_lost[pulse]:
                continue
            taps = _nearest(is_lost, pulse, offsets)
            first, second = pulse + offsets[0], pulse + offsets[min(taps, 1)]
            while taps and not _learn(values, was_lost, pulse, period, offsets[: taps + 1], system):
                taps -= 1 + (taps > 3)
                offsets[taps] = 0
            if taps:
                guess, scatter = _predicted(values, pulse, offsets[:taps], system)
            else:
                guess, scatter = 0j, np.sqrt(np.mean(known**2))
            # The scatter follows the guess, to keep the phase between H and V.
            along = np.angle(guess or values[start] * np.exp(2.4j * pulse * pulse))
            turn = _turn_of_scatter(values, was_lost, pulse, first, second)
            value = guess + scatter * window[pulse] * np.exp(1j * (along + turn))
            # A guess that feeds the next could grow without end.
            most = known.max() * (_IN_A_RUN if was_lost[first] and was_lost[second] else _ALONE)
            values[pulse], is_lost[pulse] = value * min(most / (abs(value) + 1e-300), 1), False


@kernel
def _turn_of_scatter(
    values: np.ndarray, was_lost: np.ndarray, pulse: int, first: int, second: int
) -> float:
    """From the guess, given the two nearest pulses.

    Its side is as good as random, yet the same in H and V, and in a rerun. Across a guess between
    two pulses it leaves the mean step of phase as it was. Within a run, it takes all directions.
    """
    side = np.pi * (abs(values[first]) <= abs(values[second]))
    if (first - pulse) * (second - pulse) < 0:
        return side + np.pi / 2
    return side + np.pi / 4 + 2.4 * pulse * pulse * was_lost[first]


@kernel
def _nearest(is_lost: np.ndarray, pulse: int, offsets: np.ndarray) -> int:
    """Put the offsets of the nearest known pulses in ``offsets``, then a 0. Returns how many."""
    taps = 0
    for distance in range(1, _REACH + 1):
        for step in (distance, -distance):
            if (
                taps < _NEIGHBOURS
                and 0 <= pulse + step < is_lost.size
                and not is_lost[pulse + step]
            ):
                offsets[taps], taps = step, taps + 1
    offsets[taps] = 0
    return taps


@kernel
def _learn(
    values: np.ndarray,
    is_hit: np.ndarray,
    pulse: int,
    period: int,
    offsets: np.ndarray,
    system: np.ndarray,
) -> bool:
    """The mean products of pulses at these offsets, in the upper triangle. False if too few."""
    system[:], examples = 0, 0
    lowest, highest = offsets.min(), offsets.max()
    for at in range(pulse % period, values.size - highest, period):
        is_whole = at + lowest >= 0
        for offset in offsets:
            is_whole = is_whole and not is_hit[at + offset]
        if is_whole:
            examples += 1
            for row in range(offsets.size):
                own = np.complex128(values[at + offsets[row]]).conjugate()
                for column in range(row, offsets.size):
                    system[row, column] += own * values[at + offsets[column]]
    system *= 1 / max(examples, 1)
    last = offsets.size - 1
    return examples >= _EXAMPLES * last and system[last, last].real > 0


@kernel
def _predicted(
    values: np.ndarray, pulse: int, offsets: np.ndarray, system: np.ndarray
) -> tuple[complex, float]:
    """By least squares from the pulses at the offsets, with its RMS error."""
    taps, guess = offsets.size, 0j
    loading = 1e-9 * system[taps, taps].real
    for pivot in range(taps):
        system[pivot, pivot] = system[pivot, pivot].real + loading
        for row in range(pivot + 1, taps + 1):
            factor = system[pivot, row].conjugate() * (1 / system[pivot, pivot].real)
            for column in range(row, taps + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(taps - 1, -1, -1):
        for column in range(row + 1, taps):
            system[row, taps] -= system[row, column] * system[column, taps]
        system[row, taps] *= 1 / system[row, row].real
        guess += system[row, taps] * values[pulse + offsets[row]]
    return guess, np.sqrt(max(system[taps, taps].real, 0.0))
