"""The noise of a ray that has no clear gates, and whether its echo lets that be known.

What lies opposite an echo's mean velocity is noise only if the echo is narrow. Else the sweep's
other rays tell, or else the part of it that H and V do not share.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radarflow._numerics.waveforms import gaussian_correlation
from radarflow._pulse_schemes import PulsePattern
from radarflow._screening.noise import noise_floor
from radarflow.doppler._estimators.pulse_pair import pulse_pair, staggered_pulse_pair
from radarflow.doppler._estimators.records import Moments
from radarflow.doppler._lags import covariances, gaussian_width, lag_products, mean_power

# The limits are ours, tuned on rain 0.03 to 0.4 cycles wide, at 0 to 50 dB and 16 to 64 pulses.
_WIDE = 0.06  # cycles; staggered noise is sought beside a Gaussian of this width
_LEAST_COHERENCE = 0.6  # of the gates in which it is sought
_CLEARLY_LESS = 1.3  # factor under the first estimate, from which another one replaces it
_WIDEST = 0.135  # cycles; any wider echo seems 0.19 wide over a floor that it makes itself
_LEAST_DEVIATIONS = 3.0  # by which the first lag must stand out, to show any echo
_MOST_LEAKED = 0.3  # share of the floor that echo may be, by its Gaussian
_NEGLIGIBLE = 0.1  # such a share, for which no better estimate is sought
_ALIKE = 1.6  # factor in power within which gates count among the weakest
_MOST_ERROR = 0.12  # relative standard error of a noise that counts as known
_LEAST_GATES = 8  # to judge that error from
_USUAL_IMBALANCE = 0.15  # standard deviation of H's share of the two noises, about a half


class Level(NamedTuple):
    """Each channel's ``noise``. If that is not ``is_sure``, it is an upper bound."""

    noise: np.ndarray
    is_sure: bool


