"""Tell from the measured angles of a list of rays, in degrees, which sweeps the antenna made.

The list is cut where the antenna stops holding one angle, then where it comes to rest, and then
where it goes over the same ground again.
"""

from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from radarflow._antenna.angles import (
    MOST_JITTER,
    SAME_BEAM,
    SAME_TILT,
    angle_groups,
    beam_groups,
    clockwise,
    is_vertical,
    middle_angle,
    ray_step,
    signed_elevation,
)
from radarflow._numerics.grids import wrapped

SWINGING = "doppler_beam_swinging"
# The modes in which the antenna turns at one tilt.
TURNING = ("azimuth_surveillance", "sector")

# The limits are ours, tuned on the scans of tests/io/test_geometry.py.
HELD = 0.5  # degrees by which a held angle may wander within a pass
_WIDEST_JITTER = 1.5  # degrees over which it may spread, if it only jitters
_DETOUR = 5.0  # degrees out of the way between two sweeps, from which a few rays are a sweep
_LARGEST_GAP = 30.0  # degrees that a circle may lack, and be no sector
_OVERRUN = 30.0  # degrees that it may run over, and be no second turn
_STEEP = 44.0  # degrees of elevation, above which a profiler's beams lie
_MOST_BEAMS, _MOST_TILTS = 9, 3  # of a profiler
_LEAST_RAYS = 3  # rays in a sweep
_STARE_RAYS = 10  # rays in a stare
_LEVEL_RAYS = 25  # rays that give the level of a held angle
_TRANSITION_RAYS = 16  # rays of an antenna on its way, at most
_TRANSITION_RATIO = 20  # times as many that the longest sweep beside them has
_AZIMUTH, _ELEVATION = 0, 1


class SweepRays(NamedTuple):
    """``steady`` is ``rays`` without those that were on their way to the sweep, or strayed."""

    rays: np.ndarray
    steady: np.ndarray
    mode: str
    fixed_angle: float


class _Run(NamedTuple):
    """Rays that hold one of the two angles."""

    start: int
    stop: int
    held: int


def motion_of(azimuth: np.ndarray, elevation: np.ndarray) -> str:
    """CfRadial's sweep mode, from the angles of one sweep's rays."""
    elevation = signed_elevation(elevation)
    if is_vertical(elevation).all():
        return "vertical_pointing"
    turn, climb = _reach(wrapped(azimuth - middle_angle(azimuth))), _reach(elevation)
    if turn <= 0.1 * climb:
        return "rhi" if climb else "pointing"
    gap = np.diff(np.sort(azimuth % 360), append=np.min(azimuth % 360) + 360).max()
    is_circle = gap <= max(_LARGEST_GAP, 1.5 * ray_step(azimuth))
    return "azimuth_surveillance" if is_circle else "sector"


def held_angle(azimuth: np.ndarray, elevation: np.ndarray, mode: str) -> float:
    return middle_angle(azimuth) % 360 if mode == "rhi" else float(np.median(elevation))


def is_on_tilt(elevation: np.ndarray) -> np.ndarray:
    """Which rays of a sweep are at its elevation, and not on their way there."""
    offsets = np.abs(elevation - np.median(elevation))
    return offsets <= max(1.5 * HELD, 6 * np.median(offsets))


def split_sweeps(azimuth: np.ndarray, elevation: np.ndarray) -> list[SweepRays]:
    """The sweeps, in the order stored. Each ray is in one: those on their way go with the next."""
    angles = np.array([np.unwrap(azimuth.astype(float), period=360), elevation], float)
    found: list[tuple[np.ndarray, str]] = []
    for start, stop, is_swinging in _stretches(angles):
        rays = np.arange(start, stop)
        if is_swinging:
            found.append((rays, SWINGING))
        else:
            found += [(rays[own], "") for own in _sweeps(angles[:, start:stop])]
    numbers = np.full(azimuth.size, -1)
    for number, (own, _) in enumerate(found):
        numbers[own] = number
    placed = np.flatnonzero(numbers >= 0)
    numbers = numbers[
        placed[np.searchsorted(placed, range(azimuth.size)).clip(max=placed.size - 1)]
    ]
    members = np.split(np.argsort(numbers, stable=True), np.cumsum(np.bincount(numbers))[:-1])
    parts = []
    for rays, (own, known) in zip(members, found, strict=True):
        mode = known or motion_of(azimuth[own], elevation[own])
        steady = own[_arrived(elevation[own])] if mode in TURNING and len(found) > 1 else own
        parts.append(SweepRays(rays, steady, mode, held_angle(azimuth[own], elevation[own], mode)))
    return parts


