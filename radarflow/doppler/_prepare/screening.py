"""Flag the samples of beams that are not weather, and repair them where that can be done.

One pass over the samples gives a few sums, and only the gates that those make suspect are read
again.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from radarflow._screening.clipping import clipping
from radarflow._screening.faults import (
    LEAST_OFFSET,
    Sums,
    lacks_q,
    on_an_axis,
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
from radarflow.doppler._lags import side_by_side
from radarflow.doppler._prepare.interpolation import interpolated
from radarflow.doppler._prepare.offsets import offsets_along, rays_with_offsets
from radarflow.doppler._series import Series, Setup, has_flag

_LEFT_OUT = Flags(QualityFlag.PULSES_LEFT_OUT)
FAULTS = _LEFT_OUT | Flags(
    QualityFlag.CLIPPED
    | QualityFlag.NO_QUADRATURE
    | QualityFlag.DC_REMOVED
    | QualityFlag.PARTIAL_ECHO
)

# The limits are ours.
_MOST_OFFSET = 4.0  # times the rest of a gate's power, from which a clutter filter is sure of it
_LEAST_FILTERED = 16  # pulses; with fewer, no clutter filter is
_LEAST_INTERPOLATED = 4  # pulses that a dwell needs for one to be interpolated
_LEAST_ON_AXIS = 16  # pulses; with fewer, small integers lie on an axis by chance
_ALIKE = 0.4  # length of the mean phasor of a pulse's errors, from which they are jitter
_CHANCE = 1e-7  # that zeros along a ray are rounded noise, under which they are a lost pulse


def screened(block: Series, setup: Setup) -> Series:
    """The series with its faults flagged, and repaired where they can be."""
    block = _with_holes_filled(block, setup)
    if setup.options.screen:
        series, starts = _series_of(block), block.starts()
        sums = sums_of(series, starts)
        flags = _converter_faults(series, sums, starts)
        # A window on the pulses hides an offset, and makes its middle look like a spike.
        if setup.window is None:
            series = _repaired(series, sums, block, setup.options.clutter, flags)
        block = _with_flags(block, series, flags)
    is_blank = _is_blank(block.iq[:, :, 0], block.flags[:, 0])
    return block.flagged(QualityFlag.INVALID_INPUT, is_blank) if is_blank.any() else block


def screened_as_stored(block: Series, setup: Setup) -> Series:
    """For coded samples, since decoding would hide saturation, a dead Q and an offset."""
    if not setup.options.screen or setup.window is not None:
        return block
    series, starts = _series_of(block), block.starts()
    sums = sums_of(series, starts)
    flags = _converter_faults(series, sums, starts)
    return _with_flags(block, _levelled(series, sums, starts, np.inf, flags)[0], flags)


def _is_blank(iq: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Zeros stand for lost samples, except where a beamformer says that the cell is empty."""
    is_blank = (iq[:, :, 0].real == 0).any(axis=1)
    if is_blank.any():
        is_blank &= ~has_flag(flags, QualityFlag.NO_SIGNAL)
        is_blank[is_blank] = (iq[is_blank] == 0).all(axis=2).any(axis=1)
    return is_blank


def _converter_faults(series: np.ndarray, sums: Sums, starts: np.ndarray) -> np.ndarray:
    flags = (clipping(series, sums.extreme, starts) > 0) * Flags(QualityFlag.CLIPPED)
    if series.shape[-1] >= _LEAST_ON_AXIS:
        flags |= on_an_axis(sums) * Flags(QualityFlag.NO_QUADRATURE)
    _flag_real(series, sums, starts, flags)
    return flags


def _flag_real(series: np.ndarray, sums: Sums, starts: np.ndarray, flags: np.ndarray) -> None:
    if (is_real := lacks_q(series, sums, starts)).any():
        flags |= np.repeat(is_real, np.diff(starts), axis=0) * Flags(QualityFlag.NO_QUADRATURE)


def _repaired(
    series: np.ndarray, sums: Sums, block: Series, clutter: str | None, flags: np.ndarray
) -> np.ndarray:
    """Each fault hides the next, and an offset is best found once the others are out."""
    starts, period, pulses = block.starts(), block.pattern.period, series.shape[-1]
    most_offset = _most_offset(block, clutter)
    if pulses < _LEAST_INTERPOLATED:
        return _levelled(series, sums, starts, most_offset, flags)[0]

    def without(is_out: np.ndarray) -> np.ndarray:
        iq = interpolated(series.reshape(block.iq.shape), is_out.reshape(block.iq.shape), period)
        return iq.reshape(series.shape)

    if (is_lost := _pulses_lost(series, sums, starts)) is not None:
        series = without(is_lost)
        sums = sums_of(series, starts)
    series, sums = _levelled(series, sums, starts, most_offset, flags)
    found = [is_lost, _pulses_hit(series, sums, starts, period == 1)]
    if clutter is not None and period == 1:
        found.append(_pulses_hit_under_clutter(series, starts))
    if not (masks := [mask for mask in found if mask is not None]):
        return series
    is_hit = np.logical_or.reduce(masks)
    flags |= is_hit.any(axis=-1) * _LEFT_OUT
    series = without(is_hit)
    return _levelled(series, sums_of(series, starts), starts, most_offset, flags)[0]


def _most_offset(block: Series, clutter: str | None) -> float:
    """The multiple of the rest of a gate's power, from which an offset is left where it is."""
    pulses = block.iq.shape[-1]
    if block.code.max() >= 0:
        # Samples that have been cohered have no steady offset.
        return 0.0
    if pulses < _LEAST_FILTERED and block.guide is not None:
        return np.inf
    if pulses < LEAST_PULSES:
        return 0.0
    return {"mean": 0.0, "regression": _MOST_OFFSET}.get(clutter or "", np.inf)


