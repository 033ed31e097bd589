"""Fixed beams of every cell, from two real products.

``w^H y`` is ``Re(w^H) y + j Im(w^H) y``. On a symmetric array opposite elements share their
weights, so their sum and their difference stand in for ``y``, at half the cost.
"""

import numpy as np

from radarflow._numerics.gemm import TILE_ROWS, multiply
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, padded, splat, store, times_i
from radarflow.beamforming._geometry import Geometry


def folded(geometry: Geometry, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For Fourier ``weights``: the pairs of elements, their weights, and each beam's phase."""
    phase, opposite = geometry.centre_phase, np.arange(weights.shape[1])
    if geometry.mirror is not None and np.all(geometry.gains == geometry.gains[0]):
        phase, opposite = phase * np.exp(-1j * np.angle(geometry.gains[0])), geometry.mirror
    kept = np.flatnonzero(np.arange(opposite.size) <= opposite)
    pairs = np.stack([kept, opposite[kept]], axis=1)
    return pairs, weights[:, kept] * phase.conj()[:, None], phase


class FixedBeams:
    """The plain twin is ``weights @ iq``, at which BLAS is slow for so few pulses."""

    def __init__(self, geometry: Geometry, weights: np.ndarray) -> None:
        self._pairs, own, phase = folded(geometry, weights)
        self._weights, self._phase = weights.astype(np.complex64), phase.astype(np.complex64)
        own = np.pad(own, ((0, padded(len(own), TILE_ROWS) - len(own)), (0, 0)))
        self._real, self._imag = (part.astype(np.float32).ravel() for part in (own.real, own.imag))

    def __call__(self, iq: np.ndarray, out: np.ndarray) -> None:
        """From contiguous complex64 (cell, element, pulse) to (cell, beam, pulse)."""
        if 2 * iq.shape[-1] < LANES:
            np.matmul(self._weights, iq, out=out)
        else:
            tables = self._pairs, self._real, self._imag, self._phase
            _form(iq.view(np.float32), *tables, out.view(np.float32))


@kernel
def _form(
    iq: np.ndarray,
    pairs: np.ndarray,
    cosines: np.ndarray,
    sines: np.ndarray,
    phase: np.ndarray,
    out: np.ndarray,
) -> None:
    (cells, elements, floats), beams, count = iq.shape, phase.size, len(pairs)
    sums = aligned_zeros(count * LANES).reshape(1, count, LANES)
    differences = aligned_zeros(count * LANES).reshape(1, count, LANES)
    rows = cosines.size // count
    even, odd = aligned_zeros(rows * LANES), aligned_zeros(rows * LANES)
    for cell in range(cells):
        for start in range(0, floats, LANES):
            # The last vector overlaps the one before it, so as not to pass the end.
            at = min(start, floats - LANES)
            for pair in range(count):
                first, second = cell * elements + pairs[pair, 0], cell * elements + pairs[pair, 1]
                own = load(iq, first * floats + at)
                other = load(iq, second * floats + at) if first != second else splat(0)
                store(sums, pair * LANES, own + other)
                store(differences, pair * LANES, own - other)
            multiply(cosines, beams, count, 1, sums, even)
            multiply(sines, beams, count, 1, differences, odd)
            for beam in range(beams):
                found = load(even, beam * LANES) + times_i(load(odd, beam * LANES))
                found = found * phase[beam].real + times_i(found) * phase[beam].imag
                store(out, (cell * beams + beam) * floats + at, found)
