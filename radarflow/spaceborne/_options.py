"""The options of a study."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, field_validator, model_validator

from radarflow._settings import Settings, key_error
from radarflow.simulate import Envelope
from radarflow.spaceborne._instrument import KOBAYASHI, Instrument

MAX_PAIRS, SHORTEST_INTERVAL = 1_000_000, 1e-7

Seconds = Annotated[float, Field(ge=SHORTEST_INTERVAL, le=0.1)]

_Levels = Annotated[
    list[Annotated[float, Field(ge=-60, le=60)]], Field(min_length=1, max_length=1000)
]


class StudyOptions(Settings):
    """What to simulate."""

    pulse_interval: list[Seconds] = Field(min_length=1, max_length=1000)
    """The times between the two pulses of a pair (T_s), in s."""
    snr_db: _Levels | None = None
    reflectivity_dbz: _Levels | None = None
    """In place of snr_db, for an instrument with a noise_dbz."""
    distance: PositiveFloat | list[PositiveFloat] = 1000.0
    """The distance along the track over which pairs are integrated, in m."""
    trials: int = Field(default=10_000, ge=2, le=10**9)
    seed: NonNegativeInt = 0
    instrument: Instrument = KOBAYASHI
    pair_repetition: Seconds | None = None
    """The time from one pair to the next (T_pri), in s. By default pairs are contiguous."""
    generator: Literal["rice", "fixed_amplitude", "stream"] = "rice"
    steady: float = Field(default=2.0, ge=0, le=1000)
    """The stream's T_st, in coherence times."""
    transition: float = Field(default=10.0, ge=1, le=1000)
    """The stream's T_tr, in coherence times."""
    envelope: Envelope = "trigonometric"

    @property
    def snrs(self) -> np.ndarray:
        """In dB."""
        if self.snr_db is not None:
            return np.array(self.snr_db)
        return np.array(self.reflectivity_dbz) - np.array(self.instrument.noise_dbz)

    def pairs(self, interval: float, distance: float) -> int:
        """Eq. 19."""
        return round(
            distance / (self.instrument.platform_speed * (self.pair_repetition or interval))
        )

    @field_validator("pulse_interval", "snr_db", "reflectivity_dbz", "distance", mode="before")
    @classmethod
    def _as_list(cls, value: Any, info: Any) -> Any:
        if value is None:
            return None
        return (np.asarray if info.field_name == "distance" else np.atleast_1d)(value).tolist()

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if (self.snr_db is None) == (self.reflectivity_dbz is None):
            raise key_error("snr_db", "give either snr_db or reflectivity_dbz")
        if self.snr_db is None and self.instrument.noise_dbz is None:
            raise key_error("reflectivity_dbz", "needs the instrument's noise_dbz; give that")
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
