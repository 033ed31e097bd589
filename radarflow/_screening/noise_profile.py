"""Noise that changes along a ray, from the gates that hold nothing else.

Like the radial method of Ivic et al. (2013), this looks for flat stretches of power. It does not
take the lowest for the noise of all, since receivers recover, blank, roll off and change pulse.
Echo is told by its correlation from pulse to pulse, and by standing above both its sides.
"""

import numpy as np

from radarflow._numerics.jit import kernel

# The limits are ours. A gate's coherence is n |R_1 / R_0|^2, which for noise is exponential with a
# mean of 1. Wide or weak echo shows sooner in the coherence of its gates' summed lags.
_REACHES = (0, 4, 16)  # gates on each side, over which the coherence is averaged
_LIMITS = (6.2, 2.2, 1.57)  # that those means exceed in echo, and once in 500 times in noise
_SUMMED_LIMIT = 8.0  # coherence of a stretch's summed lags, from which it holds echo
_LEAST_CORRELATION = 0.04  # |R_1 / R_0| that this takes too; a receiver's noise may have less
_RAISED = 2.0  # times the lowest stretch's power, from which a stretch is raised
_ALIKE = 1.4  # factor in power within which gates are alike
_FAR_ABOVE = 16.0  # factor by which few receivers fall and stay down
_FAR_ABOVE_LIMIT = 1.1  # coherence that shows echo in a stretch which lies so far above another
_LEAST_STEP = 20.0  # squared standard errors, from which a step in log power is real
_SHORTEST_SPAN = 8  # gates for which raised white power must last on a short ray, to be noise
_LONGEST_SPAN = 24  # and on a long one


@kernel
def noise_profiles(
    power: np.ndarray, lags: np.ndarray, samples: float, starts: np.ndarray
) -> np.ndarray:
    """The noise at each gate, or NaN along a ray that has too few gates without echo.

    Ray k is the gates from ``starts[k]`` to ``starts[k + 1]``. Each power is a mean of ``samples``.
    ``lags`` is (gate, kind of pair): sqrt(n) R_1 / R_0, from n pairs.
    """
    noise = np.full(power.size, np.nan)
    for ray in range(starts.size - 1):
        own = slice(starts[ray], starts[ray + 1])
        _fill_ray(power[own], lags[own], samples, noise[own])
    return noise


