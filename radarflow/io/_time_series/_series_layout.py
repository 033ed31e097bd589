"""The layout of a time-series file, which needs none unless the file is to be overruled."""

from typing import Literal

from pydantic import Field, NonNegativeInt

from radarflow._settings import Settings

MAX_GATES = 1 << 14
MAX_PULSES = 1 << 12


class SeriesLayout(Settings):
    """How to read Vaisala RVP, NCAR IWRF or RadarKit time series. Every key is optional."""

    pulses: int | None = Field(default=None, ge=2, le=MAX_PULSES)
    """In each ray. The default is the file's own count, or else 64."""
    sweeps: list[NonNegativeInt] | None = Field(default=None, min_length=1)
    """Take only these sweeps, counted from 0."""
    keep_transitions: bool = False
    """Keep the rays recorded while the antenna moved between sweeps."""
    volume: Literal["file", "folder"] = "file"
    """What a batch takes for one volume: each file, or the files of each folder in their order."""
    burst_samples: int | None = Field(default=None, ge=0, le=MAX_GATES)
    """RVP: the samples before the first gate. The default is 2, unless the file says otherwise."""
    burst_bits: Literal[0, 1] = 1
    """RVP: how many set bits of the range mask come before the first gate's."""
    invert_polarization: bool = False
    """For sites whose flag for an alternating pulse is 0 for H."""
    doppler_sign: Literal[-1, 1] | None = None
    """The default is -1 for RVP and IWRF, and +1 for RadarKit."""
    wavelength: float | None = None
    noise_power: float | Literal["estimate"] | None = None
    """In the units of the samples' power; or 'estimate', to leave the file's out."""
    dbz_offset: float | None = None
    zdr_offset: float | None = None
    ldr_offset: float | None = None
    system_phidp: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
