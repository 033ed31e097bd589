"""A receiver's DC offset, which may differ between the stretches that a ray is joined from."""

from collections.abc import Iterator

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._screening.faults import OFFSET_AGREEMENT, Sums, steady_offset

_MOST_OFFSETS = 3  # in one ray; ours: radars join up to three pulse lengths
_LEAST_STRETCH = 15  # gates; fewer cannot show OFFSET_AGREEMENT
_PLAIN = 8.0  # times the variance of its gates' means that the offset of a stretch must be; ours
_SWITCH = 12.0  # log-likelihood that a stretch must gain to end an offset; ours
_MOST_EVIDENCE = 4.0  # log-likelihood from one gate, since clutter may mimic anything; ours


@kernel
def rays_with_offsets(sums: Sums, starts: np.ndarray) -> np.ndarray:
    """The rays whose gates' means agree, as (ray, series), from sums as (series, gate)."""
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


def offsets_along(iq: np.ndarray) -> np.ndarray:
    """The offset in each gate of one ray's (gate, pulse)."""
    found = np.zeros(len(iq), complex)
    for _ in range(_MOST_OFFSETS):
        left = iq - found[:, None] if found.any() else iq
        offset = steady_offset(left) or next(filter(None, map(_plain_offset, _sides(left))), 0j)
        if not offset:
            break
        has_it = _gates_with(left, offset)
        if has_it.all():
            return found + offset
        if has_it.sum() < _LEAST_STRETCH:
            break
        found += has_it * (steady_offset(left[has_it]) or offset)
    return found


def _plain_offset(iq: np.ndarray) -> complex:
    """A stretch was picked for standing out, so its gates must agree far better than a ray's."""
    offset = steady_offset(iq)
    variance = np.nanmedian(np.abs(iq.mean(axis=1) - offset) ** 2) if offset else 0
    return offset if _PLAIN * variance < abs(offset) ** 2 else 0j


def _sides(iq: np.ndarray) -> Iterator[np.ndarray]:
    """Those of the clearest step in the means of a ray's gates."""
    means = np.nan_to_num(iq.mean(axis=1) / np.sqrt(np.mean(np.abs(iq) ** 2, axis=1)))
    before = np.arange(_LEAST_STRETCH, len(iq) - _LEAST_STRETCH + 1)
    if before.size:
        excess = np.abs(np.cumsum(means - means.mean())[before - 1]) ** 2
        yield from np.split(iq, [before[np.argmax(excess / (before * (len(iq) - before)))]])


def _gates_with(iq: np.ndarray, offset: complex) -> np.ndarray:
    """The likeliest stretches. Echo hides an offset, so under echo the last state goes on."""
    means = iq.mean(axis=1)
    with_it, without = np.abs(means - offset) ** 2, np.abs(means) ** 2
    # The mean of slow echo varies far more than that of noise, which its own size shows.
    variance = np.var(iq, axis=1) / iq.shape[1] + np.minimum(with_it, without)
    evidence = np.nan_to_num((without - with_it) / variance).clip(-_MOST_EVIDENCE, _MOST_EVIDENCE)
    # Viterbi's algorithm for two states needs only the lead of one over the other.
    lead = np.empty(len(iq))
    carried = _SWITCH / 2
    for gate, gain in enumerate(evidence.tolist()):
        lead[gate] = carried + gain
        carried = min(max(carried + gain, -_SWITCH), _SWITCH)
    is_settled = np.abs(lead) >= _SWITCH
    is_settled[-1], lead[-1] = True, lead[-1] + _SWITCH / 2
    settled = np.flatnonzero(is_settled)
    return lead[settled[np.searchsorted(settled, np.arange(len(iq)))]] > 0
