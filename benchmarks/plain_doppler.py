"""Dash's equations in plain float64 NumPy and SciPy: the baseline, and the tests' reference.

Means and widths are in cycles per pulse.
"""

import numpy as np
from scipy.optimize import minimize


def pulse_pair(iq, noise):
    signal = np.mean(np.abs(iq) ** 2, axis=-1) - noise
    lag = np.mean(iq[..., 1:] * iq[..., :-1].conj(), axis=-1)
    width = np.sqrt(np.log(np.maximum(signal / np.abs(lag), 1)) / 2) / np.pi
    return signal, np.angle(lag) / (2 * np.pi), width


def expected_periodogram(mean, width, pulses):
    """Eq. 10 for unit power."""
    lags = np.arange(1, pulses)
    sizes = (1 - lags / pulses) * np.exp(-2 * (np.pi * width * lags) ** 2)
    return 1 + 2 * np.cos(2 * np.pi * np.outer(mean - np.fft.fftfreq(pulses), lags)) @ sizes


def log_likelihood(mean, width, periodogram, signal, noise):
    """Eq. 14."""
    model = signal * expected_periodogram(mean, width, periodogram.size) + noise
    return -np.sum(np.log(np.pi * model) + periodogram / model)


def pse(iq, noise):
    """One gate's mean, width and log-likelihood, by L-BFGS-B from the pulse-pair estimate."""
    signal, mean, width = pulse_pair(iq, noise)
    periodogram = np.abs(np.fft.fft(iq, norm="ortho")) ** 2
    fit = minimize(
        lambda guess: -log_likelihood(*guess, periodogram, signal, noise),
        [mean, np.clip(width, 0.5 / iq.size, 0.25)],
        method="L-BFGS-B",
        bounds=[(mean - 0.5, mean + 0.5), (1e-4, 0.45)],
    )
    return (fit.x[0] + 0.5) % 1 - 0.5, fit.x[1], -fit.fun


def levin_log_likelihood(mean, width, periodogram, signal, noise):
    offsets = np.fft.fftfreq(periodogram.size) - mean + np.arange(-3, 4)[:, None]
    gaussian = np.exp(-0.5 * (offsets / width) ** 2).sum(axis=0) / (np.sqrt(2 * np.pi) * width)
    model = signal * gaussian + noise
    return -np.sum(np.log(np.pi * model) + periodogram / model)


def covariance(mean, width, signal, noise, pulses):
    lags = np.subtract.outer(np.arange(pulses), np.arange(pulses))
    echo = signal * np.exp(2j * np.pi * mean * lags - 2 * (np.pi * width * lags) ** 2)
    return echo + noise * np.eye(pulses)


def exact_log_likelihood(mean, width, signal, looks, noise):
    """Of (look, pulse)."""
    matrix = covariance(mean, width, signal, noise, looks.shape[1])
    surprise = np.vdot(looks.T, np.linalg.solve(matrix, looks.T)).real
    return -len(looks) * np.linalg.slogdet(np.pi * matrix)[1] - surprise


def dft(iq, noise, window=1.0):
    """One gate's mean and width by Kitahara's eq. 12, with the noise subtracted."""
    power = np.abs(np.fft.fft(iq * window, norm="ortho")) ** 2 - noise
    bins = np.argmax(power) + np.arange(iq.size) - iq.size // 2
    weights = power[bins % iq.size] / power.sum()
    mean = weights @ bins
    return mean / iq.size, np.sqrt(max(weights @ (bins - mean) ** 2, 0)) / iq.size
