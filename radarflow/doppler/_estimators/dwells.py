"""From dwells of one length to their moments: detection, then the estimator that was asked for."""

import numpy as np

from radarflow.doppler._estimators.auto import AUTO_FLOORS, safe_moments
from radarflow.doppler._estimators.exact_likelihood import MAX_PULSES
from radarflow.doppler._estimators.fits import (
    Gates,
    Moments,
    dft_moments,
    series_moments,
    spectrum_moments,
    spectrum_start,
)
from radarflow.doppler._estimators.lags import (
    lag_products,
    lags_needed,
    mean_frequency,
    pulse_pair_width,
)
from radarflow.doppler._estimators.periodogram import periodogram, split_looks
from radarflow.doppler._estimators.tapers import Tapers, best_tapers, one_taper, spectral_variance
from radarflow.doppler._fields import is_weak, refine, screen
from radarflow.doppler._looks import Looks
from radarflow.doppler._options import MomentOptions

# ml undoes a beamformer's window where that is above this share of its peak. Further out it would
# raise the beamformer's own errors more than it gains. Tuned on the model storm.
_LEAST_UNDONE = 0.3


def dwell_moments(
    looks: Looks,
    invalid: np.ndarray,
    flags: np.ndarray,
    options: MomentOptions,
    dynamic_range: float,
) -> tuple[Moments, np.ndarray]:
    """The moments, and the gates that are kept. ``flags`` gets the reasons for the others."""
    noise, (_, scans, pulses) = looks.noise[:, 0], looks.restored.shape
    start, power = pulse_pair_moments(looks.restored, noise, looks.window, options)
    invalid = invalid | ~np.isfinite(start["signal"])
    level, samples = looks.level(0) if looks.is_filtered() else power, looks.samples()
    if options.method == "pulse_pair":
        return start, screen(
            flags, invalid, is_weak(level, noise, samples, options), start, options
        )

    parts = split_looks(looks.restored, dwell_segments(options, pulses))
    worth = looks.worth * (parts.shape[1] // scans)
    tapers = choose_tapers(parts, start, noise, looks.window, options)
    is_tapered, left_out, spectra = (
        looks.window is not None,
        options.bins_left_out(is_iq=True),
        None,
    )
    if left_out.size:
        spectra = periodogram(parts, power, tapers, is_tapered, left_out) * power[:, None]
        start = start | spectrum_start(spectra, noise)
        share = np.mean(~np.isnan(spectra), axis=-1)
        level = noise + start["signal"] / share
        samples = np.maximum(np.floor(share * looks.worth * pulses / tapers.losses()), 1)
    kept = screen(flags, invalid, is_weak(level, noise, samples, options), start, options)
    floors = AUTO_FLOORS if options.method == "auto" else None

    def fit_spectra(gates: Gates, begin: Moments) -> Moments:
        own = tapers.of_gates(gates)
        if spectra is None:
            relative = periodogram(parts[gates], begin["signal"], own, is_tapered)
        else:
            relative = (spectra[gates] / begin["signal"][:, None]).astype(np.float32)
        if options.method == "dft":
            return dft_moments(relative, begin, noise[gates])
        is_levin = options.method == "levin"
        trusted = None if is_levin or options.window == "rectangular" else dynamic_range
        return spectrum_moments(
            relative, begin, noise[gates], worth[gates], own, is_levin, trusted, floors
        )

    def estimate(gates: Gates, begin: Moments) -> Moments:
        if options.method == "ml" or (options.fits_series() and not is_tapered):
            series = _without_window(parts[gates], looks.window)
            fit = series_moments(series, begin, noise[gates], worth[gates], dynamic_range, floors)
        else:
            fit = fit_spectra(gates, begin)
        if looks.window is not None and options.method in ("dft", "levin"):
            # These two have no window in their model, so its own width comes off afterwards.
            excess = fit["width"] ** 2 - spectral_variance(looks.window)
            fit["width"] = np.sqrt(np.maximum(excess, 0))
        if options.method != "auto":
            return fit
        return safe_moments(fit, begin, noise[gates], parts.shape[-1], worth[gates])

    return refine(start, kept, estimate, options), kept


def pulse_pair_moments(
    iq: np.ndarray, noise: np.ndarray, window: np.ndarray | None, options: MomentOptions
) -> tuple[Moments, np.ndarray]:
    """Of (gate, look, pulse), with the mean power."""
    pulses = iq.shape[-1]
    is_hybrid = options.method in ("auto", "ml") or options.chooses_taper()
    pairs = "hybrid" if is_hybrid and pulses >= lags_needed("hybrid") else options.lags
    lags = lag_products(iq, lags_needed(pairs))
    if window is not None:
        lags /= lag_products(window[None, None].astype(np.complex64), len(lags)).real
    power, sizes = lags[0].real, [lags[0].real - noise, *np.abs(lags[1:])]
    moments = {
        "signal": sizes[0],
        "mean": np.where(sizes[1] > 0, mean_frequency(lags[1]), np.nan),
        "width": pulse_pair_width(sizes, pairs),
        "coherence": sizes[1] / power,
    }
    return moments, power


def dwell_segments(options: MomentOptions, pulses: int) -> int:
    """``auto`` cuts a dwell that is too long for the exact likelihood."""
    return max(options.segments, -(-pulses // MAX_PULSES) if options.method == "auto" else 1)


def choose_tapers(
    iq: np.ndarray,
    start: Moments,
    noise: np.ndarray,
    window: np.ndarray | None,
    options: MomentOptions,
) -> Tapers:
    """For (gate, look, pulse). A beamformer's ``window`` is on already, and is the only one."""
    pulses = iq.shape[-1]
    if window is None and options.chooses_taper():
        if options.clutter_bins:
            # Hann's taper keeps an echo on a bin within its two neighbours, however strong.
            return one_taper("hann", len(noise), pulses)
        if options.segments > 1:
            start, _ = pulse_pair_moments(iq, noise, None, options)
        return best_tapers(start["signal"] / noise, start["width"], pulses)
    own = options.window or "rectangular"
    return one_taper(own if window is None else window, len(noise), pulses)


def _without_window(iq: np.ndarray, window: np.ndarray | None) -> np.ndarray:
    if window is None:
        return iq
    inner = np.flatnonzero(window >= _LEAST_UNDONE * window.max())
    return iq[..., inner] / window[inner]
