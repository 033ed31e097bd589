"""Minimum-variance beams on a modelled covariance: the step that ``mmse`` and ``auto`` share.

With a power p_j in each direction a_j, the covariance is R = sum_j p_j a_j a_j^H + noise I, and
beam m has the weights R^-1 a_m, scaled to unit gain. All of it happens in the span of the steering
vectors, where R is small. R is in double precision, since its powers span 100 dB, and all that
follows its root is in single. The plain twin is ``mmse`` in the tests' ``plain_beamforming``.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, load, load_splat, splat, store
from radarflow.beamforming._matrices import (
    LEFT_LOWER,
    LEFT_UPPER,
    RESULT_UPPER,
    as_matrix,
    product,
    real_rows,
    with_quadrature,
    zero_matrix,
)

# Of the covariance's trace. It keeps noise-free data within reach of float32 weights.
_LEAST_NOISE = 1e-11


class Model(NamedTuple):
    """``rows`` has ``parts`` rows for each direction, and ``columns`` a column for each beam."""

    rows: np.ndarray
    columns: np.ndarray
    parts: int


class Scratch(NamedTuple):
    echo: np.ndarray
    system: np.ndarray
    whitener: np.ndarray
    white: np.ndarray


def model_of(rows: np.ndarray, beams: int) -> Model:
    """From the rows a^H of all directions. The first so many are those of the beams."""
    both = rows if np.isrealobj(rows) else real_rows(with_quadrature(rows))
    columns = as_matrix(real_rows(rows[:beams]).T)
    return Model(as_matrix(both, float), columns, len(both) // len(rows))


def scratch_for(model: Model) -> Scratch:
    (directions, width), (rank, beams) = model.rows.shape, model.columns.shape
    return Scratch(
        zero_matrix(directions, width, float),
        zero_matrix(rank, 2 * width, float),
        zero_matrix(rank, width),
        zero_matrix(rank, beams),
    )


@kernel
def unit_gain_weights(
    model: Model, power: np.ndarray, noise: float, scratch: Scratch, weights: np.ndarray
) -> None:
    """Give ``weights`` a column w^H for each beam, from a ``power`` for each direction."""
    echo, system, whitener, white = scratch
    rank, width = white.shape
    lit = echo_rows(model.rows, model.parts, power, echo)
    product(echo, True, echo, system, rank, lit, RESULT_UPPER)
    trace = 0.0
    for index in range(rank):
        trace += system[index, index]
    least = _LEAST_NOISE * trace / model.parts + 1e-30
    _inverse_root(system, noise if noise > least else least, whitener)
    product(whitener, False, model.columns, white, rank, rank, LEFT_LOWER)
    for column in range(0, width, LANES):
        gain = splat(1e-37)
        for at in range(column, rank * width, width):
            gain += load(white, at) * load(white, at)
        inverse = 1 / gain
        for at in range(column, rank * width, width):
            store(white, at, load(white, at) * inverse)
    product(whitener, True, white, weights, rank, rank, LEFT_UPPER)


@kernel
def echo_rows(rows: np.ndarray, parts: int, power: np.ndarray, out: np.ndarray) -> int:
    """The rows of the directions that have power, each times its root. Returns their number."""
    count, width = 0, rows.shape[1]
    for direction in range(power.size):
        if power[direction] > 0:
            size, first = np.sqrt(np.float64(power[direction])), direction * parts * width
            for at in range(0, parts * width, LANES):
                store(out, count * width + at, load(rows, first + at) * size)
            count += parts
    return count


@kernel
def _inverse_root(system: np.ndarray, noise: float, out: np.ndarray) -> None:
    """With L L^T the matrix plus ``noise`` on its diagonal, write L^-1 times the noise's root.

    The left half of ``system`` has the matrix's upper triangle. Cholesky's elimination turns that
    into L^T row by row, and an identity in the right half into L^-1.
    """
    rank, pitch = system.shape
    half = pitch // 2
    for row in range(rank):
        first, diagonal = row * pitch, row - row % LANES
        for column in range(0, diagonal + 1, LANES):
            store(system, first + half + column, splat(0))
        system[row, row] += noise
        system[row, half + row] = np.sqrt(noise)
    for row in range(rank):
        first, diagonal = row * pitch, row - row % LANES
        for column in range(diagonal, half + diagonal + 1, LANES):
            rest = load(system, first + column)
            for above in range(column - half if column > half else 0, row):
                at = above * pitch
                rest -= load_splat(system, at + row) * load(system, at + column)
            store(system, first + column, rest)
        inverse = 1 / np.sqrt(system[row, row])
        for column in range(diagonal, half + diagonal + 1, LANES):
            values = load(system, first + column) * inverse
            store(system, first + column, values)
            if column >= half:
                store(out, row * half + column - half, values)