def _series_of(block: Series) -> np.ndarray:
    return side_by_side(block.iq.reshape(len(block.iq), -1, block.iq.shape[-1]))


def _with_holes_filled(block: Series, setup: Setup) -> Series:
    """``beamform`` puts zeros for the pulses that it has left out, and flags their gates."""
    has_holes = block.flags & _LEFT_OUT
    if not has_holes.any():
        return block
    is_hole = (block.iq == 0) & has_holes.any(axis=1)[:, None, None, None]
    is_hole &= ~is_hole.all(axis=-1, keepdims=True)
    return block.but(iq=interpolated(block.iq, is_hole, block.pattern.period, setup.window))


def _with_flags(block: Series, series: np.ndarray, flags: np.ndarray) -> Series:
    if not flags.any():
        return block.but(iq=series.reshape(block.iq.shape))
    flags = np.bitwise_or.reduce(flags.reshape(block.iq.shape[:3]), axis=1)
    # The product has the first channel's flags, and its polarimetry rests on all.
    flags[:, 0] = np.bitwise_or.reduce(flags, axis=1)
    return block.but(iq=series.reshape(block.iq.shape), flags=block.flags | flags)


def _levelled(
    series: np.ndarray, sums: Sums, starts: np.ndarray, most: float, flags: np.ndarray
) -> tuple[np.ndarray, Sums]:
    """Less the offsets, in gates where they have under ``most`` times the rest of the power."""
    if not most:
        return series, sums
    given, is_found = series, rays_with_offsets(sums.turned(), starts)
    for ray, index in zip(*np.nonzero(is_found), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        if (offset := offsets_along(series[own, index])).any():
            series, size = series.copy() if series is given else series, np.abs(offset) ** 2
            power = sums.real_power[own, index] + sums.imag_power[own, index]
            is_taken = power > 0
            if most < np.inf:
                rest = np.mean(np.abs(series[own, index] - offset[:, None]) ** 2, axis=1)
                is_taken &= size < most * rest
            series[own, index] -= (offset * is_taken)[:, None]
            matters = is_taken & (size > LEAST_OFFSET * power)
            flags[own, index] |= matters * Flags(QualityFlag.DC_REMOVED)
    if series is not given:
        # A large offset hides a dead Q.
        sums = sums_of(series, starts)
        _flag_real(series, sums, starts, flags)
    return series, sums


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
    runs = runs_of_zeros(series, *suspects) if suspects[0].size else np.zeros((0, pulses), bool)
    if not (along.any() or runs.any()):
        return None
    is_lost = np.repeat(along, np.diff(starts), axis=0)
    is_lost[suspects] |= runs
    return is_lost & np.any(np.abs(series) > 0, axis=-1, keepdims=True)


def _pulses_hit(
    series: np.ndarray,
    sums: Sums,
    starts: np.ndarray,
    is_even: bool,
    seen: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> np.ndarray | None:
    """By interference, in what is ``seen`` of the pulses. None if there are none."""
    pulses, power = sums.shares.shape[-1], sums.power()
    suspects = _places((sums.peak > suspect_peak(pulses) * power) & (pulses >= LEAST_PULSES))
    spikes = find_spikes(np.abs(seen(series[suspects])).astype(float) ** 2, spike_limits(pulses))
    heard = np.rint(sums.shares.sum(axis=-1) / pulses)
    is_strong = pulses_hit_along_rays(sums.shares, heard, is_even)
    rays = np.nonzero(is_strong.any(axis=-1))
    if not (rays[0].size or spikes.any()):
        return None
    is_hit = np.zeros((*power.shape, pulses), bool)
    is_hit[suspects] = spikes
    for ray, index in zip(*rays, strict=True):
        own = slice(starts[ray], starts[ray + 1])
        is_hit[own, index] |= gates_hit(seen(series[own, index]), is_strong[ray, index])
    return is_hit & (power > 0)[..., None]


def _pulses_hit_under_clutter(series: np.ndarray, starts: np.ndarray) -> np.ndarray | None:
    """The steps from pulse to pulse hold little of the clutter. A hit raises one on each side."""
    sums = sums_of(series, starts, of_steps=True)
    if (is_high := _pulses_hit(series, sums, starts, True, np.diff)) is None:
        return None
    first, last = is_high[..., :1] & ~is_high[..., 1:2], is_high[..., -1:] & ~is_high[..., -2:-1]
    is_hit = np.concatenate([first, is_high[..., :-1] & is_high[..., 1:], last], axis=-1)
    for start, stop in pairwise(starts):
        for index, pulse in zip(*np.nonzero(is_hit[start:stop].any(axis=0)), strict=True):
            own = is_hit[start:stop, index, pulse]
            own &= not _is_jitter(series[start:stop, index][own], pulse)
    return is_hit


def _is_jitter(iq: np.ndarray, pulse: int) -> bool:
    """Whether a pulse of (gate, pulse) is wrong by one factor, as when our own transmitter errs."""
    before, after = abs(pulse - 1), pulse + 1 if pulse + 1 < iq.shape[1] else pulse - 1
    errors = (iq[:, pulse] - (iq[:, before] + iq[:, after]) / 2) * iq[:, pulse].conj()
    return abs(np.nansum(errors / np.abs(errors))) > max(_ALIKE * len(iq), 3 * np.sqrt(len(iq)))
