"""Find samples that lie at the ADC's full scale: values pile up on the largest of their ray."""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import parts_of

LIKELY, SURE = 1, 2

# The limits are ours. A test signal returns to its peak too, but with its other part the same.
_OTHER_SIGN = 0.99  # share of full scale at which the other sign saturates; 127 of 128 in 8 bits
_NEAR = 0.98  # share of full scale down to which values show how many would lie there by chance
_LIKELY_TIES = 3  # values at full scale in one gate, from which clipping is likely
_SURE_TIES = 6  # such values in the ray, beyond twice those near it, from which it is sure
_LEAST_FULL_SCALE = 100  # counts; smaller integers tie by chance
_LEAST_SPREAD = 1e-3  # share of the peak by which the other part must vary among the ties
_MOST_VALUES = 0.75  # share of a gate's values at full scale, from which I and Q are both clipped


def clipping(series: np.ndarray, extreme: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """``LIKELY``, ``SURE`` or 0 for (gate, series), from the largest size of I or Q in each."""
    found, limits = (
        np.zeros(extreme.shape, np.uint8),
        np.zeros((starts.size - 1, extreme.shape[1], 2)),
    )
    _find_ties(series, extreme, starts, limits)
    # Most radars never get further, and so need not compile the rest.
    for ray, index in zip(*np.nonzero(limits[..., 0]), strict=True):
        own = slice(starts[ray], starts[ray + 1])
        _judge(series[own], index, limits[ray, index, 0], limits[ray, index, 1], found[own])
    return found


@kernel
def _find_ties(
    series: np.ndarray, extreme: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    """The highest and lowest value of each ray and series, where several samples lie on them."""
    for ray in range(starts.size - 1):
        first, end = starts[ray], starts[ray + 1]
        for index in range(extreme.shape[1]):
            sizes, top = extreme[first:end, index], np.float32(0)
            for size in sizes:
                top = size if top < size < np.inf else top
            least, high, low, on_high, on_low = np.float32(_OTHER_SIGN) * top, 0.0, 0.0, 0, 0
            for gate, size in enumerate(sizes):
                if 0 < least <= size <= top:
                    for value in parts_of(series, first + gate, index):
                        if value >= max(least, high):
                            high, on_high = value, on_high + 1 if value == high else 1
                        elif value <= min(-least, low):
                            low, on_low = value, on_low + 1 if value == low else 1
            if on_high + on_low >= _LIKELY_TIES:
                limits[ray, index, 0], limits[ray, index, 1] = high or np.inf, low or -np.inf


@kernel
def _judge(ray: np.ndarray, index: int, high: float, low: float, found: np.ndarray) -> None:
    """Mark the gates of one series with values on ``high`` or ``low``, if those are full scale."""
    top = min(high, -low)
    ties = np.zeros(len(ray), np.int64)
    near = on_next = 0
    next_level, is_whole = -1.0, top < _LEAST_FULL_SCALE
    least_other, most_other = np.full(2, np.inf), np.zeros(2)
    for gate in range(len(ray)):
        values = parts_of(ray, gate, index)
        for at in range(values.size):
            size = abs(values[at])
            is_whole = is_whole and not abs(size - np.rint(size)) > 0
            if values[at] in (high, low):
                ties[gate] += 1
                other, side = abs(values[at ^ 1]), int(values[at] == low)
                least_other[side] = min(least_other[side], other)
                most_other[side] = max(most_other[side], other)
            elif size >= _NEAR * top:
                near += 1
            elif size >= next_level:
                next_level, on_next = size, on_next + 1 if size == next_level else 1
    near = near or on_next
    is_varied = most_other.max() == 0 or np.max(most_other - least_other) > _LEAST_SPREAD * top
    is_full = ties.max() >= _MOST_VALUES * 2 * ray.shape[2] and not is_whole
    if is_full or (is_varied and ties.sum() >= _SURE_TIES + 2 * near):
        found[:, index] = SURE * (ties > 0)
    elif is_varied and not is_whole and ties.max() >= _LIKELY_TIES and ties.sum() > near:
        found[:, index] = LIKELY * (ties >= _LIKELY_TIES)
