"""How accurately a spaceborne radar measures Doppler velocity, after Kobayashi et al. (2003)."""

from radarflow.spaceborne._instrument import KOBAYASHI, Instrument
from radarflow.spaceborne._job import Job
from radarflow.spaceborne._study import run_study as run_study, velocity_accuracy
from radarflow.spaceborne._window import usable_intervals, window_of as window_of

__all__ = ["KOBAYASHI", "Instrument", "Job", "usable_intervals", "velocity_accuracy"]
