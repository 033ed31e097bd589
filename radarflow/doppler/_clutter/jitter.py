"""A transmitter's errors in phase and amplitude, which spread strong clutter over the spectrum.

With c the clutter in the notch and r the rest, a pulse that is wrong by the factor 1 + e leaves
r = e c. A transmitter's error is the same in every gate, so over the other gates g of the ray

    e = sum(r conj(c) / W_g) / sum(|c|^2 / W_g),

where W is the power of a gate's rest. An error that differs from gate to gate cannot be removed.
It leaves a white floor in proportion to the clutter, which is noise to the estimators.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.grids import median_of_known
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import parts_of
from radarflow._screening.faults import ray_starts

# The limits are ours, tuned on 0.03 to 3 degrees under clutter 20 to 70 dB over the rain.
_APART = 4  # gates that may hold the same scatterers, and so the same weather
_LEAST_RATIO = 20.0  # of a gate's clutter to its rest, from which jitter can matter and show in it
_SHARED = 3.0  # the gates' summed errors must have this many times the power that chance gives
_MOST_CORRELATION = 0.6  # of the errors over one and two pulses, up to which they are white
_OF_PHASE = 6.0  # ratio of their variances in phase and amplitude, from which they need not be
_HARMLESS = 1e-4  # their variance, under which they need not be either
_LEAST_DEVIATIONS = 4.5  # by which the evidence for a floor must stand out from chance
_LEAST_CORRELATION = 0.5  # of the logarithms of floor and clutter, which is such evidence too
_MOST_JITTER = 10**-1.5  # share of the clutter that a floor may be; 10 degrees rms
_REACH = 16  # gates with clutter on each side, which give that share; it may change with range
_MOST_UNSEEN = 3.0  # factor by which errors in phase and amplitude together may exceed either
_MOST_ERROR = np.radians(0.1) ** 2  # of a variance of phase that is worth reporting


class Jitter(NamedTuple):
    """What the dwells of some rays show of the transmitter.

    Attributes
    ----------
    clutter, rest
        The power of c and of r, by dwell and channel.
    quadrature
        Likewise the share of r that is in quadrature with c, less the share that is in phase.
    unsure
        The variance that the other gates' weather gives to a dwell's estimate of e.
    shared, chance
        The ray's variances of amplitude and phase, and what chance alone would give for either.
    is_corrected
        Whether the dwell's ray shows errors that its gates share.
    """

    clutter: np.ndarray
    rest: np.ndarray
    quadrature: np.ndarray
    unsure: np.ndarray
    shared: np.ndarray
    chance: np.ndarray
    is_corrected: np.ndarray


def corrected(
    iq: np.ndarray,
    left: np.ndarray,
    ray: np.ndarray,
    place: np.ndarray,
    taken: np.ndarray,
    may_change: bool,
) -> Jitter:
    """Remove the shared errors from (dwell, channel, pulse), in place. The filter has ``left`` r.

    ``taken`` has the errors that are off already, as (dwell, amplitude or phase, pulse), and is
    brought up to date.
    """
    (dwells, channels, pulses), starts = iq.shape, ray_starts(ray)
    by_channel, by_dwell = np.zeros((3, dwells, channels)), np.zeros((5, dwells))
    sums = np.zeros((np.diff(starts).max() + 1, 3, pulses))
    _correct(iq, left, taken, starts, place, may_change, sums, by_channel, by_dwell)
    (clutter, rest, quadrature), (unsure, chance, is_corrected) = by_channel, by_dwell[2:]
    return Jitter(clutter, rest, quadrature, unsure, by_dwell[:2].T, chance, is_corrected > 0)


def no_errors(iq: np.ndarray) -> np.ndarray:
    """What ``corrected`` begins with."""
    return np.zeros((len(iq), 2, iq.shape[-1]), np.float32)


@kernel
def _correct(
    iq: np.ndarray,
    left: np.ndarray,
    taken: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    may_change: bool,
    sums: np.ndarray,
    by_channel: np.ndarray,
    by_dwell: np.ndarray,
) -> None:
    """``sums`` gets, up to each gate of a ray, the two parts of e's numerator and its divisor."""
    channels, pulses = iq.shape[1:]
    for ray in range(starts.size - 1):
        first, count = starts[ray], starts[ray + 1] - starts[ray]
        alone = real = imag = scale = 0.0
        is_shared, lag, second, last, before = False, 0j, 0j, 0j, 0j
        for index in range(count):
            alone += _add_gate(iq, left, taken, first + index, sums, index, by_channel)
            is_shared |= taken[first + index, 1, 0] != 0
        for pulse in range(pulses):
            real, imag = real + sums[count, 0, pulse] ** 2, imag + sums[count, 1, pulse] ** 2
            scale += sums[count, 2, pulse] ** 2
            own = complex(sums[count, 0, pulse], sums[count, 1, pulse])
            lag, second, before, last = (
                lag + own * last,
                second + own * before,
                last,
                own.conjugate(),
            )
        variance, low, high = (real + imag) / scale, 0, 0
        # Weather that reaches into the notch is alike in its gates too. But what it gives for e is
        # large, or else a narrow line that favours no phase.
        largest = max(lag.real**2 + lag.imag**2, second.real**2 + second.imag**2)
        is_white = largest < (_MOST_CORRELATION * (real + imag)) ** 2
        is_jitter = is_white or imag > _OF_PHASE * real or variance < _HARMLESS
        is_jitter &= variance < _MOST_JITTER
        is_shared |= is_jitter and real + imag > _SHARED * alone
        chance = 0.5 * alone / scale if is_jitter or is_shared else np.inf
        for gate in range(first, first + count):
            by_dwell[0, gate], by_dwell[1, gate] = real / scale, imag / scale
            by_dwell[3, gate], by_dwell[4, gate] = chance, is_shared
            while place[first + low] < place[gate] - _APART:
                low += 1
            while high < count and place[first + high] <= place[gate] + _APART:
                high += 1
            unsure = 0.0
            for pulse in range(pulses * is_shared):
                # A gate would cancel its own weather, so only the others count. Where they know
                # little, so much the less is removed.
                weight = sums[count, 2, pulse] - sums[high, 2, pulse] + sums[low, 2, pulse]
                share = 1 / (weight + 1 / variance)
                unsure += share
                if not may_change:
                    continue
                a = (sums[count, 0, pulse] - sums[high, 0, pulse] + sums[low, 0, pulse]) * share
                b = (sums[count, 1, pulse] - sums[high, 1, pulse] + sums[low, 1, pulse]) * share
                c, d = 1 - taken[gate, 0, pulse], taken[gate, 1, pulse]
                factor = complex(1 - a, -b) * complex(c, d) * (1 / (c * c + d * d))
                taken[gate, 0, pulse], taken[gate, 1, pulse] = a, b
                for channel in range(channels):
                    iq[gate, channel, pulse] *= factor
            by_dwell[2, gate] = unsure / pulses


