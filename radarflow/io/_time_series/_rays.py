"""Rays: the pulses of each dwell, with its time, its angles and its pulse scheme."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import mean_where, wrapped
from radarflow._pulse_schemes import RayPatterns, is_phase_code, ray_patterns

ANGLES = ("azimuth", "elevation")
# So many pulses from the first on. Of the two angles, ``aim`` has the one that it is centred on.
DWELL = np.dtype([("first", "i8"), ("count", "i8"), ("aim", "2f8")])


def new_dwells(first: np.ndarray, count: np.ndarray | int) -> np.ndarray:
    dwells = np.empty(first.size, DWELL)
    dwells["first"], dwells["count"], dwells["aim"] = first, count, np.nan
    return dwells


@dataclass(frozen=True)
class Rays:
    """Each ray is ``count`` of the ``pulses`` from its ``first`` on.

    ``intervals`` is (ray, pulse), to the next pulse in the ray, and NaN after that. ``phases`` is
    likewise, in degrees, and NaN for a ray without a code.
    """

    pulses: np.ndarray
    first: np.ndarray
    count: np.ndarray
    aim: np.ndarray
    intervals: np.ndarray
    phases: np.ndarray
    time: np.ndarray
    azimuth: np.ndarray
    elevation: np.ndarray

    @classmethod
    def of(cls, pulses: np.ndarray, dwells: np.ndarray) -> Self:
        if not dwells.size:
            raise DataError(
                f"its {pulses.size} pulses make no whole ray; give a longer file, or fewer pulses "
                "in a layout"
            )
        first, count = dwells["first"], dwells["count"]
        index = _indices(first, count)
        is_in = np.arange(index.shape[1]) < count[:, None]
        intervals = np.where(is_in[:, 1:], pulses["after"][index[:, :-1]], np.nan)
        if not np.all((intervals > 0) & np.isfinite(intervals), where=is_in[:, 1:]):
            raise DataError("a pulse has no interval to the next; the file is damaged")
        azimuth, elevation = (_mean_angle(pulses[name][index], is_in) for name in ANGLES)
        if np.isnan(azimuth + elevation).all():
            raise DataError("no pulse has an azimuth and an elevation; give a file with the angles")
        start, end = pulses["time"][first], pulses["time"][first + count - 1]
        time, phases = start + (end - start) // 2, _phases(pulses, index, is_in)
        aim = dwells["aim"]
        return cls(pulses, first, count, aim, intervals, phases, time, azimuth % 360, elevation)

    def of_first(self, column: str) -> np.ndarray:
        return self.pulses[column][self.first]

    def by_pulse(self, column: str) -> np.ndarray:
        """As (ray, pulse). A short ray repeats its last pulse."""
        return self.pulses[column][_indices(self.first, self.count)]

    @cached_property
    def patterns(self) -> RayPatterns:
        return ray_patterns(np.arange(self.count.max()) < self.count[:, None], self.intervals)

    def is_uneven(self) -> np.ndarray:
        return np.array([bool(p.steps) for p in self.patterns.patterns])[self.patterns.kind]

    def widths(self, name: str) -> np.ndarray:
        """The degrees that this angle moves during each dwell."""
        angles = self.pulses[name]
        moved = wrapped(angles[self.first + self.count - 1] - angles[self.first])
        return np.abs(moved) * self.count / (self.count - 1)

    def pulses_in(self, chosen: np.ndarray | slice) -> int:
        """How many pulses those rays have between them. Dwells may overlap."""
        order = np.argsort(self.first[chosen])
        starts, stops = self.first[chosen][order], (self.first + self.count)[chosen][order]
        reach = np.maximum.accumulate(stops)
        return int(np.sum(reach - np.maximum(starts, np.append(0, reach[:-1]))))


def _indices(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    return first[:, None] + np.minimum(np.arange(count.max()), count[:, None] - 1)


def _mean_angle(angles: np.ndarray, is_in: np.ndarray) -> np.ndarray:
    """Of the pulses that have one."""
    is_in = is_in & np.isfinite(angles)
    start = np.take_along_axis(angles, is_in.argmax(axis=1)[:, None], axis=1)
    return start[:, 0] + mean_where(wrapped(angles - start), is_in)


def _phases(pulses: np.ndarray, index: np.ndarray, is_in: np.ndarray) -> np.ndarray:
    """From the best of the three sources that shows a code."""
    found = np.full(index.shape, np.nan, np.float32)
    for column in ("code_phase", "burst_step", "burst_phase"):
        if not np.fmax.reduce(pulses[column]) > np.fmin.reduce(pulses[column]):
            continue
        phases = pulses[column][index].astype(float)
        phases = -np.cumsum(phases, axis=1) if column == "burst_step" else phases
        is_coded = is_phase_code(phases, is_in)
        found[is_coded] = np.where(is_in, phases % 360, np.nan)[is_coded]
    return found
