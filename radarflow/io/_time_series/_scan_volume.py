"""From the table of pulses to the volume: every step between the headers and the cube."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from radarflow._errors import DataError, SettingsError
from radarflow.io._time_series._fixed_angles import (
    centred_dwells,
    one_for_each_step,
    scanning_axes,
)
from radarflow.io._time_series._pulse_table import Mark, RadarSetup
from radarflow.io._time_series._ray_cutting import Run, counted_dwells, unbroken_runs
from radarflow.io._time_series._ray_reader import BY_PULSE, RayReader
from radarflow.io._time_series._rays import ANGLES, Rays
from radarflow.io._time_series._receivers import realign
from radarflow.io._time_series._sample_check import check_noise, check_receivers
from radarflow.io._time_series._series_layout import SeriesLayout
from radarflow.io._time_series._stated_sweeps import Sweep, group_sweeps
from radarflow.io._time_series._streams import Bytes
from radarflow.io._time_series._volume_grid import Volume, volume_of

_WIDE_RAY = 2.0  # degrees, from which rays that nobody chose are warned of (ours)
_IN_TRANSITION = "were sent between sweeps"


@np.errstate(all="ignore")
def scan_volume(
    pulses: np.ndarray,
    setups: list[RadarSetup],
    source: Bytes,
    layout: SeriesLayout,
    notes: set[str],
) -> tuple[Rays, Volume]:
    """Corrects ``pulses`` and ``setups`` in place, and adds the warnings to ``notes``."""
    start = np.datetime64(int(pulses["time"][0]), "ns")
    widths = [setup.metadata.get("pulse_width") for setup in setups]
    by_width = {width: layout.values_for(start, width) for width in set(widths)}
    corrections = [by_width[width] for width in widths]
    realign(pulses, setups, corrections)

    is_moving = (pulses["marks"] & Mark.IN_TRANSITION > 0) & (not layout.keep_transitions)
    is_blanked = (pulses["marks"] & Mark.BLANKED > 0) & ~is_moving
    is_kept = ~(is_moving | is_blanked)
    rays = _cut_rays(
        pulses, unbroken_runs(pulses, is_kept, setups, layout, notes), setups, layout, notes
    )
    sweeps = group_sweeps(rays, setups, layout.keep_transitions)
    swept = _pulses_in(rays, sweeps)
    sweeps = [one_for_each_step(sweep, rays) for sweep in sweeps]
    left_out = Counter({_IN_TRANSITION: is_moving.sum(), "were blanked": is_blanked.sum()})
    left_out["fill no whole ray"] = is_kept.sum() - rays.pulses_in(slice(None))
    left_out[_IN_TRANSITION] += rays.pulses_in(slice(None)) - swept
    left_out["repeat an angle"] = swept - _pulses_in(rays, sweeps)
    notes |= {f"{count} pulses {why}, and are left out" for why, count in left_out.items() if count}
    if max(layout.sweeps or [0]) >= len(sweeps):
        raise SettingsError(f"sweeps: the file has {len(sweeps)}; count them from 0")
    sweeps = [sweeps[number] for number in layout.sweeps] if layout.sweeps else sweeps
    if not (layout.pulses or layout.angle_step):
        _note_wide_rays(rays, sweeps, notes)

    if not layout.trust_headers:
        index = {name: pulses[name] for name in BY_PULSE}
        reader = RayReader(index, [setup.coding for setup in setups], source)
        check_receivers(rays, setups, corrections, reader, notes)
        check_noise(rays, setups, corrections, reader, notes)
    return rays, volume_of(rays, sweeps, setups, layout, start, notes)


def _cut_rays(
    pulses: np.ndarray,
    runs: Sequence[Run],
    setups: Sequence[RadarSetup],
    layout: SeriesLayout,
    notes: set[str],
) -> Rays:
    if len({setup.hops for setup in setups}) > 1:
        raise DataError("only some of the files hop in frequency; ingest those separately")
    dwells = counted_dwells(runs)
    if layout.angle_step:
        # Rays of a count of pulses show which angle scans.
        rough = Rays.of(pulses, dwells)
        axes = scanning_axes(rough, group_sweeps(rough, setups, True), layout.angle_step)
        dwells = centred_dwells(pulses, runs, axes, layout, notes)
        if setups[0].hops and dwells.size and not layout.pulses:
            usual = layout.model_copy(update={"pulses": int(np.median(dwells["count"]))})
            dwells = centred_dwells(pulses, runs, axes, usual, notes)
        if not dwells.size:
            raise SettingsError(
                f"angle_step: no step of {layout.angle_step:g} degrees was scanned with a whole "
                "dwell; give another, or give pulses"
            )
    if setups[0].hops and dwells.size:
        # Each pair is a look, and all rays of a cube have as many.
        dwells = dwells[dwells["count"] == np.bincount(dwells["count"]).argmax()]
    return Rays.of(pulses, dwells)


def _pulses_in(rays: Rays, sweeps: Sequence[Sweep]) -> int:
    return rays.pulses_in(np.concatenate([sweep.rays for sweep in sweeps]))


def _note_wide_rays(rays: Rays, sweeps: Sequence[Sweep], notes: set[str]) -> None:
    moved = np.nan_to_num(np.fmax(*(rays.widths(name) for name in ANGLES)))
    widths = [np.median(moved[s.rays]) for s in sweeps if s.mode != "vertical_pointing"]
    if max(widths, default=0) > _WIDE_RAY:
        notes.add(
            f"the rays are {max(widths):.1f} degrees wide; for one ray on each degree, give "
            "'angle_step: 1' in a layout"
        )
