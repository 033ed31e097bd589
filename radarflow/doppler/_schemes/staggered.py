"""Staggered PRT: velocity over the extended interval, and power to the long PRT's range."""

from functools import partial

import numpy as np

from radarflow._screening.noise import noise_floor
from radarflow.doppler._clutter.filter import filter_clutter
from radarflow.doppler._estimators.fits import Gates, Moments
from radarflow.doppler._estimators.lags import (
    gaussian_width,
    mean_frequency,
    mean_power,
    sums_by_step,
)
from radarflow.doppler._estimators.uneven_likelihood import fit_uneven, restore_uneven
from radarflow.doppler._fields import is_weak, refine, screen
from radarflow.doppler._looks import Looks
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.noise import with_noise
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._prepare.screening import screened
from radarflow.doppler._schemes.batch import noise_beyond, power_fields
from radarflow.doppler._schemes.trips import CLASSICAL, echo_power, gates_at, with_doppler
from radarflow.doppler._schemes.uniform import fields_of, pooled
from radarflow.doppler._series import Block, Fields, Setup, blank_fields, put_fields

# Echo from beyond the short range counts from this share of a gate's own power. Where the range
# axis ends before it, it shows as this ratio between the powers of the two sets of pulses.
_LEAST_OVERLAY, _PLAIN_OVERLAY = 0.03, 4.0
# auto takes the rules above this misfit, which under 1% of Gaussian spectra reach.
_MOST_MISFIT = 2.4
# Under rain, noise is sought beside a Gaussian of this width in cycles per short PRT, in so many
# gates that cohere this well. It counts if it is this many times under the first estimate.
_WIDE, _SURVEY_GATES, _LEAST_COHERENCE, _CLEARLY_LESS = 0.06, 64, 0.6, 1.3


def staggered_fields(block: Block, train: Train, setup: Setup) -> Fields:
    steps, gates = np.array(train.steps), len(block.iq)
    short, long = np.flatnonzero(steps == 1), np.flatnonzero(steps == steps.max())
    # Sampling stops at the next pulse.
    is_far = ~block.has_samples(short) & (long.size > 2)
    is_far = is_far & block.has_samples(long) if is_far.any() else is_far
    far, near = np.flatnonzero(is_far), np.flatnonzero(~is_far)
    spacing, fields = (
        float(np.mean(np.diff(train.times()[long]) if long.size > 1 else 1)),
        blank_fields(setup.names, gates),
    )
    if near.size == 0:
        outer = with_noise(block.of_pulses(long), setup)
        return _without_doppler(power_fields(outer, train, setup, spacing, is_far & False))
    inner = screened(block.of_gates(near) if far.size else block, setup, _period(steps))
    if not setup.is_noise_known:
        inner = with_noise(inner, setup, [_pairs(inner.iq, steps == s) for s in np.unique(steps)])
        inner = inner._replace(noise=_noise_under_rain(inner, train))
    if far.size:
        noise = block.noise if setup.is_noise_known else noise_beyond(block, near, inner.noise)
        outer = screened(block._replace(noise=noise).of_gates(far).of_pulses(long), setup)
        found = power_fields(outer, train, setup, spacing, np.zeros(far.size, bool))
        put_fields(fields, far, _without_doppler(found))

    restore = partial(restore_uneven, train=train)
    own, looks = pooled(inner, filter_clutter(inner, setup, train.times(), restore), setup.options)
    beyond = np.full(near.size, np.nan)
    if far.size:
        source = gates_at(block.ray, block.distance, is_far, block.distance + block.trip)[near]
        beyond = np.where(source < 0, np.nan, echo_power(fields)[source])
    clean, overlay = _overlay(looks, steps, beyond)
    looks = looks.with_noise(looks.noise + (overlay * short.size / (steps.size + 1))[:, None])
    found = fields_of(own, looks, train, setup, partial(_moments, train=train))
    put_fields(fields, near if far.size else slice(None), found)
    if (overlaid := np.flatnonzero(overlay > 0)).size:
        has_clutter = looks.share[overlaid] < 1
        powers = power_fields(
            inner.of_gates(overlaid).of_pulses(clean), train, setup, spacing, has_clutter
        )
        white = {name: values for name, values in found.items() if name not in CLASSICAL}
        # Half of the pulses carry it, and the estimators take it for noise.
        others = overlay[overlaid] * own.correction[overlaid, 0] / 2
        put_fields(fields, near[overlaid], with_doppler(powers, white, overlaid, others))
    return fields


