"""Cut pulses into dwells. The scheme is judged by the pulses, since files often misname it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow._pulse_schemes import BATCH_RATIO, PRT_JITTER
from radarflow.io._time_series._clock_check import checked_intervals
from radarflow.io._time_series._pulse_table import Mark, RadarSetup
from radarflow.io._time_series._rays import DWELL, new_dwells
from radarflow.io._time_series._series_layout import MAX_PULSES, SeriesLayout

# The limits are ours.
_DEFAULT_PULSES = 64  # in a ray, if the file does not say
_ELEVATION_JUMP = 0.25  # degrees from pulse to pulse, which no antenna moves within a sweep
_AZIMUTH_JUMP = 5.0  # degrees, likewise
_LEAST_RUN = 3  # pulses; a shorter run at one PRT is part of a pattern, such as a stagger


class Run(NamedTuple):
    """Pulses that may be cut anywhere, after a multiple of ``unit``, into dwells of ``length``.

    A batch or a dual PRF has its dwells already, and ``blocks`` are their bounds.
    """

    start: int
    stop: int
    length: int
    unit: int = 1
    blocks: list[int] | None = None
    is_dual_prf: bool = False

    def within(self, start: int, stop: int) -> "Run":
        """The part between these pulses. A block belongs where it begins."""
        if self.blocks is None:
            return self._replace(start=start + (self.start - start) % self.unit, stop=stop)
        first, last = np.searchsorted(self.blocks, [start, stop]).tolist()
        blocks = self.blocks[first : last + 1]
        return self._replace(start=blocks[0], stop=blocks[-1], blocks=blocks)


def unbroken_runs(
    pulses: np.ndarray,
    is_kept: np.ndarray,
    setups: Sequence[RadarSetup],
    layout: SeriesLayout,
    notes: set[str],
) -> list[Run]:
    """Also settles the pulses' intervals, in their column ``after``."""
    breaks = _breaks(pulses, setups) | (is_kept != np.roll(is_kept, 1))
    after = _intervals(pulses)
    if not layout.trust_headers:
        after = checked_intervals(pulses["clock"], after, breaks, notes)
    pulses["after"] = after
    # Sampling stops at the next trigger, so the gates follow the interval, and may waver by one.
    is_uneven = _differs(after) | _differs(pulses["before"])
    breaks |= (np.abs(_step(pulses["gates"])) > 2) & ~is_uneven
    runs: list[Run] = []
    for start, stop in pairwise([*np.flatnonzero(breaks).tolist(), pulses.size]):
        setup = setups[pulses["setup"][start]]
        start += int(pulses["number"][start] % 2) if setup.hops else 0
        if stop - start > 1 and is_kept[start]:
            whole = Run(start, stop, _ray_length(setup, layout), 1 + setup.hops)
            # A processor's blocks are as long as they are, whatever dwells are asked for.
            usual = max(setup.pulses, _DEFAULT_PULSES) if layout.angle_step else whole.length
            runs += _by_scheme(whole, after[start:stop], usual)
    return runs


def counted_dwells(runs: Sequence[Run]) -> np.ndarray:
    """Each run's blocks, or its whole dwells of a count of pulses."""
    found = [np.empty(0, DWELL)]
    for run in runs:
        length = max(run.length // run.unit, 1) * run.unit
        bounds = np.array(run.blocks or range(run.start, run.stop + 1, length))
        found.append(new_dwells(bounds[:-1], np.diff(bounds)))
    return np.concatenate(found)


def _intervals(pulses: np.ndarray) -> np.ndarray:
    """From each pulse to the next. Converters may fill in either pulse's word for it."""
    stated, later = pulses["after"], np.append(pulses["before"][1:], pulses["before"][-1:])
    is_constant = pulses.size > 2 and np.ptp(stated) == 0 and np.ptp(later[:-1]) > 0
    return np.where((stated > 0) & (not is_constant), stated, later)


def _differs(values: np.ndarray) -> np.ndarray:
    """From the one before."""
    return np.abs(np.diff(values, prepend=values[:1])) > PRT_JITTER * np.abs(values)


def _step(values: np.ndarray) -> np.ndarray:
    return np.diff(values, prepend=values[:1])


def _breaks(pulses: np.ndarray, setups: Sequence[RadarSetup]) -> np.ndarray:
    """Whether a pulse cannot be in one ray with the pulse before it."""
    marks = pulses["marks"]
    # Counters may wrap, or may not be kept at all.
    breaks = (_step(pulses["number"]) % (1 << 16) > 1) | (_step(pulses["sweep"]) != 0)
    breaks |= (marks & Mark.GAP_BEFORE > 0) | sweep_marks(marks) | (_step(pulses["mode"]) != 0)
    breaks |= _step(samplings(setups)[pulses["setup"]]) != 0
    breaks |= np.abs(_step(pulses["elevation"])) > _ELEVATION_JUMP
    breaks |= np.abs(wrapped(_step(pulses["azimuth"]))) > _AZIMUTH_JUMP
    changes = np.flatnonzero(_step(pulses["sent"]) != 0)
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
            f"the file asks for {count} pulses in a ray, over the limit of {MAX_PULSES}; set "
            "pulses in a layout"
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


def _by_scheme(whole: Run, after: np.ndarray, length: int) -> list[Run]:
    """The parts of an unbroken run. Blocks that follow one another stay together."""
    runs: list[Run] = []
    for first, last, scheme in _parts(after, length):
        start, stop, is_dual = whole.start + first, whole.start + last, scheme == "dual"
        if not scheme:
            runs.append(whole.within(start, stop))
        elif runs and runs[-1].blocks and (runs[-1].stop, runs[-1].is_dual_prf) == (start, is_dual):
            runs[-1].blocks.append(stop)
            runs[-1] = runs[-1]._replace(stop=stop)
        else:
            runs.append(Run(start, stop, whole.length, whole.unit, [start, stop], is_dual))
    return runs


def _parts(after: np.ndarray, length: int) -> Iterator[tuple[int, int, str]]:
    """Each dwell of a batch or a dual PRF, by that name, and the stretches that are neither."""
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
                yield start, blocks[index + 1][1], "batch"
            index += 1 + is_whole[index]
            continue
        is_dual = is_dwell[index] and is_dwell[max(index - 2, 0) : index + 3].sum() >= 3
        yield start, stop, "dual" if is_dual and is_whole[index] else ""
        index += 1


def _is_batch(sizes: np.ndarray, prts: np.ndarray, length: int) -> bool:
    if sizes.size < 2 or not prts.max() >= BATCH_RATIO * prts.min():
        return False
    long, short = sizes[np.argsort(-prts)]
    return bool(2 * long <= min(short, length) and long + short <= min(2 * length, MAX_PULSES))
