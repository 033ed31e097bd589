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
from radarflow.doppler._lags import gaussian_width, mean_power

# The limits are ours, tuned on rain 0.03 to 0.4 cycles wide, at 0 to 50 dB and 16 to 64 pulses.
_WIDE = 0.06  # cycles; staggered noise is sought beside a Gaussian of this width
_LEAST_COHERENCE = 0.6  # of the gates in which it is sought
_CLEARLY_LESS = 1.3  # factor under the first estimate, from which another one replaces it
_WIDEST = 0.135  # cycles; any wider echo seems 0.19 wide over a floor that it makes itself
_MOST_LEAKED = 0.15  # share of the floor that echo may be, by its Gaussian
_MOST_ERROR = 0.17  # relative standard error of a noise that counts as known; 1.5 dB is 2 of them
_LEAST_GATES = 8  # to judge that error from
_USUAL_IMBALANCE = 0.1  # standard deviation of H's share of the two noises, about a half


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
    iq = iq[np.argsort(smooth, stable=True)[: max(len(iq) // 3, min(len(iq), 4 * _LEAST_GATES))]]
    echo = _moments(iq[:, :, 0], first[0], pattern)
    total = echo.signal + first[0]
    signal, lag = np.mean(echo.signal / total), np.mean(echo.coherence)
    width = float(gaussian_width(np.array(max(signal, 0)), np.array(lag), (0, 1)))
    leaked = _far_sequences(steps, round(max(width, 0.02), 2), 8)[1] * np.median(echo.signal)
    if not width > _WIDEST and leaked < _MOST_LEAKED * first[0]:
        return Level(first, True)
    if np.isfinite(of_sweep[0]) and (may_change or np.all(first < _CLEARLY_LESS * of_sweep)):
        return Level(np.fmin(first, of_sweep) if may_change else first, True)
    if iq.shape[2] < 2 or len(iq) < _LEAST_GATES or not may_change or pattern.sent != "both":
        return Level(first, False)
    far = _far_sequences(steps, round(min(width, _WIDEST), 2), 4)[0]
    found = _unshared(iq[:, :, :2] * _turns(echo, steps)[:, None, None], far)
    return Level(np.fmin(first, found.noise), found.is_sure)


def _moments(iq: np.ndarray, noise: float, pattern: PulsePattern) -> Moments:
    if pattern.scheme == "staggered":
        return staggered_pulse_pair(iq, noise, pattern)
    return pulse_pair(iq, np.array(noise), None, (0, 1))


def _turns(echo: Moments, steps: tuple[float, ...]) -> np.ndarray:
    """What takes each gate's mean Doppler off its pulses."""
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
