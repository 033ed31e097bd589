"""Echoes as a sum over equal scatterers, each at its own steady velocity."""

import numpy as np
from pydantic import Field

from radarflow._numerics.jit import kernel
from radarflow._settings import Settings


class _Options(Settings):
    pulses: int = Field(ge=1)
    mean: float
    width: float = Field(ge=0)
    snr_db: float | None
    trials: int = Field(ge=1)
    scatterers: int = Field(ge=1)
    seed: int = Field(ge=0)


def scatterer_signal(
    pulses: int,
    *,
    mean: float,
    width: float,
    snr_db: float | None = None,
    trials: int = 1,
    scatterers: int = 10_000,
    seed: int = 0,
) -> np.ndarray:
    """Complex (trial, pulse) samples of unit signal power, by Dash et al. (2024, eqs. 3 to 6).

    Each scatterer has a uniform phase, and a Doppler frequency drawn from a normal distribution of
    this ``mean`` and ``width``, in cycles per pulse. With ``snr_db``, white noise is added.

    Parameters
    ----------
    pulses
        The pulses in each trial.
    mean
        The mean Doppler frequency, in cycles per pulse.
    width
        The spectrum width in cycles per pulse, which is m/s over twice the Nyquist velocity.
    snr_db
        If this is given, white noise is added at that SNR, in dB.
    trials
        The number of independent trials.
    scatterers
        The number of scatterers.
    seed
        The seed of the random numbers.
    """
    sizes = {"pulses": pulses, "trials": trials, "scatterers": scatterers, "seed": seed}
    given = _Options.load(sizes | {"mean": mean, "width": width, "snr_db": snr_db})
    random = np.random.default_rng(given.seed)
    iq = np.empty((given.trials, given.pulses), complex)
    for series in iq:
        phases = random.uniform(-np.pi, np.pi, given.scatterers)
        turns = 2 * np.pi * random.normal(given.mean, given.width, given.scatterers)
        _sum_phasors(np.cos(phases), np.sin(phases), np.cos(turns), np.sin(turns), series)
    iq /= np.sqrt(given.scatterers)
    if given.snr_db is not None:
        noise = random.standard_normal((given.trials, 2 * given.pulses)).view(complex)
        iq += noise * np.sqrt(0.5 * 10 ** (-given.snr_db / 10))
    return iq.astype(np.complex64)


@kernel
def _sum_phasors(
    real: np.ndarray, imag: np.ndarray, cosine: np.ndarray, sine: np.ndarray, out: np.ndarray
) -> None:
    for pulse in range(out.size):
        sum_real = sum_imag = 0.0
        for index in range(real.size):
            x, y = real[index], imag[index]
            sum_real += x
            sum_imag += y
            real[index] = x * cosine[index] - y * sine[index]
            imag[index] = x * sine[index] + y * cosine[index]
        out[pulse] = complex(sum_real, sum_imag)
