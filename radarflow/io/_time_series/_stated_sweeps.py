"""The sweeps of a time series: where its file marks them, and else where the angles show them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from radarflow._antenna.angles import filled_angles
from radarflow._antenna.scans import HELD, held_angle, is_passing, split_sweeps
from radarflow._numerics.grids import wrapped
from radarflow._pulse_schemes import PRT_JITTER
from radarflow.io._time_series._pulse_table import SWEEP_MODES, Mark, RadarSetup
from radarflow.io._time_series._ray_cutting import samplings, sweep_marks
from radarflow.io._time_series._rays import Rays

_STEADY_RAYS = 3  # so many rays at one PRT are no dual PRF (ours)


@dataclass(frozen=True)
class Sweep:
    rays: np.ndarray
    mode: str
    fixed_angle: float


def group_sweeps(rays: Rays, setups: Sequence[RadarSetup], keep_transitions: bool) -> list[Sweep]:
    measured = np.array([filled_angles(rays.azimuth), filled_angles(rays.elevation)])
    measured = np.where(np.isnan(rays.aim.T), measured, rays.aim.T)
    fixed = np.array([rays.of_first("fixed_azimuth"), rays.of_first("fixed_elevation")])
    marks = np.cumsum(rays.pulses["marks"] & Mark.STARTS_SWEEP)
    is_marked = np.diff(marks[rays.first], prepend=0) > 0
    sweeps = []
    for start, stop in pairwise([*np.flatnonzero(_stated_starts(rays, setups)), rays.first.size]):
        stated, angles = SWEEP_MODES[rays.of_first("mode")[start]], measured[:, start:stop].copy()
        climb, turn = np.ptp(angles[1]), np.ptp(wrapped(angles[0] - angles[0, 0]))
        held = 0 if stated == "rhi" or (not stated and climb > turn) else 1
        angles[held] = _aimed(angles[held], fixed[held, start:stop], is_marked[start])
        for sweep in split_sweeps(*angles):
            own, mode = sweep.rays if keep_transitions else sweep.steady, stated or sweep.mode
            angle = held_angle(angles[0, sweep.steady], angles[1, sweep.steady], mode)
            sweeps.append(Sweep(start + own, mode, round(angle, 2)))
    is_left = is_passing(np.array([sweep.rays.size for sweep in sweeps])) & (not keep_transitions)
    return list(compress(sweeps, ~is_left))


def _aimed(measured: np.ndarray, fixed: np.ndarray, is_marked: bool) -> np.ndarray:
    """The stated angle where the antenna holds it, or is on its way there in a marked sweep."""
    is_there = np.abs(wrapped(fixed - measured)) < HELD
    if is_marked and is_there.mean() > 0.5:
        is_there[: is_there.argmax()] = True
    return np.where(is_there, fixed, measured)


def _stated_starts(rays: Rays, setups: Sequence[RadarSetup]) -> np.ndarray:
    marked = np.cumsum(sweep_marks(rays.pulses["marks"]))[rays.first]
    sent = rays.by_pulse("sent")
    kinds = [
        marked,
        rays.of_first("sweep"),
        rays.of_first("mode"),
        sent.min(axis=1),
        sent.max(axis=1),
    ]
    kinds += [samplings(setups)[rays.of_first("setup")], rays.is_uneven()]
    starts = np.append(True, np.any(np.diff(kinds) != 0, axis=0))
    prt = rays.patterns.shortest
    changes = np.flatnonzero(np.abs(np.diff(prt)) > PRT_JITTER * prt[1:]) + 1
    runs = np.diff([0, *changes, prt.size])
    starts[changes[np.maximum(runs[:-1], runs[1:]) >= _STEADY_RAYS]] = True
    return starts
