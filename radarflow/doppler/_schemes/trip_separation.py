"""Take the stronger of two phase-coded trips out of a dwell, so that the weaker one shows.

It is taken out by the inverse Q of its covariance, which is a notch of just the width that it
needs, with no taper. What is left, cohered to the weaker trip, has that one's power and first lag,
each times a gain that follows from Q and the code.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, load_splat, padded, splat, store
from radarflow.doppler._clutter import notched
from radarflow.doppler._estimators.periodogram import periodogram
from radarflow.doppler._estimators.periodogram_likelihood import fit_periodograms
from radarflow.doppler._estimators.tapers import best_tapers
from radarflow.doppler._lags import gaussian_width, lag_products, mean_frequency, mean_power
from radarflow.doppler._prepare.phase_decoding import second_trip_shifts
from radarflow.doppler._series import Series, Setup

# The limits are ours, tuned on Gaussian trips of 1 to 6 m/s, 0 to 40 dB apart, at 64 pulses.
_POWER_MARGIN = 10.0  # the notch is cut for a trip this many times as strong as was measured
_LEAST_WIDTH = 0.012  # cycles, of the narrowest notch that is tabulated
_WIDTH_STEP = 1.12  # factor in width from one notch to the next
_POWER_STEP = 4.0  # and in power
_CLUTTER_PASSES = 3  # the strong trip shows better each time that it is put back under clutter


class Trips(NamedTuple):
    """``strong`` and ``weak`` are (gate, channel, pulse), each cohered to its own trip.

    ``share`` is what the notch left of white power, and ``gain`` of the weak trip's lags 1 and 2.
    ``white_lag`` is the mean square of the first lag that unit white power gives there by chance.
    ``clutter`` is the power that was taken out of the first trip.
    """

    strong: np.ndarray
    weak: np.ndarray
    is_second: np.ndarray
    share: np.ndarray
    gain: np.ndarray
    white_lag: np.ndarray
    clutter: np.ndarray


def separated(both: Series, setup: Setup) -> tuple[Series, Trips]:
    """The trips, without the first one's clutter."""
    both = notched(both, setup).before_filter() if setup.options.has_filter() else both
    (shifts, row), iq, noise = second_trip_shifts(both, setup), both.iq[:, 0], both.floor()[:, 0]
    trips = _separate(iq, noise, shifts, row)
    for gates, notch in _notches_of(both):
        left = iq[gates] - (iq[gates].astype(complex) @ notch.T) @ notch
        for _ in range(_CLUTTER_PASSES):
            found = _separate(left.astype(np.complex64), noise[gates], shifts, row[gates], notch)
            back = np.where(found.is_second[:, None], shifts[row[gates]].conj(), 1)
            left = found.strong * back[:, None]
        removed = mean_power(iq[gates, :1] - left[:, :1])
        for values, own in zip(trips, found._replace(clutter=removed), strict=True):
            values[gates] = own
    return both, trips


def _notches_of(both: Series) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The gates of each clutter notch, and its rows."""
    if both.orders is not None:
        for number, of in enumerate(both.notches):
            orders = both.orders[:, 0] * (both.notch_kind == number)
            for order in np.unique(orders[orders > 0]):
                yield np.flatnonzero(orders == order), of.rows[:order]


def _separate(
    iq: np.ndarray,
    noise: np.ndarray,
    shifts: np.ndarray,
    row: np.ndarray,
    notch: np.ndarray | None = None,
) -> Trips:
    """Of (gate, channel, pulse). The first trip may hold anything along ``notch``'s rows."""
    pulses, shift = iq.shape[-1], shifts[row]
    second = iq * shift[:, None]
    trips = [lag_products(series[:, :1], 3) for series in (iq, second)]
    is_second = np.abs(trips[1][1]) > np.abs(trips[0][1])
    lags, strong = np.where(is_second, trips[1], trips[0]), second
    strong[~is_second], shift[is_second] = iq[~is_second], shift[is_second].conj()
    mean, width, ratio = _fit_strong(strong[:, :1], lags, noise)
    turns = _turns(mean, pulses)
    centred, keys = strong * turns[:, None], _notch_keys(width, ratio)
    kinds, kind = np.unique(keys, return_inverse=True)
    notches = np.stack([_notch(pulses, int(key)) for key in kinds])
    left = _filtered(centred, notches, kind)
    share = np.einsum("kmn,kmn->k", notches, notches)[kind] / pulses
    gain = np.stack(
        [_lag_gains(notches[..., :pulses], shifts, lag)[kind, row] for lag in (1, 2)], 1
    )
    spread = notches[..., :pulses] @ notches[..., :pulses]
    white_lag = _lag_gains(spread, shifts, 1)[kind, row] / (pulses - 1)
    if notch is not None:
        basis = (notch * np.where(is_second[:, None], turns * shift.conj(), turns)[:, None]).astype(
            np.complex64
        )
        weighted = _filtered(basis, notches, kind)
        inverse = np.linalg.inv(basis.conj() @ weighted.mT + 1e-3 * np.eye(len(notch)))
        amounts = (inverse @ (weighted.conj() @ centred.mT)).mT.astype(np.complex64)
        strong -= amounts @ basis * turns.conj()[:, None]
        left -= amounts @ weighted
        lost = np.einsum("gij,gji->g", inverse, weighted.conj() @ weighted.mT).real / pulses
        kept = np.maximum(1 - lost / share, 0.01)
        share, gain, white_lag = share * kept, gain * kept[:, None], white_lag * kept
    left *= (turns.conj() * shift)[:, None]
    return Trips(strong, left, is_second, share, gain, white_lag, np.zeros(len(iq)))


