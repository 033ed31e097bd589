"""Put back the weather that a clutter filter took, so that any estimator can go on as usual.

A Gaussian spectrum is fitted to what the filter left. The notch then gets what that weather would
most likely have put there, plus a random part of the expected size.
"""

import numpy as np

from radarflow.doppler._clutter.regression import coefficients, without
from radarflow.doppler._clutter.sequences import Sequences
from radarflow.doppler._estimators.filtered_likelihood import FIRST_FIT, FLANKS, UNIT, first_fit
from radarflow.doppler._estimators.fisher_scoring import MISFIT
from radarflow.doppler._estimators.restricted_likelihood import CLEAR_MISFIT, draw_weather
from radarflow.doppler._estimators.uneven_likelihood import restore_uneven
from radarflow.doppler._series import Series, Setup

# A Gaussian that spans two peaks would fill the gap between them with weather.
_MOST_OVER_FLANKS = 1.5  # factor on the level beside the notch, where the fit is poor; ours


def with_weather(series: Series, setup: Setup) -> Series:
    """With its ``restored`` samples, and the fit that they rest on if an estimator can use it."""
    assert series.orders is not None
    if not series.orders.any():
        return series.but(restored=series.iq)
    channels, floor = setup.estimated_channels(series), series.floor()
    whole, unfiltered = series.iq[:, :, :channels].copy(), series.before_filter().iq
    fits = np.full((len(series), channels, FIRST_FIT), np.nan, np.float32)
    is_even = series.pattern.scheme != "staggered"
    for number, of in enumerate(series.notches):
        for look, channel in np.ndindex(whole.shape[1:3]):
            orders = series.orders[:, look] * (series.notch_kind == number)
            gates = np.flatnonzero(orders)
            if is_even and gates.size:
                gates = gates[np.argsort(orders[gates], stable=True)]
                at, left = (gates, look, channel), whole[gates, look, channel]
                fit = first_fit(left, floor[gates, channel], of.rows, orders[gates])
                whole[at] = _restored(left, unfiltered[at], fit, of, orders[gates])
                fits[gates, channel] = fit
            for order in () if is_even else np.unique(orders[gates]):
                at = np.flatnonzero(orders == order), look, channel
                noise = floor[at[0], channel]
                whole[at] = restore_uneven(unfiltered[at], noise, of.rows[:order], series.pattern)
    is_direct = whole.shape[1] == 1 and is_even and setup.window is None
    return series.but(restored=whole, first_fit=fits if is_direct else None)


def _restored(
    left: np.ndarray, unfiltered: np.ndarray, fit: np.ndarray, of: Sequences, orders: np.ndarray
) -> np.ndarray:
    """Of (dwell, pulse), sorted by their ``orders``."""
    # The clutter's own phases stand in for random ones, so that a rerun gives the same result.
    found, count = coefficients(unfiltered[:, None], of.panels), orders[-1]
    draws = found[:, 0, 0, :count] + 1j * found[:, 0, 1, :count]
    draws *= (np.arange(count) < orders[:, None]) / (np.abs(draws) + np.float32(1e-30))
    is_fitted, parts = np.isfinite(fit[:, UNIT]), left.view(np.float32)
    # Where there is no more than noise, the notch gets as much as lies outside it.
    level = np.vecdot(parts, parts) / (left.shape[1] - orders)
    size = np.sqrt(np.where(is_fitted, fit[:, UNIT], level), dtype=np.float32)[:, None]
    draw_weather((parts * (1 / size)).view(np.complex64), fit, of.rows, orders, draws)
    energy = np.cumsum(np.abs(draws) ** 2, axis=1)[:, -1]
    most = np.fmin(_MOST_OVER_FLANKS * fit[:, FLANKS] * orders / energy, 1)
    draws *= size * np.sqrt(np.where(fit[:, MISFIT] > CLEAR_MISFIT, most, 1))[:, None]
    found[:, 0, 0, :count], found[:, 0, 1, :count] = -draws.real, -draws.imag
    return without(left[:, None], found, orders, of.doubled)[:, 0]