def _noise_under_rain(block: Block, train: Train) -> np.ndarray:
    """A ray without clear gates got its noise from spectra, which uneven pulses fill with echo.

    What stands in for the bins opposite an echo are the sequences that hold least of a wide one.
    """
    noise, times, starts = block.noise.copy(), train.times(), block.starts()
    far = np.linalg.eigh(np.exp(-2 * (np.pi * _WIDE * (times[:, None] - times)) ** 2))[1]
    far = far[:, : max(times.size // 8, 1)].astype(np.float32)
    is_flat = np.fmin.reduceat(noise, starts[:-1]) == np.fmax.reduceat(noise, starts[:-1])
    for ray, channel in zip(*np.nonzero(is_flat), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        iq = block.iq[own, :, channel][:: -(-(own.stop - own.start) // _SURVEY_GATES) | 1]
        power = mean_power(iq)
        rules = _by_rules(iq, power, train)
        has_echo = rules["coherence"] > _LEAST_COHERENCE * power
        if has_echo.sum() > 0.5 * np.count_nonzero(power > 0):
            turns = np.exp(-2j * np.pi * rules["mean"][has_echo, None, None] * times)
            levels = np.mean(np.abs((iq[has_echo] * turns) @ far) ** 2, axis=(1, 2))
            level = noise_floor(levels[None], far.shape[1] * iq.shape[1], 0.99, least_start=4)[0]
            if _CLEARLY_LESS * level < noise[own.start, channel]:
                noise[own, channel] = level
    return noise


def _period(steps: np.ndarray) -> int:
    return next((n for n in range(2, 5) if np.array_equal(steps[n:], steps[:-n])), 1)


def _pairs(iq: np.ndarray, is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pulses before and after the chosen intervals, as views if those are regular."""
    at = np.flatnonzero(is_chosen)
    if at.size < 2 or np.ptp(np.diff(at)):
        return iq[..., at], iq[..., at + 1]
    step = at[1] - at[0]
    return iq[..., at[0] : at[-1] + 1 : step], iq[..., at[0] + 1 : at[-1] + 2 : step]


def _without_doppler(powers: Fields) -> Fields:
    nothing = np.full(len(powers["quality_flag"]), -1)
    return with_doppler(powers, powers, nothing, 0 * nothing)


def _overlay(looks: Looks, steps: np.ndarray, beyond: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pulses that follow a long interval, and the power that the others have on top."""
    clean = np.flatnonzero(steps == steps.max()) + 1
    if clean.size < 3 or _period(steps) == 1:
        return clean, np.zeros(beyond.size)
    own, mixed = sums_by_step(looks.iq[:, :, 0], steps == [[steps.max()], [1]])[1]
    limit = _PLAIN_OVERLAY * max(24 / clean.size, 1)
    is_overlaid = np.where(np.isnan(beyond), mixed > limit * own, beyond > _LEAST_OVERLAY * own)
    return clean, np.where(is_overlaid, np.maximum(mixed - own, 0), 0)


def _by_rules(iq: np.ndarray, signal: np.ndarray, train: Train) -> Moments:
    """The short pairs' velocity, in the interval where the other pairs agree with it best."""
    steps = np.array(train.steps)
    kinds = np.unique(steps)
    lags = dict(zip(kinds, sums_by_step(iq, steps == kinds[:, None])[0], strict=True))
    size, mean = np.abs(lags[1]), mean_frequency(lags.pop(1))
    best, least = mean, np.full(mean.size, np.inf)
    phases = {step: mean_frequency(lag) for step, lag in lags.items()}
    first = mean - np.floor(mean + train.extent / 2)
    for fold in range(int(np.ceil(train.extent))):
        trial = first + fold
        misses = (trial * step - phase for step, phase in phases.items())
        miss = sum((miss - np.rint(miss)) ** 2 for miss in misses)
        is_better = (miss < least) & (trial <= train.extent / 2)
        best, least = np.where(is_better, trial, best), np.where(is_better, miss, least)
    width = gaussian_width(signal, size, (0, 1))
    return {
        "signal": signal,
        "mean": np.where(size > 0, best, np.nan),
        "width": width,
        "coherence": size,
    }


def _moments(
    looks: Looks,
    invalid: np.ndarray,
    flags: np.ndarray,
    options: MomentOptions,
    dynamic_range: float,
    train: Train,
) -> tuple[Moments, np.ndarray]:
    iq, noise = looks.restored, looks.noise[:, 0]
    power = mean_power(iq)
    start = _by_rules(iq, power - noise, train)
    start["coherence"] /= power
    weak = is_weak(
        looks.level(0) if looks.is_filtered() else power, noise, looks.samples(), options
    )
    kept = screen(flags, invalid | ~np.isfinite(start["signal"]), weak, start, options)
    if options.method == "pulse_pair":
        return start, kept

    def estimate(gates: Gates, begin: Moments) -> Moments:
        fit = fit_uneven(
            iq[gates], begin["signal"], noise[gates], looks.worth[gates], train, dynamic_range
        )
        if options.method == "auto":
            # The likelihood is still the better judge of the interval.
            rules = begin["mean"] + np.rint(fit["mean"] - begin["mean"])
            failed = fit["failed"] = (fit["misfit"] > _MOST_MISFIT) & np.isfinite(begin["width"])
            fit["mean"][failed], fit["width"][failed] = rules[failed], begin["width"][failed]
            fit["mean_error"][failed] = fit["width_error"][failed] = np.nan
        return fit

    return refine(start, kept, estimate, options), kept
