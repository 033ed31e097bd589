"""Small real matrices for the adaptive beamformers, whose rows are whole vectors.

A complex row is held as a real one, with real and imaginary parts in turn. So one set of kernels
serves a symmetric array, whose matrices are real, and any other. ``parts`` is 1 or 2 accordingly.
"""

from typing import Any

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    aligned_zeros,
    load,
    load_splat,
    padded,
    splat,
    store,
    total,
)

# What a product may skip: nothing; a triangular left factor's zeros; the result's lower triangle.
FULL, LEFT_LOWER, LEFT_UPPER, RESULT_UPPER = range(4)
_TILE_ROWS = 6


def zero_matrix(rows: int, columns: int, dtype: Any = np.float32) -> np.ndarray:
    """With a spare vector after it, since a shifted load passes the end of its row."""
    size = rows * padded(columns)
    floats = aligned_zeros((size + LANES) * np.dtype(dtype).itemsize // 4)
    return floats.view(dtype)[:size].reshape(rows, padded(columns))


def as_matrix(values: np.ndarray, dtype: Any = np.float32) -> np.ndarray:
    matrix = zero_matrix(len(values), values.shape[1], dtype)
    matrix[:, : values.shape[1]] = values
    return matrix


def real_rows(rows: np.ndarray) -> np.ndarray:
    return rows if np.isrealobj(rows) else np.ascontiguousarray(rows, complex).view(float)


def with_quadrature(rows: np.ndarray) -> np.ndarray:
    """Each row, and then j times it. A real row times these is the complex row times ``rows``."""
    return np.stack([rows, 1j * rows], axis=-2).reshape(*rows.shape[:-2], -1, rows.shape[-1])


@kernel
def product(
    left: np.ndarray,
    is_transposed: bool,
    right: np.ndarray,
    out: np.ndarray,
    rows: int,
    inner: int,
    skipped: int,
) -> None:
    """Write ``left[:rows, :inner] @ right[:inner]`` to ``out``, with ``left`` transposed if so.

    BLAS is slower at these sizes, and cannot skip a triangle.
    """
    width, pitch = right.shape[1], out.shape[1]
    row_step, inner_step = (1, left.shape[1]) if is_transposed else (left.shape[1], 1)
    for row in range(0, rows, _TILE_ROWS):
        # The last tile repeats the last row.
        last = rows - 1
        row1, row2, row3 = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        row4, row5 = min(row + 4, last), min(row + 5, last)
        start = row if skipped == LEFT_UPPER else 0
        stop = row5 + 1 if skipped == LEFT_LOWER else inner
        for column in range(row - row % LANES if skipped == RESULT_UPPER else 0, width, LANES):
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = splat(0)
            for k in range(start, stop):
                values, at = load(right, k * width + column), k * inner_step
                sum0 += values * load_splat(left, at + row * row_step)
                sum1 += values * load_splat(left, at + row1 * row_step)
                sum2 += values * load_splat(left, at + row2 * row_step)
                sum3 += values * load_splat(left, at + row3 * row_step)
                sum4 += values * load_splat(left, at + row4 * row_step)
                sum5 += values * load_splat(left, at + row5 * row_step)
            store(out, row * pitch + column, sum0)
            store(out, row1 * pitch + column, sum1)
            store(out, row2 * pitch + column, sum2)
            store(out, row3 * pitch + column, sum3)
            store(out, row4 * pitch + column, sum4)
            store(out, row5 * pitch + column, sum5)


@kernel
def row_energy(matrix: np.ndarray, row: int) -> float:
    squares, width = splat(0), matrix.shape[1]
    for at in range(row * width, (row + 1) * width, LANES):
        squares += load(matrix, at) * load(matrix, at)
    return total(squares)


@kernel
def column_energies(matrix: np.ndarray, energies: np.ndarray) -> None:
    rows, width = matrix.shape
    for column in range(0, width, LANES):
        squares = splat(0)
        for at in range(column, rows * width, width):
            squares += load(matrix, at) * load(matrix, at)
        store(energies, column, squares)


@kernel
def copy_row(source: np.ndarray, start: int, target: np.ndarray, to: int, count: int) -> None:
    """Between contiguous arrays of float32, by flat indices."""
    if count < LANES:
        for at in range(count):
            target.flat[to + at] = source.flat[start + at]
        return
    for first in range(0, count, LANES):
        # The last vector overlaps the one before it, so as not to pass the end.
        at = min(first, count - LANES)
        store(target, to + at, load(source, start + at))


@kernel
def normalise(cells: np.ndarray, cell: int, out: np.ndarray) -> float:
    """Copy a cell's matrix at a size whose squares suit float32. Returns the factor taken out."""
    energy, first = 1e-300, cell * out.size
    for at in range(first, first + out.size):
        energy += np.float64(cells.flat[np.uint64(at)]) ** 2
    scale = np.sqrt(energy)
    for at in range(0, out.size, LANES):
        store(out, at, load(cells, first + at) * (1 / scale))
    return scale
