"""A first look at every cell: its energy, and the power of its Fourier beams.

An empty cell costs no more than this, so it is a kernel of its own.
"""

import numpy as np

from radarflow._numerics.gemm import TILE_ROWS, multiply, pack
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, splat, store, total
from radarflow.beamforming._geometry import Geometry

_BLOCK_PULSES = 4 * TILE_ROWS


class Screen:
    """Fourier power as one real product.

    ``w^H y`` is ``Re(w^H) y + Im(w^H) (j y)``. On a symmetric array opposite elements share their
    weights, so their sum and ``j`` times their difference stand in, at half the cost.
    """

    def __init__(self, geometry: Geometry) -> None:
        weights = geometry.fourier_weights()
        self._beams = len(weights)
        weights = weights * geometry.centre_phase.conj()[:, None]
        elements = np.arange(weights.shape[1])
        opposite = elements
        if geometry.mirror is not None and np.all(geometry.gains == geometry.gains[0]):
            weights = weights * np.exp(1j * np.angle(geometry.gains[0]))
            opposite = geometry.mirror
        kept = elements <= opposite
        self._pairs = np.stack([elements[kept], opposite[kept]], axis=1)
        parts = np.stack([weights.real.T[kept], weights.imag.T[kept]], axis=1)
        self._weights = pack(parts.reshape(-1, self._beams))

    def __call__(self, iq: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean beam power (cell, beam) and total energy (cell) of contiguous complex64 cells."""
        power, energy = _screen(iq.view(np.float32), self._pairs, self._weights)
        return power[:, : self._beams], energy


@kernel
def _screen(
    iq: np.ndarray, pairs: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cells, _, floats = iq.shape
    width = weights.shape[0] * LANES
    block = 2 * _BLOCK_PULSES
    power = np.zeros((cells, width), np.float32)
    energy = np.empty(cells)
    folded = aligned_zeros(2 * len(pairs) * block + LANES)
    beams = aligned_zeros(block * width)
    for cell in range(cells):
        energy[cell] = _sum_of_squares(iq[cell].ravel(), 0, iq[cell].size)
        for start in range(0, floats, block):
            count = min(block, floats - start)
            _fold(iq[cell], pairs, start, count, folded)
            multiply(folded, count, 1, block, weights, beams)
            for column in range(0, width, LANES):
                squares = splat(0)
                for row in range(count):
                    value = load(beams, row * width + column)
                    squares += value * value
                at = cell * width + column
                store(power, at, load(power, at) + squares * (2 / floats))
    return power, energy


@kernel
def _sum_of_squares(values: np.ndarray, start: int, count: int) -> float:
    """Of a stretch of a contiguous array, in an order that does not depend on its address."""
    squares = splat(0)
    end = start + count - count % LANES
    for at in range(start, end, LANES):
        squares += load(values, at) * load(values, at)
    result = np.float64(total(squares))
    for at in range(end, start + count):
        result += np.float64(values[np.uint64(at)]) ** 2
    return result


@kernel
def _mean_squares(values: np.ndarray, length: int) -> np.ndarray:
    means = np.empty(values.size // length, np.float32)
    for row in range(means.size):
        means[row] = _sum_of_squares(values, row * length, length) * (2 / length)
    return means


def beam_power(iq: np.ndarray) -> np.ndarray:
    """Mean power along the last axis of contiguous complex64."""
    return _mean_squares(iq.view(np.float32).ravel(), 2 * iq.shape[-1]).reshape(iq.shape[:-1])


@kernel
def _fold(cell: np.ndarray, pairs: np.ndarray, start: int, count: int, folded: np.ndarray) -> None:
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    block, one = np.uint64(2 * _BLOCK_PULSES), np.uint64(1)
    for pair in range(len(pairs)):
        first, second = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
        share = np.float32(first != second)
        for pulse in range(count // 2):
            source = np.uint64(start + 2 * pulse)
            target = np.uint64(2 * pair) * block + np.uint64(2 * pulse)
            real, imag = cell[first, source], cell[first, source + one]
            other_real, other_imag = (
                share * cell[second, source],
                share * cell[second, source + one],
            )
            folded[target] = real + other_real
            folded[target + one] = imag + other_imag
            folded[target + block] = other_imag - imag
            folded[target + block + one] = real - other_real
