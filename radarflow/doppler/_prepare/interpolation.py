"""Put the likeliest weather in the place of pulses that are left out.

A value that follows from its neighbours, plus the random part that they leave, carries no trace of
the pulse that it replaces. So every estimator can go on as for a whole dwell. All channels of a
gate get new values at the same pulses, by the same weights, so that their correlation survives.
"""

import numpy as np

from radarflow._numerics.jit import kernel

# The limits are ours. With two neighbours, the error in narrow rain is a floor that the fits feel.
_NEIGHBOURS = 4  # known pulses from which one is predicted, at most
_EXAMPLES = 2  # that the dwell must hold for each of those
_REACH = 4  # pulses within which they lie
_IN_A_RUN = 1.0  # times the largest known value that a new one may be; this keeps a run's power
_ALONE = 1.1  # the same for a pulse between known ones
_MOST_LOST = 0.5  # share of a dwell that can be interpolated
_MOST_LOST_UNDER_WINDOW = 0.25  # a window puts the weight on a few pulses


def interpolated(
    iq: np.ndarray, is_hit: np.ndarray, period: int, window: np.ndarray | None = None
) -> np.ndarray:
    """A copy of (..., channel, pulse) with new values where it is hit, or NaN if too much is.

    The intervals repeat with ``period``, and the series may have a ``window`` on.
    """
    hit = np.nonzero(is_hit.any(axis=(-2, -1)))
    most = _MOST_LOST if window is None else _MOST_LOST_UNDER_WINDOW
    iq, own, is_hit = iq.copy(), iq[hit], is_hit[hit]
    # A channel that cannot be saved takes no other with it.
    is_spoilt = is_hit.mean(axis=-1) > most
    is_lost = np.any(is_hit & ~is_spoilt[..., None], axis=1)
    is_spoilt[:, 1:] |= (is_lost.mean(axis=-1) > most)[:, None]
    is_lost = np.any(is_hit & ~is_spoilt[..., None], axis=1)
    own[is_spoilt] = np.nan
    _interpolate(
        own, is_lost, period, np.ones(iq.shape[-1], np.float32) if window is None else window
    )
    iq[hit] = own
    return iq


@kernel
def _interpolate(iq: np.ndarray, is_hit: np.ndarray, period: int, window: np.ndarray) -> None:
    channels, offsets = iq.shape[1], np.zeros(_NEIGHBOURS + 1, np.int64)
    system = np.empty((offsets.size, offsets.size), np.complex128)
    largest, follows = np.zeros(channels), np.zeros(channels, np.complex128)
    apart = np.zeros(channels)
    for index in range(len(iq)):
        values, was_lost, is_lost = iq[index, 0], is_hit[index], is_hit[index].copy()
        power, start = _compare_channels(iq[index], was_lost, largest, follows, apart), 0
        if not 0 < power < np.inf:
            continue
        while was_lost[start]:
            start += 1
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
            spread = (_solve(system, taps) if taps else np.sqrt(power)) * window[pulse]
            turn = _turn_of_scatter(values, was_lost, pulse, first, second)
            # A guess that feeds the next could grow without end.
            most = _IN_A_RUN if was_lost[first] and was_lost[second] else _ALONE
            random_part, shrink = 0j, 1.0
            for channel in range(channels):
                value = 0j
                for tap in range(taps):
                    value += system[tap, taps] * iq[index, channel, pulse + offsets[tap]]
                if channel == 0:
                    along = np.angle(value or values[start] * np.exp(2.4j * pulse * pulse))
                    random_part = spread * np.exp(1j * (along + turn))
                value += random_part * (follows[channel] + apart[channel] * np.exp(2.4j * pulse))
                if channel == 0:
                    shrink = min(most * largest[0] / (abs(value) + 1e-300), 1.0)
                value *= min(shrink, _ALONE * largest[channel] / (abs(value) + 1e-300))
                iq[index, channel, pulse] = value
            is_lost[pulse] = False


@kernel
def _compare_channels(
    iq: np.ndarray, is_lost: np.ndarray, largest: np.ndarray, follows: np.ndarray, apart: np.ndarray
) -> float:
    """The mean power of the first channel's known pulses.

    Each channel gets its ``largest`` value, the factor by which it ``follows`` the first, and the
    size of the rest, which is ``apart`` from that.
    """
    first, known = 0.0, 0
    for channel in range(len(iq)):
        power, top, product, known = 0.0, 0.0, 0j, 0
        for pulse in range(is_lost.size):
            if not is_lost[pulse]:
                value = np.complex128(iq[channel, pulse])
                power, top = power + abs(value) ** 2, max(top, abs(value))
                product, known = product + value * iq[0, pulse].conjugate(), known + 1
        first = first if channel else power
        largest[channel], follows[channel] = top, product * (1 / first)
        apart[channel] = np.sqrt(max(power / first - abs(follows[channel]) ** 2, 0.0)) * (
            channel > 0
        )
    return first / known


@kernel
def _turn_of_scatter(
    values: np.ndarray, was_lost: np.ndarray, pulse: int, first: int, second: int
) -> float:
    """From the guess, given the two nearest pulses.

    Its side is as good as random, yet the same in a rerun. Across a guess between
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
def _solve(system: np.ndarray, taps: int) -> float:
    """Leave the least-squares weights in the last column. Returns the prediction's RMS error."""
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
    return np.sqrt(max(system[taps, taps].real, 0.0))
