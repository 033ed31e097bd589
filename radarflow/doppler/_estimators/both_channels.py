"""What ``auto`` gains in weak echo from V, which has the same weather and a noise of its own."""

import numpy as np
from scipy import fft

from radarflow.doppler._estimators.records import Moments, Pair
from radarflow.doppler._series import Role, Series, Setup

# The limits are ours, tuned on rain of -5 to 20 dB whose ZDR varies by up to 3 dB in one width.
_HALF_SNR = 2.5  # of H, at which V gets half of its weight; stronger echo gains too little
_MOST_SUMMED = 12.0  # SNR of H up to which it gets any
_MOST_WEIGHTED = 50.0  # and up to which the spectrum is weighted for the polarimetry
_NOISE_IN_PEAK = 0.3  # share of the noise that competes with what H and V do not share
_LEAST_CHANCE = 1.5  # standard deviations by which the product of H and V must stand out
_WIDER = 1.15  # factor on the fitted width, so that the weights do not follow its error


def has_both(series: Series, setup: Setup) -> np.ndarray:
    """The gates whose H and V are one echo in independent, white noise."""
    is_offered = series.channels == ("H", "V") and series.pattern.sent == "both"
    is_offered &= series.role is Role.BOTH and setup.options.method == "auto"
    return series.has_little_beside() & (series.kept_share() == 1) & is_offered


def summed_channels(
    series: Series, setup: Setup, is_wanted: np.ndarray, levels: list[np.ndarray], cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weak gates, and their (gate, look, pulse) with V added to H, at the noise of H.

    The weights are Wiener's for the echo in H. So V counts less as it is weaker or less correlated.
    """
    floor = series.floor()
    h, v = levels[0] / floor[:, 0], levels[1] / floor[:, 1]
    shared, chance = cross / np.sqrt(floor.prod(axis=1)), 1 / np.sqrt(series.samples(setup.window))
    is_plain = np.abs(shared) > _LEAST_CHANCE * chance * np.sqrt(h * v)
    gates = np.flatnonzero(is_wanted & is_plain & (h - 1 < _MOST_SUMMED))
    h, v, shared, chance = h[gates], v[gates], shared[gates], chance[gates]
    gap = np.hypot(h - v, 2 * np.abs(shared))
    # What each of the two eigenvectors passes. The lesser holds what H and V do not share.
    strong, weak = ((h + v) / 2 - 1 + side for side in (gap / 2, -gap / 2 - chance))
    strong, weak = (s / (s + _NOISE_IN_PEAK) for s in (strong.clip(1e-3), weak.clip(0)))
    ratio = (strong - weak) * shared.conj() / (weak * gap + (strong - weak) * (gap + h - v) / 2)
    ratio /= 1 + (np.maximum(h - 1, 0) / _HALF_SNR) ** 2
    weights = np.stack([np.ones_like(ratio), ratio * np.sqrt(floor[gates, 0] / floor[gates, 1])])
    of_h, of_v = (weights / np.hypot(1, np.abs(ratio))).astype(np.complex64)[..., None, None]
    return gates, of_h * series.iq[gates, :, 0] + of_v * series.iq[gates, :, 1]


def weighted_pair(series: Series, is_wanted: np.ndarray, fit: Moments, pair: Pair) -> Pair:
    """The powers and the product of H and V, from the bins in which the fit has its echo.

    A bin of the SNR s has the weight s / (2 s + 1). That never puts a skirt above the peak.
    """
    floor, pulses = series.floor(), series.iq.shape[-1]
    snr, is_wanted = fit.signal / floor[:, 0], is_wanted & (series.pattern.scheme != "staggered")
    if fit.fit is not None:
        is_wanted &= ~fit.fit.failed & np.isfinite(fit.fit.misfit)
    gates = np.flatnonzero(is_wanted & (snr > 0) & (snr < _MOST_WEIGHTED) & (pair.v > 0))
    if not gates.size:
        return pair
    mean, width = (values[gates, None].astype(np.float32) for values in (fit.mean, fit.width))
    width, apart = np.hypot(_WIDER * width, 1 / pulses), fft.fftfreq(pulses).astype("f4") - mean
    weights = np.exp(-0.5 * np.square((apart - np.rint(apart)) / width).clip(max=100))
    weights *= (snr[gates, None] / np.sqrt(2 * np.pi)).astype(np.float32) / width
    weights /= weights + np.float32(0.5)
    scale = (1 / np.sqrt(floor[gates] * pulses)).astype(np.float32)
    spectra = fft.fft(series.iq[gates] * scale[:, None, :, None], overwrite_x=True)
    spectra *= np.sqrt(weights / pulses)[:, None, None]
    h, v = (np.vecdot(spectra, spectra).real.mean(axis=1) - weights.mean(axis=1)[:, None]).T
    cross = np.vecdot(spectra[:, :, 0], spectra[:, :, 1]).mean(axis=1)
    found = h * floor[gates, 0], v * floor[gates, 1], cross * np.sqrt(floor[gates].prod(axis=1))
    merged, is_kept = Pair(*map(np.copy, pair)), (h > 0) & (v > 0)
    for values, own in zip(merged, found, strict=True):
        values[gates[is_kept]] = own[is_kept]
    return merged
