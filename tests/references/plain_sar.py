"""A point's echoes from its delays, and the textbook range-Doppler processor, in plain NumPy."""

import numpy as np
from scipy.constants import c


def point_echoes(system, closest, along, shape):
    """While its Doppler is within the PRF band."""
    offset = system.speed * np.arange(shape[0])[:, None] / system.prf - along
    distance = np.hypot(closest, offset)
    doppler = -2 * system.speed * offset / distance / system.wavelength
    time = np.arange(shape[1]) / system.sampling_rate - 2 * (distance - system.near_range) / c
    time -= (system.pulse_duration - 1 / system.sampling_rate) / 2
    is_lit = (abs(time) < system.pulse_duration / 2) & (
        abs(doppler - system.doppler_centroid) < system.prf / 2
    )
    sweep = np.pi * system.bandwidth / system.pulse_duration * time**2
    return is_lit * np.exp(1j * (sweep - 4 * np.pi * (distance - closest) / system.wavelength))


def range_doppler(raw, system):
    """Periodic, in single precision, with RCMC by one phase ramp: the fastest that focuses."""
    pulses, samples = raw.shape
    time = (np.arange(system.pulse_samples) - (system.pulse_samples - 1) / 2) / system.sampling_rate
    chirp = np.exp(1j * np.pi * system.bandwidth / system.pulse_duration * time**2)
    offsets = (np.fft.fftfreq(pulses) - system.doppler_centroid / system.prf + 0.5) % 1 - 0.5
    doppler = system.doppler_centroid + system.prf * offsets[:, None]
    cosine = np.sqrt(1 - (system.wavelength * doppler / (2 * system.speed)) ** 2)
    closest = system.near_range + system.range_spacing * np.arange(samples)
    hertz = np.fft.fftfreq(samples, 1 / system.sampling_rate)
    spectrum = np.fft.fft2(raw.astype(np.complex64)) * np.fft.fft(chirp, samples).conj().astype(
        np.complex64
    )
    spectrum *= np.exp(4j * np.pi * closest.mean() * (1 / cosine - 1) / c * hertz)
    lines = np.fft.ifft(spectrum, axis=1)
    lines *= np.exp(4j * np.pi * closest * (cosine - 1) / system.wavelength)
    return np.fft.ifft(lines, axis=0)
