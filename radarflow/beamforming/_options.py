"""The options of ``beamform``, which are also a recipe's ``beamform`` step."""

from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt, field_validator

from radarflow._numerics.windows import Window
from radarflow._settings import Settings

MAX_BEAMS = 4096
NONLINEAR = ("nl1", "nl2")
MODEL_BASED = (*NONLINEAR, "least_squares", "mmse")

Degrees = Annotated[float, Field(ge=-180, le=180)]
Weight = NonNegativeFloat | tuple[tuple[NonNegativeFloat, ...], ...]


class ElevationGrid(Settings):
    """The centres of equal bins between two edges, in degrees."""

    start: Degrees
    stop: Degrees
    count: int = Field(ge=1, le=MAX_BEAMS)

    def centres(self) -> np.ndarray:
        return self.start + (np.arange(self.count) + 0.5) * (self.stop - self.start) / self.count


class CalibrateOptions(Settings):
    """Find the elements' gains from the echoes. There is nothing to set."""


class BeamformOptions(Settings):
    """Form beams in elevation from an array cube."""

    method: Literal["nl1", "nl2", "fourier", "least_squares", "capon", "mmse", "auto"] = "nl1"
    elevations: ElevationGrid | Annotated[list[Degrees], Field(min_length=1, max_length=MAX_BEAMS)]
    """Bin centres in degrees, ascending or descending."""
    weights: Literal["auto", "paper"] | tuple[Weight, Weight] = "auto"
    """Of the Doppler and the elevation penalty: each a number, or a matrix over groups."""
    doppler_group: PositiveInt | None = None
    """Doppler bins in a group; by default it follows the number of pulses."""
    elevation_group: PositiveInt | None = None
    """Beams in a group; by default it follows the beamwidth."""
    window: Window = "rectangular"
    """Over the pulses, before the spectra that the penalties act on."""
    skip_empty: bool | None = None
    """Return zeros for cells without echo; by default, only with automatic weights."""
    tolerance: float | None = Field(default=None, ge=1e-6, lt=1)
    """Relative change at which the iteration stops."""
    max_iterations: int = Field(default=1000, ge=1, le=1_000_000)
    taper: Literal["uniform", "hann", "hamming", "blackman", "taylor"] = "uniform"
    """Amplitude window across the aperture."""
    loading: NonNegativeFloat | None = None
    """Diagonal loading in mean element powers; by default, elements over pulses."""
    cutoff: float = Field(default=0.005, gt=0)
    """Singular values of the steering matrix below this are dropped."""
    screen: bool = True
    """Look for interference, padding, DC offsets, clipping and a missing Q in the elements."""

    _only_for: ClassVar = {
        "weights": NONLINEAR,
        "doppler_group": NONLINEAR,
        "elevation_group": NONLINEAR,
        "window": NONLINEAR,
        "skip_empty": NONLINEAR,
        "tolerance": (*NONLINEAR, "mmse"),
        "max_iterations": (*NONLINEAR, "mmse"),
        "taper": ("fourier",),
        "loading": ("capon",),
        "cutoff": ("least_squares",),
    }

    def centres(self) -> np.ndarray:
        return _centres(self.elevations)

    @field_validator("elevations", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        is_array = hasattr(value, "__array__") or isinstance(value, int | float)
        return np.atleast_1d(value).tolist() if is_array else value

    @field_validator("elevations")
    @classmethod
    def _check_order(cls, value: Any) -> Any:
        steps = np.diff(_centres(value))
        if not (np.all(steps > 0) or np.all(steps < 0)):
            raise ValueError("must ascend or descend without repeats; sort them")
        return value

    @field_validator("weights", mode="before")
    @classmethod
    def _as_lists(cls, value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [np.asarray(part).tolist() for part in value]
        return value

    @field_validator("weights")
    @classmethod
    def _check_some_weight(cls, value: Any) -> Any:
        if not isinstance(value, str) and not any(np.any(part) for part in value):
            raise ValueError("are all zero; give a positive one, or use method 'least_squares'")
        return value


def _centres(elevations: ElevationGrid | list[float]) -> np.ndarray:
    return elevations.centres() if isinstance(elevations, ElevationGrid) else np.array(elevations)
