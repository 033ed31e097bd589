"""ADMM for Kitahara's problems 43 and 54, split between the data term and the penalties.

In its Douglas-Rachford form the state is one point ``v``, and ``z = factor * v`` is the estimate.
The data step works in the singular vectors of the steering matrix. There it is diagonal, so every
cell and Doppler bin has a step size of its own at no cost.

Complex planes are flat (Doppler bin, real or imaginary, column). With real singular vectors each
part is a row of the matrix products; with complex ones each bin is.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.gemm import TILE_ROWS, multiply, pack
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, padded, splat, store, total
from radarflow.beamforming._penalties import (
    Penalty,
    Planes,
    make_planes,
    shrink,
    start_groups,
    update_groups,
)

_BLOCK_BINS = 4 * TILE_ROWS
_RELAXATION = 1.9
_PENALTY_STEPS = 3
# The start is a Tikhonov solution, damped by this share of the largest eigenvalue.
_START_DAMPING = 1e-4
# A bin's step is this times its amplitude, which matches the curvature of the penalty.
_STEP = 0.95
# Wider Doppler groups flatten the penalty's pull on one bin, and settle sooner with less.
_STEP_GROUP_POWER = -0.15
_STEP_SHARING = 0.05
# Short steps settle weak echo, and long ones strong. So the first iterations sweep the step up and
# down; after them it is constant, as ADMM's convergence needs.
_SWEEP = np.array([0.4, 0.4, 0.5, 0.7, 1, 1.4, 2, 2.5, 2, 1.4, 1, 0.7, 0.5, 0.6, 0.8, 1])


class Operator(NamedTuple):
    """The right singular vectors, packed for both directions, and the singular values."""

    analysis: np.ndarray
    synthesis: np.ndarray
    singular: np.ndarray
    rows_per_bin: int


class _Work(NamedTuple):
    point: np.ndarray
    factor: np.ndarray
    target: np.ndarray
    beam_block: np.ndarray
    rank_block: np.ndarray
    steps: np.ndarray
    dampings: np.ndarray


def make_operator(right: np.ndarray, singular: np.ndarray) -> Operator:
    values = np.pad(singular, (0, padded(singular.size) - singular.size)).astype(np.float32)
    if np.isrealobj(right):
        return Operator(pack(right), pack(right.T), values, 2)
    right = np.pad(right, [(0, padded(size) - size) for size in right.shape])
    matrix = np.block([[right.real, -right.imag], [right.imag, right.real]])
    return Operator(pack(matrix), pack(matrix.T), values, 1)


def solve(
    data: np.ndarray,
    strength: np.ndarray,
    operator: Operator,
    penalty: Penalty,
    tolerance: float,
    max_iterations: int,
    phase: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Solve each cell.

    ``data`` is (cell, left singular vector, Doppler bin), and ``strength`` multiplies a cell's
    weights. Returns the spectra (cell, beam, Doppler bin) times each beam's ``phase``, the
    iterations, and whether they converged.
    """
    cells, _, bins = data.shape
    width, rank = penalty.width, operator.singular.size
    results = (
        np.empty((cells, phase.size, bins), np.complex64),
        np.zeros(cells, np.int32),
        np.zeros(cells, bool),
    )
    work = _Work(
        point=aligned_zeros((bins + TILE_ROWS) * 2 * width),
        factor=aligned_zeros(bins * width),
        target=aligned_zeros(bins * 2 * rank),
        beam_block=aligned_zeros(_BLOCK_BINS * 2 * width),
        rank_block=aligned_zeros((max(bins, _BLOCK_BINS) + TILE_ROWS) * 2 * rank),
        steps=np.empty(bins, np.float32),
        dampings=np.empty(bins, np.float32),
    )
    first_step = min((penalty.doppler_group / 3) ** _STEP_GROUP_POWER, 1) * _SWEEP[0]
    settings = first_step, tolerance, max_iterations
    _solve(data, strength, operator, penalty, settings, phase, make_planes(penalty), work, results)
    return results


