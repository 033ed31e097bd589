"""The options of ``estimate_moments``, which are also a recipe's ``moments`` step."""

from typing import Literal

from pydantic import Field

from radarflow._numerics.noise import FALSE_ALARM
from radarflow._settings import Settings


class MomentOptions(Settings):
    """Estimate power, velocity and width at each gate."""

    method: Literal["pse", "pulse_pair"] = "pse"
    censor: bool = True
    """Set gates without signal to NaN. They are flagged either way."""
    false_alarm: float = Field(default=FALSE_ALARM, gt=0, lt=1)
    """Share of pure-noise gates that may pass as signal."""
    min_snr: float | None = None
    """A further threshold on SNRH, in dB."""
