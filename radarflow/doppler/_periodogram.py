"""Periodograms, their expected value, and their plain moments. Bins are in FFT order."""

import numpy as np
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow._numerics.windows import Window, taper
from radarflow.doppler._pulse_pair import MAX_WIDTH


def split_looks(iq: np.ndarray, segments: int) -> np.ndarray:
    """Cut each look of (gate, look, pulse) into equal segments, which overlap if they must."""
    if segments == 1:
        return iq
    gates, looks, pulses = iq.shape
    length = -(-pulses // segments)
    starts = np.linspace(0, pulses - length, segments).round().astype(int)
    return iq[..., starts[:, None] + np.arange(length)].reshape(gates, looks * segments, length)


def periodogram(iq: np.ndarray, unit: np.ndarray, window: Window = "rectangular") -> np.ndarray:
    """The mean over the looks of (gate, look, pulse), in units of each gate's ``unit`` power."""
    if window != "rectangular":
        iq = iq * taper(window, iq.shape[-1])
    scale = 1 / np.sqrt(unit * iq.shape[1] * iq.shape[2])
    return _summed_power(np.ascontiguousarray(fft.fft(iq)).view(np.float32), scale)


@kernel
def _summed_power(spectra: np.ndarray, scale: np.ndarray) -> np.ndarray:
    gates, looks, parts = spectra.shape
    power = np.zeros((gates, parts // 2), np.float32)
    for gate in range(gates):
        factor = np.float32(scale[gate])
        for look in range(looks):
            for index in range(parts // 2):
                real = spectra[gate, look, np.uint64(2 * index)] * factor
                imag = spectra[gate, look, np.uint64(2 * index + 1)] * factor
                power[gate, index] += real * real + imag * imag
    return power


def correlation(mean: np.ndarray, width: np.ndarray, lags: int) -> np.ndarray:
    """A Gaussian spectrum's correlation, as (gate, lag)."""
    return gaussian_correlation(np.arange(lags), width[:, None], mean[:, None])


def leaked(terms: np.ndarray) -> np.ndarray:
    """The expected periodogram (eq. 10) of a correlation, or its derivative from the other's."""
    lags = terms.shape[-1]
    return 2 * fft.fft((1 - np.arange(lags) / lags) * terms).real - terms[..., :1].real


def expected_shape(mean: np.ndarray, width: np.ndarray, bins: int, is_levin: bool) -> np.ndarray:
    """The model of (gate, bin) at unit power: eq. 10, or Levin's plain Gaussian."""
    if not is_levin:
        return leaked(correlation(mean, width, bins))
    nearest = (fft.fftfreq(bins) - mean[:, None] + 0.5) % 1 - 0.5
    aliases = (np.exp(-0.5 * ((nearest + alias) / width[:, None]) ** 2) for alias in (-1, 0, 1))
    return sum(aliases) / (np.sqrt(2 * np.pi) * width[:, None])


def first_lag(power: np.ndarray) -> np.ndarray:
    """The circular R_1 of (gate, bin)."""
    bins = power.shape[-1]
    return np.sum(power * np.exp(2j * np.pi * np.arange(bins) / bins), axis=-1) / bins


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
