"""The options of ``estimate_moments``, which are also a recipe's ``moments`` step."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from radarflow._numerics.windows import Window
from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import Settings, key_error

FITTING_METHODS = ("pse", "ml", "levin", "auto")
SPECTRAL_METHODS = ("pse", "dft", "levin", "auto")
MAX_POOLED_GATES = 64
_WIDTH_LAGS = ((0, 1), (1, 2), (1, 3), "hybrid")

NoiseMethod = Literal["echo_free", "percentile", "hildebrand_sekhon"]


class MomentOptions(Settings):
    """Estimate power, velocity and width at each gate."""

    _only_for: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "segments": (*SPECTRAL_METHODS, "ml"),
        "clutter_bins": SPECTRAL_METHODS,
        "window": ("pse", "dft"),
        "lags": ("pulse_pair",),
        "dynamic_range": ("ml",),
    }

    method: Literal["pse", "ml", "pulse_pair", "dft", "levin", "auto"] = "pse"
    censor: bool = True
    """Set gates without signal to NaN. They are flagged either way."""
    false_alarm: float = Field(default=FALSE_ALARM, gt=0, lt=1)
    """Share of pure-noise gates that may pass as signal."""
    min_snr: float | None = None
    """A further threshold on SNRH, in dB."""
    min_sqi: float | None = Field(default=None, ge=0, le=1)
    """A further threshold on SQIH."""
    speckle: bool = False
    """Censor echo that stands alone among its neighbours in range and azimuth."""
    screen: bool = True
    """Look for interference, padding, a DC offset, clipping and a missing Q."""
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
    range_average: int = Field(default=1, ge=1, le=MAX_POOLED_GATES)
    """Pool this many neighbouring gates before estimating."""
    window: Window | None = None
    """The taper over the pulses. By default pse chooses one for each gate, and dft has none."""
    lags: tuple[int, int] | Literal["hybrid"] = (0, 1)
    """The lags that give the width: [0, 1], [1, 2], [1, 3], or hybrid."""
    dynamic_range: float = Field(default=35.0, ge=10, le=40)
    """How far below the signal, in dB, ml trusts the Gaussian shape."""
    polarimetry: Literal["lag_zero", "multi_lag"] = "lag_zero"
    """multi_lag gives ZDR and RHOHV that do not depend on the noise level."""
    gas_attenuation: StrictBool | Annotated[float, Field(ge=0, le=100)] = False
    """Correct DBZH for gases: true for the standard atmosphere, or two-way dB a km."""
    unfold: bool = True
    """Unfold dual PRF from neighbouring rays, and merge split cuts."""

    def fits_series(self) -> bool:
        """Whether the fit is to the time series. Only a spectrum has bins to leave out."""
        return self.method == "ml" or (self.method == "auto" and not self.clutter_bins)

    def chooses_taper(self) -> bool:
        return self.method in ("pse", "auto") and self.window is None and not self.fits_series()

    def bins_left_out(self, is_iq: bool) -> np.ndarray:
        """The clutter bins' indices. Removing the mean empties the bin at zero.

        The taper that pse puts on I/Q spreads the outer ones by a bin.
        """
        is_spectral = self.method != "pulse_pair" and not self.fits_series()
        count = max(self.clutter_bins, self.clutter == "mean" and is_spectral)
        count += 2 * bool(self.clutter_bins and is_iq and self.chooses_taper())
        return np.arange(count) - count // 2

    @classmethod
    def _without_idle_keys(cls, content: dict[str, Any]) -> dict[str, Any]:
        is_idle = content.get("window") == "rectangular" and content.get("method", "pse") != "pse"
        return content | {"window": None} if is_idle else content

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.lags not in _WIDTH_LAGS:
            raise key_error("lags", "should be [0, 1], [1, 2], [1, 3] or hybrid")
        if self.clutter_bins and self.clutter_bins % 2 == 0:
            raise key_error("clutter_bins", "should be odd, since the bins are centred on zero")
        return self
