"""Flag and repair the samples of an array that are not weather, before any beam is formed.

Whatever is done to a pulse is done in all elements. A change to some of them alone would scatter
the echo over the sky.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._numerics.jit import kernel
from radarflow._screening.clipping import SURE, clipping
from radarflow._screening.faults import Sums, lacks_q, ray_starts, sums_of
from radarflow._screening.gaps import LEAST_ZEROS, filled_pulses, lost_pulses
from radarflow._screening.interference import LEAST_PULSES
from radarflow._warnings import warn
from radarflow.beamforming._all_sky import SkyBeams, sky_beams
from radarflow.beamforming._intruders import pulses_hit
from radarflow.beamforming._offsets import element_offsets, has_samples
from radarflow.cube import (
    Flags,
    QualityFlag,
    any_flag,
    map_cells,
    pulse_schemes,
    variable_or,
    whole_rays,
)

# Whole rays are taken in blocks of about this size.
_BLOCK_BYTES = 4 << 20
# Up to this share of the elements may lack their Q, and be left out, if so many gates show it.
_MOST_LEFT_OUT, _LEAST_GATES = 0.25, 4
_STRONGEST_GATES = 32


class Screened(NamedTuple):
    """``iq`` is zero in the pulses that are ``left_out``, and the others make up their power."""

    iq: xr.Variable
    pulse_count: xr.Variable
    left_out: xr.Variable
    flags: xr.Variable


def unscreened(cube: xr.Dataset) -> Screened:
    pulses = cube.sizes["pulse"]
    return Screened(
        cube.variables["iq"],
        variable_or(cube, "pulse_count", pulses),
        xr.Variable("pulse", np.zeros(pulses, bool)),
        any_flag(variable_or(cube, "quality_flag", 0), "element"),
    )


def screened(cube: xr.Dataset, gains: xr.Variable, may_shorten: bool = True) -> Screened:
    """With the cube's own chunks and order. Padding is left out, or else cut off if it may be."""
    given = unscreened(cube)
    screen_rays = partial(
        _screen_rays,
        ray_gates=given.iq.sizes.get("range", 1),
        may_shorten=may_shorten,
        has_gaps=bool(pulse_schemes(cube) & {"staggered", "batch"}),
    )
    found = map_cells(
        screen_rays,
        {
            "iq": (whole_rays(given.iq, ["element", "pulse"]), ["element", "pulse"]),
            "pulse_count": (given.pulse_count, []),
            "flags": (given.flags, []),
            "positions": (cube.variables["element_position"], ["element"]),
            "gains": (gains, ["element"]),
        },
        {
            "iq": (np.complex64, ["element", "pulse"]),
            "pulse_count": (np.int32, []),
            "left_out": (bool, ["pulse"]),
            "flags": (Flags, []),
        },
    )
    cells = [dim for dim in given.iq.dims if dim not in ("element", "pulse")]
    found = {name: values.transpose(*cells, ...) for name, values in found.items()}
    if given.iq.chunks is not None:
        found["iq"] = found["iq"].chunk({dim: given.iq.chunksizes[dim] for dim in cells})
    return Screened(**found)


def kept_share(left_out: np.ndarray, pulse_count: np.ndarray | int) -> np.ndarray:
    """The root of the share of each cell's pulses that is not left out."""
    return np.sqrt(1 - left_out.sum(axis=1) / pulse_count).astype(np.float32)


@kernel
def scale_pulses(iq: np.ndarray, factors: np.ndarray, cells: np.ndarray) -> None:
    """Some cells of (cell, series, pulse) by (cell, pulse), in place."""
    for cell in cells:
        for series in range(iq.shape[1]):
            for pulse in range(iq.shape[2]):
                iq[cell, series, pulse] *= factors[cell, pulse]


