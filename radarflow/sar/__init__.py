"""SAR: joint design of the waveform and the imaging filters (Zhang et al., 2023), and imaging."""

from radarflow.sar._centroid import estimate_doppler_centroid
from radarflow.sar._chips import estimate_psd, read_chip
from radarflow.sar._design import compare, design, score
from radarflow.sar._echoes import random_scene, simulate_echoes
from radarflow.sar._focus import focus
from radarflow.sar._job import Job
from radarflow.sar._looks import multilook
from radarflow.sar._quality import detection_curve, measure_point, point_response
from radarflow.sar._study import open_study, study
from radarflow.sar._system import System

__all__ = [
    "Job",
    "System",
    "compare",
    "design",
    "detection_curve",
    "estimate_doppler_centroid",
    "estimate_psd",
    "focus",
    "measure_point",
    "multilook",
    "open_study",
    "point_response",
    "random_scene",
    "read_chip",
    "score",
    "simulate_echoes",
    "study",
]
