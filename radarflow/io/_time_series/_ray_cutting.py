"""Group pulses into rays. The scheme is judged by the pulses, since files often misname it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import mean_where, wrapped
from radarflow._pulse_schemes import (
    BATCH_RATIO,
    PRT_JITTER,
    RayPatterns,
    is_phase_code,
    ray_patterns,
)
from radarflow.io._time_series._pulse_table import Mark, RadarSetup
from radarflow.io._time_series._series_layout import MAX_PULSES, SeriesLayout

# The limits are ours.
_DEFAULT_PULSES = 64  # in a ray, if the file does not say
_ELEVATION_JUMP = 0.25  # degrees from pulse to pulse, which no antenna moves within a sweep
_AZIMUTH_JUMP = 5.0  # degrees, likewise
_LEAST_RUN = 3  # pulses; a shorter run at one PRT is part of a pattern, such as a stagger

PARTIAL, IN_TRANSITION, BLANKED = "fill no whole ray", "were sent between sweeps", "were blanked"


@dataclass(frozen=True)
class Rays:
    """Each ray is ``count`` of the ``pulses`` from its ``first`` on.

    ``intervals`` is (ray, pulse), to the next pulse in the ray, and NaN after that. ``phases`` is
    likewise, in degrees, and NaN for a ray without a code.
    """

    pulses: np.ndarray
    first: np.ndarray
    count: np.ndarray
    intervals: np.ndarray
    phases: np.ndarray
    time: np.ndarray
    azimuth: np.ndarray
    elevation: np.ndarray

    def of_first(self, column: str) -> np.ndarray:
        return self.pulses[column][self.first]

    def by_pulse(self, column: str) -> np.ndarray:
        """As (ray, pulse). A short ray repeats its last pulse."""
        return self.pulses[column][_indices(self.first, self.count)]

    @cached_property
    def patterns(self) -> RayPatterns:
        is_sent = np.arange(self.count.max()) < self.count[:, None]
        return ray_patterns(is_sent, self.intervals)

    def is_uneven(self) -> np.ndarray:
        return np.array([bool(p.steps) for p in self.patterns.patterns])[self.patterns.kind]


def group_rays(
    pulses: np.ndarray, setups: Sequence[RadarSetup], layout: SeriesLayout, dropped: Counter[str]
) -> Rays:
    """``dropped`` counts the pulses that are left out, by reason."""
    is_moving = (pulses["marks"] & Mark.IN_TRANSITION > 0) & (not layout.keep_transitions)
    is_blanked = (pulses["marks"] & Mark.BLANKED > 0) & ~is_moving
    dropped.update({IN_TRANSITION: int(is_moving.sum()), BLANKED: int(is_blanked.sum())})
    is_kept = ~(is_moving | is_blanked)
    after = _intervals(pulses)
    breaks = _breaks(pulses, after, setups) | (is_kept != np.roll(is_kept, 1))
    spans: list[tuple[int, int]] = []
    for start, stop in pairwise([*np.flatnonzero(breaks).tolist(), pulses.size]):
        if is_kept[start] and stop - start > 1:
            length = _ray_length(setups[pulses["setup"][start]], layout)
            spans += [(start + a, start + b) for a, b in _cut(after[start:stop], length)]
    if not spans:
        raise DataError(
            f"its {pulses.size} pulses make no whole ray; give a longer file, or fewer pulses in a "
            "layout"
        )
    first, count = np.array(spans)[:, 0], np.diff(spans)[:, 0]
    dropped[PARTIAL] += int(is_kept.sum() - count.sum())
    index = _indices(first, count)
    is_in = np.arange(index.shape[1]) < count[:, None]
    intervals = np.where(is_in[:, 1:], after[index[:, :-1]], np.nan)
    if not np.all((intervals > 0) & np.isfinite(intervals), where=is_in[:, 1:]):
        raise DataError("a pulse has no interval to the next; the file is damaged")
    azimuth, elevation = (
        _mean_angle(pulses[name][index], is_in) for name in ("azimuth", "elevation")
    )
    if np.isnan(azimuth + elevation).all():
        raise DataError("no pulse has an azimuth and an elevation; give a file with the angles")
    start, end = pulses["time"][first], pulses["time"][first + count - 1]
    time, phases = start + (end - start) // 2, _phases(pulses, index, is_in)
    return Rays(pulses, first, count, intervals, phases, time, azimuth % 360, elevation)


def _indices(first: np.ndarray, count: np.ndarray) -> np.ndarray:
    return first[:, None] + np.minimum(np.arange(count.max()), count[:, None] - 1)


def _intervals(pulses: np.ndarray) -> np.ndarray:
    """From each pulse to the next. Converters may fill in either pulse's word for it."""
    stated, later = pulses["after"], np.append(pulses["before"][1:], pulses["before"][-1:])
    is_constant = pulses.size > 2 and np.ptp(stated) == 0 and np.ptp(later[:-1]) > 0
    return np.where((stated > 0) & (not is_constant), stated, later)


