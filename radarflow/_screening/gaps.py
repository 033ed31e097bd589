"""Pulses that hold no sample, in (gate, series, pulse): padding, and those that were lost.

They are zero or NaN, or one value all along a ray, as zeros become when samples are centred.
"""

import numpy as np

from radarflow._numerics.jit import inlined, kernel
from radarflow._numerics.simd import parts_of

# The limits are ours.
LEAST_ZEROS = 8  # values that must be alike; fewer may be small integers of noise
_CHANCE = 1e-9  # that rounding gives a run of zeros in one gate, under which it is a gap
_COARSE = 0.04  # share of zeros from which rounding is too coarse to reckon with


def filled_pulses(iq: np.ndarray, count: np.ndarray, ray_gates: int) -> np.ndarray:
    """Each gate's ``count``, less the last pulses if they are padding in all of its ray."""
    most = count.reshape(-1, ray_gates).max(axis=1)
    _drop_padding(iq, most, ray_gates)
    return np.minimum(count, np.repeat(most, ray_gates))


@kernel
def _drop_padding(iq: np.ndarray, counts: np.ndarray, ray_gates: int) -> None:
    for ray in range(counts.size):
        last = counts[ray]
        while last > 0 and _is_padding(iq[ray * ray_gates : (ray + 1) * ray_gates], last - 1):
            last -= 1
        if last > 0 and (counts[ray] - last) * ray_gates * iq.shape[1] >= LEAST_ZEROS:
            counts[ray] = last


@kernel
def _is_padding(ray: np.ndarray, pulse: int) -> bool:
    for index in range(ray.shape[1]):
        gates, value = _alike(ray, index, pulse)
        if gates < 0 or (value != 0 and gates < LEAST_ZEROS):
            return False
    return True


@kernel
def lost_pulses(series: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """As (ray, series, pulse). A test signal may be alike in all gates, but then in all pulses."""
    is_lost = np.zeros((starts.size - 1, series.shape[1], series.shape[2]), np.bool_)
    for ray in range(starts.size - 1):
        own = series[starts[ray] : starts[ray + 1]]
        for index in range(series.shape[1] * (len(own) >= LEAST_ZEROS)):
            others = 0
            for pulse in range(series.shape[2]):
                gates, value = _alike(own, index, pulse)
                is_lost[ray, index, pulse] = gates >= LEAST_ZEROS
                others += gates > 0 and value != 0
                if 2 * others > series.shape[2]:
                    is_lost[ray, index] = False
                    break
    return is_lost


@inlined
def _alike(ray: np.ndarray, index: int, pulse: int) -> tuple[int, complex]:
    """The gates with samples, and the value of this pulse in them all; -1 if it differs."""
    gates, shared = 0, 0j
    for gate in range(len(ray)):
        value = _known(ray[gate, index, pulse])
        if value != 0 or _has_samples(ray[gate, index]):
            if gates and value != shared:
                return -1, shared
            gates, shared = gates + 1, value
    return gates, shared


@kernel
def _known(value: complex) -> complex:
    return np.complex128(value) if value == value else 0j


@kernel
def _has_samples(values: np.ndarray) -> bool:
    found = False
    for value in values:
        found = found or _known(value) != 0
    return found


@kernel
def runs_of_zeros(series: np.ndarray, gates: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """As (asked, pulse): the zeros of those series that are no rounded samples."""
    pulses = series.shape[2]
    is_gap = np.zeros((gates.size, pulses), np.bool_)
    for asked in range(gates.size):
        parts = parts_of(series, gates[asked], indices[asked])
        step, power, heard, run = np.inf, 0.0, 0, 0
        for part in parts:
            if part != 0:
                step, power, heard = min(step, abs(part)), power + part * part, heard + 1
        # The smallest value is as large as a step of the converter can be.
        of_zero = step * step * heard / (2 * np.pi * power)
        least = np.log(_CHANCE / pulses) / np.log(of_zero) if of_zero < _COARSE else np.inf
        for pulse in range(pulses):
            run = run + 1 if parts[2 * pulse] == 0 and parts[2 * pulse + 1] == 0 else 0
            if run >= max(least, 3):
                is_gap[asked, pulse + 1 - run : pulse + 1] = True
    return is_gap
