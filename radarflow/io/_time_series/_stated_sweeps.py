"""Group rays into sweeps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radarflow._antenna.angles import AT_REST, filled_angles, middle_angle
from radarflow._antenna.scans import motion_of
from radarflow._numerics.grids import wrapped
from radarflow._pulse_schemes import PRT_JITTER
from radarflow.io._time_series._pulse_table import RHI, SWEEP_MODES, UNSTATED, RadarSetup
from radarflow.io._time_series._ray_cutting import Rays, samplings, sweep_marks

# A sweep holds its angle to this many degrees, or to the second if the file states it.
_WOBBLE, _STATED_WOBBLE = 0.2, 0.5
# An antenna may turn this far past a full circle before it goes on to the next sweep.
_OVERRUN = 30.0
# Beside sweeps this many times longer, a few rays are the antenna on its way.
_TRANSITION_RAYS, _TRANSITION_RATIO = 4, 20
# So many rays show whether the antenna nods, and so many at one PRT are no dual PRF.
_LOOK_AHEAD, _STEADY_RAYS = 8, 3


@dataclass(frozen=True)
class Sweep:
    rays: np.ndarray
    mode: str
    fixed_angle: float


def group_sweeps(rays: Rays, setups: Sequence[RadarSetup]) -> list[Sweep]:
    """A sweep ends where the file says so, where the scheme changes, or by the antenna's path."""
    azimuth, elevation = filled_angles(rays.azimuth), filled_angles(rays.elevation)
    fixed_azimuth, fixed_elevation = (
        rays.of_first("fixed_azimuth"),
        rays.of_first("fixed_elevation"),
    )
    bearings, tilts = _aimed(azimuth, fixed_azimuth), _aimed(elevation, fixed_elevation)
    sweeps = []
    for start, stop in pairwise([*np.flatnonzero(_stated_starts(rays, setups)), azimuth.size]):
        stated = rays.of_first("mode")[start]
        while start < stop:
            ahead = slice(start, min(start + _LOOK_AHEAD, stop))
            is_rhi = stated == RHI or (
                stated == UNSTATED and _nods(azimuth[ahead], elevation[ahead])
            )
            moving, held = (elevation, bearings) if is_rhi else (azimuth, tilts)
            end = start + _length(moving[start:stop], held[start:stop])
            for own in _turns(np.arange(start, end), moving):
                mode = SWEEP_MODES[RHI if is_rhi else stated] or motion_of(
                    azimuth[own], elevation[own]
                )
                sweeps.append(Sweep(own, mode, round(middle_angle(held[own]), 2)))
            start = end
    return sweeps


def _aimed(measured: np.ndarray, stated: np.ndarray) -> np.ndarray:
    return np.where(np.abs(wrapped(stated - measured)) < _STATED_WOBBLE, stated, measured)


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
    prt = rays.prt()
    changes = np.flatnonzero(np.abs(np.diff(prt)) > PRT_JITTER * prt[1:]) + 1
    runs = np.diff([0, *changes, prt.size])
    starts[changes[np.maximum(runs[:-1], runs[1:]) >= _STEADY_RAYS]] = True
    return starts


def _nods(azimuth: np.ndarray, elevation: np.ndarray) -> bool:
    """Whether these rays begin an RHI."""
    is_held = np.abs(wrapped(azimuth - azimuth[0])) <= _WOBBLE
    steps = np.diff(elevation[: np.argmin(np.append(is_held, False))])
    return steps.size > 1 and abs(steps.sum()) > _WOBBLE and abs(np.median(steps)) > 0.2 * AT_REST


def _length(moving: np.ndarray, held: np.ndarray) -> int:
    """How many of the rays hold the one angle, and keep their direction in the other."""
    offsets, steps = wrapped(held - held[0]), wrapped(np.diff(moving))
    before = np.cumsum(offsets)[:-1] / np.arange(1, offsets.size)
    travel = np.cumsum(steps) - steps
    is_back = (np.abs(travel) > 1) & (steps * np.sign(travel) < -AT_REST)
    return 1 + int(np.argmax(np.append((np.abs(offsets[1:] - before) > _WOBBLE) | is_back, True)))


def _turns(rays: np.ndarray, angles: np.ndarray) -> Iterator[np.ndarray]:
    """Each full circle. A small overrun stays with the last."""
    travel = np.abs(np.unwrap(angles[rays], period=360) - angles[rays[0]])
    half_step = travel[-1] / max(2 * (rays.size - 1), 1)
    last = max((travel[-1] + 2 * half_step - _OVERRUN) // 360, 0)
    turn = np.minimum(np.maximum.accumulate(travel + half_step) // 360, last)
    yield from np.split(rays, np.flatnonzero(np.diff(turn)) + 1)


def without_transitions(sweeps: list[Sweep]) -> list[Sweep]:
    """The first and the last stay, since a file may begin or end within a sweep."""
    longest = max(sweep.rays.size for sweep in sweeps)
    return [
        sweep
        for index, sweep in enumerate(sweeps)
        if sweep.rays.size > min(_TRANSITION_RAYS, longest // _TRANSITION_RATIO)
        or index in (0, len(sweeps) - 1)
    ]
