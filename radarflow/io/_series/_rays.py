"""Group a stream of pulses into rays, whose samples go to a scratch file."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.io._series._options import MAX_PULSES, SeriesLayout
from radarflow.io._series._pulses import ALTERNATING, STAGGERED, Pulse

_DEFAULT_PULSES = 64
# Intervals that differ by more than this share are two PRTs.
_PRT_JITTER = 0.01
# No antenna moves this many degrees from pulse to pulse within a sweep.
_ELEVATION_JUMP, _AZIMUTH_JUMP = 0.25, 5.0
# So many very short runs in a row are a pattern, not a change of settings.
_SHORT_RUN, _PATTERN = 4, 4

PARTIAL, IN_TRANSITION = "fill no whole ray", "were sent between sweeps"


@dataclass(frozen=True)
class Ray:
    """``first`` is a pulse less its samples. The ray's are at ``offset``, pulse fastest."""

    first: Pulse
    offset: int
    pulses: int
    prt: float
    time: int
    azimuth: float
    elevation: float


def group_rays(
    pulses: Iterable[Pulse], layout: SeriesLayout, scratch: BinaryIO, dropped: Counter[str]
) -> Iterator[Ray]:
    """``dropped`` counts the pulses that are left out, by reason."""
    run: list[Pulse] = []
    short_runs = 0
    for pulse in pulses:
        if pulse.in_transition and not layout.keep_transitions:
            dropped[IN_TRANSITION] += 1
            continue
        if run and (change := _change(run, pulse)):
            short_runs = short_runs + 1 if len(run) <= _SHORT_RUN else 0
            if short_runs >= _PATTERN and change in (STAGGERED, ALTERNATING):
                raise DataError(f"the pulses keep changing, and {change}")
            dropped[PARTIAL] += len(run)
            run = []
        run.append(pulse)
        if len(run) >= _ray_length(run[0], layout):
            yield _ray(run, scratch)
            run, short_runs = [], 0
    dropped[PARTIAL] += len(run)


def _ray_length(first: Pulse, layout: SeriesLayout) -> int:
    count = layout.pulses or (first.radar.pulses if first.radar.pulses > 1 else _DEFAULT_PULSES)
    if count > MAX_PULSES:
        raise DataError(
            f"the file asks for {count} pulses a ray, over the limit of {MAX_PULSES}; set pulses "
            "in a layout"
        )
    return count


def _change(run: list[Pulse], pulse: Pulse) -> str | None:
    """Why a pulse cannot join the run, if it cannot."""
    last = run[-1]
    if pulse.polarizations != last.polarizations:
        return ALTERNATING
    if len(run) > 1 and abs(pulse.interval - run[1].interval) > _PRT_JITTER * pulse.interval:
        return STAGGERED
    is_same = (
        # Counters may wrap, or may not be kept at all.
        (pulse.number - last.number) % (1 << 16) <= 1
        and pulse.sweep == last.sweep
        and (pulse.ranges is last.ranges or np.array_equal(pulse.ranges, last.ranges))
        and not abs(pulse.elevation - last.elevation) > _ELEVATION_JUMP
        and not _AZIMUTH_JUMP < (pulse.azimuth - last.azimuth) % 360 < 360 - _AZIMUTH_JUMP
    )
    return None if is_same else "another dwell"


def _ray(run: list[Pulse], scratch: BinaryIO) -> Ray:
    first, offset = run[0], scratch.tell()
    scratch.write(np.stack([pulse.samples for pulse in run], axis=-1).data)
    azimuth = (
        first.azimuth + wrapped(np.array([pulse.azimuth for pulse in run]) - first.azimuth).mean()
    )
    elevation = math.fsum(pulse.elevation for pulse in run) / len(run)
    if math.isnan(azimuth + elevation):
        raise DataError(
            "a pulse has no azimuth or elevation; give a file with the antenna's angles"
        )
    return Ray(
        first._replace(samples=np.empty(0)),
        offset,
        len(run),
        math.fsum(pulse.interval for pulse in run[1:]) / (len(run) - 1),
        (first.time + run[-1].time) // 2,
        float(azimuth % 360),
        elevation,
    )
