"""The last step of ``auto``: each wanted beam as the best mixture of its neighbours in the frame.

A beam has a lane of a vector, its slot, at the place of its first neighbour. Beams that share their
neighbours lie in further layers of slots. So all that a beam needs is a shifted load away.
"""

from typing import Any, NamedTuple

import numpy as np

from radarflow._numerics.jit import inlined, kernel
from radarflow._numerics.simd import LANES, Vector, load, load_splat, padded, splat, store, times_i
from radarflow.beamforming._matrices import real_rows, zero_matrix
from radarflow.beamforming._sky import NEIGHBOURS, Sky

# Tuned on the model storm and on a typhoon's fields, at 32 to 256 elements. More spread smooths the
# power and fills the dip between layers; less lets other velocities into the width.
_SPREAD = 2.0
# Neighbouring beams are nearly alike, and this share of the diagonal keeps their system sound.
_LOADING = 1e-5
# The kinds of band: leakage times the distance to the power 0, 1 and 2, and then the noise.
_KINDS, _NOISE = 4, 3
# A row of a beam's system: the matrix, the right-hand side, and a copy of that, the gains.
_SIDE, _GAINS, _ROW = NEIGHBOURS, NEIGHBOURS + 1, NEIGHBOURS + 2

Complex = tuple[Vector, Vector]
Neighbours = tuple[Vector, Vector, Vector, Vector, Vector]


class Slots(NamedTuple):
    """Each beam's slot; and the slots' places and columns a^H, layer after layer."""

    of_beams: np.ndarray
    places: np.ndarray
    columns: np.ndarray


class Mixture(NamedTuple):
    """Scratch: (part, kind, step) by frame; a system; (neighbour, part) and noise by slot."""

    bands: np.ndarray
    system: np.ndarray
    shares: np.ndarray


def slots_of(sky: Sky) -> Slots:
    first, rows = sky.first_neighbours, real_rows(sky.beam_rows)
    width, rank = padded(len(sky.frame_weights)), rows.shape[1]
    order = np.argsort(first, kind="stable")
    layer = np.empty_like(first)
    layer[order] = np.arange(first.size) - np.searchsorted(first[order], first[order])
    layers = int(layer.max()) + 1
    places, columns = zero_matrix(layers, width), zero_matrix(layers * rank, width)
    places[layer, first] = sky.beam_places
    columns.reshape(layers, rank, width)[layer, :, first] = rows
    return Slots(layer * width + first, places, columns)


def mixture_for(slots: Slots) -> Mixture:
    return Mixture(
        zero_matrix(2 * _KINDS * NEIGHBOURS, slots.places.shape[1]),
        zero_matrix(2 * NEIGHBOURS * _ROW, LANES, float),
        zero_matrix(2 * NEIGHBOURS + 1, slots.places.size),
    )


@inlined
def _band_at(width: int, part: int, kind: int, step: int) -> int:
    return ((part * _KINDS + kind) * NEIGHBOURS + step) * width


@kernel
def fill_bands(
    patterns: np.ndarray,
    lit: int,
    lit_places: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    parts: int,
    bands: np.ndarray,
) -> None:
    """Products of the frame's beams f and f + step.

    Kinds 0 to 2 are sum_j p_j (u_j - u_f)^kind g_fj conj(g_f+step,j), where the ``lit`` rows of
    ``patterns`` are the gains g times the root of p. The last is the product of their weights.
    """
    width = weights.shape[1]
    for part in range(parts):
        for column in range(0, width, LANES):
            own, zero = load(places, column), splat(0)
            plain = first = second = (zero, zero, zero, zero, zero)
            for row in range(lit):
                near = load(patterns, row * width + column) * _sign(row, part)
                far = _shifted(patterns, (row ^ part) * width + column)
                distance = load_splat(lit_places, row) - own
                plain = _add_products(plain, near, far)
                first = _add_products(first, near * distance, far)
                second = _add_products(second, near * distance * distance, far)
            noise = _inner(weights, column, weights, column, part)
            for kind, values in enumerate((plain, first, second, noise)):
                for step in range(NEIGHBOURS):
                    store(bands, _band_at(width, part, kind, step) + column, values[step])


@inlined
def _sign(row: int, part: int) -> Any:
    """Im(a conj(b)) is Im(a) Re(b) - Re(a) Im(b), and the even rows are the real parts."""
    return np.float32(-1 if part > row & 1 else 1)


@inlined
def _shifted(matrix: np.ndarray, at: int) -> Neighbours:
    first = load(matrix, at), load(matrix, at + 1), load(matrix, at + 2)
    return first[0], first[1], first[2], load(matrix, at + 3), load(matrix, at + 4)


@inlined
def _add_products(sums: Neighbours, factor: Vector, values: Neighbours) -> Neighbours:
    return (
        sums[0] + factor * values[0],
        sums[1] + factor * values[1],
        sums[2] + factor * values[2],
        sums[3] + factor * values[3],
        sums[4] + factor * values[4],
    )


@kernel
def _inner(own: np.ndarray, first: int, weights: np.ndarray, column: int, part: int) -> Neighbours:
    """The real or the imaginary parts of some columns' products with their neighbours' weights."""
    (rank, width), zero = weights.shape, splat(0)
    sums = (zero, zero, zero, zero, zero)
    for row in range(rank):
        near = load(own, first + row * width) * _sign(row, part)
        sums = _add_products(sums, near, _shifted(weights, (row ^ part) * width + column))
    return sums


