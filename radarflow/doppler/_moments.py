"""The estimators behind one interface. Means and widths are in cycles per pulse."""

import numpy as np

from radarflow.doppler._leakage import scatter_factors
from radarflow.doppler._ml import fit_series
from radarflow.doppler._periodogram import expected_shape, first_lag, unfolded_moments
from radarflow.doppler._pse import fit_periodograms
from radarflow.doppler._pulse_pair import gaussian_width, mean_frequency
from radarflow.doppler._scoring import Fit

# Arrays over gates: `signal`, `mean` and `width`; from the fits also `log_likelihood`,
# `mean_error`, `width_error` and `stalled`.
Moments = dict[str, np.ndarray]

# The most that the power in the kept bins is raised for those left out.
_MAX_GAIN = 10.0
_POWER_PASSES = 3
# Phase noise or a wide skirt would pull ml's Gaussian far too wide. It takes one of these floors,
# in units of the signal, in place of the noise if that gains so much log-likelihood.
_RAISED_FLOORS, _CLEAR_GAIN = (10**-2.5, 10**-1.5), 4.0


def series_moments(
    iq: np.ndarray, start: Moments, noise: np.ndarray, dynamic_range: float
) -> Moments:
    """``ml`` on (gate, look, pulse)."""
    signal = start["signal"]
    scaled = iq * (1 / np.sqrt(signal)).astype(np.float32)[:, None, None]
    floor = np.maximum(noise / signal, 10 ** (-dynamic_range / 10))
    fit = fit_series(scaled, start["mean"], start["width"], floor)
    for raised in _RAISED_FLOORS:
        gates = np.flatnonzero(raised > 2 * floor)
        other = fit_series(
            scaled[gates], start["mean"][gates], start["width"][gates], np.full(gates.size, raised)
        )
        is_better = (fit.cost[gates] - other.cost) * iq.shape[1] > _CLEAR_GAIN
        for values, others in zip(fit, other, strict=True):
            values[gates[is_better]] = others[is_better]
    return _from_fit(fit, signal, iq.shape[2], iq.shape[1])


def spectrum_start(power: np.ndarray, noise: np.ndarray) -> Moments:
    """Pulse-pair moments from the bins of (gate, bin) that are not NaN."""
    excess = np.nan_to_num(power - noise[:, None])
    signal, lag = excess.mean(axis=-1, dtype=float), first_lag(excess)
    width = gaussian_width(signal, np.abs(lag), (0, 1))
    return {"signal": signal, "mean": mean_frequency(lag), "width": width}


def spectrum_moments(
    power: np.ndarray,
    start: Moments,
    noise: np.ndarray,
    looks: np.ndarray | int,
    method: str,
    left_out: np.ndarray,
) -> Moments:
    """``dft``, ``levin`` or ``pse`` on (gate, bin), in units of the start's signal.

    The bins that ``left_out`` lists are NaN. The fits restore their power.
    """
    signal, mean, width = start["signal"], start["mean"], start["width"]
    noise = noise / signal
    if method == "dft":
        mean, width = unfolded_moments(np.nan_to_num(power - noise[:, None].astype(np.float32)))
        return {
            "signal": signal,
            "mean": np.where(np.isnan(width), start["mean"], mean),
            "width": width,
        }
    bins, is_levin = power.shape[1], method == "levin"
    fit = fit_periodograms(power, mean, width, noise, looks, is_levin)
    gain = np.ones(len(power))
    for _ in range(_POWER_PASSES if left_out.size else 0):
        mean, width = fit.mean, np.sqrt(fit.variance)
        lost = expected_shape(mean, width, bins, is_levin)[:, left_out].sum(axis=-1) / bins
        gain = 1 / np.maximum(1 - lost, 1 / _MAX_GAIN)
        scaled = power / gain[:, None].astype(np.float32)
        fit = fit_periodograms(scaled, mean, width, noise / gain, looks, is_levin)
    if not is_levin:
        factors = scatter_factors(bins, np.sqrt(fit.variance), noise / gain)
        fit = fit._replace(
            mean_scatter=fit.mean_scatter * factors[:, 0],
            variance_scatter=fit.variance_scatter * factors[:, 1],
        )
    return _from_fit(fit, signal * gain, bins - left_out.size, looks)


def _from_fit(fit: Fit, signal: np.ndarray, values: int, looks: np.ndarray | int) -> Moments:
    variance_error = np.sqrt(fit.variance_scatter / looks)
    return {
        "signal": signal,
        "mean": fit.mean,
        "width": np.sqrt(fit.variance),
        "log_likelihood": -looks * (fit.cost + values * np.log(np.pi * signal)),
        "mean_error": np.sqrt(fit.mean_scatter / looks),
        # The usual error / (2 width), which at zero width turns into the error's root.
        "width_error": variance_error / np.sqrt(4 * fit.variance + variance_error),
        "stalled": ~fit.converged,
    }