def _arrived(tilts: np.ndarray) -> slice:
    """Without the few rays at either end that are near the sweep's tilt, but not at it."""
    few, limit = tilts.size // _TRANSITION_RATIO, max(SAME_TILT, 4 * _jitter(tilts))
    late, early = (
        int(np.cumprod(np.abs(end[:few] - np.median(end[few:][:_LEVEL_RAYS])) > limit).sum())
        for end in (tilts, tilts[::-1])
    )
    return slice(late, tilts.size - early)


def is_passing(sizes: np.ndarray) -> np.ndarray:
    """Which of these sweeps in a row have so few rays that they only lead to the next."""
    is_few = (sizes <= _LEAST_RAYS + 1) & (sizes * _TRANSITION_RATIO <= sizes.max())
    is_few[[0, -1]] = False
    return is_few


def _despiked(angle: np.ndarray) -> np.ndarray:
    """The median of three, which leaves ramps and steps as they are."""
    padded = np.pad(angle, 1, mode="edge")
    return np.median([padded[:-2], angle, padded[2:]], axis=0)


def _jitter(angle: np.ndarray) -> float:
    """The standard deviation about a steady path. More than a little is no jitter.

    A servo's error lasts for some rays, so rays further apart are compared too.
    """
    spreads = [0.0]
    for lag in (1, 4)[: 1 + (angle.size > 2 * _LEVEL_RAYS)]:
        bends = np.abs(angle[2 * lag :] - 2 * angle[lag:-lag] + angle[: -2 * lag])
        if bends.size:
            # Two thirds of a Gaussian lie within about one standard deviation.
            spreads.append(float(np.percentile(bends, 67, method="lower")) / 6**0.5)
    return max(spread for spread in spreads if spread < MOST_JITTER)


def _reach(angle: np.ndarray) -> float:
    """How far an angle moves, but for stray rays. 0 if it only jitters."""
    smooth = _despiked(angle)
    if np.count_nonzero(np.abs(angle - smooth) > _WIDEST_JITTER) > max(1, angle.size / 10):
        smooth = angle
    spread = float(np.ptp(np.percentile(smooth, [1, 99])))
    if spread < _WIDEST_JITTER and angle.size >= 2 * _LEAST_RAYS:
        trend = np.ptp([third.mean() for third in np.array_split(smooth, 3)])
        spread *= trend > spread / 2
    return spread if spread > HELD else 0.0


def _stretches(angles: np.ndarray) -> Iterator[tuple[int, int, bool]]:
    """The list in stretches, and whether each is a profiler's cycle of beams."""
    cuts = [0, *np.flatnonzero(np.diff(angles[_ELEVATION] > _STEEP)) + 1, angles.shape[1]]
    spans = [(start, stop, _swings(*angles[:, start:stop])) for start, stop in pairwise(cuts)]
    for is_swinging, alike in groupby(spans, key=lambda span: span[2]):
        joined = list(alike)
        yield joined[0][0], joined[-1][1], is_swinging


def _swings(azimuth: np.ndarray, elevation: np.ndarray) -> bool:
    if elevation[0] <= _STEEP:
        return False
    tilts = np.unique(angle_groups(elevation, SAME_BEAM)).size
    beams = beam_groups(azimuth, elevation)
    if tilts > _MOST_TILTS or not 1 < len(beams) <= _MOST_BEAMS:
        return False
    # Where each ray meets a plane overhead, in degrees from the zenith.
    spots = (90 - elevation) * np.exp(1j * np.radians(azimuth))
    centres = np.array([spots[own].mean() for own in beams])
    is_apart = np.abs(centres[:, None] - centres)[np.triu_indices(len(beams), 1)] > 2 * SAME_BEAM
    if not is_apart.all() or max(spots[own].std() for own in beams) > HELD:
        return False
    hops = np.count_nonzero(np.abs(np.diff(spots)) > SAME_BEAM)
    is_one_cycle = tilts > 1 and len(beams) > 2 and is_vertical(elevation).any()
    return bool(hops > len(beams) or (is_one_cycle and _reach(azimuth[~is_vertical(elevation)])))


