"""Tapered beams over the whole sky, by an FFT across the elements, for the search for faults.

The pulses lie in the lanes of a vector, since SciPy's transform along that axis takes longer than
all else in an empty cell. The plain twin of ``beam_powers`` is ``SkyBeams.matrix``.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import inlined, kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    load,
    load_splat,
    splat,
    store,
    swapped,
    times_i,
    where,
)


class SkyBeams(NamedTuple):
    """The elements' places on an even lattice of ``size`` points, and their weights."""

    places: np.ndarray
    weights: np.ndarray
    size: int

    def matrix(self, beams: np.ndarray | list) -> np.ndarray:
        """The weights (beam, element) of some of the beams."""
        turns = np.exp(-2j * np.pi * np.arange(self.size) / self.size).astype(np.complex64)
        return self.weights * turns[np.outer(beams, self.places) & (self.size - 1)]


def sky_beams(positions: np.ndarray, gains: np.ndarray) -> SkyBeams:
    """An uneven array gets the nearest places, and so has higher sidelobes."""
    ordered = np.sort(positions)
    step = max(np.median(np.diff(ordered)), np.ptp(ordered) / (2 * ordered.size)) or 1.0
    places = np.rint((positions - ordered[0]) / step).astype(np.int64)
    taper = np.sin(np.pi * (places + 1) / (places.max() + 2)) ** 2
    weights = taper * np.exp(-1j * np.angle(gains)) * (gains != 0)
    return SkyBeams(places, weights.astype(np.complex64), 4 << int(places.max() // 4).bit_length())


def known(iq: np.ndarray) -> np.ndarray:
    """With zero for what is not finite, and no copy if all is."""
    return iq if np.isfinite(iq.view(np.float32)).all() else np.where(np.isfinite(iq), iq, 0)


class Transform(NamedTuple):
    """The live elements; their places with the bits reversed; and complex factors, as pairs."""

    elements: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    turns: np.ndarray


def transform_of(sky: SkyBeams) -> Transform:
    live, bits = np.flatnonzero(sky.weights), np.arange(sky.size.bit_length() - 1)
    rows = (sky.places[live, None] >> bits & 1) @ (1 << bits[::-1])
    turns = np.exp(-2j * np.pi * np.arange(sky.size) / sky.size)
    return Transform(live, rows, _as_pairs(sky.weights[live]), _as_pairs(turns))


def _as_pairs(values: np.ndarray) -> np.ndarray:
    return values.astype(np.complex64).view(np.float32).reshape(-1, 2)


@inlined
def _times(values: Vector, pairs: np.ndarray, index: int) -> Vector:
    real, imag = load_splat(pairs, 2 * index), load_splat(pairs, 2 * index + 1)
    return values * real + times_i(values) * imag


@kernel
def beam_powers(
    iq: np.ndarray,
    gate: int,
    transform: Transform,
    work: np.ndarray,
    power: np.ndarray,
    energy: np.ndarray,
) -> None:
    """Of one gate of (gate, element, I and Q of 8 pulses or more), with zero for NaN.

    ``power`` takes a row for each beam, and ``energy`` one of the elements' summed power. A pulse's
    value is in both of its lanes. ``work`` has a vector for each beam.
    """
    elements, rows, weights, turns = transform
    floats = iq.shape[2]
    for start in range(0, floats, LANES):
        # The last vector overlaps the one before it, so as not to pass the end.
        at = min(start, floats - LANES)
        for beam in range(len(turns)):
            store(work, beam * LANES, splat(0))
        squares = splat(0)
        for index in range(rows.size):
            values = load(iq, (gate * iq.shape[1] + elements[index]) * floats + at)
            values = where(abs(values) >= 0, values, splat(0))
            squares += values * values
            row = rows[index] * LANES
            store(work, row, load(work, row) + _times(values, weights, index))
        store(energy, at, squares + swapped(squares))
        _butterflies(work, turns)
        for beam in range(len(turns)):
            squares = load(work, beam * LANES) * load(work, beam * LANES)
            store(power, beam * energy.size + at, squares + swapped(squares))


@inlined
def _butterflies(work: np.ndarray, turns: np.ndarray) -> None:
    """Cooley and Tukey's, in place, and two stages at a time."""
    beams, size = len(turns), 1
    # An odd number of stages starts with a single one.
    if beams & 0x2AAAAAAA:
        for at in range(0, beams * LANES, 2 * LANES):
            own, other = load(work, at), load(work, at + LANES)
            store(work, at, own + other)
            store(work, at + LANES, own - other)
        size = 2
    while size < beams:
        apart, stride = size * LANES, beams // (4 * size)
        for step in range(size):
            turn = step * stride
            for group in range(stride):
                at = step * LANES + 4 * group * apart
                a, b = load(work, at), _times(load(work, at + apart), turns, 2 * turn)
                c = _times(load(work, at + 2 * apart), turns, turn)
                d = _times(load(work, at + 3 * apart), turns, 3 * turn)
                crossed = times_i(d - c)
                store(work, at, (a + b) + (c + d))
                store(work, at + apart, (a - b) + crossed)
                store(work, at + 2 * apart, (a + b) - (c + d))
                store(work, at + 3 * apart, (a - b) - crossed)
        size *= 4
