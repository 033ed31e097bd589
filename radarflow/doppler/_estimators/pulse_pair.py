"""The pulse pair, which is an estimator of its own and the start of every other."""

import numpy as np

from radarflow._pulse_schemes import PulsePattern
from radarflow.doppler._estimators.records import Moments
from radarflow.doppler._lags import (
    gaussian_width,
    lag_products,
    lags_needed,
    mean_frequency,
    mean_power,
    pulse_pair_width,
    sums_by_step,
)

# A weak trip has a width only where the notch has left this much of the spectrum.
SHARE_FOR_WIDTH = 0.36  # ours: with less, the width of SZ(8/64) errs by over 1 m/s


def pulse_pair(
    iq: np.ndarray, noise: np.ndarray, window: np.ndarray | None, lags: tuple[int, int] | str
) -> Moments:
    """Of evenly spaced (gate, look, pulse), with the width from these ``lags``."""
    lags = (0, 1) if lags_needed(lags) > iq.shape[-1] else lags
    products = lag_products(iq, lags_needed(lags))
    if window is not None:
        products /= lag_products(window[None, None].astype(np.complex64), len(products)).real
    power, sizes = products[0].real, [products[0].real - noise, *np.abs(products[1:])]
    mean = np.where(sizes[1] > 0, mean_frequency(products[1]), np.nan)
    return Moments(sizes[0], mean, pulse_pair_width(sizes, lags), sizes[1] / power)


def staggered_pulse_pair(
    iq: np.ndarray, noise: np.ndarray | float, pattern: PulsePattern
) -> Moments:
    """The short pairs' velocity, in the interval where the other pairs agree with it best."""
    steps, power = np.array(pattern.steps), mean_power(iq)
    kinds = np.unique(steps)
    lags = dict(zip(kinds, sums_by_step(iq, steps == kinds[:, None])[0], strict=True))
    size, mean = np.abs(lags[1]), mean_frequency(lags.pop(1))
    best, least = mean, np.full(mean.size, np.inf)
    phases = {step: mean_frequency(lag) for step, lag in lags.items()}
    first = mean - np.floor(mean + pattern.extent / 2)
    for fold in range(int(np.ceil(pattern.extent))):
        trial = first + fold
        misses = (trial * step - phase for step, phase in phases.items())
        miss = sum((miss - np.rint(miss)) ** 2 for miss in misses)
        is_better = (miss < least) & (trial <= pattern.extent / 2)
        best, least = np.where(is_better, trial, best), np.where(is_better, miss, least)
    width = gaussian_width(power - noise, size, (0, 1))
    return Moments(power - noise, np.where(size > 0, best, np.nan), width, size / power)


def weak_trip_pulse_pair(
    iq: np.ndarray, noise: np.ndarray, share: np.ndarray, lag_gain: np.ndarray
) -> Moments:
    """Of what a notch has left: this ``share`` of the power, and ``lag_gain`` of lags 1 and 2."""
    power, *lags = lag_products(iq, 3)
    level, (first, second) = power.real / share, lags / lag_gain.T
    width = gaussian_width(np.abs(first), np.abs(second), (1, 2))
    width = np.where(share >= SHARE_FOR_WIDTH, width, np.nan)
    return Moments(level - noise, mean_frequency(first), width, np.abs(first) / level)