def _sweeps(angles: np.ndarray) -> list[np.ndarray]:
    """Each sweep's own rays."""
    rays, mode = np.arange(angles.shape[1]), motion_of(*angles)
    turns, climbs = np.abs(np.diff(angles))
    # One RHI may drift in azimuth by more than a held angle does.
    is_one_rhi = mode == "rhi" and np.mean(climbs > turns) > 0.8 and len(_passes(angles[1])) == 1
    is_still = mode == "pointing" and all(np.ptp(_despiked(a)) < _WIDEST_JITTER for a in angles)
    if is_one_rhi or is_still or mode == "vertical_pointing" or rays.size <= _LEAST_RAYS:
        return [rays]
    runs = _steady(_runs(angles), angles)
    if sum(run.stop - run.start for run in runs) < rays.size / 4:
        return _by_tilt(angles[_ELEVATION]) if mode != "rhi" else [rays]
    sweeps = []
    for start, stop, held in runs:
        is_up = is_vertical(angles[_ELEVATION, start:stop]).all()
        for own in (
            [rays[start:stop]] if is_up else _about_stares(rays[start:stop], angles[1 - held])
        ):
            sweeps += _repeats(own, angles)
    return sweeps


def _by_tilt(elevation: np.ndarray) -> list[np.ndarray]:
    """Where no angle is held from ray to ray, tilts may be taking turns."""
    groups = angle_groups(elevation)
    numbers, firsts = np.unique(groups, return_index=True)
    if 2 * numbers.size > groups.size:
        return [np.arange(groups.size)]
    tilts = [np.flatnonzero(groups == number) for number in numbers[np.argsort(firsts)]]
    longest = max(own.size for own in tilts)
    return [own for own in tilts if own.size * _TRANSITION_RATIO >= longest]


