"""The best filters for a given waveform, in closed form but for one multiplier each.

The correlation does not depend on a filter's scale. So its ball of similarity counts as a cone
round the reference, and the best filter is the one in that cone whose image errs least.
"""

import numpy as np

from radarflow._numerics.jit import kernel

_BISECTIONS = 48
# The multiplier is sought within this many e-folds of the weights' mean.
_REACH = 36.0
# Keeps the solution defined where the PSDs are zero.
_NUDGE = 1e-9


@kernel
def fit_filters(
    waveform: np.ndarray,
    azimuth_filter: np.ndarray,
    range_psds: np.ndarray,
    azimuth_psds: np.ndarray,
    reference: np.ndarray,
    band: np.ndarray,
    similarity: tuple[float, float, float],
    is_matched: bool,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """One exact update of each filter. Returns the correlation, its slope in x, and m and w.

    With ``is_matched`` the range filter is the waveform's conjugate.
    """
    target, clutter, noise = range_psds[0], range_psds[1], range_psds[2]
    power = waveform.real**2 + waveform.imag**2
    passed = azimuth_psds @ azimuth_filter**2
    if is_matched:
        range_filter = waveform.conj()
    else:
        weights = (passed[0] * target + passed[1] * clutter) * power + passed[2] * noise
        range_filter = _best_in_cone(
            target * waveform.conj(), weights, reference.conj(), similarity[1]
        )
    filter_power = range_filter.real**2 + range_filter.imag**2
    range_gain = np.sum(target * (waveform * range_filter).real)
    in_range = range_psds @ (filter_power * power)
    in_range[2] = noise @ filter_power
    best = _best_in_cone(azimuth_psds[0] + 0j, in_range @ azimuth_psds, band + 0j, similarity[2])
    azimuth_filter = best.real.copy()

    passed, azimuth_gain = azimuth_psds @ azimuth_filter**2, azimuth_psds[0] @ azimuth_filter
    beta = max(in_range @ passed, 1e-300)
    gain = range_gain * azimuth_gain / beta
    echo = (passed[0] * target + passed[1] * clutter) * filter_power
    slope = 2 * gain * (azimuth_gain * target * range_filter.conj() - gain * echo * waveform)
    if is_matched:
        slope = 2 * slope - 2 * gain**2 * passed[2] * noise * waveform
    return gain * gain * beta, slope, range_filter, azimuth_filter


@kernel
def _best_in_cone(
    pull: np.ndarray, weights: np.ndarray, reference: np.ndarray, distance: float
) -> np.ndarray:
    """Minimise sum(weights |v|^2) - 2 Re(pull^H v) in the cone, then scale v into the ball."""
    if distance == 0:
        return reference.copy()
    sizes = reference.real**2 + reference.imag**2
    energy = sizes.sum()
    pull = pull + _NUDGE * max(np.sqrt(np.vdot(pull, pull).real / energy), 1e-100) * reference
    weights = weights / max(weights.mean(), 1e-300) + _NUDGE**2
    # The cone holds the v with (reference . v)^2 >= narrowness |v|^2.
    narrowness = energy - distance
    best = pull / weights
    if np.vdot(reference, best).real ** 2 < narrowness * np.vdot(best, best).real:
        pulls, cross = pull.real**2 + pull.imag**2, (pull * reference.conj()).real.copy()
        low, high, mix = -_REACH, _REACH, (np.inf, 0.0, 0.0)
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            shift = np.exp(middle)
            is_inside, of_pull, of_reference = _try(shift, weights, pulls, cross, sizes, narrowness)
            if is_inside:
                high, mix = middle, (shift, of_pull, of_reference)
            else:
                low = middle
        best = (
            reference.copy()
            if mix[1] <= 0
            else (mix[1] * pull + mix[2] * reference) / (weights + mix[0])
        )
    best *= np.sqrt(energy / np.vdot(best, best).real)
    cosine = np.vdot(reference, best).real / energy
    slack = np.sqrt(max(cosine**2 - narrowness / energy, 0.0))
    return best * min(1.0, cosine + slack)


@kernel
def _try(
    shift: float,
    weights: np.ndarray,
    pulls: np.ndarray,
    cross: np.ndarray,
    sizes: np.ndarray,
    narrowness: float,
) -> tuple[bool, float, float]:
    """The stationary point is (a pull + b reference) / (weights + shift). Is it in the cone?"""
    cross_1 = sizes_1 = pulls_2 = cross_2 = sizes_2 = 0.0
    for index in range(weights.size):
        inverse = 1 / (weights[index] + shift)
        cross_1 += cross[index] * inverse
        sizes_1 += sizes[index] * inverse
        pulls_2 += pulls[index] * inverse * inverse
        cross_2 += cross[index] * inverse * inverse
        sizes_2 += sizes[index] * inverse * inverse
    a, b = narrowness - shift * sizes_1, shift * cross_1
    length = a * a * pulls_2 + 2 * a * b * cross_2 + b * b * sizes_2
    return a <= 0 or narrowness * cross_1**2 >= length, a, b