def checked_level(
    iq: np.ndarray, pattern: PulsePattern, first: np.ndarray, of_sweep: np.ndarray, may_change: bool
) -> Level:
    """For one ray's (gate, look, channel, pulse), whose spectra have the floor ``first``."""
    steps = pattern.steps if pattern.scheme == "staggered" else (1.0,) * (iq.shape[-1] - 1)
    power = mean_power(iq[:, :, 0])
    iq, power = (values[(power > 0) & (power < np.inf)] for values in (iq, power))
    if not len(iq) or np.isnan(first[0]):
        return Level(first, True)
    if pattern.scheme == "staggered":
        first = np.array(
            [_beside_staggered(iq[:, :, n], pattern, own) for n, own in enumerate(first)]
        )
    # The weakest echo adds least to the floor.
    padded = np.pad(np.log(power), 3, mode="edge")
    smooth = np.convolve(padded, np.ones(7), "valid")
    weakest = np.sort(smooth)[min(max(len(iq) // 8, 4 * _LEAST_GATES), len(iq) - 1)]
    iq = iq[smooth <= weakest + 7 * np.log(_ALIKE)]
    echo = _moments(iq[:, :, 0], first[0], pattern)
    width, leaked = _leakage(iq, echo, first[0], pattern)
    is_near = leaked < _MOST_LEAKED * first[0]
    if leaked < _NEGLIGIBLE * first[0]:
        return Level(first, True)
    if np.isfinite(of_sweep[0]) and (may_change or np.all(first < _CLEARLY_LESS * of_sweep)):
        return Level(np.fmin(first, of_sweep) if may_change else first, True)
    if iq.shape[2] < 2 or len(iq) < _LEAST_GATES or not may_change or pattern.sent != "both":
        return Level(first, is_near)
    far = _far_sequences(steps, round(min(width, _WIDEST), 2), 4)[0]
    # A gate's own velocity would put the far sequences where its shared part happens to be low.
    phasors = np.nan_to_num(np.exp(2j * np.pi * echo.mean / pattern.extent))
    beside = np.convolve(phasors, [1, 1, 1, 0, 1, 1, 1], "same")
    echo = echo._replace(mean=np.angle(beside) * pattern.extent / (2 * np.pi))
    found = _unshared(iq[:, :, :2] * _turns(echo, steps)[:, None, None], far)
    return Level(np.fmin(first, found.noise), found.is_sure or is_near)


def _leakage(
    iq: np.ndarray, echo: Moments, floor: float, pattern: PulsePattern
) -> tuple[float, float]:
    """The echo's width, and the most that it may add to the floor that was measured."""
    power, samples = echo.signal + floor, iq[0, :, 0].size
    if pattern.scheme == "staggered":
        signal, lag = np.maximum(np.mean(echo.signal / power), 0), np.mean(echo.coherence)
        width = float(gaussian_width(signal, lag, (0, 1)))
        share = _far_sequences(pattern.steps, round(max(width, 0.02), 2), 8)[1]
        return width, np.inf if width > _WIDEST else share * np.median(echo.signal)
    if iq.shape[-1] < 4:
        return 0.0, 0.0
    # Lags 1 and 2 need no noise level. Their squares lose what chance adds to them.
    lags = lag_products(iq[:, :, 0], 3)[1:] / power
    first, second = np.mean(np.abs(lags) ** 2, axis=1)
    chance = (1 + 2 * first) / samples
    error = _LEAST_DEVIATIONS * chance / np.sqrt(len(iq))
    # Echo of one velocity shows sooner in the sum of its gates' lags.
    summed = np.abs(lags.mean(axis=1)) ** 2 - _LEAST_DEVIATIONS**2 * chance / len(iq)
    first = max((first - 1 / samples) * (first - 1 / samples > error), summed[0])
    second = max(second - chance - error * 0.7, summed[1], 1e-12)
    shared = _shared_part(iq)
    if not first > 0:
        return _WIDEST, np.inf if shared else 0.0
    width = float(gaussian_width(np.sqrt(first), np.sqrt(second), (1, 2)))
    total = np.mean(power)
    signal = np.clip(np.sqrt(first) * np.exp(2 * (np.pi * width) ** 2), shared, 1) * total
    # The Hann window widens it, and the nearest of the far bins lie short of half a cycle away.
    spread = np.hypot(width, 0.58 / iq.shape[-1])
    leaked = signal * 2 * np.exp(-0.5 * (0.46 / spread) ** 2) / (np.sqrt(2 * np.pi) * spread)
    # A floor that leaves the echo less power than its lags show has taken some of it.
    return width, max(leaked, (signal + floor - total) * (floor > 0.3 * total))


def _shared_part(iq: np.ndarray) -> float:
    """The part of the power that is plainly alike in H and V, and so is echo even if white."""
    if iq.shape[2] < 2:
        return 0.0
    h, v, cross = covariances(iq[:, :, 0], iq[:, :, 1])
    squared = np.mean(np.abs(cross) ** 2 / (h * v)) - 2 / iq[0, :, 0].size
    return float(np.sqrt(squared)) if squared > 0.1 else 0.0


def _moments(iq: np.ndarray, noise: float, pattern: PulsePattern) -> Moments:
    if pattern.scheme == "staggered":
        return staggered_pulse_pair(iq, noise, pattern)
    return pulse_pair(iq, np.array(noise), None, (0, 1))


def _turns(echo: Moments, steps: tuple[float, ...]) -> np.ndarray:
    """The factors that remove each gate's mean Doppler from its pulses."""
    times = np.append(0, np.cumsum(steps))
    return np.exp(-2j * np.pi * np.nan_to_num(echo.mean)[:, None] * times).astype(np.complex64)


@lru_cache(maxsize=256)
def _far_sequences(steps: tuple[float, ...], width: float, part: int) -> tuple[np.ndarray, float]:
    """The part of all sequences that holds least of a Gaussian, as columns; and its power there."""
    times = np.append(0, np.cumsum(steps))
    values, vectors = np.linalg.eigh(gaussian_correlation(times[:, None] - times, width).real)
    count = max(times.size // part, 1)
    return vectors[:, :count].astype(np.float32), float(values[:count].mean())


def _beside_staggered(iq: np.ndarray, pattern: PulsePattern, first: float) -> float:
    """Uneven pulses spread echo over a spectrum, but not over the sequences that hold least."""
    echo = staggered_pulse_pair(iq, 0.0, pattern)
    has_echo = echo.coherence > _LEAST_COHERENCE
    if has_echo.mean() <= 0.5:
        return first
    far = _far_sequences(pattern.steps, _WIDE, 8)[0]
    centred = (iq * _turns(echo, pattern.steps)[:, None])[has_echo]
    levels = np.mean(np.abs(centred @ far) ** 2, axis=(1, 2))
    level = noise_floor(levels[None], far.shape[1] * iq.shape[1], 0.99, least_start=4)[0]
    return level if _CLEARLY_LESS * level < first else first


def _unshared(iq: np.ndarray, far: np.ndarray) -> Level:
    """From (gate, look, H and V, pulse) without its mean Doppler.

    In any part of the spectrum, a channel's power is its noise plus a fixed multiple of what H and
    V share there. The whole dwell and its ``far`` sequences give two such equations.
    """
    whole, apart = (
        np.einsum("glcp,gldp->gcd", part, part.conj()).astype(complex) / part[0, :, 0].size
        for part in (iq, iq @ far)
    )
    shared = np.abs(whole[:, 0, 1])
    far_shared = (apart[:, 0, 1] * whole[:, 0, 1].conj()).real / shared
    powers, far_powers = (np.diagonal(part, axis1=1, axis2=2).real for part in (whole, apart))
    gains = powers.sum(axis=0) / powers.sum()
    # If the echo were wholly correlated, all that is not shared would be noise.
    bound = np.mean(far_powers - far_shared[:, None] * powers / np.sqrt(powers.prod(1))[:, None], 0)
    weights = 1 - far_shared / shared
    # In these units an echo is as strong in H as in V.
    terms = (far_powers - powers * (1 - weights[:, None])) / gains
    noise = terms.sum(axis=0) / weights.sum()
    residuals = (terms - weights[:, None] * noise) / weights.sum()
    both, error = noise.sum(), np.linalg.norm(residuals.sum(axis=1))
    most = np.sum(bound / gains)
    is_sure = 0 < error < _MOST_ERROR * both and most < 4 * both
    # The sum of the two is known far better than their difference.
    usual, share_error = gains[1], np.linalg.norm(residuals[:, 0]) / (both if is_sure else most)
    trust = _USUAL_IMBALANCE**2 / (_USUAL_IMBALANCE**2 + share_error**2) * is_sure
    share = np.clip(usual + trust * (noise[0] / both - usual), 0.05, 0.95)
    return Level((both if is_sure else most) * np.array([share, 1 - share]) * gains, bool(is_sure))
