"""A nadir-looking radar in orbit (eqs. 16 to 19)."""

import math

from pydantic import Field, NonNegativeFloat
from scipy.constants import speed_of_light

from radarflow._settings import Settings

_EARTH_GM = 3.986004e14
_EARTH_RADIUS = 6.371e6
# Beamwidth times diameter over wavelength; this gives the 0.089 degrees of Kobayashi et al.
_BEAM_FACTOR = 1.23


class Instrument(Settings):
    """The radar, its orbit and the spectrum that it sees, in SI units."""

    frequency: float = Field(default=95.04e9, ge=1e8, le=1e12)
    """The carrier frequency, in Hz."""
    antenna_diameter: float = Field(default=2.5, gt=0, le=100)
    """The antenna's diameter, in m."""
    beamwidth: float | None = Field(default=None, gt=0, le=30)
    """The one-way beamwidth, in degrees. By default it follows from the diameter."""
    altitude: float = Field(default=450e3, ge=1e4, le=4e7)
    """The height of the orbit, in m."""
    speed: float | None = Field(default=None, ge=10, le=2e4)
    """The satellite's speed, in m/s. The default is that of a circular orbit."""
    cloud_width: NonNegativeFloat = 0.5
    """The spectrum width that the cloud's particles cause, in m/s."""
    wind_width: NonNegativeFloat = 1.0
    """The spectrum width that the wind causes, in m/s."""
    spectrum_width: float | None = Field(default=None, gt=0)
    """The total spectrum width, in m/s. By default it follows from the values above."""
    noise_dbz: float | None = Field(default=None, ge=-100, le=100)
    """The reflectivity that gives an SNR of 0 dB in one pulse, for a requirement in dBZ."""

    @property
    def wavelength(self) -> float:
        return speed_of_light / self.frequency

    @property
    def platform_speed(self) -> float:
        return self.speed or math.sqrt(_EARTH_GM / (_EARTH_RADIUS + self.altitude))

    @property
    def total_width(self) -> float:
        """Eq. 16, in m/s. The platform's motion across the beam is most of it."""
        beam = (
            math.radians(self.beamwidth or 0)
            or _BEAM_FACTOR * self.wavelength / self.antenna_diameter
        )
        fading = self.platform_speed * beam / (4 * math.sqrt(math.log(2)))
        return self.spectrum_width or math.hypot(fading, self.cloud_width, self.wind_width)

    @property
    def coherence_time(self) -> float:
        """Eq. 17, in s."""
        return self.wavelength / (2 * math.sqrt(2) * math.pi * self.total_width)


# The total of Kobayashi et al. does not follow from their own terms, so it is given outright. Their
# clouds of -20 dBZ have an SNR of -5 dB.
KOBAYASHI = Instrument(speed=7640.0, spectrum_width=3.85, noise_dbz=-15.0)