@kernel
def _fill_ray(power: np.ndarray, lags: np.ndarray, samples: float, noise: np.ndarray) -> None:
    heard = np.flatnonzero((power > 0) & (power < np.inf))
    span = min(max(heard.size // 4, _SHORTEST_SPAN), _LONGEST_SPAN)
    white = heard[_is_white(lags[heard])]
    if white.size < span:
        return
    levels = _levels(power[white], lags[white], samples)
    _drop_wide_echo(levels, white, heard, power, lags)
    white, levels = white[levels > 0], levels[levels > 0]
    if white.size < span:
        return
    levels = _without_bumps(levels, span, white[0] == heard[0], white[-1] == heard[-1])
    noise[: white[0]], noise[white[-1] :] = levels[0], levels[-1]
    for index in range(white.size - 1):
        noise[white[index]] = levels[index]
        # A step may lie anywhere under an echo, and too little noise would invent signal.
        for gate in range(white[index] + 1, white[index + 1]):
            noise[gate] = max(levels[index], levels[index + 1])


@kernel
def _coherence(lags: np.ndarray) -> float:
    total = 0.0
    for lag in lags:
        total += lag.real**2 + lag.imag**2
    return total / lags.size


@kernel
def _is_white(lags: np.ndarray) -> np.ndarray:
    gates, kinds = lags.shape
    sums, summed = np.zeros(gates + 1), np.zeros((gates + 1, kinds), np.complex128)
    for gate in range(gates):
        # Strong echo must not spoil many gates beside it.
        coherence = _coherence(lags[gate])
        sums[gate + 1] = sums[gate] + min(coherence, _LIMITS[0] + 1)
        for kind in range(kinds):
            summed[gate + 1, kind] = summed[gate, kind] + lags[gate, kind] * (
                coherence < _LIMITS[0]
            )
    is_white = np.ones(gates, np.bool_)
    for scale in range(len(_REACHES)):
        length = min(2 * _REACHES[scale] + 1, gates)
        if length <= _REACHES[scale]:
            break
        for gate in range(gates):
            first = min(max(gate - _REACHES[scale], 0), gates - length)
            is_white[gate] &= sums[first + length] - sums[first] < _LIMITS[scale] * length
            for kind in range(kinds * (scale == len(_REACHES) - 1)):
                lag = summed[first + length, kind] - summed[first, kind]
                is_white[gate] &= lag.real**2 + lag.imag**2 < _SUMMED_LIMIT * length
    return is_white


@kernel
def _levels(power: np.ndarray, lags: np.ndarray, samples: float) -> np.ndarray:
    """The mean of each flat stretch, found by splitting at the clearest step. 0 for weak echo."""
    sums = np.zeros(power.size + 1)
    for gate in range(power.size):
        sums[gate + 1] = sums[gate] + np.log(power[gate])
    least = _LEAST_STEP * (1 / samples + 2 / samples**2)
    levels, pending = np.empty(power.size), [(0, power.size)]
    while pending:
        start, stop = pending.pop()
        count, total = stop - start, sums[stop] - sums[start]
        best, cut = least, 0
        for left in range(1, count):
            excess = sums[start + left] - sums[start] - total * left / count
            if excess * excess * count > best * left * (count - left):
                best, cut = excess * excess * count / (left * (count - left)), left
        if cut:
            pending.append((start, start + cut))
            pending.append((start + cut, stop))
        else:
            own = lags[start:stop]
            is_noise = _coherence(own.ravel()) < 1.1 + 3 / np.sqrt(count)
            summed = _coherence(own.sum(axis=0)) / count
            is_noise &= summed < max(_SUMMED_LIMIT, _LEAST_CORRELATION**2 * samples * count)
            levels[start:stop] = power[start:stop].mean() * is_noise
    return levels


@kernel
def _drop_wide_echo(
    levels: np.ndarray, white: np.ndarray, heard: np.ndarray, power: np.ndarray, lags: np.ndarray
) -> None:
    """A raised stretch may be the whitest gates of an echo. All of its strength then show that."""
    lowest, start = np.where(levels > 0, levels, np.inf).min(), 0
    for stop in range(1, levels.size + 1):
        if stop < levels.size and levels[stop] == levels[start]:
            continue
        if levels[start] > _RAISED * lowest and stop - start >= _SHORTEST_SPAN:
            before = white[start - 1] if start else -1
            after = white[stop] if stop < levels.size else power.size
            gates = heard[np.searchsorted(heard, before + 1) : np.searchsorted(heard, after)]
            gates = gates[np.abs(np.log(power[gates] / levels[start])) < np.log(_ALIKE)]
            is_above = _is_far_above(levels[start], levels[stop:])
            limit = _FAR_ABOVE_LIMIT if is_above else 1 + 3.5 / np.sqrt(gates.size)
            is_echo = gates.size > 0 and _coherence(lags[gates].ravel()) > limit
            if is_echo or _coherence(lags[gates].sum(axis=0)) > _SUMMED_LIMIT * gates.size:
                levels[start:stop] = 0
        start = stop


@kernel
def _is_far_above(level: float, further: np.ndarray) -> bool:
    """Whether a flat stretch further out has a small part of this level."""
    run = 0
    for index in range(1, further.size):
        run = run + 1 if further[index] == further[index - 1] else 0
        if run >= 2 * _SHORTEST_SPAN and 0 < _FAR_ABOVE * further[index] < level:
            return True
    return False


@kernel
def _without_bumps(levels: np.ndarray, span: int, at_start: bool, at_end: bool) -> np.ndarray:
    """Morphological opening, which keeps steps, dips and slopes. The ray's own ends may rise."""
    if levels.min() == levels.max():
        return levels
    opened, count = np.zeros(levels.size), levels.size
    for first in range(1 - span if at_start else 0, count if at_end else count - span + 1):
        start, stop = max(first, 0), min(first + span, count)
        lowest = np.inf
        for gate in range(start, stop):
            lowest = min(lowest, levels[gate])
        for gate in range(start, stop):
            opened[gate] = max(opened[gate], lowest)
    return opened
