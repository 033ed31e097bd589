"""SZ(8/64) and random phase: two trips from one dwell, by the phases that were sent.

Cohered to one trip, the other is spread over the spectrum, and acts as noise. So the stronger is
estimated as any even train is. It is then taken out by the inverse Q of its covariance, which is a
notch of just the width that it needs, with no taper. What is left, cohered to the weaker trip, has
that one's power and first lag, each times a gain that follows from Q and the code.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, load_splat, padded, splat, store
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._clutter.filter import clutter_notches
from radarflow.doppler._estimators.fits import Moments
from radarflow.doppler._estimators.lags import (
    gaussian_width,
    lag_products,
    mean_frequency,
    mean_power,
    mean_product,
)
from radarflow.doppler._estimators.periodogram import periodogram
from radarflow.doppler._estimators.periodogram_likelihood import fit_periodograms
from radarflow.doppler._estimators.polarimetry import Covariance
from radarflow.doppler._estimators.tapers import best_tapers
from radarflow.doppler._fields import is_weak, screen, set_flag
from radarflow.doppler._looks import Looks
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.noise import with_noise
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._prepare.screening import screened
from radarflow.doppler._schemes.trips import gates_at
from radarflow.doppler._schemes.uniform import fields_of
from radarflow.doppler._series import Block, Fields, Setup, blank_fields, put_fields

MIN_CODED_PULSES, MAX_CODED_PULSES = 16, 256

# The notch is cut for a trip this many times as strong as was measured. Tuned on
# Gaussian trips of 1 to 6 m/s, 0 to 40 dB apart, at 64 pulses.
_POWER_MARGIN = 10.0
# Notches are tabulated by these factors in width, from the least one, and in power.
_LEAST_WIDTH, _WIDTH_STEP, _POWER_STEP = 0.012, 1.12, 4.0
# The weak trip is lost if the notch leaves less of the spectrum, if the strong one is more times
# stronger (real transmitters have phase noise), or if it does not cohere this well.
_LEAST_SHARE, _MOST_RATIO, _LEAST_CORRELATION = 0.11, 2e4, 0.4
# Its width is given only where this much of the spectrum is left.
_SHARE_FOR_WIDTH = 0.36
# A stronger trip that coheres less than this is a further one, or several.
_LEAST_COHERENCE = 0.25
# A weak trip is all along a ray if the median of so many gates coheres this well.
_LEAST_GATES, _PLAIN_COHERENCE = 16, 0.7
# Under clutter, the strong trip shows better each time that it has been put back into the notch.
_CLUTTER_PASSES = 3


class _Parted(NamedTuple):
    """Each is (gate, polarization, pulse), cohered to its own trip.

    ``share`` is what the notch left of white power, and ``gain`` of the weak trip's lags 1 and 2.
    """

    strong: np.ndarray
    weak: np.ndarray
    is_second: np.ndarray
    share: np.ndarray
    gain: np.ndarray


def coded_fields(block: Block, train: Train, setup: Setup) -> Fields:
    fields, whole = blank_fields(setup.names, len(block.iq)), block
    is_sampled = block.has_samples(np.arange(1, 5))
    is_sampled |= block.flags[:, 0] & QualityFlag.NO_SIGNAL > 0
    if not is_sampled.any():
        return fields
    # The first pulse's second trip was sent before the dwell, with a phase that is not known.
    block = screened(block.of_gates(is_sampled).of_pulses(slice(1, None)), setup)
    rows, row = np.unique(block.code, return_inverse=True)
    sent = setup.phasors[rows, : block.iq.shape[-1] + 1]
    shifts = sent[:, 1:] * sent[:, :-1].conj()
    if not setup.is_noise_known:
        trips = block.iq, block.iq * shifts[row, None, None]
        block = with_noise(block, setup, [(iq[..., :-1], iq[..., 1:]) for iq in trips])
    parted, has_clutter = _parted(block, shifts, row, setup)
    if not setup.is_noise_known:
        block = block._replace(noise=_noise_under_trips(block, parted))
    strong, weak = _fields_of_trips(block, parted, train, setup)

    first = np.flatnonzero(is_sampled)
    source = gates_at(whole.ray, whole.distance, is_sampled, whole.distance - whole.trip)
    second = np.flatnonzero((source >= 0) & ~is_sampled)
    heard = np.searchsorted(first, source[second])
    for gates, own, is_second in ((first, slice(None), False), (second, heard, True)):
        is_strong = parted.is_second[own] == is_second
        found = {
            n: np.where(is_strong, strong[n][own], weak[n][own] if n in weak else np.nan)
            for n in strong
        }
        found["DBZH"] = found["DBZH"] + whole.dbz_offset[gates]
        set_flag(
            found["quality_flag"], QualityFlag.CLUTTER_FILTERED, has_clutter[own] & (not is_second)
        )
        put_fields(fields, gates, found)
    return fields


def _noise_under_trips(block: Block, parted: _Parted) -> np.ndarray:
    """On a ray with a weak trip in most gates, its estimated noise is that trip. Its lag tells."""
    weak, noise = parted.weak[:, :1], block.noise.copy()
    level = mean_power(weak) / parted.share
    coherent = np.abs(mean_product(weak[..., :-1], weak[..., 1:]) / parted.gain[:, 0]) / level
    for start, stop in pairwise(block.starts()):
        own = start + np.flatnonzero(
            (parted.share[start:stop] >= _SHARE_FOR_WIDTH) & (level[start:stop] > 0)
        )
        if own.size >= _LEAST_GATES and (share := np.median(coherent[own])) > _PLAIN_COHERENCE:
            most = np.median(level[own]) * max(1 - share, 0.01)
            noise[start:stop] *= np.minimum(most / noise[start:stop, :1], 1)
    return noise


def _parted(
    block: Block, shifts: np.ndarray, row: np.ndarray, setup: Setup
) -> tuple[_Parted, np.ndarray]:
    """``shifts[row]`` coheres each gate to the second trip. Also returns the gates with clutter."""
    iq, noise = block.iq[:, 0], block.noise[:, 0]
    parted, has_clutter = _part(iq, noise, shifts, row), np.zeros(len(iq), bool)
    for gates, notch in clutter_notches(block, setup, is_deep=True):
        left = iq[gates] - (iq[gates].astype(complex) @ notch.T) @ notch
        for _ in range(_CLUTTER_PASSES):
            found = _part(left.astype(np.complex64), noise[gates], shifts, row[gates], notch)
            back = np.where(found.is_second[:, None], shifts[row[gates]].conj(), 1)
            left = found.strong * back[:, None]
        for values, own in zip(parted, found, strict=True):
            values[gates] = own
        has_clutter[gates] = setup.options.clutter == "regression"
    return parted, has_clutter


def _part(
    iq: np.ndarray,
    noise: np.ndarray,
    shifts: np.ndarray,
    row: np.ndarray,
    notch: np.ndarray | None = None,
) -> _Parted:
    """Of (gate, polarization, pulse). The first trip may hold anything along ``notch``'s rows."""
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
        share, gain = share * kept, gain * kept[:, None]
    left *= (turns.conj() * shift)[:, None]
    return _Parted(strong, left, is_second, share, gain)


