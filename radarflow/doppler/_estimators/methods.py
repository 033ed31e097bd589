"""``ESTIMATORS``: each method is a function from dwells, and the pulse pair's start, to moments."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radarflow.doppler._estimators.auto import AUTO_FLOORS, safe_moments
from radarflow.doppler._estimators.exact_likelihood import MAX_PULSES
from radarflow.doppler._estimators.fits import (
    dft_moments,
    filtered_moments,
    series_moments,
    spectrum_moments,
    spectrum_start,
)
from radarflow.doppler._estimators.periodogram import periodogram, split_looks
from radarflow.doppler._estimators.pulse_pair import pulse_pair
from radarflow.doppler._estimators.records import Dwells, Moments
from radarflow.doppler._estimators.restricted_likelihood import SHORT_DWELL
from radarflow.doppler._estimators.tapers import Tapers, best_tapers, one_taper, spectral_variance
from radarflow.doppler._estimators.uneven_likelihood import fit_uneven
from radarflow.doppler._lags import covariances, gaussian_width

if TYPE_CHECKING:
    from radarflow.doppler._options import MomentOptions

Method = Callable[[Dwells, Moments], Moments]

# ml undoes a beamformer's window only where that is high. Further out, it would raise the
# beamformer's own errors by more than it gains.
_LEAST_UNDONE = 0.3  # share of the window's peak; tuned on the model storm
_LINE_BINS = 0.8  # of width and from zero velocity, within which an echo is such a line; ours
_LINE_SNR = 2000.0  # from which auto then gives its fit only a few steps; 33 dB
_NEAR_NOTCH = 1.5  # widths from a clutter notch, within which auto pays for the exact fit; ours
_MOST_MISFIT = 2.4  # from which auto drops a staggered fit; under 1% of Gaussian spectra reach it


class Estimator(NamedTuple):
    """A row of ``ESTIMATORS``.

    Attributes
    ----------
    even, staggered
        The method for evenly spaced pulses, and for staggered ones if it has any.
    takes
        Which it takes of the options that not every method does.
    is_fit
        Whether it gives a likelihood and standard errors.
    takes_spectra
        Whether it can start from Doppler spectra.
    filtered
        The method for dwells with a clutter notch, if it can allow for one. Any other gets samples
        with the weather put back, and its standard errors are dropped.
    """

    even: Method
    staggered: Method | None = None
    takes: tuple[str, ...] = ()
    is_fit: bool = False
    takes_spectra: bool = False
    filtered: Method | None = None


def _as_started(_dwells: Dwells, start: Moments) -> Moments:
    return start


def _ml(
    dwells: Dwells, start: Moments, floors: int | None = None, is_hurried: bool = False
) -> Moments:
    iq, worth = _segments(dwells)
    if (window := dwells.window) is not None:
        inner = np.flatnonzero(window >= _LEAST_UNDONE * window.max())
        iq = iq[..., inner] / window[inner]
    return series_moments(iq, start, dwells.noise, worth, dwells.dynamic_range, floors, is_hurried)


def _dft(dwells: Dwells, start: Moments) -> Moments:
    power, start, _ = _periodograms(dwells, start)
    return _without_window(dft_moments(power, start, dwells.noise), dwells)


def _levin(dwells: Dwells, start: Moments) -> Moments:
    power, start, tapers = _periodograms(dwells, start)
    fit = spectrum_moments(power, start, dwells.noise, _looks(dwells), tapers, is_levin=True)
    return _without_window(fit, dwells)


def _pse(dwells: Dwells, start: Moments) -> Moments:
    return _fit_periodograms(dwells, *_periodograms(dwells, start))


def _auto(dwells: Dwells, start: Moments) -> Moments:
    if dwells.options.fits_series() and dwells.window is None:
        fit = _ml_for_auto(dwells, start)
    else:
        power, start, tapers = _periodograms(dwells, start)
        fit = _fit_periodograms(dwells, power, start, tapers, AUTO_FLOORS)
    pulses = dwells.iq.shape[-1]
    pulses = -(-pulses // segment_count(dwells.options, pulses))
    return safe_moments(fit, start, dwells.noise, pulses, _looks(dwells))


def _ml_for_auto(dwells: Dwells, start: Moments) -> Moments:
    """On strong clutter, which the dwell cannot resolve, the fit creeps for dozens of steps."""
    is_line, width = start.signal > _LINE_SNR * dwells.noise, start.width.copy()
    is_line &= np.abs(start.mean) * dwells.iq.shape[-1] < _LINE_BINS
    # With each side's own power, the ends of the dwell add nothing to so small a width.
    strong = dwells.iq[is_line]
    earlier, later, lag = covariances(strong[..., :-1], strong[..., 1:])
    signal = np.sqrt(earlier * later) - dwells.noise[is_line]
    width[is_line] = gaussian_width(signal, np.abs(lag), (0, 1))
    is_line &= width * dwells.iq.shape[-1] < _LINE_BINS
    if not is_line.any():
        return _ml(dwells, start, AUTO_FLOORS)
    found = start = start._replace(width=np.where(is_line, width, start.width))
    for gates, floors in ((~is_line, AUTO_FLOORS), (is_line, 0)):
        if gates.any():
            fit = _ml(dwells.of_gates(gates), start.of_gates(gates), floors, not floors)
            found = found.with_gates(gates, fit)
    return found


def _filtered_auto(dwells: Dwells, start: Moments) -> Moments:
    fit = filtered_moments(
        dwells, start, _NEAR_NOTCH if dwells.iq.shape[-1] > SHORT_DWELL else np.inf
    )
    return safe_moments(fit, start, dwells.noise, dwells.iq.shape[-1], dwells.worth)


def _staggered_ml(dwells: Dwells, start: Moments) -> Moments:
    iq, noise, worth, pattern = dwells[:4]
    return fit_uneven(iq, start, noise, worth, pattern, dwells.dynamic_range)


def _staggered_auto(dwells: Dwells, start: Moments) -> Moments:
    found = _staggered_ml(dwells, start)
    assert found.fit is not None
    failed = (found.fit.misfit > _MOST_MISFIT) & np.isfinite(start.width)
    # The likelihood is still the better judge of the interval.
    classical = start.mean + np.rint(found.mean - start.mean)
    return found._replace(
        mean=np.where(failed, classical, found.mean),
        width=np.where(failed, start.width, found.width),
        fit=found.fit.failing(failed),
    )


_SPECTRAL = ("segments", "clutter_bins")
ESTIMATORS = {
    "pse": Estimator(
        _pse,
        _staggered_ml,
        (*_SPECTRAL, "window"),
        is_fit=True,
        takes_spectra=True,
        filtered=partial(filtered_moments, exact_within=-np.inf),
    ),
    "ml": Estimator(
        _ml,
        _staggered_ml,
        ("segments", "dynamic_range"),
        is_fit=True,
        filtered=partial(filtered_moments, exact_within=np.inf),
    ),
    "pulse_pair": Estimator(_as_started, _as_started, ("lags",)),
    "dft": Estimator(_dft, None, (*_SPECTRAL, "window"), takes_spectra=True),
    "levin": Estimator(_levin, None, _SPECTRAL, is_fit=True, takes_spectra=True),
    "auto": Estimator(
        _auto, _staggered_auto, _SPECTRAL, is_fit=True, takes_spectra=True, filtered=_filtered_auto
    ),
}


def segment_count(options: MomentOptions, pulses: int) -> int:
    """``auto`` cuts a dwell that is too long for the exact likelihood."""
    return max(options.segments, -(-pulses // MAX_PULSES) if options.method == "auto" else 1)


def _looks(dwells: Dwells) -> np.ndarray:
    return dwells.worth * segment_count(dwells.options, dwells.iq.shape[-1])


def _segments(dwells: Dwells) -> tuple[np.ndarray, np.ndarray]:
    """The samples as shorter looks, and what those are worth."""
    count = segment_count(dwells.options, dwells.iq.shape[-1])
    return split_looks(dwells.iq, count), _looks(dwells)


def tapered_looks(dwells: Dwells, start: Moments) -> tuple[np.ndarray, Tapers]:
    """The looks of a periodogram, and their tapers. A beamformer's window is the only one."""
    iq, options, noise = _segments(dwells)[0], dwells.options, dwells.noise
    pulses = iq.shape[-1]
    if dwells.window is not None:
        return iq, one_taper(dwells.window, len(iq), pulses)
    if name := options.fixed_taper():
        return iq, one_taper(name, len(iq), pulses)
    if options.segments > 1:
        start = pulse_pair(iq, noise, None, "hybrid")
    return iq, best_tapers(start.signal / noise, start.width, pulses)