@inlined
def _get(system: np.ndarray, row: int, column: int) -> Complex:
    at = 2 * (row * _ROW + column) * LANES
    return load(system, at), load(system, at + LANES)


@inlined
def _put(system: np.ndarray, row: int, column: int, real: Vector, imag: Vector) -> None:
    at = 2 * (row * _ROW + column) * LANES
    store(system, at, real)
    store(system, at + LANES, imag)


@kernel
def find_shares(
    weights: np.ndarray,
    places: np.ndarray,
    parts: int,
    noise: float,
    slots: Slots,
    mixture: Mixture,
) -> None:
    """From the bands: each slot's shares of its neighbours, and the squared norm of its weights."""
    bands, system, shares = mixture
    (rank, width), count = weights.shape, slots.places.size
    for slot in range(0, count, LANES):
        column, own = slot % width, slot // width * rank * width + slot % width
        gains = _inner(slots.columns, own, weights, column, 0)
        for part in range(2):
            if 0 < part < parts:
                gains = _inner(slots.columns, own, weights, column, part)
            # The gains are the conjugates of those products, and real if the weights are.
            sign = (1 - 2 * part) * (part < parts)
            for row in range(NEIGHBOURS):
                at = column + row
                shift = load(slots.places, slot) - load(places, at)
                entry = (2 * row * _ROW + part) * LANES
                for step in range(NEIGHBOURS - row):
                    first, apart = _band_at(width, part, 0, step) + at, NEIGHBOURS * width
                    plain, tilt = load(bands, first), load(bands, first + apart)
                    spread = load(bands, first + 2 * apart) + shift * (shift * plain - 2 * tilt)
                    cost = plain + _SPREAD * spread + noise * load(bands, first + _NOISE * apart)
                    store(system, entry + 2 * (row + step) * LANES, cost)
                gain = gains[row] * sign
                store(system, entry + 2 * _SIDE * LANES, gain)
                store(system, entry + 2 * _GAINS * LANES, gain)
        inverse_gain, norm = 1 / _solve(system), splat(0)
        for row in range(NEIGHBOURS):
            real, imag = _get(system, row, _SIDE)
            store(shares, 2 * row * count + slot, real * inverse_gain)
            store(shares, (2 * row + 1) * count + slot, (0 - imag) * inverse_gain)
            for step in range(NEIGHBOURS - row):
                other_real, other_imag = _get(system, row + step, _SIDE)
                band_real = load(bands, _band_at(width, 0, _NOISE, step) + column + row)
                band_imag = load(bands, _band_at(width, 1, _NOISE, step) + column + row)
                term = (real * other_real + imag * other_imag) * band_real
                term -= (real * other_imag - imag * other_real) * band_imag
                norm += term * (2 if step else 1)
        store(shares, 2 * NEIGHBOURS * count + slot, norm * inverse_gain * inverse_gain)


@kernel
def _solve(system: np.ndarray) -> Vector:
    """Of a Hermitian matrix's upper triangle, replace the right-hand side by the solution.

    Returns the solution's gain.
    """
    for row in range(NEIGHBOURS):
        _put(system, row, row, _get(system, row, row)[0] * (1 + _LOADING) + 1e-30, splat(0))
    for pivot in range(NEIGHBOURS):
        inverse = 1 / _get(system, pivot, pivot)[0]
        _put(system, pivot, pivot, inverse, splat(0))
        for row in range(pivot + 1, NEIGHBOURS):
            real, imag = _get(system, pivot, row)
            for column in range(row, _SIDE + 1):
                above, own = _get(system, pivot, column), _get(system, row, column)
                new_real = own[0] - (real * above[0] + imag * above[1]) * inverse
                new_imag = own[1] - (real * above[1] - imag * above[0]) * inverse
                _put(system, row, column, new_real, new_imag)
    gain = splat(0)
    for row in range(NEIGHBOURS - 1, -1, -1):
        real, imag = _get(system, row, _SIDE)
        for column in range(row + 1, NEIGHBOURS):
            factor, found = _get(system, row, column), _get(system, column, _SIDE)
            real -= factor[0] * found[0] - factor[1] * found[1]
            imag -= factor[0] * found[1] + factor[1] * found[0]
        inverse, gains = _get(system, row, row)[0], _get(system, row, _GAINS)
        _put(system, row, _SIDE, real * inverse, imag * inverse)
        gain += (real * gains[0] + imag * gains[1]) * inverse
    return gain


@kernel
def mix(
    output: np.ndarray, scale: float, slots: Slots, shares: np.ndarray, out: np.ndarray
) -> None:
    """From the series of the frame's beams to those of the wanted ones, times ``scale``."""
    floats, count = output.shape[1], shares.shape[1]
    for beam in range(len(out)):
        slot = slots.of_beams[beam]
        first = slot % slots.places.shape[1]
        for at in range(0, floats, LANES):
            plain = turned = splat(0)
            for row in range(NEIGHBOURS):
                series = load(output, (first + row) * floats + at)
                plain += series * load_splat(shares, 2 * row * count + slot)
                turned += series * load_splat(shares, (2 * row + 1) * count + slot)
            store(out, beam * floats + at, (plain + times_i(turned)) * scale)
