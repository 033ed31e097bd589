"""The options of ``estimate_moments``, which are also a recipe's ``moments`` step."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, field_validator, model_validator

from radarflow._numerics.windows import Window
from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import Settings, chosen, key_error
from radarflow.doppler._estimators import ESTIMATORS
from radarflow.doppler._fields import FIELDS
from radarflow.doppler._prepare.noise import NoiseMethod

MAX_POOLED_GATES, MAX_WHITENED_GATES = 64, 32
_WIDTH_LAGS = ((0, 1), (1, 2), (1, 3), "hybrid")


def _extra_fields() -> list[str]:
    return [name for name, row in FIELDS.items() if row.is_extra]


class MomentOptions(Settings):
    """Estimate power, velocity and width at each gate."""

    method: str = Field(default="pse", json_schema_extra={"enum": [*ESTIMATORS]})
    censor: bool = True
    """Set gates without signal to NaN. They are flagged either way."""
    false_alarm: float = Field(default=FALSE_ALARM, gt=0, lt=1)
    """Share of pure-noise gates that may pass as signal."""
    detection: Literal["power", "coherent"] = "power"
    """coherent also finds weaker echo, by its correlation in time and between H and V."""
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
    clutter_gates: Literal["detected", "all"] = "detected"
    """Whether the regression filter acts only where it finds clutter, or in every gate."""
    clutter_bins: int = Field(default=0, ge=0)
    """An odd number of bins round zero velocity to leave out."""
    segments: int = Field(default=1, ge=1)
    """Split each dwell into this many incoherent looks."""
    range_average: int = Field(default=1, ge=1, le=MAX_POOLED_GATES)
    """Pool this many neighbouring gates before estimating."""
    whiten: bool = False
    """Decorrelate the pooled gates first, for gates that are finer than the pulse."""
    window: Window | None = None
    """The taper over the pulses. By default pse chooses one for each gate, and dft has none."""
    lags: tuple[int, int] | Literal["hybrid"] = (0, 1)
    """The lags that give the width: [0, 1], [1, 2], [1, 3], or hybrid."""
    dynamic_range: float = Field(default=35.0, ge=10, le=40)
    """How far below the signal, in dB, ml trusts the Gaussian shape."""
    polarimetry: Literal["lag_zero", "multi_lag"] = "lag_zero"
    """multi_lag gives ZDR and RHOHV that do not depend on the noise level."""
    extra_fields: tuple[
        Annotated[str, Field(json_schema_extra={"enum": [*_extra_fields()]})], ...
    ] = ()
    """Fields that are given only on request."""
    gas_attenuation: StrictBool | Annotated[float, Field(ge=0, le=100)] = False
    """Correct DBZH for gases: true for the standard atmosphere, or two-way dB a km."""
    unfold: bool = True
    """Unfold dual PRF from neighbouring rays, and merge split cuts."""

    def fits_series(self) -> bool:
        """Whether the fit is to the time series. Only a spectrum has bins to leave out."""
        return self.method == "ml" or (self.method == "auto" and not self.clutter_bins)

    def has_filter(self) -> bool:
        return self.clutter in ("mean", "regression") or self.clutter_bins > 0

    def restores_weather(self) -> bool:
        """To a fit of the series, a hole in the spectrum would look like a line at zero."""
        return self.clutter == "regression" or (self.clutter == "mean" and self.fits_series())

    def chooses_taper(self) -> bool:
        return self.method in ("pse", "auto") and self.window is None and not self.fits_series()

    def fixed_taper(self) -> Window | None:
        """The taper of every gate, or None if each gets its own."""
        if not self.chooses_taper():
            return self.window or "rectangular"
        # Hann's taper keeps an echo on a bin within its two neighbours, however strong.
        return "hann" if self.clutter_bins else None

    def start_lags(self) -> tuple[int, int] | str:
        """The lags that give the pulse pair's width."""
        return "hybrid" if self.method in ("auto", "ml") or self.chooses_taper() else self.lags

    def bins_left_out(self, is_iq: bool) -> np.ndarray:
        """The clutter bins' indices. Removing the mean empties the bin at zero.

        The taper that pse puts on I/Q spreads the outer ones by a bin.
        """
        is_spectral = "clutter_bins" in ESTIMATORS[self.method].takes and not self.fits_series()
        count = max(self.clutter_bins, self.clutter == "mean" and is_spectral)
        count += 2 * bool(self.clutter_bins and is_iq and self.chooses_taper())
        return np.arange(count) - count // 2

    @classmethod
    def _without_idle_keys(cls, content: dict[str, Any]) -> dict[str, Any]:
        method = chosen("method", content.get("method", "pse"), ESTIMATORS)
        is_idle = content.get("window") == "rectangular" and method != "pse"
        return content | {"method": method} | ({"window": None} if is_idle else {})

    @classmethod
    def _methods_of_keys(cls) -> Mapping[str, Collection[str]]:
        keys = {key for row in ESTIMATORS.values() for key in row.takes}
        return {key: [n for n, row in ESTIMATORS.items() if key in row.takes] for key in keys}

    @field_validator("extra_fields", mode="before")
    @classmethod
    def _check_fields(cls, names: Any) -> Any:
        """A field that is given anyway may be named too."""
        names = [names] if isinstance(names, str) else names
        if not isinstance(names, Collection):
            return names
        usual = [name for name in names if isinstance(name, str) and name in FIELDS]
        return [n if n in usual else chosen("extra_fields", n, _extra_fields()) for n in names]

    @model_validator(mode="after")
    def _check_choices(self) -> Self:
        if self.lags not in _WIDTH_LAGS:
            raise key_error("lags", "should be [0, 1], [1, 2], [1, 3] or hybrid")
        if self.clutter_bins and self.clutter_bins % 2 == 0:
            raise key_error("clutter_bins", "should be odd, since the bins are centred on zero")
        if self.whiten and not 1 < self.range_average <= MAX_WHITENED_GATES:
            raise key_error(
                "whiten",
                f"needs a range_average of 2 to {MAX_WHITENED_GATES}; give the gates in one pulse",
            )
        return self