def _periodograms(dwells: Dwells, start: Moments) -> tuple[np.ndarray, Moments, Tapers]:
    """In units of the start's signal. Bins that are left out are NaN, and change the start."""
    iq, tapers = tapered_looks(dwells, start)
    is_tapered, left_out = dwells.window is not None, dwells.options.bins_left_out(is_iq=True)
    if not left_out.size:
        return periodogram(iq, start.signal, tapers, is_tapered), start, tapers
    power = periodogram(iq, start.signal, tapers, is_tapered, left_out) * start.signal[:, None]
    own = spectrum_start(power, dwells.noise)
    signal = np.where(own.signal > 0, own.signal, start.signal)
    start = start._replace(signal=signal, mean=np.nan_to_num(own.mean), width=own.width)
    return (power / signal[:, None]).astype(np.float32), start, tapers


def _fit_periodograms(
    dwells: Dwells, power: np.ndarray, start: Moments, tapers: Tapers, floors: int | None = None
) -> Moments:
    trusted = None if dwells.options.window == "rectangular" else dwells.dynamic_range
    looks = _looks(dwells)
    return spectrum_moments(power, start, dwells.noise, looks, tapers, False, trusted, floors)


def _without_window(moments: Moments, dwells: Dwells) -> Moments:
    """For a method that has no window in its model, the window's width is removed afterwards."""
    if dwells.window is None:
        return moments
    excess = moments.width**2 - spectral_variance(dwells.window)
    return moments._replace(width=np.sqrt(np.maximum(excess, 0)))