def _differs(values: np.ndarray) -> np.ndarray:
    """From the one before."""
    return np.abs(np.diff(values, prepend=values[:1])) > PRT_JITTER * np.abs(values)


def _breaks(pulses: np.ndarray, after: np.ndarray, setups: Sequence[RadarSetup]) -> np.ndarray:
    """Whether a pulse cannot be in one ray with the pulse before it."""

    def step(values: np.ndarray) -> np.ndarray:
        return np.diff(values, prepend=values[:1])

    marks = pulses["marks"]
    # Counters may wrap, or may not be kept at all.
    breaks = (step(pulses["number"]) % (1 << 16) > 1) | (step(pulses["sweep"]) != 0)
    breaks |= (marks & Mark.GAP_BEFORE > 0) | sweep_marks(marks) | (step(pulses["mode"]) != 0)
    breaks |= step(samplings(setups)[pulses["setup"]]) != 0
    breaks |= np.abs(step(pulses["elevation"])) > _ELEVATION_JUMP
    breaks |= np.abs(wrapped(step(pulses["azimuth"]))) > _AZIMUTH_JUMP
    # Sampling stops at the next trigger, so the gates follow the interval, and may waver by one.
    breaks |= (np.abs(step(pulses["gates"])) > 2) & ~_differs(after)
    changes = np.flatnonzero(step(pulses["sent"]) != 0)
    runs = np.diff([0, *changes, pulses.size])
    breaks[changes[np.maximum(runs[:-1], runs[1:]) >= _LEAST_RUN]] = True
    breaks[:1] = True
    return breaks


def sweep_marks(marks: np.ndarray) -> np.ndarray:
    """Where the file says that a sweep begins. A mark may be held for many pulses."""
    starts, ends = marks & Mark.STARTS_SWEEP > 0, marks & Mark.ENDS_SWEEP > 0
    return (starts & ~np.roll(starts, 1)) | (np.roll(ends, 1) & ~ends)


def samplings(setups: Sequence[RadarSetup]) -> np.ndarray:
    """For each setup, a number that it shares with those that sample alike."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(s.sampling(), len(numbers)) for s in setups], int)


def _ray_length(setup: RadarSetup, layout: SeriesLayout) -> int:
    count = layout.pulses or (setup.pulses if setup.pulses > 1 else _DEFAULT_PULSES)
    if count > MAX_PULSES:
        raise DataError(
            f"the file asks for {count} pulses a ray, over the limit of {MAX_PULSES}; set pulses "
            "in a layout"
        )
    return count


def _blocks(after: np.ndarray) -> list[tuple[int, int, float]]:
    """Stretches at one PRT, and stretches of a pattern, whose PRT is NaN."""
    edges = np.flatnonzero(np.append(_differs(after), True))
    starts = np.append(0, edges[:-1])
    is_long = edges - starts >= _LEAST_RUN
    is_first = is_long | np.append(True, is_long[:-1])
    blocks: list[tuple[int, int, float]] = []
    for run, stop in zip(
        np.flatnonzero(is_first), [*starts[is_first][1:], after.size], strict=True
    ):
        if blocks and stop - starts[run] == 1:
            # A dwell's last pulse may be followed by a pause.
            blocks[-1] = (blocks[-1][0], int(stop), blocks[-1][2])
        else:
            blocks.append(
                (int(starts[run]), int(stop), after[starts[run]] if is_long[run] else np.nan)
            )
    return blocks


def _cut(after: np.ndarray, length: int) -> Iterator[tuple[int, int]]:
    """The rays of an unbroken stretch of pulses."""
    blocks = _blocks(after)
    sizes, prts = (
        np.array([stop - start for start, stop, _ in blocks]),
        np.array([b[2] for b in blocks]),
    )
    is_dwell = (sizes < 2 * length) & (prts > 0)
    # The first and the last block may be cut short, which their like two blocks away shows.
    is_whole = np.ones(len(blocks), bool)
    for end, like in ((0, 2), (-1, -3)) if len(blocks) > 2 else ():
        is_whole[end] = sizes[end] >= 0.9 * min(sizes[like], length)
    index = 0
    while index < len(blocks):
        start, stop, _ = blocks[index]
        pair = slice(index, index + 2)
        if _is_batch(sizes[pair], prts[pair], max(length, _DEFAULT_PULSES)):
            if is_whole[pair].all():
                yield start, blocks[index + 1][1]
            index += 1 + is_whole[index]
            continue
        is_dual = is_dwell[index] and is_dwell[max(index - 2, 0) : index + 3].sum() >= 3
        if is_dual and is_whole[index]:
            yield start, stop
        else:
            yield from ((at, at + length) for at in range(start, stop - length + 1, length))
        index += 1


def _is_batch(sizes: np.ndarray, prts: np.ndarray, length: int) -> bool:
    if sizes.size < 2 or not prts.max() >= BATCH_RATIO * prts.min():
        return False
    long, short = sizes[np.argsort(-prts)]
    return bool(2 * long <= min(short, length) and long + short <= min(2 * length, MAX_PULSES))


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
