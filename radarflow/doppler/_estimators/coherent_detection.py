"""Find echo that is too weak for its power to show, by what noise lacks: correlation.

In units of each channel's noise, the spectra of H and V and their cross-spectrum are smoothed by a
typical width of weather, and the test takes the largest S_hh + S_vv + 2 |S_hv|. That is the largest
of a family of quadratic forms, over the velocity and the differential phase. One form's tail comes
from its eigenvalues by the saddle point. Their largest has that tail times the number of peaks that
the family has room for, which the form's curvature along each of the two angles gives.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from radarflow._numerics.windows import taper
from radarflow.doppler._estimators.records import Moments
from radarflow.doppler._series import Series, Setup

# The limits are ours, tuned on rain 0.02 to 0.3 cycles wide, at 16 to 256 pulses.
POWER_SHARE = 0.55  # of the false alarms that the power of H keeps; that costs it 0.2 dB
_PEAK_SHARE = 0.5  # that the smoothed spectra get; the tests share some, so these add up to over 1
_WHITE_SHARE = 0.15  # that the unsmoothed sum of H and V gets, for wide spectra
_WIDTH = 0.045  # cycles, of the Gaussian that smooths
_CENTRES = 24  # velocities that are tried in each cycle
_LEAST_BINS = 32  # a shorter dwell is padded, or its peaks would fall between the bins
_MOST_PULSES = 128  # a longer dwell is cut into looks; weather is not correlated for so long
_LEAST_OF_V = 0.1  # share of V's SNR that H must have, since the fields are those of H
# For standard errors that cover the truth in the gates that this test adds.
_MEAN_FACTOR, _WIDTH_FACTOR = 1.4, 1.4
_OF_WIDTH = 0.6  # share of the width's error that goes into the mean's
_LEAST_WIDTH_ERROR = 0.012  # cycles


class _Smoother(NamedTuple):
    """Each bin's ``weights`` at the ``centres``, and the spectrum's ``waves`` for uneven pulses.

    The form has these ``eigenvalues`` on noise, and each part such a ``curvature`` in velocity.
    """

    waves: np.ndarray | None
    weights: np.ndarray
    centres: np.ndarray
    eigenvalues: np.ndarray
    curvature: np.ndarray
    extent: float


def coherent_echo(
    series: Series, setup: Setup, is_asked: np.ndarray, levels: list[np.ndarray], cross: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Those of the asked gates that hold echo, and the mean of each one's peak, in cycles.

    ``levels`` has each channel's power in a sample, and ``cross`` the product of the first two.
    """
    channels = 1 + (series.channels[:2] == ("H", "V"))
    floor = series.floor()[:, :channels]
    snr = np.stack(levels[:channels], axis=1) / floor - 1
    is_asked = is_asked & (snr[:, 0] > np.fmax(_LEAST_OF_V * snr[:, -1], 0))
    is_asked &= series.has_little_beside()
    # A channel that is dead or lost counts as zeros.
    scale = np.where(np.isfinite(snr), 1 / np.sqrt(floor), 0).astype(np.float32)
    gates = np.flatnonzero(is_asked & (np.fmax(snr, -1).sum(axis=1) * (snr[:, -1] > -0.9) >= 0))
    if not gates.size:
        return gates, np.empty(0)
    iq = series.iq[gates, :, :channels] * scale[gates, None, :, None]
    iq[~np.isfinite(snr[gates, -1]), :, -1] = 0
    parts = -(-iq.shape[-1] // _MOST_PULSES)
    shape = _times_and_window(series, setup, iq.shape[-1] // parts)
    peak, mean = _highest_peak(iq, parts, _smoother(*shape))
    rate = setup.options.false_alarm
    looks, inverse = np.unique_inverse(series.looks()[gates] * parts)
    limits = [_peak_limit(shape, count, channels, _PEAK_SHARE * rate) for count in looks]
    has_echo = peak > np.array(limits)[inverse]
    if channels == 2:
        total = snr[gates].sum(axis=1) + 2 + 2 * np.abs(cross[gates]) * scale[gates].prod(axis=1)
        counts, inverse = np.unique_inverse(series.samples(setup.window)[gates])
        has_echo |= total > np.array([_sum_limit(n, _WHITE_SHARE * rate) for n in counts])[inverse]
    return gates[has_echo], mean[has_echo]


def with_wider_errors(found: Moments, gates: np.ndarray) -> Moments:
    """These gates were picked for a peak that stands out, so their fits are narrow and too sure."""
    if found.fit is not None:
        mean, width = found.fit.mean_error[gates], found.fit.width_error[gates]
        found.fit.mean_error[gates] = np.hypot(_MEAN_FACTOR * mean, _OF_WIDTH * width)
        found.fit.width_error[gates] = np.hypot(_WIDTH_FACTOR * width, _LEAST_WIDTH_ERROR)
    return found


def _times_and_window(series: Series, setup: Setup, pulses: int) -> tuple[bytes, bytes, float]:
    """Of one look, with the cycles that its velocity can span."""
    whole, is_even = series.iq.shape[-1], series.pattern.scheme != "staggered"
    window = np.ones(whole) if setup.window is None else setup.window
    if series.taper_loss > 1:
        window = window * taper(setup.options.fixed_taper() or "hann", whole)
    # Of a window that is cut into looks, the middle is the strongest.
    first = (whole - pulses) // 2
    times = np.arange(pulses, dtype=float) if is_even else series.pattern.times()[:pulses]
    extent = 1.0 if is_even else series.pattern.extent
    return times.tobytes(), window[first : first + pulses].astype(float).tobytes(), extent


@lru_cache(maxsize=32)
def _smoother(times: bytes, window: bytes, extent: float) -> _Smoother:
    at, shape = np.frombuffer(times), np.frombuffer(window)
    bins = max(round((at[-1] + 1) * extent), round(_LEAST_BINS * extent))
    frequencies, centres = (fft.fftfreq(n) * extent for n in (bins, round(_CENTRES * extent)))
    apart = ((frequencies[:, None] - centres) / extent + 0.5) % 1 * extent - extent / 2
    weights = np.exp(-0.5 * (apart / _WIDTH) ** 2)
    weights /= weights.sum(axis=0) * at.size
    waves = np.exp(-2j * np.pi * np.outer(at, frequencies))
    seen = waves * shape[:, None]
    eigenvalues, vectors = np.linalg.eigh((seen * weights[:, 0]) @ seen.conj().T)
    bending = weights[:, 0] * (1 - (apart[:, 0] / _WIDTH) ** 2) / (2 * np.pi * _WIDTH) ** 2
    curvature = np.abs(vectors.conj().T @ seen) ** 2 @ bending
    uneven = waves.astype(np.complex64) if np.ptp(np.diff(at)) else None
    return _Smoother(uneven, weights.astype(np.float32), centres, eigenvalues, curvature, extent)


def _highest_peak(iq: np.ndarray, parts: int, by: _Smoother) -> tuple[np.ndarray, np.ndarray]:
    """Of (gate, look, channel, pulse): the test's value, and where it lies."""
    (gates, looks, channels, pulses), (bins, centres) = iq.shape, by.weights.shape
    iq = iq[..., : pulses - pulses % parts].reshape(gates, looks, channels, parts, -1)
    spectra = fft.fft(iq, bins, overwrite_x=True) if by.waves is None else iq @ by.waves
    weights = by.weights / (looks * parts)
    squares = np.square(spectra.view(np.float32)).reshape(gates, -1, 2 * bins)
    smooth = _summed(squares) @ np.repeat(weights, 2, axis=0)
    if channels == 2:
        products = (spectra[:, :, 1] * spectra[:, :, 0].conj()).reshape(gates, -1, bins)
        smooth += np.abs(_summed(products) @ (2 * weights).astype(np.complex64))
    best = smooth.argmax(axis=1)
    near = (best[:, None] + [-1, 0, 1]) % centres
    before, peak, after = np.take_along_axis(smooth, near, axis=1).T
    shift = np.nan_to_num(0.5 * (after - before) / (2 * peak - before - after))
    # In quarters, since the matrix products round differently in blocks of another size.
    return peak, by.centres[best] + np.rint(4 * shift) / 4 * by.extent / centres


def _summed(values: np.ndarray) -> np.ndarray:
    return values[:, 0] if values.shape[1] == 1 else np.einsum("glb->gb", values)


@lru_cache(maxsize=256)
def _peak_limit(
    shape: tuple[bytes, bytes, float], looks: float, channels: int, rate: float
) -> float:
    return _limit(_smoother(*shape), looks, channels, rate)


@lru_cache(maxsize=1024)
def _sum_limit(samples: float, rate: float) -> float:
    flat = _Smoother(None, np.empty(0), np.zeros(1), np.ones(1), np.zeros(1), 1.0)
    return _limit(flat, samples, 2, rate)


def _limit(by: _Smoother, looks: float, channels: int, rate: float) -> float:
    """What the mean of so many looks at noise exceeds at this rate."""
    parts = channels * by.eigenvalues.clip(0) / looks
    tilt = special.expit(np.linspace(-9, 7, 200)) / parts.max()
    gains = 1 / (1 - tilt[:, None] * parts)
    level, variance = looks * gains @ parts, looks * gains**2 @ parts**2
    tail = 0.5 * special.erfcx(tilt * np.sqrt(variance / 2))
    peaks = np.sqrt(1 + 2 * np.pi * by.extent**2 * tilt * channels * ((gains - 1) @ by.curvature))
    peaks /= np.hypot(1, (peaks - 1) / by.centres.size)
    if channels == 2:
        peaks /= special.i0e(tilt * (level - looks * parts.sum()) / 2)
    log_rate = looks * np.log(gains).sum(axis=1) - tilt * level + np.log(tail * peaks)
    return float(np.interp(-np.log(rate), np.maximum.accumulate(-log_rate), level))
