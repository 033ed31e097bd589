"""The options of a design."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from radarflow._settings import Settings, key_error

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