@kernel
def _solve(
    data: np.ndarray,
    strength: np.ndarray,
    operator: Operator,
    penalty: Penalty,
    settings: tuple[float, float, int],
    phase: np.ndarray,
    planes: Planes,
    work: _Work,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    cells, _, bins = data.shape
    width, rank = penalty.width, operator.singular.size
    first_step, tolerance, max_iterations = settings
    point, factor, target, beam_block, rank_block, steps, dampings = work
    spectra, iterations, converged = results
    for cell in range(cells):
        scale = _load_cell(data[cell], operator.singular[0], width, rank, target)
        _start(operator, bins, width, target, rank_block, point, steps)
        for doppler_bin in range(bins):
            steps[doppler_bin] *= first_step
        start_groups(penalty, planes, point)
        _penalty_step(penalty, planes, point, steps, factor, _SWEEP[0])
        for iteration in range(1, max_iterations + 1):
            level = _SWEEP[min(iteration, _SWEEP.size - 1)]
            before = _SWEEP[min(iteration, _SWEEP.size) - 1]
            for doppler_bin in range(bins):
                dampings[doppler_bin] = max(strength[cell] / scale / steps[doppler_bin], 1e-20)
                steps[doppler_bin] *= level / before
            gap, size = _data_step(
                operator,
                width,
                target,
                dampings,
                level / before,
                factor,
                point,
                beam_block,
                rank_block,
            )
            _penalty_step(penalty, planes, point, steps, factor, level)
            iterations[cell] = iteration
            # A short step leaves a small gap. The last term ends it when the solution is zero.
            if iteration > 2 and gap <= (tolerance * min(before, 1)) ** 2 * (
                size + 1e-4 * bins * width
            ):
                converged[cell] = True
                break
        _store_cell(point, factor, width, phase, scale, spectra[cell])


@kernel
def _load_cell(data: np.ndarray, largest: float, width: int, rank: int, plane: np.ndarray) -> float:
    """Transpose into ``plane``, scaled so that the solution has about unit power."""
    vectors, bins = data.shape
    energy = 1e-300
    for value in data.flat:
        energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
    scale = np.sqrt(energy / (bins * width)) / largest
    for at in range(0, plane.size, LANES):
        store(plane, at, splat(0))
    for vector in range(vectors):
        for doppler_bin in range(bins):
            at = 2 * doppler_bin * rank + vector
            plane[at] = data[vector, doppler_bin].real * (1 / scale)
            plane[at + rank] = data[vector, doppler_bin].imag * (1 / scale)
    return scale


@kernel
def _start(
    operator: Operator,
    bins: int,
    width: int,
    data: np.ndarray,
    scratch: np.ndarray,
    point: np.ndarray,
    steps: np.ndarray,
) -> None:
    rank, rows = operator.singular.size, operator.rows_per_bin
    damping = _START_DAMPING * operator.singular[0] ** 2
    summed = np.float32(0)
    for doppler_bin in range(bins):
        energy = splat(0)
        for column in range(0, rank, LANES):
            singular = load(operator.singular, column)
            inverse = singular / (singular * singular + damping)
            for part in range(2):
                at = (2 * doppler_bin + part) * rank + column
                value = load(data, at) * inverse
                store(scratch, at, value)
                energy += value * value
        steps[doppler_bin] = total(energy) / width
        summed += steps[doppler_bin]
    multiply(scratch, bins * rows, 2 * rank // rows, 1, operator.synthesis, point)
    shared = _STEP_SHARING * summed / bins + 1e-12
    for doppler_bin in range(bins):
        steps[doppler_bin] = _STEP * np.sqrt(steps[doppler_bin] + shared)


@kernel
def _penalty_step(
    penalty: Penalty,
    planes: Planes,
    point: np.ndarray,
    steps: np.ndarray,
    factor: np.ndarray,
    level: float,
) -> None:
    # A short step moves the group sizes less. Latent groups are slow at any step.
    count = _PENALTY_STEPS - (level < 1 and not penalty.latent)
    for inner in range(count):
        shrink(penalty, planes, point, steps, factor)
        update_groups(penalty, planes, inner < count - 1)


@kernel
def _data_step(
    operator: Operator,
    width: int,
    target: np.ndarray,
    dampings: np.ndarray,
    growth: float,
    factor: np.ndarray,
    point: np.ndarray,
    beam_block: np.ndarray,
    rank_block: np.ndarray,
) -> tuple[float, float]:
    """Move ``point``, ready for steps that are ``growth`` times the present ones.

    Returns the squared gap between the two steps' estimates, and their squared size.
    """
    rank, rows = operator.singular.size, operator.rows_per_bin
    gap = size = splat(0)
    for first in range(0, dampings.size, _BLOCK_BINS):
        count = min(_BLOCK_BINS, dampings.size - first)
        for row in range(2 * count):
            source, kept = (2 * first + row) * width, (first + row // 2) * width
            for column in range(0, width, LANES):
                reflected = (2 * load(factor, kept + column) - 1) * load(point, source + column)
                store(beam_block, row * width + column, reflected)
        multiply(beam_block, count * rows, 2 * width // rows, 1, operator.analysis, rank_block)
        for row in range(2 * count):
            damping = dampings[first + row // 2]
            for column in range(0, rank, LANES):
                at, singular = row * rank + column, load(operator.singular, column)
                misfit = load(target, 2 * first * rank + at) - singular * load(rank_block, at)
                store(rank_block, at, misfit * singular / (singular * singular + damping))
        multiply(rank_block, count * rows, 2 * rank // rows, 1, operator.synthesis, beam_block)
        for row in range(2 * count):
            source, kept = (2 * first + row) * width, (first + row // 2) * width
            for column in range(0, width, LANES):
                value = load(point, source + column)
                estimate = load(factor, kept + column) * value
                move = estimate - value + load(beam_block, row * width + column)
                # The point is an estimate plus a dual variable, which grows with the step.
                dual = value - estimate + _RELAXATION / 2 * move
                store(point, source + column, estimate + _RELAXATION / 2 * move + growth * dual)
                gap += move * move
                size += estimate * estimate
    return total(gap), total(size)


@kernel
def _store_cell(
    point: np.ndarray,
    factor: np.ndarray,
    width: int,
    phase: np.ndarray,
    scale: float,
    out: np.ndarray,
) -> None:
    beams, bins = out.shape
    for beam in range(beams):
        turn = phase[beam] * np.float32(scale)
        for doppler_bin in range(bins):
            at = doppler_bin * width + beam
            real = point[at + doppler_bin * width] * factor[at]
            imag = point[at + (doppler_bin + 1) * width] * factor[at]
            out[beam, doppler_bin] = complex(
                real * turn.real - imag * turn.imag, real * turn.imag + imag * turn.real
            )
