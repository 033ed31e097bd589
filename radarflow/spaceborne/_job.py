"""The job file of ``radarflow spaceborne``."""

from typing import Literal

from pydantic import Field, PositiveFloat

from radarflow._settings import Settings
from radarflow.simulate import SignalStream, coherence_samples
from radarflow.spaceborne._options import Seconds, StudyOptions


class Recording(Settings):
    """A test signal for a waveform generator, with one sample for each pulse."""

    samples: int = Field(ge=1, le=10**12)
    pulse_interval: Seconds = 1e-4
    velocity: float = 0.0
    """In m/s, positive away."""
    snr_db: float | None = Field(default=None, ge=-60, le=200)
    """Without it the signal is free of noise."""
    noise_width: PositiveFloat | None = None
    """Colours the noise; in m/s."""
    datatype: Literal["int16", "float32"] = "int16"
    headroom_db: float = Field(default=12.0, ge=-20, le=80)
    """From the RMS amplitude up to full scale."""


class Job(StudyOptions):
    """A study of velocity accuracy, and optionally a test signal."""

    accuracy: PositiveFloat | None = None
    """If given, the pulse intervals that reach this error in m/s are reported too."""
    compare_generators: bool = False
    """Repeat the trials on the endless signal, as Kobayashi et al. do for their Figure 3."""
    signal: Recording | None = None
    """A test signal to record."""

    def stream(self, recording: Recording) -> SignalStream:
        """The instrument's signal, of unit power."""
        cycles = 2 * recording.pulse_interval / self.instrument.wavelength
        width = self.instrument.total_width * cycles
        return SignalStream.load(
            {
                "width": width,
                "mean": -recording.velocity * cycles,
                "steady": self.steady * coherence_samples(width),
                "transition": self.transition * coherence_samples(width),
                "envelope": self.envelope,
                "noise_power": 0 if recording.snr_db is None else 10 ** (-recording.snr_db / 10),
                "noise_width": recording.noise_width and recording.noise_width * cycles,
                "seed": self.seed,
            }
        )
