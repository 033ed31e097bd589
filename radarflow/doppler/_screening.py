"""Flag and mend the samples of beams that are not weather.

One pass over the samples gives a few sums, and only the gates that those make suspect are read
again.
"""

import numpy as np

from radarflow._numerics.clipping import clipping
from radarflow._numerics.faults import (
    LEAST_OFFSET,
    OFFSET_AGREEMENT,
    Sums,
    lacks_q,
    on_an_axis,
    steady_offset,
    sums_of,
)
from radarflow._numerics.gaps import lost_pulses, runs_of_zeros
from radarflow._numerics.interference import (
    LEAST_PULSES,
    find_spikes,
    gates_hit,
    pulses_hit_along_rays,
    spike_limits,
    suspect_peak,
)
from radarflow._numerics.jit import kernel
from radarflow.cube import QualityFlag
from radarflow.doppler._block import Block, Setup
from radarflow.doppler._mending import mended
from radarflow.doppler._pulse_pair import side_by_side

_LEFT_OUT = np.uint16(QualityFlag.PULSES_LEFT_OUT)


def screened(block: Block, setup: Setup, period: int = 1, is_unfiltered: bool = False) -> Block:
    """The block with its faults flagged, and mended where they can be. The input is not changed.

    The intervals repeat with ``period``. An offset is left to the clutter filter if there is one,
    unless these pulses are too few for it.
    """
    block = _with_holes_mended(block, setup, period)
    if not setup.options.screen:
        return block
    series, starts = _series_of(block), block.starts()
    sums = sums_of(series, starts)
    flags = (clipping(series, sums.rail, starts) > 0) * np.uint16(QualityFlag.CLIPPED)
    flags |= on_an_axis(sums) * np.uint16(QualityFlag.NO_QUADRATURE)
    _flag_real(series, sums, starts, flags)
    # A window on the pulses hides an offset, and makes its middle look like a spike.
    if setup.window is None:
        is_long = series.shape[-1] >= LEAST_PULSES
        is_unfiltered |= is_long and setup.options.clutter in (None, "none")
        # Samples that have been cohered have no steady offset.
        may_be_offset = is_unfiltered and block.code.max() < 0
        series = _mended(series, sums, starts, period * is_long, may_be_offset, flags)
    return _with_flags(block, series, flags)


def _flag_real(series: np.ndarray, sums: Sums, starts: np.ndarray, flags: np.ndarray) -> None:
    if (is_real := lacks_q(series, sums, starts)).any():
        flags |= np.repeat(is_real, np.diff(starts), axis=0) * np.uint16(QualityFlag.NO_QUADRATURE)


def _mended(
    series: np.ndarray,
    sums: Sums,
    starts: np.ndarray,
    period: int,
    may_be_offset: bool,
    flags: np.ndarray,
) -> np.ndarray:
    """Pulses are mended only if they have a ``period``.

    Each fault hides the next, and an offset is best found once the others are out.
    """

    def level(given: np.ndarray) -> tuple[np.ndarray, Sums]:
        own = sums if given is series else sums_of(given, starts)
        found = _without_offsets(given, own, starts, flags) if may_be_offset else given
        if found is not given:
            own = sums_of(found, starts)
            _flag_real(found, own, starts, flags)
        return found, own

    is_lost = _pulses_lost(series, sums, starts) if period else None
    found, found_sums = level(series if is_lost is None else mended(series, is_lost, period))
    is_hit = _pulses_hit(found, found_sums, starts, period == 1) if period else None
    if is_lost is not None:
        is_hit = is_lost if is_hit is None else is_hit | is_lost
    if is_hit is None:
        return found
    flags |= is_hit.any(axis=-1) * _LEFT_OUT
    return level(mended(found, is_hit, period))[0]


def without_offsets(block: Block, setup: Setup) -> Block:
    """For coded samples as they are stored, since taking the code off would hide an offset."""
    if not setup.options.screen or setup.window is not None:
        return block
    series, starts = _series_of(block), block.starts()
    flags = np.zeros(series.shape[:2], np.uint16)
    series = _without_offsets(series, sums_of(series, starts), starts, flags)
    return _with_flags(block, series, flags)


def _series_of(block: Block) -> np.ndarray:
    return side_by_side(block.iq.reshape(len(block.iq), -1, block.iq.shape[-1]))