def _screen_rays(
    iq: np.ndarray,
    pulse_count: np.ndarray,
    flags: np.ndarray,
    positions: np.ndarray,
    gains: np.ndarray,
    ray_gates: int,
    may_shorten: bool,
    has_gaps: bool,
) -> dict[str, np.ndarray]:
    """Of (cell, element, pulse), ray after ray. The samples are copied only if some change."""
    samples, pulses = np.ascontiguousarray(iq, np.complex64), iq.shape[-1]
    stated = np.nan_to_num(pulse_count).clip(0, pulses).astype(np.int64)
    counts = filled_pulses(samples, stated, ray_gates) if may_shorten else stated
    flags = flags.astype(Flags) | (counts < stated) * Flags(QualityFlag.PULSES_LEFT_OUT)
    left_out = np.zeros((len(iq), pulses), bool)
    sky = sky_beams(positions[0], gains[0])
    size = max(_BLOCK_BYTES // samples[:ray_gates].nbytes, 1) * ray_gates
    for start in range(0, len(iq), size):
        span = slice(start, start + size)
        for count in np.setdiff1d(counts[span], [0, 1]):
            cells = start + np.flatnonzero(counts[span] == count)
            own = span if cells.size == len(counts[span]) else cells
            block = np.ascontiguousarray(samples[own, :, :count])
            repaired, left_out[own, :count], found = _screen_block(
                block, ray_starts(cells // ray_gates), sky, has_gaps
            )
            flags[own] |= found
            if repaired.shape == iq.shape:
                samples = repaired
            elif repaired is not block:
                samples = samples.copy() if np.may_share_memory(samples, iq) else samples
                samples[own, :, :count] = repaired
    return {"iq": samples, "pulse_count": counts, "left_out": left_out, "flags": flags}


def _screen_block(
    iq: np.ndarray, starts: np.ndarray, sky: SkyBeams, has_gaps: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples, the pulses that are left out, and the flags."""
    live, pulses = np.flatnonzero(sky.weights), iq.shape[-1]
    strongest = _strongest(iq, starts, live)
    flags = _clipped_gates(iq, starts, live, strongest) * Flags(QualityFlag.CLIPPED)
    iq = _without_real_elements(iq, starts, live, strongest, flags)
    left_out, level, has_offset = np.zeros((len(iq), pulses), bool), iq, np.zeros(len(iq), bool)
    is_lost = np.zeros_like(left_out)
    if pulses >= LEAST_PULSES:
        level, has_offset = _without_offsets(iq, starts, sky)
        left_out, is_absent = pulses_hit(level, starts, sky, not has_gaps)
        # With a staggered PRT, far gates have no sample of some pulses.
        if not has_gaps and live.size >= LEAST_ZEROS:
            is_lost = np.repeat(lost_pulses(iq, starts)[:, live].all(axis=1), np.diff(starts), 0)
            is_absent |= is_lost
            left_out |= is_absent & ~is_absent.all(axis=1, keepdims=True)
    if left_out.any():
        iq = iq.copy()
        gates, hit = np.nonzero(left_out)
        # A stray NaN still voids its cell.
        iq[gates, :, hit] = np.where(is_lost[gates, hit, None], 0, iq[gates, :, hit] * 0)
        # Strong interference hides an offset, or spoils its estimate.
        level, has_offset = _without_offsets(iq, starts, sky)
        scale_pulses(level, ~left_out / kept_share(left_out, pulses)[:, None], np.unique(gates))
        flags[gates] |= Flags(QualityFlag.PULSES_LEFT_OUT)
    if has_offset.any():
        flags[has_offset] |= Flags(QualityFlag.DC_REMOVED)
        # A large offset hides a dead Q.
        level = _without_real_elements(level, starts, live, _strongest(level, starts, live), flags)
    return level, left_out, flags


class _Sample(NamedTuple):
    iq: np.ndarray
    sums: Sums
    starts: np.ndarray


def _strongest(iq: np.ndarray, starts: np.ndarray, live: np.ndarray) -> _Sample:
    """The live elements in the gates of each ray that best show clipping and a dead Q."""
    ray = np.repeat(np.arange(starts.size - 1), np.diff(starts))
    some = iq.view(np.float32)[:, :: max(live.size // 8, 1)]
    order = np.lexsort((-np.nansum(np.vecdot(some, some), axis=1), ray))
    chosen = order[np.arange(len(iq)) - starts[ray] < _STRONGEST_GATES]
    samples, own = iq[chosen[:, None], live], ray_starts(ray[chosen])
    return _Sample(samples, sums_of(samples, own), own)


def _without_real_elements(
    iq: np.ndarray, starts: np.ndarray, live: np.ndarray, strongest: _Sample, flags: np.ndarray
) -> np.ndarray:
    """A few that lack a Q become zeros, and so count as dead. A ray with more is flagged."""
    gates, is_real = np.diff(starts), np.zeros((starts.size - 1, iq.shape[1]), bool)
    is_real[:, live] = lacks_q(*strongest)
    is_few = is_real.sum(axis=1) <= _MOST_LEFT_OUT * live.size
    flags |= np.repeat(~is_few, gates) * Flags(QualityFlag.NO_QUADRATURE)
    is_dropped = is_real & (is_few & (gates >= _LEAST_GATES))[:, None]
    if not is_dropped.any():
        return iq
    warn(
        f"elements {np.flatnonzero(is_dropped.any(axis=0)).tolist()} lack their I or Q, and are "
        "left out, which raises the sidelobes of fixed beams; set their element_gain to 0",
        stacklevel=2,
    )
    return np.where(np.repeat(is_dropped, gates, axis=0)[..., None], np.complex64(0), iq)


def _clipped_gates(
    iq: np.ndarray, starts: np.ndarray, live: np.ndarray, strongest: _Sample
) -> np.ndarray:
    if not _is_clipped(strongest.iq, strongest.sums.extreme, strongest.starts).any():
        return np.zeros(len(iq), bool)
    iq = iq if live.size == iq.shape[1] else iq.take(live, axis=1)
    return _is_clipped(iq, sums_of(iq, starts).extreme, starts)


def _is_clipped(iq: np.ndarray, extreme: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Each element may have its own full scale, but a lone gate shows only one that all share."""
    top = np.fmax.reduce(extreme, axis=1, keepdims=True, initial=0)
    together = clipping(iq.reshape(len(iq), 1, -1), top, starts)
    return (clipping(iq, extreme, starts) == SURE).any(axis=1) | (together[:, 0] == SURE)


def _without_offsets(
    iq: np.ndarray, starts: np.ndarray, sky: SkyBeams
) -> tuple[np.ndarray, np.ndarray]:
    """The samples, or a copy if some had offsets; and the gates that had."""
    level, has_offset = iq, np.zeros(len(iq), bool)
    for ray, offset in element_offsets(iq, starts, sky):
        level, has_offset[ray] = iq.copy() if level is iq else level, True
        level[ray] -= np.repeat(offset[:, None], iq.shape[-1], axis=1)
        gates, pulses = np.nonzero(~has_samples(iq[ray]))
        level[ray][gates, :, pulses] = 0
    return level, has_offset
