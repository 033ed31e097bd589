"""The options of a study."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from radarflow._settings import Settings, key_error
from radarflow.simulate._stream import Envelope
from radarflow.spaceborne._instrument import KOBAYASHI, Instrument

MAX_PAIRS = 1_000_000

Seconds = Annotated[float, Field(ge=1e-7, le=0.1)]


class StudyOptions(Settings):
    """What to simulate."""

    pulse_interval: list[Seconds] = Field(min_length=1, max_length=1000)
    """T_s, between the two pulses of a pair, in s."""
    snr_db: list[Annotated[float, Field(ge=-60, le=60)]] = Field(min_length=1, max_length=1000)
    distance: PositiveFloat | list[PositiveFloat] = 1000.0
    """Of the along-track integration, in m."""
    trials: int = Field(default=10_000, ge=2, le=10**9)
    seed: NonNegativeInt = 0
    instrument: Instrument = KOBAYASHI
    pair_repetition: Seconds | None = None
    """T_pri, from one separated pair to the next, in s. Pairs are contiguous by default."""
    generator: Literal["rice", "fixed_amplitude", "stream"] = "rice"
    steady: float = Field(default=2.0, ge=0, le=1000)
    """The stream's T_st, in coherence times."""
    transition: float = Field(default=10.0, ge=1, le=1000)
    """The stream's T_tr, in coherence times."""
    envelope: Envelope = "trigonometric"

    def pairs(self, interval: float, distance: float) -> int:
        """Eq. 19."""
        return round(
            distance / (self.instrument.platform_speed * (self.pair_repetition or interval))
        )

    @field_validator("pulse_interval", "snr_db", "distance", mode="before")
    @classmethod
    def _as_list(cls, value: Any, info: Any) -> Any:
        return (np.asarray if info.field_name == "distance" else np.atleast_1d)(value).tolist()

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.pair_repetition and max(self.pulse_interval) >= self.pair_repetition:
            raise key_error("pair_repetition", "must be longer than every pulse_interval")
        if self.pair_repetition and self.generator != "rice":
            raise key_error("generator", "separated pairs are drawn by 'rice' only; use that")
        counts = [
            self.pairs(t, d) for t in self.pulse_interval for d in np.atleast_1d(self.distance)
        ]
        if not counts or min(counts) < 1 or max(counts) > MAX_PAIRS:
            raise key_error("distance", f"must hold from 1 to {MAX_PAIRS} pulse pairs; give metres")
        return self
