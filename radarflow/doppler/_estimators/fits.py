"""The fits of a Gaussian spectrum, and the plain moments of a periodogram, as ``Moments``."""

from collections.abc import Callable

import numpy as np

from radarflow.doppler._estimators.exact_likelihood import fit_series
from radarflow.doppler._estimators.filtered_likelihood import UNIT, taper_loss
from radarflow.doppler._estimators.fisher_scoring import MEAN, VARIANCE, Fit, fit_of
from radarflow.doppler._estimators.leakage import scatter_factors
from radarflow.doppler._estimators.periodogram import expected_shape, first_lag, unfolded_moments
from radarflow.doppler._estimators.periodogram_likelihood import fit_periodograms
from radarflow.doppler._estimators.records import Dwells, FitQuality, Moments
from radarflow.doppler._estimators.restricted_likelihood import CLEAR_MISFIT, refined_fit
from radarflow.doppler._estimators.tapers import Tapers
from radarflow.doppler._lags import gaussian_width, mean_frequency
from radarflow.doppler._series import Gates

# The limits are ours. Phase noise or a wide skirt would pull the Gaussian far too wide, so the fit
# may take a raised floor in place of the noise.
_MAX_GAIN = 10.0  # factor by which the power in the kept bins is raised for those left out, at most
_POWER_PASSES = 3  # fits that settle this factor
_RAISED_FLOORS = (10**-2.5, 10**-1.5)  # shares of the signal
_CLEAR_GAIN = 4.0  # log-likelihood that a raised floor must gain
_DOUBTFUL = 1.25  # misfit from which they are tried; a tenth of Gaussian spectra reach it


def series_moments(
    iq: np.ndarray,
    start: Moments,
    noise: np.ndarray,
    looks: np.ndarray,
    dynamic_range: float,
    floors: int | None = None,
    is_hurried: bool = False,
) -> Moments:
    """``ml`` on (gate, look, pulse), whose looks are worth ``looks`` independent ones."""
    # auto, which limits the floors, goes on to move its fit by more than the last steps would.
    signal, is_rough = start.signal, floors is not None
    scaled = iq * (1 / np.sqrt(signal)).astype(np.float32)[:, None, None]

    def fit_at(gates: Gates, noise: np.ndarray, floor: np.ndarray) -> Fit:
        begin = start.mean[gates], start.width[gates]
        return fit_series(scaled[gates], *begin, noise, floor, looks[gates], is_hurried, is_rough)

    fit = _at_best_floor(fit_at, noise / signal, dynamic_range, looks, looks, floors)
    return _from_fit(fit, start, iq.shape[2], looks)


def filtered_moments(dwells: Dwells, start: Moments, exact_within: float) -> Moments:
    """Of dwells with a clutter notch: the fit to their periodograms, or the exact one from that.

    It is exact where the notch reaches to within so many widths of the weather's mean.
    """
    notches, pulses = dwells.notches, dwells.iq.shape[-1]
    assert notches is not None
    state, signal = notches.first_fit.copy(), start.signal.copy()
    apart = np.abs(state[:, MEAN] - np.rint(state[:, MEAN])) - notches.orders / (2 * pulses)
    is_exact = apart < exact_within * np.sqrt(state[:, VARIANCE].clip(1e-12))
    for number, rows in enumerate(notches.rows):
        if (own := np.flatnonzero(is_exact & (notches.kind == number))).size:
            state[own], signal[own] = refined_fit(
                dwells.iq[own, 0], state[own], rows, notches.orders[own]
            )
    fit, loss = fit_of(state), np.where(is_exact, 1.0, taper_loss(pulses))
    fit = fit._replace(
        mean_scatter=loss * fit.mean_scatter,
        variance_scatter=loss * fit.variance_scatter,
        converged=np.isfinite(fit.cost),
    )
    in_units = start._replace(signal=state[:, UNIT])
    found = _from_fit(fit, in_units, pulses - notches.orders, dwells.worth)
    return found._replace(
        signal=np.where((signal > 0) & ~(fit.misfit > CLEAR_MISFIT), signal, start.signal)
    )


