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


def tapered_log_likelihood(mean, width, iq, taper, signal, noise):
    """Eq. 14 on the tapered periodogram, whose expectation is taken from the whole covariance."""
    rows = np.fft.fft(np.diag(taper), axis=0, norm="ortho")
    model = np.diag(rows @ covariance(mean, width, signal, noise, iq.size) @ rows.conj().T).real
    return -np.sum(np.log(np.pi * model) + np.abs(rows @ iq) ** 2 / model)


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


def uneven_cost(iq, times, mean, width, floor):
    """Minus the log-likelihood of one series at any times, with its power at the best value."""
    lags = np.subtract.outer(times, times)
    shape = np.exp(2j * np.pi * mean * lags - 2 * (np.pi * width * lags) ** 2)
    covariance = shape + floor * np.eye(times.size)
    power = np.vdot(iq, np.linalg.solve(covariance, iq)).real / times.size
    return times.size * (1 + np.log(np.pi * power)) + np.linalg.slogdet(covariance)[1]


def stagger_rules(iq, ratio):
    """Cycles of the short interval, from the short pairs and the table of 2/3, 3/4 or 4/5."""
    table = {2: {2: 0, -1: 1}, 3: {3: 0, -1: 1, 2: 1}, 4: {4: 0, -1: 1, 3: 1, -2: 2}}
    m = round(1 / (ratio - 1))
    rules = {0: 0} | table[m] | {-key: -fold for key, fold in table[m].items()}
    products = iq[:, 1:] * iq[:, :-1].conj()
    short, long = (np.angle(products[:, n::2].sum(axis=1)) / (2 * np.pi) for n in (0, 1))
    levels = np.array(sorted(rules))
    difference = (short - long / ratio) / (1 - 1 / ratio)
    chosen = levels[np.abs(difference[:, None] - levels).argmin(axis=1)]
    return short + np.array([rules[level] for level in chosen])


def sz_notch(strong, to_weak):
    """The weak trip's cycles a pulse, by a von Hann window and a notch of three quarters."""
    pulses = strong.shape[1]
    tapered = strong * np.hanning(pulses + 2)[1:-1]
    mean = np.angle(np.sum(tapered[:, 1:] * tapered[:, :-1].conj(), axis=1)) / (2 * np.pi)
    is_kept = np.abs((np.fft.fftfreq(pulses) - mean[:, None] + 0.5) % 1 - 0.5) > 0.375
    weak = np.fft.ifft(np.fft.fft(tapered) * is_kept) * to_weak
    return np.angle(np.sum(weak[:, 1:] * weak[:, :-1].conj(), axis=1)) / (2 * np.pi)


def _gaussian_covariance(pulses, mean, width, power):
    lags = np.subtract.outer(np.arange(pulses), np.arange(pulses))
    return power * np.exp(2j * np.pi * mean * lags - 2 * (np.pi * width * lags) ** 2)


def restricted_cost(iq, notch, mean, width, power):
    """Minus the log-likelihood of what lies outside the rows of ``notch``, in unit noise."""
    outside = np.linalg.svd(notch)[2][len(notch) :]
    covariance = outside @ _gaussian_covariance(iq.size, mean, width, power) @ outside.T
    covariance += np.eye(len(outside))
    seen = outside @ iq
    return np.linalg.slogdet(covariance)[1] + np.vdot(seen, np.linalg.solve(covariance, seen)).real


def filtered_cost(iq, notch, taper, mean, width, power):
    """The same of the periodogram after the notch and a taper, with bins weighted as they pass."""
    rows = np.fft.fft(taper[:, None] * (np.eye(iq.size) - notch.T @ notch), axis=0, norm="ortho")
    passed = np.sum(np.abs(rows) ** 2, axis=1)
    weather = np.sum(rows @ _gaussian_covariance(iq.size, mean, width, power) * rows.conj(), axis=1)
    expected, weights = weather.real + passed, np.sqrt(np.minimum(passed, 1)) * (passed > 0.003)
    return weights @ (np.log(expected) + np.abs(rows @ iq) ** 2 / expected)
