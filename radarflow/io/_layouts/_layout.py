"""Layouts: how the variables of a general-purpose file make up a cube."""

from contextlib import suppress
from typing import Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    NonNegativeInt,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from radarflow._numerics.windows import Window
from radarflow._settings import Settings, key_error
from radarflow.io._layouts._corrections import Corrected


class Samples(Settings):
    """Where the samples are: one of `variable`, `i` with `q`, or `interleaved`."""

    variable: str | None = None
    """A complex variable."""
    i: str | None = None
    q: str | None = None
    interleaved: str | None = None
    """A real variable in which I and Q alternate."""
    axis: int = -1
    """The axis along which they alternate."""
    q_first: bool = False
    scale: float = 1.0
    """Multiplies the samples."""
    offset: float = 0.0
    """Is added to I and to Q before scaling; by default unsigned samples are centred."""
    missing: float | None = None
    """A stored value that stands for a missing sample."""
    decibels: bool = False
    """For spectra whose file does not say so: the values are in dB."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        given = [name is not None for name in (self.variable, self.i, self.q, self.interleaved)]
        if given not in ([1, 0, 0, 0], [0, 1, 1, 0], [0, 0, 0, 1]):
            raise ValueError("give either 'variable', or 'i' and 'q', or 'interleaved'")
        return self


class Polarizations(Settings):
    """The samples of each polarization."""

    H: Samples | str
    V: Samples | str


class Binary(Settings):
    """A flat binary file, which is one variable named `data`."""

    dtype: str = Field(pattern=r"^[<>=|]?[A-Za-z]+[0-9]*$")
    """A NumPy type, such as int16, complex64 or, big-endian, >i2."""
    header_bytes: NonNegativeInt = 0

    @field_validator("dtype")
    @classmethod
    def _check_numeric(cls, name: str) -> str:
        try:
            is_numeric = np.dtype(name.lower()).kind in "iufc"
        except TypeError:
            is_numeric = False
        if not is_numeric:
            raise ValueError(f"'{name}' is no numeric type; give one like int16, float32 or '>i2'")
        return name.lower()


class Dwell(Settings):
    """Cuts one long series of pulses into rays."""

    pulses: PositiveInt
    dim: str = "azimuth"


class FromFile(Settings):
    """Metadata from a variable of the file: value * scale + offset."""

    variable: str
    index: int | None = None
    """Take one value of the flattened variable."""
    scale: float = 1.0
    offset: float = 0.0
    missing: float | None = None
    """A stored value that stands for none."""
    dims: list[str] | None = None
    """The dimensions that the values run along, if not the usual one."""


class Ramp(Settings):
    """Evenly spaced values. For time, a date and a step in seconds."""

    start: float | str = 0.0
    step: float
    dim: str | None = None


Value = float | str | list[float] | FromFile | Ramp | None


class Layout(Corrected):
    """How to read a raw file.

    A value of the metadata is a number, a list, evenly spaced values, or a variable of the file.
    The keys that have no description here are the variables of a cube, which ``make_cube``
    describes.
    """

    samples: Samples | Polarizations | str
    """The variables of the file that hold the samples."""
    binary: Binary | None = None
    """The type and the header of a flat binary file."""
    shape: list[int] | None = None
    """A new shape for the samples. One of its sizes may be -1."""
    order: Literal["C", "F"] = "C"
    """Reshape with the last index fastest (C), or the first (F, as MATLAB does)."""
    dims: list[str] = Field(min_length=1)
    """A name for each axis of the samples."""
    dwell: Dwell | None = None
    """How to cut a long series of pulses into rays."""
    concat: str = "azimuth"
    """The dimension along which several files are joined."""

    wavelength: Value = None
    frequency: Value = None
    """The carrier frequency in Hz, in place of wavelength."""
    prt: Value = None
    prf: Value = None
    """The pulse repetition frequency in Hz, in place of prt."""
    range: Value = None
    """The range of each gate, in m."""
    azimuth: Value = None
    """The azimuth of each ray, in degrees from north."""
    elevation: Value = None
    """The elevation of each sweep or ray, in degrees."""
    velocity: Value = None
    """For Doppler spectra, the velocity of each bin in m/s."""
    averages: Value = None
    """For Doppler spectra, the number of spectra that were averaged into each."""
    window: Window | None = None
    """For Doppler spectra: the window with which they were made."""
    doppler_sign: Value = None
    pulse_count: Value = None
    pulse_time: Value = None
    """The time of each pulse in s, in place of prt, if the intervals are uneven."""
    transmit_phase: Value = None
    pulse_polarization: str | list[str] | FromFile | None = None
    cohered: Value = None
    noise_power: Value = None
    pulse_width: Value = None
    beamwidth: Value = None
    beamwidth_v: Value = None
    element_position: Value = None
    element_gain: Value = None
    boresight: Value = None
    dbz_offset: Value = None
    noise_dbz: Value = None
    zdr_offset: Value = None
    ldr_offset: Value = None
    system_phidp: Value = None
    time: Value = None
    latitude: Value = None
    longitude: Value = None
    altitude: Value = None

    @field_validator("dims", mode="before")
    @classmethod
    def _in_lower_case(cls, dims: Any) -> Any:
        return [str(dim).lower() for dim in dims] if isinstance(dims, list) else dims

    @field_validator("*", mode="before")
    @classmethod
    def _quoted_number(cls, value: Any, info: ValidationInfo) -> Any:
        """Text names a variable, unless it is a number. For time it may be a date."""
        if isinstance(value, str) and info.field_name not in (
            "samples",
            "concat",
            "time",
            "corrections",
        ):
            with suppress(ValueError):
                return float(value)
        return value

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if len({"pulse", "velocity"} & set(self.dims)) != 1 or len(set(self.dims)) < len(self.dims):
            raise key_error(
                "dims",
                "must name each axis once, and one of them 'pulse' (or, for spectra, 'velocity')",
            )
        is_spectra = "velocity" in self.dims
        if is_spectra and (self.velocity is None or self.averages is None or self.dwell):
            raise key_error("dims", "has 'velocity', so give velocity and averages, and no dwell")
        if self.window and not is_spectra:
            raise key_error("window", "is for spectra; for I/Q, give it in the recipe")
        if self.shape and len(self.shape) != len(self.dims):
            raise key_error("shape", f"needs a size for each of the {len(self.dims)} dims")
        if self.shape and sorted(size for size in self.shape if size < 1) not in ([], [-1]):
            raise key_error("shape", "sizes must be positive, but for one -1")
        if self.dwell and self.dwell.dim in self.dims:
            raise key_error("dwell", f"makes '{self.dwell.dim}', which dims has; give another dim")
        for name, other in (("wavelength", "frequency"), ("prt", "prf")):
            given = (getattr(self, name) is not None) + (getattr(self, other) is not None)
            is_optional = is_spectra or (name == "prt" and self.pulse_time is not None)
            if given == 2 or not (given or is_optional):
                raise key_error(name, f"give either {name} or {other}")
        return self
