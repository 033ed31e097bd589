"""Rice's method: a signal as a sum of spectral lines with random coefficients.

Frequencies and widths are in cycles per sample. Equations are those of Kobayashi et al. (2003).
"""

import math

import numpy as np
from scipy import fft

from radarflow._errors import SettingsError
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.simulate._signals import white_noise

MIN_WIDTH = 1e-6


def circular_lags(samples: int, width: float) -> np.ndarray:
    """The lags of a period so long that its two ends are not correlated within ``samples``."""
    if not width >= MIN_WIDTH:
        raise SettingsError(f"width is {width}; give at least {MIN_WIDTH} cycles per sample")
    # Here the correlation is below 1e-8.
    reach = math.ceil(1 / width)
    period = fft.next_fast_len(max(samples, reach) + reach)
    return fft.fftfreq(period, 1 / period)


def line_powers(lags: np.ndarray, width: float | None, mean: float = 0.0) -> np.ndarray:
    """Eq. 7 for unit power, aliases included. Without a width the spectrum is white."""
    if width is None:
        return np.ones(lags.size)
    return np.maximum(fft.fft(gaussian_correlation(lags, width, mean)).real, 0)


def synthesise(powers: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Eq. 1, from (trial, line) coefficients of unit power."""
    return fft.ifft(
        coefficients * np.sqrt(powers).astype(np.float32), norm="ortho", overwrite_x=True
    )


def rice_trials(
    trials: np.ndarray, samples: int, width: float, mean: float, fixed: bool, seed: int, stream: int
) -> np.ndarray:
    powers = line_powers(circular_lags(samples, width), width, mean)
    coefficients = white_noise(seed, stream, trials, powers.size)
    if fixed:
        coefficients = np.exp(1j * np.angle(coefficients))
    return synthesise(powers, coefficients)[:, :samples]


def rice_signal(
    samples: int,
    *,
    width: float,
    mean: float = 0.0,
    trials: int = 1,
    fixed_amplitude: bool = False,
    seed: int = 0,
) -> np.ndarray:
    """Simulate independent signals of unit power with a Gaussian spectrum, as (trial, sample).

    The coefficients of the spectral lines are Gaussian, as in eq. 6 of Kobayashi et al. With
    ``fixed_amplitude``, only their phases are random, as in the method of Sirmans and Bumgarner
    (eq. 8).

    Parameters
    ----------
    samples
        The samples in each trial.
    width
        The spectrum width in cycles per pulse, which is m/s over twice the Nyquist velocity.
    mean
        The mean Doppler frequency, in cycles per pulse.
    trials
        The number of independent trials.
    fixed_amplitude
        Whether the spectral lines are random in phase alone.
    seed
        The seed of the random numbers.
    """
    if samples < 1 or trials < 1:
        raise SettingsError(f"samples is {samples} and trials {trials}; give 1 or more of each")
    return rice_trials(np.arange(trials), samples, width, mean, fixed_amplitude, seed, 0)
