"""The job file of a design study."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from radarflow._errors import SettingsError
from radarflow._settings import Settings, key_error
from radarflow.sar._chips import estimate_psd, read_chip
from radarflow.sar._options import Decibels, ScaleFree, Similarity, SolverOptions
from radarflow.sar._system import System, frequencies

MAX_DESIGNS = 100_000
_ABSOLUTE = {"echo_snr_db": "snr_db", "relative_similarity": "similarity"}


class Peak(Settings):
    """A Gaussian, in cycles per sample."""

    centre: float = Field(default=0.0, ge=-0.5, le=0.5)
    width: PositiveFloat
    height: float = 1.0


class Peaks(Settings):
    """A PSD as Gaussians on a floor."""

    peaks: list[Peak] = Field(default_factory=list)
    floor: float = 0.0


class Spectra(Settings):
    """PSDs in range and azimuth, each as values or as peaks; or a chip to estimate both from."""

    range_psd: list[float] | Peaks | None = None
    azimuth_psd: list[float] | Peaks | None = None
    chip: str | None = None
    """An MSTAR or .npy file. A relative path starts at the job file."""

    @model_validator(mode="after")
    def _check_one_form(self) -> Self:
        given = [value is not None for value in (self.range_psd, self.azimuth_psd, self.chip)]
        if given not in ([1, 1, 0], [0, 0, 1]):
            raise ValueError("give either 'range_psd' and 'azimuth_psd', or 'chip'")
        return self

    def psds(self, system: System, folder: Path) -> tuple[Any, Any]:
        if self.chip is not None:
            return estimate_psd(read_chip(folder / self.chip), system=system)
        return (
            _sampled(self.range_psd, system.range_samples),
            _sampled(self.azimuth_psd, system.azimuth_samples),
        )


def _sampled(psd: list[float] | Peaks | None, count: int) -> Any:
    if not isinstance(psd, Peaks):
        return psd
    cycles = frequencies(count)
    bumps = (p.height * np.exp(-0.5 * ((cycles - p.centre) / p.width) ** 2) for p in psd.peaks)
    return sum(bumps, np.full(count, psd.floor))


class Job(SolverOptions):
    """One design for each target, SNR, SCR and similarity."""

    targets: Annotated[dict[str, Spectra], Field(min_length=1)]
    """The spectra of each target, by its name."""
    snr_db: Annotated[list[Decibels], Field(min_length=1)] = Field(default=[0.0])
    """The ratios of the target's power to that of the noise, in dB."""
    scr_db: Annotated[list[Decibels], Field(min_length=1)] = Field(default=[0.0])
    """The ratios of the target's power to that of the clutter, in dB."""
    similarity: Annotated[list[Similarity], Field(min_length=1)] = Field(
        default=[(10.0, 12.0, 12.0)]
    )
    """Triples of limits for the waveform and the two filters. .inf lifts a limit."""
    echo_snr_db: Annotated[list[Decibels], Field(min_length=1)] | None = None
    """The SNRs of the raw samples, in place of snr_db. They do not depend on range_samples."""
    relative_similarity: Annotated[list[Similarity], Field(min_length=1)] | None = None
    """The limits as shares of each classic spectrum's energy, in place of similarity."""
    system: System = System()
    """The radar."""
    clutter: Spectra | None = None
    """The spectra of the clutter, which are flat by default."""
    noise: Spectra | None = None
    """The spectra of the noise, which are flat by default."""

    @field_validator("snr_db", "scr_db", "similarity", *_ABSOLUTE, mode="before")
    @classmethod
    def _as_list(cls, value: Any, info: Any) -> Any:
        if value is None:
            return value
        value = value.tolist() if hasattr(value, "tolist") else value
        is_listed = isinstance(value, list | tuple | range)
        if is_listed and value and info.field_name.endswith("similarity"):
            is_listed = hasattr(value[0], "__len__") and not isinstance(value[0], str)
        return list(value) if is_listed else [value]

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        axes: dict[str, Any] = {
            "snr_db": self.snr_db,
            "scr_db": self.scr_db,
            "similarity": self.similarity,
        }
        for name, values in axes.items():
            if len(set(values)) < len(values):
                raise key_error(name, "repeats a value; list each once")
        if len(self.targets) * math.prod(map(len, axes.values())) > MAX_DESIGNS:
            raise ValueError(f"this is more than {MAX_DESIGNS} designs; split the job")
        return self

    def in_absolute_terms(self) -> "Job":
        """With ``snr_db`` and ``similarity`` in place of the forms that stand for them."""
        changes: dict[str, Any] = {}
        for name, absolute in _ABSOLUTE.items():
            if (values := getattr(self, name)) is not None:
                if getattr(self, absolute) != Job.model_fields[absolute].default:
                    raise SettingsError(f"{absolute} and {name} are both given; choose one")
                changes[name] = None
                changes[absolute] = [
                    ScaleFree.load({name: v}).absolute(self.system)[absolute] for v in values
                ]
        return Job.load(dict(self) | changes) if changes else self
