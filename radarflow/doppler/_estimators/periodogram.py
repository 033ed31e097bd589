"""Periodograms, their expected value, and their plain moments. Bins are in FFT order."""

import numpy as np
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.doppler._estimators.tapers import Tapers
from radarflow.doppler._lags import MAX_WIDTH


def split_looks(iq: np.ndarray, segments: int) -> np.ndarray:
    """Cut each look of (gate, look, pulse) into equal segments, which overlap if they must."""
    if segments == 1:
        return iq
    gates, looks, pulses = iq.shape
    length = -(-pulses // segments)
    starts = np.linspace(0, pulses - length, segments).round().astype(int)
    return iq[..., starts[:, None] + np.arange(length)].reshape(gates, looks * segments, length)


def periodogram(
    iq: np.ndarray,
    unit: np.ndarray,
    tapers: Tapers,
    is_tapered: bool = False,
    left_out: np.ndarray | None = None,
) -> np.ndarray:
    """The mean over the looks of (gate, look, pulse), in units of each gate's ``unit`` power.

    Samples that are tapered already get no more. The bins that are ``left_out`` come back as NaN.
    """
    scale = 1 / np.sqrt(unit * iq.shape[1] * iq.shape[2])
    weights = np.ones_like(tapers.weights) if is_tapered else tapers.weights
    parts = np.ascontiguousarray(iq).view(np.float32)
    tapered = _tapered(parts, np.repeat(weights, 2, axis=1), tapers.chosen, scale)
    spectra = fft.fft(tapered.view(np.complex64), overwrite_x=True)
    if left_out is None:
        return _summed_power(spectra.view(np.float32))
    # A steady echo goes wholly, with what the taper has spread of it. That takes some weather and
    # noise from the neighbours too, which are raised to make up for it.
    spread, shared = (fft.fft(tapers.weights**order, norm="forward") for order in (1, 2))
    spread /= spread[:, :1]
    left = 1 + (spread.conj() * (spread - 2 * shared)).real
    left[:, left_out] = np.nan
    spectra -= spectra[..., :1] * spread[tapers.chosen, None]
    return _summed_power(spectra.view(np.float32)) / left[tapers.chosen]


@kernel
def _tapered(
    parts: np.ndarray, weights: np.ndarray, chosen: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    tapered = np.empty_like(parts)
    for gate in range(len(parts)):
        factor, taper = np.float32(scale[gate]), weights[chosen[gate]]
        for look in range(parts.shape[1]):
            for index in range(parts.shape[2]):
                tapered[gate, look, index] = parts[gate, look, index] * factor * taper[index]
    return tapered


@kernel
def _summed_power(spectra: np.ndarray) -> np.ndarray:
    gates, looks, parts = spectra.shape
    power = np.zeros((gates, parts // 2), np.float32)
    for gate in range(gates):
        for look in range(looks):
            for index in range(parts // 2):
                real = spectra[gate, look, np.uint64(2 * index)]
                imag = spectra[gate, look, np.uint64(2 * index + 1)]
                power[gate, index] += real * real + imag * imag
    return power


def correlation(mean: np.ndarray, width: np.ndarray, lags: int) -> np.ndarray:
    """A Gaussian spectrum's correlation, as (gate, lag)."""
    return gaussian_correlation(np.arange(lags), width[:, None], mean[:, None])


def leaked(terms: np.ndarray, window: np.ndarray | None = None) -> np.ndarray:
    """The expected periodogram of a correlation, or its derivative from the other's.

    ``window`` is the taper's own correlation. Without one this is eq. 10.
    """
    lags = terms.shape[-1]
    window = 1 - np.arange(lags) / lags if window is None else window
    return 2 * fft.fft(window * terms).real - terms[..., :1].real


def expected_shape(
    mean: np.ndarray, width: np.ndarray, taper: np.ndarray, is_levin: bool
) -> np.ndarray:
    """The model of (gate, bin) at unit power: as a taper leaks it, or Levin's plain Gaussian.

    ``taper`` is the autocorrelation of each gate's taper.
    """
    bins = taper.shape[1]
    if not is_levin:
        return leaked(correlation(mean, width, bins), taper)
    nearest = (fft.fftfreq(bins) - mean[:, None] + 0.5) % 1 - 0.5
    aliases = (np.exp(-0.5 * ((nearest + alias) / width[:, None]) ** 2) for alias in (-1, 0, 1))
    return sum(aliases) / (np.sqrt(2 * np.pi) * width[:, None])


def first_lag(power: np.ndarray) -> np.ndarray:
    """The circular R_1 of (gate, bin)."""
    bins = power.shape[-1]
    waves = np.exp(2j * np.pi * np.arange(bins) / bins) / bins
    # Not a matrix product, whose rounding would depend on how many gates there are.
    real, imag = (np.vecdot(power, part.astype(power.dtype)) for part in (waves.real, waves.imag))
    return real + 1j * imag


@kernel
def unfolded_moments(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and width of (gate, bin), less noise, unfolded round its peak (Kitahara's eq. 12)."""
    gates, bins = power.shape
    mean, width = np.empty(gates), np.empty(gates)
    for gate in range(gates):
        peak = np.argmax(power[gate])
        total = first = second = 0.0
        for offset in range(-(bins // 2), bins - bins // 2):
            value = power[gate, (peak + offset) % bins]
            total += value
            first += value * offset
            second += value * offset * offset
        shift = first / total
        mean[gate] = ((peak + shift) / bins + 0.5) % 1 - 0.5
        variance = max(second / total - shift * shift, 0.0)
        width[gate] = min(np.sqrt(variance) / bins, MAX_WIDTH) if total > 0 else np.nan
    return mean, width
