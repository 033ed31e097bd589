"""Flag and mend the samples of beams that are not weather.

One pass over the samples gives a few sums, and only the gates that those make suspect are read
again.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._screening.clipping import clipping
from radarflow._screening.faults import (
    LEAST_OFFSET,
    OFFSET_AGREEMENT,
    Sums,
    lacks_q,
    on_an_axis,
    steady_offset,
    sums_of,
)
from radarflow._screening.gaps import lost_pulses, runs_of_zeros
from radarflow._screening.interference import (
    LEAST_PULSES,
    find_spikes,
    gates_hit,
    pulses_hit_along_rays,
    spike_limits,
    suspect_peak,
)
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._estimators.lags import side_by_side
from radarflow.doppler._prepare.interpolation import mended
from radarflow.doppler._series import Block, Setup

_LEFT_OUT = Flags(QualityFlag.PULSES_LEFT_OUT)
# By clutter filter: an offset that is this many times the rest of a gate's power is left to it.
_MOST_OFFSET: dict[str | None, float] = {"mean": 0.0, "regression": 4.0}
# So many pulses can be mended. With fewer than the second, small integers lie on an axis by chance.
_LEAST_MENDED, _LEAST_ON_AXIS = 4, 16
# Zeros along a ray are a lost pulse if those of its other pulses make them rarer than this.
_CHANCE = 1e-7


def screened(block: Block, setup: Setup, period: int = 1, is_unfiltered: bool = False) -> Block:
    """The block with its faults flagged, and mended where they can be. The input is not changed.

    The intervals repeat with ``period``. A strong offset is left to the clutter filter if there is
    one, unless these pulses are too few for it.
    """
    block = _with_holes_mended(block, setup, period)
    if not setup.options.screen:
        return block
    series, starts, clutter = _series_of(block), block.starts(), setup.options.clutter
    sums = sums_of(series, starts)
    flags = _converter_faults(series, sums, starts)
    # A window on the pulses hides an offset, and makes its middle look like a spike.
    if setup.window is None:
        most = _MOST_OFFSET.get(clutter, np.inf) if series.shape[-1] >= LEAST_PULSES else 0.0
        # Samples that have been cohered have no steady offset.
        most = 0.0 if block.code.max() >= 0 else np.inf if is_unfiltered else most
        series = _mended(series, sums, starts, period, most, clutter in _MOST_OFFSET, flags)
    return _with_flags(block, series, flags)


def screened_as_stored(block: Block, setup: Setup) -> Block:
    """For coded samples, since taking the code off would hide rails, a dead Q and an offset."""
    if not setup.options.screen or setup.window is not None:
        return block
    series, starts = _series_of(block), block.starts()
    sums = sums_of(series, starts)
    flags = _converter_faults(series, sums, starts)
    return _with_flags(block, _levelled(series, sums, starts, np.inf, flags)[0], flags)


def _converter_faults(series: np.ndarray, sums: Sums, starts: np.ndarray) -> np.ndarray:
    flags = (clipping(series, sums.rail, starts) > 0) * Flags(QualityFlag.CLIPPED)
    if series.shape[-1] >= _LEAST_ON_AXIS:
        flags |= on_an_axis(sums) * Flags(QualityFlag.NO_QUADRATURE)
    _flag_real(series, sums, starts, flags)
    return flags


def _flag_real(series: np.ndarray, sums: Sums, starts: np.ndarray, flags: np.ndarray) -> None:
    if (is_real := lacks_q(series, sums, starts)).any():
        flags |= np.repeat(is_real, np.diff(starts), axis=0) * Flags(QualityFlag.NO_QUADRATURE)


def _mended(
    series: np.ndarray,
    sums: Sums,
    starts: np.ndarray,
    period: int,
    most_offset: float,
    has_clutter: bool,
    flags: np.ndarray,
) -> np.ndarray:
    """Each fault hides the next, and an offset is best found once the others are out."""
    if series.shape[-1] < _LEAST_MENDED:
        return _levelled(series, sums, starts, most_offset, flags)[0]
    if (is_lost := _pulses_lost(series, sums, starts)) is not None:
        series = mended(series, is_lost, period)
        sums = sums_of(series, starts)
    series, sums = _levelled(series, sums, starts, most_offset, flags)
    found = [is_lost, _pulses_hit(series, sums, starts, period == 1)]
    found += [_pulses_hit_under_clutter(series, starts)] if has_clutter and period == 1 else []
    if not (masks := [mask for mask in found if mask is not None]):
        return series
    is_hit = np.logical_or.reduce(masks)
    flags |= is_hit.any(axis=-1) * _LEFT_OUT
    series = mended(series, is_hit, period)
    return _levelled(series, sums_of(series, starts), starts, most_offset, flags)[0]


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


def _levelled(
    series: np.ndarray, sums: Sums, starts: np.ndarray, most: float, flags: np.ndarray
) -> tuple[np.ndarray, Sums]:
    """Less the offsets, in gates where they have under ``most`` times the rest of the power."""
    if not most:
        return series, sums
    given, is_found = series, _rays_with_offsets(sums.turned(), starts)
    for ray, index in zip(*np.nonzero(is_found), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        if offset := steady_offset(series[own, index]):
            series, size = series.copy() if series is given else series, abs(offset) ** 2
            power = sums.real_power[own, index] + sums.imag_power[own, index]
            is_taken = power > 0
            if most < np.inf:
                is_taken &= size < most * np.mean(np.abs(series[own, index] - offset) ** 2, axis=1)
            series[own, index] -= (offset * is_taken)[:, None]
            matters = is_taken & (size > LEAST_OFFSET * power)
            flags[own, index] |= matters * Flags(QualityFlag.DC_REMOVED)
    if series is not given:
        # A large offset hides a dead Q.
        sums = sums_of(series, starts)
        _flag_real(series, sums, starts, flags)
    return series, sums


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
    if along.any():
        gates, lost = np.diff(starts)[:, None], along.sum(axis=-1)
        zeros = np.where(sums.zeros < pulses, sums.zeros, 0)
        share = np.add.reduceat(zeros, starts[:-1]) / gates - lost
        along &= ((share.clip(0) / (pulses - lost)) ** gates * pulses < _CHANCE)[..., None]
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
    suspects = _places((sums.peak > suspect_peak(pulses) * power) & (pulses >= LEAST_PULSES))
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


def _pulses_hit_under_clutter(series: np.ndarray, starts: np.ndarray) -> np.ndarray | None:
    """The steps from pulse to pulse hold little of the clutter. A hit raises one on each side."""
    steps = np.diff(series)
    if (is_high := _pulses_hit(steps, sums_of(steps, starts), starts, True)) is None:
        return None
    first, last = is_high[..., :1] & ~is_high[..., 1:2], is_high[..., -1:] & ~is_high[..., -2:-1]
    return np.concatenate([first, is_high[..., :-1] & is_high[..., 1:], last], axis=-1)
