"""The options of a design."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from radarflow._errors import SettingsError
from radarflow._settings import Settings, key_error
from radarflow.sar._system import System, doppler_band

Decibels = Annotated[float, Field(ge=-200, le=200)]


def _as_triple(value: Any) -> Any:
    """One number holds for all three spectra."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] * 3 if isinstance(value, int | float) else value


Distance = Annotated[float, Field(ge=0, allow_inf_nan=True)]
Similarity = Annotated[tuple[Distance, Distance, Distance], BeforeValidator(_as_triple)]


class SolverOptions(Settings):
    """How a design is solved, and what the transmitter can send."""

    solver: Literal["fast", "cvxpy"] = "fast"
    max_papr_db: float | None = Field(default=None, ge=0, le=100)
    """The most peak power, over the mean power of the pulse. 0 is constant modulus."""
    max_leakage: float | None = Field(default=None, ge=0, le=1)
    """The largest share of the energy outside the pulse. With max_papr_db, the default is 0."""

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        if self.solver == "cvxpy" and self.is_limited:
            raise key_error("solver", "cvxpy has no limits on the waveform; use the fast solver")
        return self

    @property
    def is_limited(self) -> bool:
        return self.max_papr_db is not None or self.max_leakage is not None


class DesignOptions(SolverOptions):
    snr_db: Decibels = 0.0
    scr_db: Decibels = 0.0
    similarity: Similarity = (10.0, 12.0, 12.0)


class ScaleFree(Settings):
    """The forms that mean the same at any length of the spectra and of the pulse."""

    echo_snr_db: Decibels | None = None
    relative_similarity: Similarity | None = None

    def absolute(self, system: System) -> dict[str, Any]:
        """What those that are given stand for, as ``snr_db`` and ``similarity``."""
        found: dict[str, Any] = {}
        if self.echo_snr_db is not None:
            found["snr_db"] = self.echo_snr_db + 10 * math.log10(
                system.range_samples / system.pulse_samples
            )
        if self.relative_similarity is not None:
            energies = system.pulse_samples, system.pulse_samples, float(doppler_band(system).sum())
            found["similarity"] = tuple(
                share * energy
                for share, energy in zip(self.relative_similarity, energies, strict=True)
            )
        return found


def design_options(arguments: Mapping[str, Any], system: System) -> DesignOptions:
    """From the ``locals()`` of a function that takes either form. None stands for the default."""
    given = {
        key: arguments[key] for key in DesignOptions.model_fields if arguments.get(key) is not None
    }
    absolute = ScaleFree.of_call(arguments).absolute(system)
    if twice := given.keys() & absolute.keys():
        raise SettingsError(f"{min(twice)} is given in both its forms; choose one")
    return DesignOptions.load(given | absolute)
