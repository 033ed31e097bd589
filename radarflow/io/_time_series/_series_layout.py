"""The layout of a time-series file, which needs none unless the file is to be overruled."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, model_validator

from radarflow._settings import key_error
from radarflow.io._layouts._corrections import Corrected, Replacements

MAX_GATES = 1 << 14
MAX_PULSES = 1 << 12


class SeriesLayout(Corrected, Replacements):
    """How to read Vaisala RVP, NCAR IWRF or RadarKit time series. Every key is optional."""

    pulses: int | None = Field(default=None, ge=2, le=MAX_PULSES)
    """The pulses in a ray. The default is those of an angle_step, the file's count, or 64."""
    angle_step: float | None = Field(default=None, ge=0.01, le=90)
    """Centre a ray on each step of the scanning angle, in degrees."""
    first_angle: float = 0.0
    """The angle of one of those rays: 0.5 gives 0.5, 1.5 and so on, for a step of 1."""
    sweeps: list[NonNegativeInt] | None = Field(default=None, min_length=1)
    """Take only these sweeps, counted from 0."""
    keep_transitions: bool = False
    """Keep the rays recorded while the antenna moved between sweeps."""
    trust_headers: bool = False
    """Keep the stated PRT, noise and roles of the receivers, whatever the pulses show."""
    volume: Literal["file", "folder"] = "file"
    """What a batch takes for one volume: each file, or the files of each folder in their order."""
    burst_samples: int | None = Field(default=None, ge=0, le=MAX_GATES)
    """RVP: the samples before the first gate. The default is 2, unless the file says otherwise."""
    burst_bits: Literal[0, 1] = 1
    """RVP: how many set bits of the range mask come before the first gate's."""
    invert_polarization: bool = False
    """Set this if the site marks an alternating H pulse with the flag 0."""
    wavelength: float | None = None
    """The wavelength in m, in place of the file's."""
    beamwidth: float | None = None
    """The one-way beamwidth in degrees, for exports."""
    latitude: float | None = None
    """The radar's latitude, in degrees north."""
    longitude: float | None = None
    """The radar's longitude, in degrees east."""
    altitude: float | None = None
    """The antenna's height above sea level, in m."""

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        if self.first_angle and not self.angle_step:
            raise key_error("first_angle", "needs angle_step; give that too")
        return self
