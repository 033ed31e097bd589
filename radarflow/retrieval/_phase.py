"""From measured PHIDP to the phase of propagation: no noise, no wraps, no system phase.

wradlib's own unfolding undoes one wrap at most, and its system phase knows of none.
"""

from functools import partial

import numpy as np
import scipy

# The limits are ours.
_TEXTURE_GATES = 9  # over which rain's phase is steady
_LEAST_STEADINESS = 0.5  # length of their mean phasor, where a missing gate counts as 0
_LEAST_COHERENCE = 0.85  # and where it does not count: a standard deviation of 33 degrees
_LEAST_GUIDE = 5  # gates that a phase must last, at least, to be more than an outlier
_OUTLIER = 5.0  # times the usual distance from the running median: 3.4 standard deviations
_OUTLIER_LIMITS = (8.0, 25.0)  # degrees that this is at least, and at most
_FIRST_GATES = 10  # of each ray's rain, which show the system phase


def odd_gates(length: float, step: float, least: int) -> int:
    return max(round(length / step) | 1, least)


def unwrapped(phidp: np.ndarray, step: float, period: float, guide_length: float) -> np.ndarray:
    """Of (ray, gate) in degrees, ``step`` m apart. Gates whose phase is not rain's become NaN.

    Each ray is continuous, and may be off by whole periods. A phase that lasts for less than
    ``guide_length`` m of rain is an outlier.
    """
    is_known, per_degree = np.isfinite(phidp), np.float32(2 * np.pi / period)
    turn = np.where(is_known, phidp, 0) * per_degree
    phasor = np.stack([np.cos(turn), np.sin(turn)]) * is_known
    steadiness = np.hypot(*scipy.ndimage.uniform_filter1d(phasor, _TEXTURE_GATES, mode="reflect"))
    share = scipy.ndimage.uniform_filter1d(
        is_known.astype(np.float32), _TEXTURE_GATES, mode="reflect"
    )
    is_rain = is_known & (steadiness > np.maximum(_LEAST_STEADINESS, _LEAST_COHERENCE * share))
    span, result = (
        odd_gates(guide_length, step, _LEAST_GUIDE),
        np.full(phidp.shape, np.nan, np.float32),
    )
    running_median = partial(scipy.ndimage.median_filter, size=2 * span - 1, mode="mirror")
    for ray in np.flatnonzero(is_rain.sum(axis=1) >= span):
        # With the gaps closed, a short patch of clutter is outvoted by the rain on either side.
        gates = np.flatnonzero(is_rain[ray])
        cosine, sine = scipy.ndimage.uniform_filter1d(phasor[:, ray, gates], span, mode="reflect")
        guide = np.unwrap(np.arctan2(sine, cosine)) / per_degree
        phase = phidp[ray, gates] + period * np.rint((guide - phidp[ray, gates]) / period)
        off = np.abs(phase - running_median(phase))
        is_near = off < np.clip(_OUTLIER * running_median(off), *_OUTLIER_LIMITS)
        result[ray, gates[is_near]] = phase[is_near]
    return result


def first_phases(phase: np.ndarray) -> np.ndarray:
    """Where each ray's rain begins. Every ray must have some."""
    first = np.argsort(np.isnan(phase), axis=1, stable=True)[:, :_FIRST_GATES]
    return np.ma.median(np.ma.masked_invalid(np.take_along_axis(phase, first, 1)), axis=1).data


def circular_median(angles: np.ndarray, period: float) -> float:
    mean = np.angle(np.exp(2j * np.pi * angles / period).mean()) * period / (2 * np.pi)
    return float(mean + np.median((angles - mean + period / 2) % period - period / 2))
