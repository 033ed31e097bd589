"""Samples that are not weather: padding, interference, a DC offset, clipping and a missing Q.

One pass over the samples gives a few sums, and only the gates that those make suspect are read
again.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import parts_of
from radarflow.cube import QualityFlag
from radarflow.doppler._block import Block, Setup
from radarflow.doppler._interference import (
    find_spikes,
    gates_hit,
    mend,
    pulses_hit_along_rays,
    spike_limits,
)
from radarflow.doppler._pulse_pair import side_by_side

# Fewer zeros than this may be small integers of noise.
_LEAST_ZEROS = 8
_LEAST_PULSES = 8
# A gate is searched for spikes if its strongest pulse is this many times its mean.
_SUSPECT_PEAK = 9.0
# So many values on the largest of the ray make a rail. Small integers tie by chance.
_LEAST_TIES, _LEAST_INTEGER_RAIL = 3, 100
# I or Q is dead if the other varies this many times as much, in so many times as many gates.
_LOPSIDED, _LEAST_LOPSIDED = 20.0, 16
# The sizes of white noise's first two lags add up to 1.6 over the root of the pulses.
_WHITE = 2.2
# Echo has another phase in each gate. An offset shows where the gates' means add up to this many
# times what random phases would give, and is removed if it has this share of the weaker gates'
# power.
_OFFSET_AGREEMENT, _LEAST_OFFSET = 14.0, 0.005


class _Sums(NamedTuple):
    """As (gate, series); and the sum of the pulses' shares of power, as (ray, series, pulse)."""

    real_power: np.ndarray
    imag_power: np.ndarray
    mean_real: np.ndarray
    mean_imag: np.ndarray
    peak: np.ndarray
    rail: np.ndarray
    shares: np.ndarray


@kernel
def filled_pulses(iq: np.ndarray, count: np.ndarray, ray_gates: int) -> np.ndarray:
    """Each gate's ``count``, less the last pulses if they are zero or NaN all along its ray."""
    filled = count.copy()
    for first in range(0, len(iq), ray_gates):
        stated = last = count[first : first + ray_gates].max()
        while last > 0 and _is_empty(iq[first : first + ray_gates], last - 1):
            last -= 1
        if last > 0 and (stated - last) * ray_gates * iq.shape[1] >= _LEAST_ZEROS:
            filled[first : first + ray_gates] = np.minimum(count[first : first + ray_gates], last)
    return filled


@kernel
def _is_empty(iq: np.ndarray, pulse: int) -> bool:
    for gate in range(len(iq)):
        for look in range(iq.shape[1]):
            for channel in range(iq.shape[2]):
                value = iq[gate, look, channel, pulse]
                if abs(value.real) + abs(value.imag) > 0:
                    return False
    return True


def screened(block: Block, setup: Setup, period: int = 1, is_unfiltered: bool = False) -> Block:
    """The block with its faults flagged, and mended where they can be. The input is not changed.

    The intervals repeat with ``period``. An offset is left to the clutter filter if there is one,
    unless these pulses are too few for it.
    """
    if not setup.options.screen:
        return block
    gates, pulses, starts = len(block.iq), block.iq.shape[-1], block.starts()
    series = given = side_by_side(block.iq.reshape(gates, -1, pulses))
    sums = _sums_of(series, starts)
    is_varied = sums.peak > 1.001 * (sums.real_power + sums.imag_power)
    flags = np.zeros(series.shape[:2], np.uint16)
    flags[(sums.real_power == 0) ^ (sums.imag_power == 0)] = QualityFlag.NO_QUADRATURE
    # A steady target without noise can lie on an axis.
    flags *= is_varied
    _flag_dead_channels(series, sums, starts, flags)
    _flag_clipping(series, sums.rail, is_varied, starts, flags)
    # A window on the pulses hides an offset, and makes its middle look like a spike.
    if setup.window is not None:
        return _with_flags(block, series, flags)
    is_unfiltered |= pulses >= _LEAST_PULSES and setup.options.clutter in (None, "none")
    # Samples that have been cohered have no steady offset.
    if is_unfiltered and block.code.max() < 0:
        series = _without_offsets(series, sums, starts, flags)
        sums = sums if series is given else _sums_of(series, starts)
    if pulses >= _LEAST_PULSES:
        series = _without_interference(series, sums, starts, period, flags)
    return _with_flags(block, series, flags)


def without_offsets(block: Block, setup: Setup) -> Block:
    """For coded samples as they are stored, since taking the code off would hide an offset."""
    if not setup.options.screen or setup.window is not None:
        return block
    series = side_by_side(block.iq.reshape(len(block.iq), -1, block.iq.shape[-1]))
    flags, starts = np.zeros(series.shape[:2], np.uint16), block.starts()
    return _with_flags(
        block, _without_offsets(series, _sums_of(series, starts), starts, flags), flags
    )