def _held_until(angle: list[float], start: int, limit: float) -> int:
    """The first ray to leave the level for good. The level may drift, and a stray ray is let by."""
    for ray in range(start + 1, len(angle)):
        last = sorted(angle[max(start, ray - _LEVEL_RAYS) : ray])
        level = (last[len(last) // 2] + last[(len(last) - 1) // 2]) / 2
        if abs(angle[ray] - level) > limit:
            ahead = angle[ray : ray + (_LEAST_RAYS if len(last) >= _LEAST_RAYS else 1)]
            if all(abs(value - level) > limit for value in ahead):
                return ray
    return len(angle)


def _levels(angle: np.ndarray, limit: float) -> list[int]:
    """The bounds of the stretches in which one angle is held."""
    values, cuts = angle.tolist(), [0]
    while cuts[-1] < angle.size:
        cuts.append(_held_until(values, cuts[-1], limit))
    for n in range(1, len(cuts) - 1):
        cuts[n] = _step_at(angle, *cuts[n - 1 : n + 2])
    return cuts


def _step_at(angle: np.ndarray, start: int, cut: int, stop: int) -> int:
    """Jitter hides a small step for some rays. This is where the two levels fit best."""
    if min(cut - start, stop - cut) < _LEAST_RAYS:
        return cut
    first = max(start + 1, cut - _LEVEL_RAYS)
    old = np.median(angle[max(start, cut - 2 * _LEVEL_RAYS) : cut])
    new = np.median(angle[cut : min(stop, cut + _LEVEL_RAYS)])
    gains = np.abs(angle[first:cut] - old) - np.abs(angle[first:cut] - new)
    return cut - int(np.argmax(np.append(0, np.cumsum(gains[::-1]))))


def _limit(angle: np.ndarray) -> float:
    return max(HELD, 4 * _jitter(angle))


def _runs(angles: np.ndarray) -> list[_Run]:
    """From each start, the angle that is held for longer."""
    values, limits = angles.tolist(), [_limit(angle) for angle in angles]
    runs: list[_Run] = []
    start = 0
    while start < angles.shape[1]:
        stops = [_held_until(values[n], start, limits[n]) for n in (_AZIMUTH, _ELEVATION)]
        held = _AZIMUTH if stops[_AZIMUTH] > stops[_ELEVATION] else _ELEVATION
        if min(stops) - start >= _LEVEL_RAYS:
            # A very fine scan passes for a drift.
            turn, climb = (_reach(angle[start : min(stops)]) for angle in angles)
            if max(turn, climb) > _WIDEST_JITTER and not min(turn, climb):
                held = _AZIMUTH if climb else _ELEVATION
        stop = stops[held]
        if runs and min(stop - start, start - runs[-1].start) >= _LEAST_RAYS:
            start = _boundary(angles, runs[-1], _Run(start, stop, held), limits[held])
            runs[-1] = runs[-1]._replace(stop=start)
        runs.append(_Run(start, stop, held))
        start = stop
    return runs


def _boundary(angles: np.ndarray, before: _Run, run: _Run, limit: float) -> int:
    """A run keeps the rays that also fit the next one, and may have to give them back."""
    angle = angles[run.held]
    if before.held == run.held:
        return _step_at(angle, before.start, run.start, run.stop)
    level, first = np.median(angle[run.start : run.stop][:_LEVEL_RAYS]), run.start
    while first > before.start + 1 and abs(angle[first - 1] - level) <= limit:
        first -= 1
    return first + int(np.argmax(np.hypot(*np.diff(angles[:, first - 1 : run.start + 1]))))


def _steady(runs: list[_Run], angles: np.ndarray) -> list[_Run]:
    """Without the transitions, and joined where only stray rays came between."""
    longest = max(run.stop - run.start for run in runs)
    kept: list[_Run] = []
    for run in runs:
        if _is_transition(run, angles, longest):
            continue
        angle = angles[run.held, run.start : run.stop]
        if kept and kept[-1].held == run.held and run.start - kept[-1].stop <= _TRANSITION_RAYS:
            # Unwrapping may have taken a stray ray for a turn.
            before = angles[run.held, kept[-1].start : kept[-1].stop]
            if abs(wrapped(np.median(before) - np.median(angle))) < 0.8 * HELD:
                run = run._replace(start=kept.pop().start)
        kept.append(run)
    return kept


def _is_transition(run: _Run, angles: np.ndarray, longest: int) -> bool:
    angle, tilts = angles[run.held, run.start : run.stop], angles[_ELEVATION]
    if angle.size < _LEAST_RAYS or angle.size * _TRANSITION_RATIO >= longest:
        return angle.size < _LEAST_RAYS
    if angle.size > _TRANSITION_RAYS:
        return _drift(angle) > _limit(angle)
    # A short RHI or stare leaves the way from the sweep before to the one after.
    ends = tilts[[n for n in (run.start - 1, run.stop) if 0 <= n < tilts.size]]
    own = tilts[run.start : run.stop]
    return (
        angle.size < _STARE_RAYS or np.abs(own - own.clip(ends.min(), ends.max())).max() < _DETOUR
    )


def _drift(angle: np.ndarray) -> float:
    """From end to end, if it is steady."""
    first, last = (half.mean() for half in np.array_split(_despiked(angle), 2))
    return float(2 * abs(first - last))


def _about_stares(rays: np.ndarray, moving: np.ndarray) -> list[np.ndarray]:
    """Cut round each long rest. The many short ones of a stepped scan are no stares."""
    angle, least = moving[rays], max(_STARE_RAYS, rays.size / 10)
    cuts = {0, rays.size}
    for start, stop in pairwise(_levels(angle, _limit(angle))):
        own = angle[start:stop]
        is_level = own.size >= least and _drift(own) <= np.ptp(angle) * own.size / angle.size / 4
        # An antenna that slows to turn round comes and goes on the same side.
        sides = angle[[max(start - 1, 0), min(stop, angle.size - 1)]] - own.mean()
        is_turn = start > 0 and stop < angle.size and sides.prod() > 0
        if is_level and not (is_turn and own.size < 2 * least):
            cuts |= {start, stop}
    pieces = [rays[start:stop] for start, stop in pairwise(sorted(cuts))]
    longest = max(piece.size for piece in pieces)
    least = max(_LEAST_RAYS, min(_TRANSITION_RAYS, longest / _TRANSITION_RATIO))
    return [piece for piece in pieces if piece.size >= least]


def _repeats(rays: np.ndarray, angles: np.ndarray) -> list[np.ndarray]:
    """Each pass of the moving angle."""
    mode = motion_of(*angles[:, rays])
    if mode in ("vertical_pointing", "pointing"):
        return [rays]
    moving, held = angles[::-1, rays] if mode == "rhi" else angles[:, rays]
    step = np.median(np.abs(np.diff(moving)))
    if step > 2 and np.median(np.abs(np.diff(moving, 2))) > step / 2:
        # A steered beam takes its rays in any order.
        return [rays]
    return [
        rays[start:stop][own]
        for start, stop in pairwise(_small_moves(moving, held))
        for own in _passes(moving[start:stop])
    ]


def _small_moves(moving: np.ndarray, held: np.ndarray) -> list[int]:
    """Bounds of close tilts. Within a pass, such a change is the encoder's or the pedestal's."""
    from scipy.ndimage import median_filter

    cuts = _levels(median_filter(held, 9, mode="nearest"), max(SAME_TILT, 2 * _jitter(held)))
    steps, kept = np.abs(np.diff(moving)), [0]
    step = np.median(steps)
    leap = max(10 * step, _OVERRUN / 3)
    for start, cut, stop in zip(cuts, cuts[1:], cuts[2:], strict=False):
        if min(cut - start, stop - cut) < _LEAST_RAYS:
            continue
        arcs = (cut - start) * step, (stop - cut) * step
        is_whole = sum(arcs) > 360 + _OVERRUN and any(abs(arc - 360) < _OVERRUN for arc in arcs)
        is_leap = steps[cut - 1] > leap
        if (is_whole or is_leap) and abs(
            held[start:cut].mean() - held[cut:stop].mean()
        ) > SAME_TILT:
            kept.append(cut)
    return [*kept, held.size]


def _passes(angle: np.ndarray) -> list[np.ndarray]:
    """Cut where the angle goes over the same ground again: back, from the start, or round."""
    rays = np.arange(angle.size)
    if angle.size < 2 * _LEAST_RAYS:
        return [rays]
    legs = np.split(rays, reversals(angle))
    longest = max(leg.size for leg in legs)
    legs = [leg for leg in legs if leg.size >= max(_LEAST_RAYS, longest / 10)] or [rays]
    passes = legs[:1]
    for leg in legs[1:]:
        old, new = angle[passes[-1]], angle[leg]
        shared = min(old.max(), new.max()) - max(old.min(), new.min())
        if shared > min(np.ptp(old), np.ptp(new)) / 2:
            passes.append(leg)
        else:
            # New ground, as in a sector across north that is stored in order of azimuth.
            passes[-1] = rays[passes[-1][0] : leg[-1] + 1]
    turns = [turn for own in passes for turn in np.split(own, _turns(angle[own]))]
    return [rays] if len(turns) > 1 and _is_interlaced(angle) else turns


def _is_interlaced(angle: np.ndarray) -> bool:
    """Whether passes fill one another's gaps evenly. Repeated ones may be offset by chance."""
    gaps = np.diff(angle[clockwise(angle)]) % 360
    return bool(gaps.min() > gaps.mean() / 2 and np.percentile(gaps, 10) > 0.85 * gaps.mean())


def reversals(angle: np.ndarray) -> list[int]:
    """The first ray after each extreme from which the angle falls back by more than jitter."""
    limit, smooth = max(HELD, 8 * _jitter(angle)), _despiked(angle).tolist()
    # How far each step is from the usual: the antenna dwells as it turns, or leaps back.
    steps = np.abs(np.diff(angle))
    oddness = np.abs(steps - np.median(steps))
    cuts, extreme, sense = set(), 0, 0.0
    for ray, value in enumerate(smooth):
        ahead = value - smooth[extreme]
        if ahead * sense > 0:
            extreme = ray
        elif abs(ahead) > limit:
            if sense:
                first = max(extreme - 1, 1)
                peak = first + int(np.argmax(sense * angle[first:ray]))
                cuts.add(peak + int(oddness[peak] >= oddness[peak - 1]))
            extreme, sense = ray, np.sign(ahead)
    return sorted(cuts)


def _turns(angle: np.ndarray) -> np.ndarray:
    """The first ray of each further circle. A small overrun stays with the last."""
    smooth = _despiked(angle)
    travel, step = np.abs(smooth - smooth[0]), ray_step(angle[np.abs(angle - angle[0]) < 360])
    cuts = np.flatnonzero(np.diff(np.maximum.accumulate(travel + step / 2) // 360)) + 1
    return cuts[(travel[-1] - travel[cuts] > _OVERRUN) & (cuts <= angle.size - _LEAST_RAYS)]
