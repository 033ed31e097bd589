"""SAR: joint design of the waveform and the imaging filters (Zhang et al., 2023), and imaging."""

from radarflow.sar._chips import estimate_psd, read_chip
from radarflow.sar._design import compare, design
from radarflow.sar._echoes import random_scene, simulate_echoes
from radarflow.sar._focus import focus
from radarflow.sar._job import Job
from radarflow.sar._quality import detection_curve, point_response
from radarflow.sar._study import open_study, study
from radarflow.sar._system import System

__all__ = [
    "Job",
    "System",
    "compare",
    "design",
    "detection_curve",
    "estimate_psd",
    "focus",
    "open_study",
    "point_response",
    "random_scene",
    "read_chip",
    "simulate_echoes",
    "study",
]