def _with_flags(block: Block, series: np.ndarray, flags: np.ndarray) -> Block:
    if not flags.any():
        return block._replace(iq=series.reshape(block.iq.shape))
    flags = np.bitwise_or.reduce(flags.reshape(block.iq.shape[:3]), axis=1)
    # The product has the first channel's flags, and its polarimetry rests on both.
    flags[:, 0] |= flags[:, -1]
    return block._replace(iq=series.reshape(block.iq.shape), flags=block.flags | flags)


def _sums_of(series: np.ndarray, starts: np.ndarray) -> _Sums:
    by_gate, shares = _sum_series(series, starts)
    return _Sums(*by_gate, shares)  # type: ignore[call-arg]


@kernel
def _sum_series(series: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gates, count, pulses = series.shape
    sums = np.empty((6, gates, count), np.float32)
    shares = np.zeros((starts.size - 1, count, pulses), np.float32)
    power = np.empty(pulses, np.float32)
    # Positive floats sort as their bits do, and only the maximum of integers is vectorised.
    power_bits, sum_bits = power.view(np.int32), sums.view(np.int32)
    for ray in range(starts.size - 1):
        for gate in range(starts[ray], starts[ray + 1]):
            for index in range(count):
                parts = parts_of(series, gate, index)
                real_power = imag_power = mean_real = mean_imag = np.float32(0)
                for pulse in range(pulses):
                    real, imag = parts[np.uint64(2 * pulse)], parts[np.uint64(2 * pulse + 1)]
                    power[pulse] = real * real + imag * imag
                    real_power += real * real
                    imag_power += imag * imag
                    mean_real += real
                    mean_imag += imag
                peak = rail = np.int32(0)
                for pulse in range(pulses):
                    peak = max(peak, power_bits[pulse])
                for part in range(2 * pulses):
                    rail = max(rail, np.int32(np.float32(parts[part]).view(np.int32) & 0x7FFFFFFF))
                each = np.float32(1 / pulses)
                sums[0, gate, index], sums[1, gate, index] = real_power * each, imag_power * each
                sums[2, gate, index], sums[3, gate, index] = mean_real * each, mean_imag * each
                sum_bits[4, gate, index], sum_bits[5, gate, index] = peak, rail
                scale = np.float32(pulses) / (real_power + imag_power)
                if 0 < scale < np.inf:
                    for pulse in range(pulses):
                        shares[ray, index, pulse] += power[pulse] * scale
    return sums, shares


def _flag_dead_channels(
    series: np.ndarray, sums: _Sums, starts: np.ndarray, flags: np.ndarray
) -> None:
    """I or Q, if it is far the weaker along a ray, and holds only a constant or white noise."""
    weaker = _weaker_parts(*sums[:4], starts)
    for ray, index in zip(*np.nonzero(weaker >= 0), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        part = np.nan_to_num(series[own, index].view(np.float32)[:, weaker[ray, index] :: 2])
        part = part - part.mean(axis=1, keepdims=True, dtype=float)
        power, *lags = (np.vecdot(part[:, k:], part[:, : part.shape[1] - k]) for k in range(3))
        if np.sum(np.abs(lags)) <= _WHITE / np.sqrt(part.shape[1]) * power.sum():
            flags[own, index] |= np.uint16(QualityFlag.NO_QUADRATURE)


@kernel
def _weaker_parts(
    real_power: np.ndarray,
    imag_power: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """0 for I, 1 for Q, or -1. A slow echo may lie along an axis, but not all through a ray."""
    weaker = np.full((starts.size - 1, real.shape[1]), -1)
    for ray in range(starts.size - 1):
        for index in range(real.shape[1]):
            along_i = along_q = 0
            for gate in range(starts[ray], starts[ray + 1]):
                in_i = real_power[gate, index] - real[gate, index] ** 2
                in_q = imag_power[gate, index] - imag[gate, index] ** 2
                rounding = 1e-5 * (real_power[gate, index] + imag_power[gate, index])
                along_i += in_i > _LOPSIDED * max(in_q, rounding)
                along_q += in_q > _LOPSIDED * max(in_i, rounding)
            if max(along_i, along_q) >= _LEAST_LOPSIDED * (1 + min(along_i, along_q)):
                weaker[ray, index] = along_i > along_q
    return weaker


@kernel
def _flag_clipping(
    series: np.ndarray,
    rail: np.ndarray,
    is_varied: np.ndarray,
    starts: np.ndarray,
    flags: np.ndarray,
) -> None:
    for ray in range(starts.size - 1):
        for index in range(series.shape[1]):
            top = 0.0
            for gate in range(starts[ray], starts[ray + 1]):
                top = rail[gate, index] if top < rail[gate, index] < np.inf else top
            for gate in range(starts[ray], starts[ray + 1]):
                # The rails of 8 bits are -128 and 127.
                if rail[gate, index] >= 0.99 * top:
                    values, ties = parts_of(series, gate, index), 0
                    if top < _LEAST_INTEGER_RAIL and np.all(values == np.rint(values)):
                        continue
                    for end in (values.max(), values.min()):
                        ties += np.sum(values == end) * (abs(end) >= 0.99 * top)
                    # A pure tone comes back to its peak, but not in most of its values.
                    if ties >= (_LEAST_TIES if is_varied[gate, index] else 0.75 * values.size):
                        flags[gate, index] |= np.uint16(QualityFlag.CLIPPED.value)


def _without_offsets(
    series: np.ndarray, sums: _Sums, starts: np.ndarray, flags: np.ndarray
) -> np.ndarray:
    given = series
    rays = _rays_with_offsets(*sums[:4], starts)
    for ray, index in zip(*np.nonzero(rays), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        offset, weaker = _offset(series[own, index])
        if abs(offset) ** 2 > _LEAST_OFFSET * weaker > 0:
            series = series.copy() if series is given else series
            power = (sums.real_power + sums.imag_power)[own, index]
            series[own, index] -= (offset * (power > 0))[:, None]
            matters = (abs(offset) ** 2 > _LEAST_OFFSET * power) & (power > 0)
            flags[own, index] |= matters * np.uint16(QualityFlag.DC_REMOVED)
    return series


@kernel
def _rays_with_offsets(
    real_power: np.ndarray,
    imag_power: np.ndarray,
    real: np.ndarray,
    imag: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    is_found = np.zeros((starts.size - 1, real.shape[1]), np.bool_)
    for ray in range(starts.size - 1):
        for index in range(real.shape[1]):
            sum_real = sum_imag = squares = 0.0
            for gate in range(starts[ray], starts[ray + 1]):
                scale = 1 / np.sqrt(real_power[gate, index] + imag_power[gate, index])
                if 0 < scale < np.inf:
                    a, b = real[gate, index] * scale, imag[gate, index] * scale
                    sum_real, sum_imag, squares = (
                        sum_real + a,
                        sum_imag + b,
                        squares + a * a + b * b,
                    )
            is_found[ray, index] = sum_real**2 + sum_imag**2 > _OFFSET_AGREEMENT * squares
    return is_found


def _offset(series: np.ndarray) -> tuple[complex, float]:
    """Of one ray's (gate, pulse), with the power of its weaker gates. 0 if it is not steady."""
    series = series[np.isfinite(series).all(axis=1) & series.any(axis=1)].astype(complex)
    means = series.mean(axis=1)
    start = complex(np.median(means.real), np.median(means.imag))
    power = np.mean(np.abs(series - start) ** 2, axis=1)
    weights = 1 / np.maximum(power, np.median(power))
    common = weights @ series / weights.sum()
    offset, chance = common.mean(), weights**2 @ power / weights.sum() ** 2
    # A test signal can be the same in every gate, and leak into zero velocity.
    is_steady = np.var(common) < 2 * chance + 0.1 * abs(offset) ** 2
    is_shared = (
        np.median(np.abs(means - offset) ** 2)
        < abs(offset) ** 2 + 3 * np.median(power) / common.size
    )
    return offset * is_steady * is_shared, np.quantile(power, 0.25)


def _without_interference(
    series: np.ndarray, sums: _Sums, starts: np.ndarray, period: int, flags: np.ndarray
) -> np.ndarray:
    pulses, power = series.shape[-1], sums.real_power + sums.imag_power
    suspects = np.nonzero(sums.peak > min(_SUSPECT_PEAK, 0.3 * pulses) * power)
    spikes = np.zeros((suspects[0].size, pulses), bool)
    find_spikes(series[suspects], spike_limits(pulses), spikes)
    heard = np.rint(sums.shares.sum(axis=-1) / pulses)
    is_lost = (sums.shares == 0) & (heard >= _LEAST_ZEROS)[..., None]
    is_strong = pulses_hit_along_rays(sums.shares, heard)
    rays = np.nonzero((is_lost | is_strong).any(axis=-1))
    if not (rays[0].size or spikes.any()):
        return series
    is_hit = np.zeros(series.shape, bool)
    is_hit[suspects] = spikes
    for ray, index in zip(*rays, strict=True):
        own = slice(starts[ray], starts[ray + 1])
        is_hit[own, index] |= (
            gates_hit(series[own, index], is_strong[ray, index]) | is_lost[ray, index]
        )
    hit = np.nonzero(is_hit.any(axis=-1) & (power > 0))
    series, mended = series.copy(), series[hit]
    mend(mended, is_hit[hit], period)
    mended[is_hit[hit].mean(axis=-1) > 0.5] = np.nan
    series[hit] = mended
    flags[hit] |= np.uint16(QualityFlag.PULSES_LEFT_OUT)
    return series