def _at_best_floor(
    fit_at: Callable[[Gates, np.ndarray, np.ndarray], Fit],
    noise: np.ndarray,
    dynamic_range: float,
    looks: np.ndarray,
    evidence: np.ndarray,
    floors: int | None,
) -> Fit:
    """``evidence`` turns a cost into a log-likelihood. ``floors`` limits those that are tried."""
    floor = np.maximum(noise, 10 ** (-dynamic_range / 10))
    fit = fit_at(slice(None), noise, floor)
    for raised in _RAISED_FLOORS[:floors]:
        gates = np.flatnonzero((raised > 2 * floor) & ~(fit.misfit * looks < _DOUBTFUL))
        if gates.size:
            other = fit_at(gates, *np.full((2, gates.size), raised))
            is_better = (fit.cost[gates] - other.cost) * evidence[gates] > _CLEAR_GAIN
            for values, others in zip(fit, other, strict=True):
                values[gates[is_better]] = others[is_better]
    return fit


def spectrum_start(power: np.ndarray, noise: np.ndarray) -> Moments:
    """Pulse-pair moments from the bins of (gate, bin) that are not NaN."""
    excess = np.nan_to_num(power - noise[:, None])
    signal, lag = excess.mean(axis=-1, dtype=float), first_lag(excess)
    width = gaussian_width(signal, np.abs(lag), (0, 1))
    coherence = np.abs(first_lag(np.nan_to_num(power))) / (signal + noise)
    return Moments(signal, mean_frequency(lag), width, coherence)


def dft_moments(power: np.ndarray, start: Moments, noise: np.ndarray) -> Moments:
    """The plain moments of (gate, bin), which is in units of the start's signal."""
    floor = (noise / start.signal)[:, None].astype(np.float32)
    mean, width = unfolded_moments(np.nan_to_num(power - floor))
    return start._replace(mean=np.where(np.isnan(width), start.mean, mean), width=width)


def spectrum_moments(
    power: np.ndarray,
    start: Moments,
    noise: np.ndarray,
    looks: np.ndarray,
    tapers: Tapers,
    is_levin: bool,
    dynamic_range: float | None = None,
    floors: int | None = None,
) -> Moments:
    """``pse`` or ``levin`` on (gate, bin), in units of the start's signal.

    The fits restore the power of NaN bins. With a ``dynamic_range`` they guard against skirts as
    ``ml`` does; without one they are those of Dash et al.
    """
    signal, noise = start.signal, noise / start.signal
    mean, width, gain = start.mean, start.width, np.ones(len(power))
    # If one gate has bins left out, all have.
    is_lost = np.isnan(power) if np.isnan(power[:1]).any() else None

    def fit_at(gates: Gates, noise: np.ndarray, floor: np.ndarray) -> Fit:
        begin, own = (mean[gates], width[gates]), tapers.of_gates(gates)
        return fit_periodograms(scaled[gates], *begin, noise, floor, looks[gates], own, is_levin)

    scaled = power
    for _ in range(0 if is_lost is None else _POWER_PASSES):
        fit = fit_at(slice(None), noise / gain, noise / gain)
        mean, width = fit.mean, np.sqrt(fit.variance)
        shape = expected_shape(mean, width, tapers.correlations[tapers.chosen], is_levin)
        lost = np.mean(shape * is_lost, axis=-1)
        gain = 1 / np.maximum(1 - lost, 1 / _MAX_GAIN)
        scaled = power / gain[:, None].astype(np.float32)
    if dynamic_range is None:
        fit = fit_at(slice(None), noise / gain, noise / gain)
    else:
        evidence = looks / tapers.losses()
        fit = _at_best_floor(fit_at, noise / gain, dynamic_range, looks, evidence, floors)
    if is_levin:
        factors = tapers.losses()[:, None].repeat(2, axis=1)
    else:
        factors = scatter_factors(tapers, np.sqrt(fit.variance), fit.floor)
    fit = fit._replace(
        mean_scatter=fit.mean_scatter * factors[:, 0],
        variance_scatter=fit.variance_scatter * factors[:, 1],
    )
    bins = power.shape[1] - (0 if is_lost is None else is_lost.sum(axis=-1))
    return _from_fit(fit, start._replace(signal=signal * gain), bins, looks)


def _from_fit(fit: Fit, start: Moments, values: np.ndarray | int, looks: np.ndarray) -> Moments:
    variance_error = np.sqrt(fit.variance_scatter / looks)
    quality = FitQuality(
        log_likelihood=-looks * (fit.cost + values * np.log(np.pi * start.signal)),
        misfit=fit.misfit * looks,
        mean_error=np.sqrt(fit.mean_scatter / looks),
        # The usual error / (2 width), which at zero width turns into the error's root.
        width_error=variance_error / np.sqrt(4 * fit.variance + variance_error),
        stalled=~fit.converged,
        failed=np.zeros_like(fit.converged),
    )
    return start._replace(mean=fit.mean, width=np.sqrt(fit.variance), fit=quality)