@kernel
def _turns(mean: np.ndarray, pulses: int) -> np.ndarray:
    """What takes each gate's mean Doppler off its pulses."""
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


def _fields_of_trips(
    block: Block, parted: _Parted, train: Train, setup: Setup
) -> tuple[Fields, Fields]:
    """Of the strong trip and the weak one, with DBZH still lacking its offset."""
    options, (gates, _, pulses) = setup.options, parted.weak.shape
    block = block._replace(dbz_offset=np.zeros(gates))
    ones, share = np.ones(gates), parted.share
    levels, totals = (
        np.vecdot(iq, iq).real.astype(float) / pulses for iq in (parted.weak, parted.strong)
    )
    levels /= share[:, None]
    samples = np.maximum(np.rint(share * pulses), 1)
    is_quiet = is_weak(levels[:, 0], block.noise[:, 0], samples, options)
    is_open = share >= _LEAST_SHARE
    # Only a weak trip that shows is noise to the strong one. It cannot be the stronger.
    beside = np.clip(levels - block.noise, 0, np.maximum(totals - block.noise, 0) / 2)
    beside *= (is_open & ~is_quiet)[:, None]
    weak_cross = mean_product(parted.weak[:, :1], parted.weak[:, -1:]) / share
    lag, next_lag = lag_products(parted.weak[:, :1], 3)[1:] / parted.gain.T

    def covariance(signals: np.ndarray, cross: np.ndarray, count: np.ndarray) -> Covariance:
        is_heard = ~is_weak(signals[:, -1] + block.noise[:, -1], block.noise[:, -1], count, options)
        return Covariance(signals[:, 0], signals[:, -1], cross, is_heard & np.isfinite(cross))

    def looks(iq: np.ndarray, noise: np.ndarray) -> Looks:
        return Looks(iq[:, None], iq[:, :1], noise, ones, ones, None)

    cross = mean_product(parted.strong[:, :1], parted.strong[:, -1:])
    cross -= weak_cross * np.nan_to_num(beside[:, 0] / (levels - block.noise)[:, 0])
    own = covariance(totals - block.noise - beside, cross, ones * pulses)
    is_lagged = options.polarimetry == "multi_lag"
    strong = fields_of(
        block,
        looks(parted.strong, block.noise + beside),
        train,
        setup,
        covariance=None if is_lagged else own,
    )
    is_mixed = strong["SQIH"] * totals[:, 0] < _LEAST_COHERENCE * own.first
    is_mixed |= (
        (strong["quality_flag"] & QualityFlag.NO_SIGNAL > 0)
        & ~is_quiet
        & is_open
        & (beside[:, 0] > block.noise[:, 0])
    )
    signal = levels[:, 0] - block.noise[:, 0]
    is_lost = ~is_quiet & (
        (np.abs(lag) < _LEAST_CORRELATION * signal) | (own.first > _MOST_RATIO * signal)
    )
    is_lost |= (is_mixed & ~is_quiet) | (~is_open & (own.first > block.noise[:, 0]))

    def weak_moments(
        _looks: Looks, invalid: np.ndarray, flags: np.ndarray, options: MomentOptions, _range: float
    ) -> tuple[Moments, np.ndarray]:
        width = np.where(
            share >= _SHARE_FOR_WIDTH, gaussian_width(np.abs(lag), np.abs(next_lag), (1, 2)), np.nan
        )
        coherence = np.abs(lag) / levels[:, 0]
        moments = {
            "signal": signal,
            "mean": mean_frequency(lag),
            "width": width,
            "coherence": coherence,
        }
        return moments, screen(
            flags, invalid | ~np.isfinite(signal), is_quiet | ~is_open, moments, options
        )

    other = covariance(levels - block.noise, weak_cross, samples)
    weak = fields_of(block, looks(parted.weak, block.noise), train, setup, weak_moments, other)
    return _censored(strong, is_mixed), _censored(weak, is_lost)


def _censored(fields: Fields, is_overlaid: np.ndarray) -> Fields:
    flags = fields["quality_flag"]
    flags[is_overlaid] &= ~Flags(QualityFlag.NO_SIGNAL)
    set_flag(flags, QualityFlag.OVERLAID, is_overlaid)
    for name in fields.keys() - {"quality_flag", "noise_power", "noise_power_v"}:
        fields[name] = np.where(is_overlaid, np.nan, fields[name])
    return fields
