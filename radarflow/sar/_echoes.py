"""Scenes, and their raw stripmap echoes from the exact range to each target at each pulse."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._numerics.jit import kernel
from radarflow._settings import Settings, keywords_of
from radarflow.sar._problem import checked_psd
from radarflow.sar._responses import as_lines, check_fits, range_response
from radarflow.sar._system import (
    SYSTEM,
    System,
    SystemSource,
    beam_delay,
    closest_ranges,
    squint_cosine,
    system_of,
    time_at_doppler,
)


class _EchoOptions(Settings):
    noise_power: float = Field(default=0.0, ge=0)
    antenna: Literal["uniform", "sinc"] = "uniform"
    seed: int = Field(default=0, ge=0)


def _white(shape: tuple[int, ...], seed: int, stream: int) -> np.ndarray:
    parts = np.random.default_rng([seed, stream]).standard_normal((shape[0], 2 * shape[1]))
    return parts.view(complex) / np.sqrt(2)


def random_scene(range_psd: Any, azimuth_psd: Any, *, seed: int = 0) -> xr.DataArray:
    """Make a complex Gaussian reflectivity of unit mean power, over (azimuth, range).

    The two spectra are in order of rising frequency, and may have any scale. Their lengths are the
    sizes of the scene.

    Parameters
    ----------
    range_psd
        The scene's power spectrum in range.
    azimuth_psd
        The scene's power spectrum in azimuth.
    seed
        The seed of the random numbers.
    """
    power = np.outer(
        checked_psd(azimuth_psd, "azimuth_psd", "azimuth"),
        checked_psd(range_psd, "range_psd", "range"),
    )
    spectrum = np.sqrt(fft.ifftshift(power)) * _white(power.shape, seed, 0)
    return xr.DataArray(fft.ifft2(spectrum, norm="forward"), dims=("azimuth", "range"))


@keywords_of(_EchoOptions)
def simulate_echoes(
    scene: Any,
    design: xr.Dataset | None = None,
    *,
    system: SystemSource = None,
    noise_power: float = 0.0,
    antenna: str = "uniform",
    seed: int = 0,
) -> xr.DataArray:
    """Simulate the raw echoes of a scene as (pulse, sample), with range migration.

    The scene repeats in both directions, so pad it with zeros if the echoes must not wrap round.
    The echoes have the scale of eq. 10 of Zhang et al. A white scene of unit power thus gives a
    power of the samples in the pulse divided by ``range_samples``.

    Parameters
    ----------
    scene
        Complex reflectivity as (azimuth, range), one pulse and one sample apart, on the grid of the
        image that ``focus`` gives. It includes the carrier's phase at closest approach.
    design
        The design whose waveform is sent. By default the system's chirp is sent.
    system
        The radar. The default is that of the design, or else Table I of Zhang et al.
    noise_power
        The power of white noise in each sample.
    antenna
        ``uniform`` (default) lights a Doppler band of one PRF evenly, as eq. 10 assumes.
        ``sinc`` is the two-way pattern of the antenna's length, out to its first nulls.
    seed
        The seed of the random numbers.
    """
    settings, radar = _EchoOptions.of_call(locals()), system_of(system, design)
    reflectivity = as_lines(scene, "scene", ("azimuth", "range"))
    pulses, samples = reflectivity.shape
    check_fits(design, radar, samples)
    closest = closest_ranges(radar, samples)
    delay = beam_delay(radar, closest)
    along_track = fft.fft(reflectivity.astype(complex), axis=0)
    spectrum = np.zeros((pulses, samples), complex)
    for column in np.flatnonzero(reflectivity.any(axis=0)):
        numbers, amplitude, distance = _pass_by(radar, closest[column], settings.antenna)
        carrier = amplitude * np.exp(-4j * np.pi * (distance - closest[column]) / radar.wavelength)
        delays = 2 * (distance - radar.near_range) / speed_of_light * radar.sampling_rate
        response = _delayed(carrier, delays, (numbers - delay) % pulses, pulses, samples)
        spectrum += along_track[:, column, None] * fft.fft(response, axis=0, overwrite_x=True)
    spectrum = fft.ifftshift(spectrum, axes=1) * range_response(
        design, "waveform_spectrum", radar, samples
    )
    echoes = fft.ifft2(spectrum) + np.sqrt(settings.noise_power) * _white(
        spectrum.shape, settings.seed, 1
    )
    return xr.DataArray(echoes, dims=("pulse", "sample"), attrs={SYSTEM: radar.model_dump_json()})


def _pass_by(system: System, closest: float, antenna: str) -> tuple[np.ndarray, ...]:
    """The pulses that see a target, counted from closest approach; their gains; and its ranges."""
    null = min(2 * system.speed / system.antenna_length, system.speed / system.wavelength)
    half_band = system.prf / 2 if antenna == "uniform" else null
    ends = [
        time_at_doppler(system, closest, system.doppler_centroid + side * half_band)
        for side in (1, -1)
    ]
    numbers = np.arange(np.ceil(ends[0] * system.prf), ends[1] * system.prf).astype(int)
    along = system.speed * numbers / system.prf
    distance = np.hypot(closest, along)
    doppler = -2 * system.speed * along / (system.wavelength * distance)
    offset = (doppler - system.doppler_centroid) * system.antenna_length / (2 * system.speed)
    gain = np.ones(numbers.size) if antenna == "uniform" else np.sinc(offset) ** 2
    # By stationary phase, this gives the azimuth spectrum unit modulus.
    rate = 2 * system.speed**2 * squint_cosine(system, doppler) ** 3 / (system.wavelength * closest)
    return numbers, gain * np.sqrt(rate) / system.prf, distance


@kernel
def _delayed(
    carrier: np.ndarray, delays: np.ndarray, rows: np.ndarray, pulses: int, samples: int
) -> np.ndarray:
    """Impulses at ``delays`` in ``rows``, as (pulse, ascending range frequency)."""
    response = np.zeros((pulses, samples), np.complex128)
    for index in range(rows.size):
        angle = -2j * np.pi * delays[index] / samples
        value, turn = carrier[index] * np.exp(-angle * (samples // 2)), np.exp(angle)
        for frequency in range(samples):
            response[rows[index], frequency] += value
            value *= turn
    return response
