"""The options of ``estimate_moments``, which are also a recipe's ``moments`` step."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from radarflow._numerics.noise import FALSE_ALARM
from radarflow._numerics.windows import Window
from radarflow._settings import Settings, key_error

FITTING_METHODS = ("pse", "ml", "levin")
SPECTRAL_METHODS = ("pse", "dft", "levin")
_WIDTH_LAGS = ((0, 1), (1, 2), (1, 3), "hybrid")

NoiseMethod = Literal["echo_free", "percentile", "hildebrand_sekhon"]


class MomentOptions(Settings):
    """Estimate power, velocity and width at each gate."""

    _only_for: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "segments": (*SPECTRAL_METHODS, "ml"),
        "clutter_bins": SPECTRAL_METHODS,
        "window": ("dft",),
        "lags": ("pulse_pair",),
        "dynamic_range": ("ml",),
    }

    method: Literal["pse", "ml", "pulse_pair", "dft", "levin"] = "pse"
    censor: bool = True
    """Set gates without signal to NaN. They are flagged either way."""
    false_alarm: float = Field(default=FALSE_ALARM, gt=0, lt=1)
    """Share of pure-noise gates that may pass as signal."""
    min_snr: float | None = None
    """A further threshold on SNRH, in dB."""
    noise: NoiseMethod = "echo_free"
    """How noise is estimated if the cube has no noise_power."""
    clutter: Literal["none", "mean", "regression"] | None = None
    """Remove each dwell's mean, or filter the gates in which ground clutter is found."""
    clutter_width: float = Field(default=0.3, gt=0, le=10)
    """The width of ground clutter, in m/s, for the regression filter."""
    clutter_bins: int = Field(default=0, ge=0)
    """An odd number of bins round zero velocity to leave out."""
    segments: int = Field(default=1, ge=1)
    """Split each dwell into this many incoherent looks."""
    window: Window = "rectangular"
    lags: tuple[int, int] | Literal["hybrid"] = (0, 1)
    """The lags that give the width: [0, 1], [1, 2], [1, 3], or hybrid."""
    dynamic_range: float = Field(default=35.0, ge=10, le=40)
    """How far below the signal, in dB, ml trusts the Gaussian shape."""

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.lags not in _WIDTH_LAGS:
            raise key_error("lags", "should be [0, 1], [1, 2], [1, 3] or hybrid")
        if self.clutter_bins and self.clutter_bins % 2 == 0:
            raise key_error("clutter_bins", "should be odd, since the bins are centred on zero")
        return self
