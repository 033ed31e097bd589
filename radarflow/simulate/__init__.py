"""Random signals and scenes, for tests, studies and the demo."""

from radarflow.simulate._cube import simulate_cube
from radarflow.simulate._pulse_schemes import SCHEMES, pulse_train
from radarflow.simulate._rice import (
    circular_lags as circular_lags,
    line_powers as line_powers,
    rice_signal,
    rice_trials as rice_trials,
    synthesise as synthesise,
)
from radarflow.simulate._scatterers import scatterer_signal
from radarflow.simulate._scenes import bin_scene, read_scene, storm_scene
from radarflow.simulate._signals import white_noise as white_noise
from radarflow.simulate._stream import (
    Envelope as Envelope,
    SignalStream,
    coherence_samples as coherence_samples,
)

__all__ = [
    "SCHEMES",
    "SignalStream",
    "bin_scene",
    "pulse_train",
    "read_scene",
    "rice_signal",
    "scatterer_signal",
    "simulate_cube",
    "storm_scene",
]
