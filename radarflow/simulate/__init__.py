"""Random signals and scenes, for tests, studies and the demo."""

from radarflow.simulate._cube import simulate_cube
from radarflow.simulate._rice import rice_signal
from radarflow.simulate._scatterers import scatterer_signal
from radarflow.simulate._scenes import read_scene, storm_scene
from radarflow.simulate._stream import SignalStream

__all__ = [
    "SignalStream",
    "read_scene",
    "rice_signal",
    "scatterer_signal",
    "simulate_cube",
    "storm_scene",
]