@kernel
def _add_gate(
    iq: np.ndarray,
    left: np.ndarray,
    taken: np.ndarray,
    gate: int,
    sums: np.ndarray,
    index: int,
    found: np.ndarray,
) -> float:
    """Row ``index + 1`` of the sums, from the one before. Returns the energy of what it adds."""
    pulses, own, energy = iq.shape[2], index + 1, 0.0
    for part in range(3):
        for pulse in range(pulses):
            sums[own, part, pulse] = 0
    for channel in range(iq.shape[1]):
        whole, rest = parts_of(iq, gate, channel), parts_of(left, gate, channel)
        power = clutter = along = across = received = 0.0
        for part in range(np.uint64(2 * pulses)):
            power += np.float64(rest[part]) ** 2
            received += np.float64(whole[part]) ** 2
        weight, counts = pulses / power, received > _LEAST_RATIO * power
        for pulse in range(pulses if 0 < power < np.inf else 0):
            r_i, r_q = np.float64(rest[np.uint64(2 * pulse)]), rest[np.uint64(2 * pulse + 1)]
            c_i = whole[np.uint64(2 * pulse)] - r_i
            c_q = np.float64(whole[np.uint64(2 * pulse + 1)]) - r_q
            real, imag = (r_i * c_i + r_q * c_q) * weight, (r_q * c_i - r_i * c_q) * weight
            size = c_i * c_i + c_q * c_q
            sums[own, 0, pulse] += real * counts
            sums[own, 1, pulse] += imag * counts
            sums[own, 2, pulse] += size * weight * counts
            clutter, along, across = clutter + size, along + real * real, across + imag * imag
        found[0, gate, channel], found[1, gate, channel] = clutter / pulses, power / pulses
        found[2, gate, channel] = (across - along) / (across + along + 1e-300)
    for part in range(2):
        for pulse in range(pulses):
            added = sums[own, part, pulse] + sums[own, 2, pulse] * taken[gate, part, pulse]
            sums[own, part, pulse], energy = sums[index, part, pulse] + added, energy + added**2
    for pulse in range(pulses):
        sums[own, 2, pulse] += sums[index, 2, pulse]
    return energy


