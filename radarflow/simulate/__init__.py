"""Random signals and scenes, for tests, studies and the demo."""

from radarflow.simulate._cube import simulate_cube
from radarflow.simulate._scenes import read_scene, storm_scene

__all__ = ["read_scene", "simulate_cube", "storm_scene"]
