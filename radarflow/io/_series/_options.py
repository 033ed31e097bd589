"""The layout of an RVP or IWRF file, which needs none unless the file is to be overruled."""

from typing import Literal

from pydantic import Field, NonNegativeInt

from radarflow._settings import Settings

MAX_GATES = 1 << 14
MAX_PULSES = 1 << 12


class SeriesLayout(Settings):
    """How to read Vaisala RVP or NCAR IWRF time series. Every key is optional."""

    pulses: int | None = Field(default=None, ge=2, le=MAX_PULSES)
    """In each ray. The default is the file's own count, or else 64."""
    sweeps: list[NonNegativeInt] | None = Field(default=None, min_length=1)
    """Take only these sweeps, counted from 0."""
    keep_transitions: bool = False
    """Keep the rays recorded while the antenna moved between sweeps."""
    burst_samples: int | None = Field(default=None, ge=0, le=MAX_GATES)
    """RVP: the samples before the first gate. The default is 2, unless the file says otherwise."""
    burst_bits: Literal[0, 1] = 1
    """RVP: how many set bits of the range mask come before the first gate's."""
    doppler_sign: Literal[-1, 1] | None = None
    """The default is +1 for RVP, and -1 for IWRF."""
    wavelength: float | None = None
    noise_power: float | Literal["estimate"] | None = None
    """In mW; or 'estimate', to leave the file's out."""
    dbz_offset: float | None = None
    latitude: float | None = None
    longitude: float | None = None
    altitude: float | None = None
