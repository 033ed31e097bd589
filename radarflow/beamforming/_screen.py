"""A first look at every cell: its energy, and the power of its Fourier beams.

An empty cell costs no more than this, so it is a kernel of its own.
"""

import numpy as np

from radarflow._numerics.gemm import TILE_ROWS, multiply, pack
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, padded, splat, store, total
from radarflow.beamforming._fixed import folded
from radarflow.beamforming._geometry import Geometry

# Real and imaginary parts of this many samples are taken at a time.
_BLOCK = 8 * TILE_ROWS


class Screen:
    """Fourier power, from the two real products of ``FixedBeams`` with the beams in the lanes."""

    def __init__(self, geometry: Geometry) -> None:
        self._pairs, weights, _ = folded(geometry, geometry.fourier_weights())
        self._beams = len(weights)
        self._weights = pack(weights.real.T), pack(weights.imag.T)

    def __call__(self, iq: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean beam power (cell, beam) and total energy (cell) of contiguous complex64 cells."""
        width = padded(self._beams)
        power, energy = np.zeros((len(iq), width), np.float32), np.empty(len(iq))
        sizes = (len(self._pairs), len(self._pairs), width, width)
        scratch = tuple(aligned_zeros(size * _BLOCK) for size in sizes)
        _screen(_floats(iq), self._pairs, *self._weights, scratch, power, energy)
        return power[:, : self._beams], energy


def _floats(iq: np.ndarray) -> np.ndarray:
    """Read-only, since a kernel would be compiled again for samples that are not."""
    floats = iq.view(np.float32)
    floats.flags.writeable = False
    return floats


@kernel
def _screen(
    iq: np.ndarray,
    pairs: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    power: np.ndarray,
    energy: np.ndarray,
) -> None:
    (cells, elements, floats), width = iq.shape, power.shape[1]
    sums, differences, even, odd = scratch
    for cell in range(cells):
        first = cell * elements * floats
        energy[cell] = _sum_of_squares(iq, first, elements * floats)
        for start in range(0, floats, _BLOCK):
            count = min(_BLOCK, floats - start)
            _fold(iq, first + start, floats, pairs, count, sums, differences)
            multiply(sums, count, 1, _BLOCK, cosines, even)
            multiply(differences, count, 1, _BLOCK, sines, odd)
            for column in range(0, width, LANES):
                squares = splat(0)
                for at in range(column, count * width, 2 * width):
                    real = load(even, at) - load(odd, at + width)
                    imag = load(even, at + width) + load(odd, at)
                    squares += real * real + imag * imag
                at = cell * width + column
                store(power, at, load(power, at) + squares * (2 / floats))


@kernel
def _fold(
    samples: np.ndarray,
    offset: int,
    stride: int,
    pairs: np.ndarray,
    count: int,
    sums: np.ndarray,
    differences: np.ndarray,
) -> None:
    for pair in range(len(pairs)):
        first, second = offset + pairs[pair, 0] * stride, offset + pairs[pair, 1] * stride
        share, row = np.float32(first != second), pair * _BLOCK
        if count < LANES:
            for at in range(count):
                sums[row + at] = samples.flat[first + at] + share * samples.flat[second + at]
                differences[row + at] = samples.flat[first + at] - share * samples.flat[second + at]
            continue
        for start in range(0, count, LANES):
            # The last vector overlaps the one before it, so as not to pass the end.
            at = min(start, count - LANES)
            own, other = load(samples, first + at), share * load(samples, second + at)
            store(sums, row + at, own + other)
            store(differences, row + at, own - other)


@kernel
def _sum_of_squares(values: np.ndarray, start: int, count: int) -> float:
    """Of a stretch of a contiguous array, in an order that does not depend on its address."""
    squares = splat(0)
    end = start + count - count % LANES
    for at in range(start, end, LANES):
        squares += load(values, at) * load(values, at)
    result = np.float64(total(squares))
    for at in range(end, start + count):
        result += np.float64(values.flat[np.uint64(at)]) ** 2
    return result


@kernel
def _mean_squares(values: np.ndarray, length: int, means: np.ndarray) -> None:
    for row in range(means.size):
        means[row] = _sum_of_squares(values, row * length, length) * (2 / length)


def beam_power(iq: np.ndarray) -> np.ndarray:
    """Mean power along the last axis of contiguous complex64."""
    means = np.empty(iq.size // iq.shape[-1], np.float32)
    _mean_squares(_floats(iq).ravel(), 2 * iq.shape[-1], means)
    return means.reshape(iq.shape[:-1])
