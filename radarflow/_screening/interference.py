"""Find the pulses that another transmitter has hit."""

import math

import numpy as np

from radarflow._numerics.jit import kernel

# The limits are ours, set on simulated rain and checked on the recorded noise of the IPIX radar.
LEAST_PULSES = 8  # in a dwell; fewer cannot show that one stands out
_FALSE_ALARM = 1e-8  # chance that noise or weather passes for interference in one gate
_SUSPECT_PEAK = 9.0  # times its mean power that a series' peak must be, for it to be searched
_LEAST_SPIKE = 25.0  # times the other pulses' power; weather fades more deeply than noise does
_GAP = 3.0  # factor by which several spikes must exceed the strongest of the rest
_RAY_RATIO = 1.5  # times the usual share of the gates' powers, for a pulse hit along the ray
_RAY_DEVIATIONS = 12.0  # by which that share must also stand out
_LEAST_GATES = 4  # that a ray needs for this test
_REACH = 8  # gates on each side, over which such a pulse is judged in each gate
_LOCAL_RATIO = 1.7  # times the other pulses' power there, from which it is left out
_CORRELATED = 0.6  # correlation of adjacent pulses, from which they are predicted first
_FITTED = 4  # pulses' worth of power that fitting the predictor takes from the others


@kernel
def spike_limits(pulses: int) -> np.ndarray:
    """At index k, how far k pulses must all stand above the mean of the others."""
    limits, chance = np.full(pulses // 4 + 1, np.inf), -math.log(_FALSE_ALARM)
    for count in range(1, limits.size):
        # The ways to choose them, which are counted up to 20.
        chance += math.log((pulses - count + 1) / count) * (count <= 20)
        limit = math.expm1(chance / (pulses - count)) * (pulses - count) / count
        limits[count] = max(limit, _LEAST_SPIKE)
    return limits


@kernel
def suspect_peak(pulses: int) -> float:
    return min(_SUSPECT_PEAK, 0.3 * pulses)


def find_spikes(power: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The pulses of (series, pulse) that stand far above the others."""
    least = np.empty((len(power), 1))
    _least_spikes(power.copy(), limits, least)
    return power >= least


@kernel
def _least_spikes(power: np.ndarray, limits: np.ndarray, least: np.ndarray) -> None:
    for index in range(len(power)):
        least[index, 0] = least_spike(power[index], limits)


@kernel
def least_spike(power: np.ndarray, limits: np.ndarray) -> float:
    """The power from which a series' pulses are spikes. The series may be sorted in place."""
    pulses = power.size
    # A lower bound on the sum of the weakest three quarters spares most series the sort.
    cap = peak = capped = 0.0
    for value in power:
        cap += value * (1.4 / pulses)
    for value in power:
        peak, capped = max(peak, value), capped + min(value, cap)
    if _LEAST_SPIKE * (capped - pulses // 4 * cap) > peak * (pulses - pulses // 4):
        return np.inf
    # Shell's sort, which compiles in a tenth of the time that Numba's own takes.
    gap = pulses // 3 + 1
    while gap:
        for index in range(gap, pulses):
            value, at = power[index], index
            while at >= gap and power[at - gap] > value:
                power[at], at = power[at - gap], at - gap
            power[at] = value
        gap = gap // 3 + 1 if gap > 1 else 0
    rest = 0.0
    for index in range(pulses - pulses // 4):
        rest += power[index]
    # The most pulses that stand out together count.
    for count in range(pulses // 4, 0, -1):
        weakest, last = power[pulses - count], pulses - count - 1
        is_apart = count == 1 or weakest > _GAP * power[last]
        if is_apart and weakest > limits[count] * rest / (last + 1) > 0:
            return weakest
        rest += weakest
    return np.inf


def pulses_hit_along_rays(shares: np.ndarray, gates: np.ndarray, is_even: bool) -> np.ndarray:
    """From (..., pulse): each pulse's power over its gate's, as a mean over so many ``gates``."""
    limit = np.maximum(_RAY_RATIO, 1 + 8 / np.sqrt(gates))[..., None]
    limit[gates < _LEAST_GATES] = np.inf
    is_hit = shares > limit * shares.min(axis=-1, keepdims=True)
    if is_hit.any():
        usual = np.median(shares, axis=-1, keepdims=True)
        deviation = 1.48 * np.median(np.abs(shares - usual), axis=-1, keepdims=True)
        is_hit = shares > np.maximum(limit * usual, usual + _RAY_DEVIATIONS * deviation)
    # With an uneven PRT, a second trip may raise every third pulse.
    return is_hit & (is_hit.mean(axis=-1, keepdims=True) <= (0.4 if is_even else 0.25))


def gates_hit(series: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Where along one ray's (gate, pulse) the suspect pulses are hit, as (gate, pulse)."""
    from scipy.ndimage import uniform_filter1d

    # Rain follows from the pulse before, so what is left shows a hit that is weaker than the rain.
    is_clean = ~is_suspect[1:] & ~is_suspect[:-1]
    turn = np.vecdot(series[:, :-1][:, is_clean], series[:, 1:][:, is_clean])[:, None]
    turn /= np.sum(np.abs(series[:, :-1][:, is_clean]) ** 2, axis=1, keepdims=True)
    # Noise gives some lag by chance, which is best left alone.
    turn *= np.abs(turn) > _CORRELATED
    forward, backward = (
        series[:, 1:] - turn * series[:, :-1],
        series[:, :1] - turn.conj() * series[:, 1:2],
    )
    power = np.abs(np.hstack([backward, forward])).astype(float) ** 2
    ratio = power[:, is_suspect] / power[:, 1:][:, is_clean].mean(axis=1, keepdims=True)
    # The others took part in the fit, and so have less left.
    ratio /= np.where(turn == 0, 1, 1 + _FITTED / is_clean.sum())
    ratio = np.nan_to_num(np.minimum(ratio, 10), nan=1)
    is_hit = np.zeros(series.shape, bool)
    is_hit[:, is_suspect] = uniform_filter1d(ratio, 2 * _REACH + 1, axis=0) > _LOCAL_RATIO
    return is_hit