@kernel
def _turns(mean: np.ndarray, pulses: int) -> np.ndarray:
    """The factors that remove each gate's mean Doppler from its pulses."""
    turns = np.empty((mean.size, pulses), np.complex64)
    for gate in range(mean.size):
        phase, step = 1 + 0j, np.exp(-2j * np.pi * mean[gate])
        for pulse in range(pulses):
            turns[gate, pulse] = phase
            phase *= step
    return turns


def _fit_strong(iq: np.ndarray, lags: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, ...]:
    """Mean and width, and the power over the floor that the weak trip and the noise make."""
    pulses, power = iq.shape[-1], np.where(lags[0].real > 0, lags[0].real, np.nan)
    mean = np.nan_to_num(mean_frequency(lags[1]))
    width = np.nan_to_num(gaussian_width(np.abs(lags[1]), np.abs(lags[2]), (1, 2)))
    tapers = best_tapers(np.full(len(iq), 1e4), np.minimum(width, 2.5 / pulses), pulses)
    spectra = np.nan_to_num(periodogram(iq, power, tapers), nan=1)
    # The quarter of the spectrum that lies opposite the mean.
    far = np.rint((mean + 0.375) * pulses).astype(int)[:, None] + np.arange(pulses // 4)
    floor = np.fmax(np.take_along_axis(spectra, far % pulses, axis=1).mean(axis=1), noise / power)
    signal = np.maximum(1 - floor, 0.3)
    spectra /= signal[:, None].astype(np.float32)
    # A notch needs little precision, and so few looks end the fit early.
    fit = fit_periodograms(
        spectra, mean, width, floor / signal, floor / signal, 0.02, tapers, False
    )
    return np.nan_to_num(fit.mean), np.sqrt(fit.variance), signal / floor


def _notch_keys(width: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    by_width = np.log(np.fmax(width / _LEAST_WIDTH, 1)) / np.log(_WIDTH_STEP)
    by_power = np.log(np.fmin(np.fmax(_POWER_MARGIN * ratio, 1), 1e6)) / np.log(_POWER_STEP)
    return (np.rint(by_width) * 16 + np.rint(by_power)).astype(int)


@lru_cache(maxsize=512)
def _notch(pulses: int, key: int) -> np.ndarray:
    """Q, with its rows padded to whole vectors."""
    width, ratio = _LEAST_WIDTH * _WIDTH_STEP ** (key // 16), _POWER_STEP ** (key % 16)
    lags = np.subtract.outer(np.arange(pulses), np.arange(pulses))
    inverse = np.linalg.inv(
        ratio * np.exp(np.maximum(-2 * (np.pi * width * lags) ** 2, -60)) + np.eye(pulses)
    )
    inverse[np.abs(inverse) < 1e-12] = 0
    return np.pad(inverse, ((0, 0), (0, padded(pulses, 2 * LANES) - pulses))).astype(np.float32)


@kernel
def _filtered(series: np.ndarray, notches: np.ndarray, kind: np.ndarray) -> np.ndarray:
    """Each of (gate, series, pulse) times its gate's kind of Q."""
    (_, count, pulses), size = series.shape, notches.shape[2]
    filtered, parts, sums = np.empty_like(series), series.view(np.float32), aligned_zeros(2 * size)
    for gate in np.argsort(kind):
        for index in range(count):
            at = 2 * (gate * count + index) * pulses
            for first in range(0, size, 2 * LANES):
                real = imag = real_on = imag_on = splat(0)
                for pulse in range(pulses):
                    place = (kind[gate] * pulses + pulse) * size + first
                    weights, weights_on = load(notches, place), load(notches, place + LANES)
                    a, b = load_splat(parts, at + 2 * pulse), load_splat(parts, at + 2 * pulse + 1)
                    real, imag = real + weights * a, imag + weights * b
                    real_on, imag_on = real_on + weights_on * a, imag_on + weights_on * b
                store(sums, first, real)
                store(sums, first + LANES, real_on)
                store(sums, size + first, imag)
                store(sums, size + first + LANES, imag_on)
            for pulse in range(pulses):
                filtered[gate, index, pulse] = complex(sums[pulse], sums[size + pulse])
    return filtered


def _lag_gains(notches: np.ndarray, shifts: np.ndarray, lag: int) -> np.ndarray:
    """(notch, code): the factor on a second trip's lag, once it is notched and cohered."""
    steps = shifts[:, lag:] * shifts[:, :-lag].conj()
    products = notches[:, lag:, lag:] * notches[:, :-lag, :-lag]
    sums = sum(np.sum(products @ part.T * part.T, axis=1) for part in (steps.real, steps.imag))
    return sums / steps.shape[1]
