"""A stripmap radar, and the classic waveform and filters that it would use."""

import json
import os
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._numerics.waveforms import linear_chirp
from radarflow._settings import Settings, SettingsSource, key_error
from radarflow._warnings import warn

SYSTEM = "radarflow_sar_system"
MAX_SAMPLES = 1 << 16
# What focusing rests on, with the units.
_OF_THE_RADAR = {"frequency": "Hz", "bandwidth": "Hz", "pulse_duration": "s", "sampling_rate": "Hz"}
_OF_THE_RADAR |= {"prf": "Hz", "speed": "m/s", "near_range": "m", "doppler_centroid": "Hz"}


class System(Settings):
    """A stripmap SAR. The defaults are Table I of Zhang et al. (2023)."""

    frequency: float = Field(default=5.3e9, ge=1e6)
    """The carrier frequency, in Hz."""
    bandwidth: float = 100e6
    """The chirp's bandwidth, in Hz. It is negative if the frequency falls."""
    pulse_duration: float = Field(default=1e-6, gt=0, lt=0.1)
    """The chirp's length, in s."""
    sampling_rate: float = Field(default=120e6, ge=1e3)
    """The sampling rate in range, in Hz."""
    prf: float = Field(default=180.0, gt=0)
    """The pulse repetition frequency, in Hz."""
    speed: float = Field(default=150.0, gt=0)
    """The effective speed of the radar, in m/s."""
    antenna_length: float = Field(default=2.0, gt=0)
    """The antenna's length along the track, in m."""
    near_range: float = Field(default=6768.0, gt=0)
    """The slant range, in m, whose echo starts at the first sample."""
    doppler_centroid: float = 0.0
    """The Doppler centroid in Hz, including its whole multiples of the PRF."""
    range_samples: int = Field(default=256, ge=4, le=MAX_SAMPLES)
    """The number of bins in a design's range spectra."""
    azimuth_samples: int = Field(default=256, ge=4, le=MAX_SAMPLES)
    """The number of bins in a design's azimuth spectra."""

    @classmethod
    def load(cls, source: "SettingsSource | Self") -> Self:
        """As for any settings. A file that leaves out a value of the radar gets a warning."""
        system = super().load(source)
        if isinstance(source, str | os.PathLike):
            _warn_of_defaults(system, os.fspath(source))
        return system

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if not 1e3 <= abs(self.bandwidth) <= self.sampling_rate:
            raise key_error("bandwidth", "must be in Hz, and at most the sampling_rate")
        if not 2 <= self.pulse_samples <= MAX_SAMPLES:
            raise key_error("pulse_duration", f"must be in s, and span 2 to {MAX_SAMPLES} samples")
        longest = speed_of_light / (self.frequency - self.sampling_rate / 2 or np.inf)
        if not 0 < longest * (abs(self.doppler_centroid) + self.prf / 2) < 2 * self.speed:
            raise key_error(
                "speed", "cannot give the Doppler band at this frequency; check them and the prf"
            )
        return self

    @property
    def wavelength(self) -> float:
        return speed_of_light / self.frequency

    @property
    def range_spacing(self) -> float:
        return speed_of_light / (2 * self.sampling_rate)

    @property
    def azimuth_spacing(self) -> float:
        return self.speed / self.prf

    @property
    def pulse_samples(self) -> int:
        return round(self.pulse_duration * self.sampling_rate)


SystemSource = System | SettingsSource | None


def system_of(given: SystemSource, *labelled: Any) -> System:
    """The system that was given, or else the first that an array or a design records."""
    recorded = (getattr(item, "attrs", {}).get(SYSTEM) for item in labelled)
    return System.load(json.loads(next(filter(None, recorded), "{}")) if given is None else given)


def recording_system(given: SystemSource, *labelled: Any, finds_centroid: bool = False) -> System:
    """As ``system_of``, for echoes: a mapping too must say all that focusing rests on."""
    if not isinstance(given, Mapping | str | os.PathLike):
        return system_of(given, *labelled)
    system = super(System, System).load(given)
    name = "the system" if isinstance(given, Mapping) else os.fspath(given)
    _warn_of_defaults(system, name, "doppler_centroid" if finds_centroid else "")
    return system


def _warn_of_defaults(system: System, source: str, but: str = "") -> None:
    lacking = [name for name in _OF_THE_RADAR if name not in {*system.model_fields_set, but}]
    if assumed := [f"{name} {getattr(system, name):g} {_OF_THE_RADAR[name]}" for name in lacking]:
        warn(
            f"{source} is not complete, so these values of a default airborne radar are used: "
            f"{', '.join(assumed)}; give yours, since wrong ones blur the image",
            stacklevel=4,
        )


def frequencies(count: int) -> np.ndarray:
    """Ascending, in cycles per sample."""
    return fft.fftshift(fft.fftfreq(count))


def to_spectrum(samples: np.ndarray, count: int | None = None) -> np.ndarray:
    """The unitary DFT, on ascending frequency."""
    return fft.fftshift(fft.fft(samples, count, norm="ortho"), axes=-1)


def to_samples(spectrum: np.ndarray) -> np.ndarray:
    return fft.ifft(fft.ifftshift(spectrum, axes=-1), norm="ortho")


def chirp(system: System) -> np.ndarray:
    sweep_rate = system.bandwidth / system.pulse_duration
    return linear_chirp(system.pulse_samples, system.sampling_rate, sweep_rate)


def nonlinear_chirp(system: System) -> np.ndarray:
    """By stationary phase, a pulse of unit modulus whose power spectrum is a Hamming window."""
    band = np.linspace(-0.5, 0.5, 4097)
    # The time spent at each frequency is in proportion to the power wanted there.
    elapsed = band + 0.46 / 0.54 * np.sin(2 * np.pi * band) / (2 * np.pi)
    steps = np.arange(1, system.pulse_samples) / system.pulse_samples - 0.5
    cycles = np.interp(steps, elapsed, band) * system.bandwidth / system.sampling_rate
    return np.exp(2j * np.pi * np.concatenate([[0], np.cumsum(cycles)]))


def doppler_band(system: System) -> np.ndarray:
    """The reference azimuth filter: 1 within the beam's Doppler band, and 0 outside."""
    half_band = 0.886 * system.speed / system.antenna_length
    return (np.abs(frequencies(system.azimuth_samples)) * system.prf <= half_band).astype(float)


def squint_cosine(system: System, doppler: np.ndarray | float) -> np.ndarray:
    """Closest range over slant range, at a Doppler frequency in Hz."""
    return np.sqrt(1 - (system.wavelength * np.asarray(doppler) / (2 * system.speed)) ** 2)


def closest_ranges(system: System, count: int) -> np.ndarray:
    """The columns of a scene or an image, in m. Squint moves them by whole samples."""
    migration = system.near_range * (1 - squint_cosine(system, system.doppler_centroid))
    first = -np.round(migration / system.range_spacing)
    return system.near_range + (first + np.arange(count)) * system.range_spacing


def time_at_doppler(system: System, closest: float, doppler: float) -> float:
    """Seconds after a target's closest approach at which it has this Doppler frequency."""
    sine = -system.wavelength * doppler / (2 * system.speed)
    return float(closest * sine / (system.speed * squint_cosine(system, doppler)))


def beam_delay(system: System, closest: np.ndarray) -> int:
    """Whole pulses from closest approach to the beam's centre, at mid-range."""
    return round(
        time_at_doppler(system, float(closest.mean()), system.doppler_centroid) * system.prf
    )