def unshared_share(
    found: Jitter,
    noise: np.ndarray,
    floor: np.ndarray | None,
    ray: np.ndarray,
    pulses: int,
) -> np.ndarray:
    """For each dwell, the share of its clutter that is spread in a way which no gate shares.

    ``floor`` is the white power in the first channel's spectrum, if it has one. Wide rain has a
    floor too, so it takes evidence: a rest that favours one phase against the clutter, as no
    weather does; or a floor that rises and falls with the clutter from gate to gate.
    """
    clutter, rest, quadrature = found.clutter[:, 0], found.rest[:, 0], found.quadrature[:, 0]
    is_strong = (_MOST_JITTER * clutter > noise) & (2 * clutter > _LEAST_RATIO * rest)
    starts = ray_starts(ray)

    def by_ray(values: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.where(is_strong, np.nan_to_num(values), 0), starts[:-1])
        return np.repeat(sums, np.diff(starts))

    count = by_ray(np.ones(ray.size))
    # Narrow weather beside the notch favours a phase by chance, but another one in each gate.
    variance = np.maximum(by_ray(quadrature**2) * (count >= _REACH), count * 1.3 / pulses)
    favours = by_ray(quadrature) ** 2 > _LEAST_DEVIATIONS**2 * variance * 0.75
    follows = np.zeros(ray.size, bool)
    if floor is not None:
        x, y = (np.log(values) for values in (clutter, floor))
        x, y = x - by_ray(x) / count, y - by_ray(y) / count
        correlation = by_ray(x * y) / np.sqrt(by_ray(x * x) * by_ray(y * y))
        follows = correlation > np.maximum(_LEAST_DEVIATIONS / np.sqrt(count), _LEAST_CORRELATION)
    share, asked = np.zeros(ray.size), np.flatnonzero(favours | follows)
    if asked.size:
        near = np.clip(asked[:, None] + np.arange(-_REACH, _REACH + 1), 0, ray.size - 1)
        is_in = (ray[near] == ray[asked, None]) & (np.diff(near, prepend=-1) > 0) & is_strong[near]
        # The gates with most clutter for their rest show a share best.
        weights = np.where(is_in, np.nan_to_num(clutter / rest)[near] ** 2, 0)
        own = np.nan_to_num(quadrature * rest / clutter)[near]
        share[asked] = np.abs(np.sum(own * weights, axis=1)) / weights.sum(axis=1)
        if floor is not None:
            is_in &= (
                clutter[near] >= median_of_known(np.where(is_in, clutter[near], np.nan))[:, None]
            )
            white = np.mean(((floor - noise) / clutter)[near], axis=1, where=is_in)
            most = np.where(follows[asked], np.inf, _MOST_UNSEEN * share[asked])
            # The skirt of rain beside the notch may favour a phase, but raises no floor.
            favoured = np.minimum(share[asked] * favours[asked], _MOST_UNSEEN * white)
            share[asked] = np.maximum(favoured, np.minimum(white, most))
    return np.nan_to_num(share).clip(0, _MOST_JITTER)


def variances(found: Jitter, unshared: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Of amplitude and phase, as (dwell, 2), from a ray's first findings. NaN if it cannot tell.

    ``kept`` is the share of white power that the notch leaves.
    """
    own = np.maximum(found.shared - found.chance[:, None], 0)
    own[:, 1] += unshared
    is_told = found.is_corrected | (unshared > 0) | (found.chance < _MOST_ERROR)
    return np.where(is_told[:, None], own / kept[:, None], np.nan)


def spread_share(
    iq: np.ndarray, left: np.ndarray, ray: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """The share of the echo in (dwell, 1, pulse) that jitter has put into what is ``left``."""
    found = corrected(iq, left, ray, place, no_errors(iq), may_change=False)
    shared = found.shared.sum(axis=1) * found.is_corrected
    return np.maximum(shared, unshared_share(found, np.zeros(ray.size), None, ray, iq.shape[-1]))
