"""A small float32 matrix product for use inside kernels.

At these sizes BLAS spends much of its time packing its operands. Here the constant operand is
packed once, and no thread pool is involved.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, load_splat, padded, splat, store

TILE_ROWS = 5


def pack(matrix: np.ndarray) -> np.ndarray:
    """Lay out a right-hand operand as (panel, row, lane), padding its columns with zeros."""
    rows, columns = matrix.shape
    wide = np.pad(matrix, ((0, 0), (0, padded(columns) - columns)))
    panels = aligned_zeros(wide.size).reshape(-1, rows, LANES)
    panels[:] = wide.reshape(rows, -1, LANES).transpose(1, 0, 2)
    return panels


@kernel
def multiply(
    left: np.ndarray, rows: int, row_step: int, inner_step: int, right: np.ndarray, out: np.ndarray
) -> None:
    """Write ``left @ right`` to the flat ``out``, row after row.

    Element (i, k) of the flat ``left`` is at ``i * row_step + k * inner_step``, and ``right`` is
    from ``pack``. Both flat arrays need room for ``rows`` rounded up to ``TILE_ROWS``.
    """
    panels, inner, _ = right.shape
    width = panels * LANES
    for panel in range(panels):
        for row in range(0, rows, TILE_ROWS):
            sum0 = sum1 = sum2 = sum3 = sum4 = splat(0)
            for k in range(inner):
                column = load(right, (panel * inner + k) * LANES)
                at = row * row_step + k * inner_step
                sum0 += column * load_splat(left, at)
                sum1 += column * load_splat(left, at + row_step)
                sum2 += column * load_splat(left, at + 2 * row_step)
                sum3 += column * load_splat(left, at + 3 * row_step)
                sum4 += column * load_splat(left, at + 4 * row_step)
            at = row * width + panel * LANES
            store(out, at, sum0)
            store(out, at + width, sum1)
            store(out, at + 2 * width, sum2)
            store(out, at + 3 * width, sum3)
            store(out, at + 4 * width, sum4)