def _with_holes_mended(block: Block, setup: Setup, period: int) -> Block:
    """``beamform`` puts zeros for the pulses that it has left out, and flags their gates."""
    has_holes = (block.flags & _LEFT_OUT).any(axis=1)
    if not has_holes.any():
        return block
    series = _series_of(block)
    is_hole = (series == 0) & has_holes[:, None, None]
    is_hole &= ~is_hole.all(axis=-1, keepdims=True)
    return block._replace(iq=mended(series, is_hole, period, setup.window).reshape(block.iq.shape))


def _with_flags(block: Block, series: np.ndarray, flags: np.ndarray) -> Block:
    if not flags.any():
        return block._replace(iq=series.reshape(block.iq.shape))
    flags = np.bitwise_or.reduce(flags.reshape(block.iq.shape[:3]), axis=1)
    # The product has the first channel's flags, and its polarimetry rests on both.
    flags[:, 0] |= flags[:, -1]
    return block._replace(iq=series.reshape(block.iq.shape), flags=block.flags | flags)


def _without_offsets(
    series: np.ndarray, sums: Sums, starts: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    given = series
    rays = _rays_with_offsets(sums.turned(), starts)
    for ray, index in zip(*np.nonzero(rays), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        if offset := steady_offset(series[own, index]):
            series = series.copy() if series is given else series
            power = sums.real_power[own, index] + sums.imag_power[own, index]
            series[own, index] -= (offset * (power > 0))[:, None]
            matters = (abs(offset) ** 2 > LEAST_OFFSET * power) & (power > 0)
            flags[own, index] |= matters * np.uint16(QualityFlag.DC_REMOVED)
    return series


@kernel
def _rays_with_offsets(sums: Sums, starts: np.ndarray) -> np.ndarray:
    """As (ray, series), from sums as (series, gate)."""
    real_power, imag_power, real, imag = sums[:4]
    is_found = np.zeros((starts.size - 1, len(real)), np.bool_)
    for ray in range(starts.size - 1):
        for index in range(len(real)):
            sum_real = sum_imag = squares = np.float32(0)
            for gate in range(np.uint64(starts[ray]), np.uint64(starts[ray + 1])):
                scale = np.float32(1) / np.sqrt(real_power[index, gate] + imag_power[index, gate])
                a, b = real[index, gate] * scale, imag[index, gate] * scale
                if (scale > 0) & (scale < np.inf):
                    sum_real, sum_imag = sum_real + a, sum_imag + b
                    squares += a * a + b * b
            is_found[ray, index] = sum_real**2 + sum_imag**2 > OFFSET_AGREEMENT * squares
    return is_found


def _places(is_chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gates and the series. ``np.nonzero`` is slow on more than one axis."""
    series, gates = np.divmod(np.flatnonzero(is_chosen.T), len(is_chosen))
    return gates, series


def _pulses_lost(series: np.ndarray, sums: Sums, starts: np.ndarray) -> np.ndarray | None:
    """Along a ray, or as a run of zeros in a gate. None if there are none."""
    pulses, along = series.shape[-1], lost_pulses(series, starts)
    suspects = _places((sums.zeros >= max(pulses // 16, 3)) & (sums.zeros < pulses))
    runs = runs_of_zeros(series, *suspects)
    if not (along.any() or runs.any()):
        return None
    is_lost = np.repeat(along, np.diff(starts), axis=0)
    is_lost[suspects] |= runs
    return is_lost & np.any(np.abs(series) > 0, axis=-1, keepdims=True)


def _pulses_hit(
    series: np.ndarray, sums: Sums, starts: np.ndarray, is_even: bool
) -> np.ndarray | None:
    """By interference. None if there are none."""
    pulses, power = series.shape[-1], sums.power()
    suspects = _places(sums.peak > suspect_peak(pulses) * power)
    spikes = find_spikes(np.abs(series[suspects]).astype(float) ** 2, spike_limits(pulses))
    heard = np.rint(sums.shares.sum(axis=-1) / pulses)
    is_strong = pulses_hit_along_rays(sums.shares, heard, is_even)
    rays = np.nonzero(is_strong.any(axis=-1))
    if not (rays[0].size or spikes.any()):
        return None
    is_hit = np.zeros(series.shape, bool)
    is_hit[suspects] = spikes
    for ray, index in zip(*rays, strict=True):
        own = slice(starts[ray], starts[ray + 1])
        is_hit[own, index] |= gates_hit(series[own, index], is_strong[ray, index])
    return is_hit & (power > 0)[..., None]
