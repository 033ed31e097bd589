"""``auto``: beams that take as little as they can from other elevations, the more so the farther.

Tapered beams give a first power p_j in each direction of the frame, and MMSE beams on that model a
sharper one. Then each wanted beam m minimises, at unit gain,

    sum_j p_j |w^H a_j|^2 (1 + SPREAD (u_j - u_m)^2) + noise |w|^2,

with u in beamwidths: the criterion of Backus and Gilbert. Without the spread this is MMSE, whose
beam in even rain is the untapered one, with sidelobes that bring in other velocities. The minimum
is sought among the five nearest MMSE beams, so one factorisation serves the whole cell. The plain
twin is ``spread_weighted`` in the tests' ``plain_beamforming``.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.beamforming._mmse import (
    in_both_precisions,
    normalised,
    row_energies,
    unit_gain_weights,
)
from radarflow.beamforming._sky import NEIGHBOURS, Sky

# Tuned on the model storm and on a typhoon's fields, at 32 to 256 elements. More spread smooths the
# power and fills the dip between layers; less lets other velocities into the width.
_SPREAD = 2.0
# The first powers are blurred, and so too low on a thin layer. Raising them deepens its nulls.
_FIRST_GAIN = 3.0
# Sidelobes of strong clutter can fill the first model. If its power then falls by such a factor in
# this share of the directions, the MMSE step is repeated.
_FALL, _MOST_FALLEN, _MOST_ROUNDS = 30.0, 0.15, 3
# Each direction of the model has at least this share of its neighbour's power.
_SKIRT = 0.05
# A direction enters the model when it is this many standard deviations over its noise.
_SIGNIFICANCE = 2.0
# Neighbouring beams are nearly alike, and this share of the diagonal keeps their system sound.
_LOADING = 1e-5


class _Tables(NamedTuple):
    exact_rows: np.ndarray
    rows: np.ndarray
    places: np.ndarray
    sizes: np.ndarray
    frame_weights: np.ndarray
    beam_places: np.ndarray
    beam_rows: np.ndarray
    first_neighbours: np.ndarray


class SpreadBeamformer:
    def __init__(self, sky: Sky) -> None:
        self._tables = _Tables(
            *in_both_precisions(sky.rows),
            sky.places.astype(np.float32),
            sky.sizes.astype(np.float32),
            in_both_precisions(sky.frame_weights)[1],
            sky.beam_places,
            in_both_precisions(sky.beam_rows)[1],
            sky.first_neighbours,
        )

    def __call__(
        self, projected: np.ndarray, noise: np.ndarray, outer_power: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From (cell, span, pulse): the beams, and the squared norms of their weights."""
        samples = np.ascontiguousarray(projected).view(self._tables.rows.dtype)
        arguments = noise.astype(float), outer_power.astype(float), projected.shape[-1]
        iq, noise_gain = _form(samples, *arguments, self._tables)
        return iq.view(np.complex64), noise_gain


@kernel
def _form(
    samples: np.ndarray, noise: np.ndarray, outer_power: np.ndarray, pulses: int, tables: _Tables
) -> tuple[np.ndarray, np.ndarray]:
    cells, beams, frame = len(samples), len(tables.beam_rows), len(tables.frame_weights)
    iq = np.zeros((cells, beams, samples.shape[2]), samples.dtype)
    noise_gain = np.empty((cells, beams), np.float32)
    power = np.zeros(tables.places.size, np.float32)
    threshold = 1 + _SIGNIFICANCE / np.sqrt(pulses)
    for cell in range(cells):
        own, scale = normalised(samples[cell])
        # From here on a power is a sum over the pulses of the normalised samples.
        level = noise[cell] * pulses / scale**2
        power[frame:] = outer_power[cell] * (pulses / scale**2) * tables.sizes[frame:]
        weights = tables.frame_weights
        _set_powers(weights @ own, weights, level, threshold, _FIRST_GAIN, tables.sizes, power)
        for _ in range(_MOST_ROUNDS):
            weights = unit_gain_weights(tables.exact_rows, tables.rows[:frame], power, level)
            output = weights @ own
            fallen = _set_powers(output, weights, level, threshold, 1.0, tables.sizes, power)
            if fallen < _MOST_FALLEN * frame:
                break
        _widen(power[:frame])
        bands = _bands(weights, power, tables)
        _combine(weights, output, bands, level, scale, tables, iq[cell], noise_gain[cell])
    return iq, noise_gain


@kernel
def _set_powers(
    output: np.ndarray,
    weights: np.ndarray,
    noise: float,
    threshold: float,
    gain: float,
    sizes: np.ndarray,
    power: np.ndarray,
) -> int:
    """Each direction of the frame gets its beam's echo, if that stands clear of the noise.

    Returns in how many of them that is far less than the model had.
    """
    fallen = 0
    total, of_noise = row_energies(output), row_energies(weights) * noise
    for index in range(total.size):
        fallen += power[index] > _FALL * total[index] * sizes[index]
        is_lit = total[index] > threshold * of_noise[index]
        power[index] = is_lit * (total[index] - of_noise[index]) * sizes[index] * gain
    return fallen


@kernel
def _widen(power: np.ndarray) -> None:
    """A point's echo may lie between the frame's directions, where only a broad null finds it."""
    for index in range(1, power.size):
        power[index] = max(power[index], _SKIRT * power[index - 1])
    for index in range(power.size - 2, -1, -1):
        power[index] = max(power[index], _SKIRT * power[index + 1])


@kernel
def _bands(weights: np.ndarray, power: np.ndarray, tables: _Tables) -> np.ndarray:
    """Products of frame beams f and f + d, as (kind, d, f).

    Kinds 0 to 2 are sum_j p_j (u_j - u_f)^kind g_fj conj(g_f+d,j) over their patterns g. Kind 3 is
    the product of their weights, which gives the noise.
    """
    frame = len(weights)
    bands = np.zeros((4, NEIGHBOURS, frame), weights.dtype)
    lit, places = np.flatnonzero(power > 0), tables.places
    patterns = np.conj(tables.rows[lit]) @ weights.T if lit.size else weights[:0].copy()
    for step in range(NEIGHBOURS):
        plain, first, second = bands[0, step], bands[1, step], bands[2, step]
        for index in range(lit.size):
            near, far = patterns[index], patterns[index, step:]
            strength, place = power[lit[index]], places[lit[index]]
            for beam in range(frame - step):
                term, distance = strength * near[beam] * np.conj(far[beam]), place - places[beam]
                plain[beam] += term
                first[beam] += term * distance
                second[beam] += term * distance * distance
        for beam in range(frame - step):
            bands[3, step, beam] = _product(weights[beam], weights[beam + step])
    return bands


@kernel
def _product(a: np.ndarray, b: np.ndarray) -> complex:
    total = a[0] * np.float32(0)
    for index in range(a.size):
        total += a[index] * np.conj(b[index])
    return total


@kernel
def _combine(
    weights: np.ndarray,
    output: np.ndarray,
    bands: np.ndarray,
    noise: float,
    scale: float,
    tables: _Tables,
    iq: np.ndarray,
    noise_gain: np.ndarray,
) -> None:
    """Make each wanted beam of its neighbours in the frame, and add it to ``iq``."""
    kind = tables.exact_rows.dtype
    system, gains = np.empty((NEIGHBOURS, NEIGHBOURS + 1), kind), np.empty(NEIGHBOURS, kind)
    shares = np.empty(NEIGHBOURS, weights.dtype)
    for beam in range(len(iq)):
        first = tables.first_neighbours[beam]
        for row in range(NEIGHBOURS):
            at = first + row
            shift = tables.beam_places[beam] - tables.places[at]
            for step in range(NEIGHBOURS - row):
                plain = bands[0, step, at]
                spread = bands[2, step, at] + shift * (shift * plain - 2 * bands[1, step, at])
                system[row, row + step] = plain + _SPREAD * spread + noise * bands[3, step, at]
            system[row, row] = system[row, row] * (1 + _LOADING) + 1e-30
            gains[row] = system[row, NEIGHBOURS] = _product(weights[at], tables.beam_rows[beam])
        _solve(system)
        gain = 0.0
        for row in range(NEIGHBOURS):
            gain += (np.conj(system[row, NEIGHBOURS]) * gains[row]).real
        norm = 0.0
        for row in range(NEIGHBOURS):
            shares[row] = np.conj(system[row, NEIGHBOURS]) * (1 / gain)
        for row in range(NEIGHBOURS):
            for step in range(NEIGHBOURS - row):
                term = shares[row] * np.conj(shares[row + step]) * bands[3, step, first + row]
                norm += (2 if step else 1) * term.real
            share = shares[row] * np.float32(scale)
            for column in range(iq.shape[1]):
                iq[beam, column] += share * output[first + row, column]
        noise_gain[beam] = norm


@kernel
def _solve(system: np.ndarray) -> None:
    """Of a Hermitian matrix's upper triangle and a last column, replace that by the solution."""
    for pivot in range(NEIGHBOURS):
        inverse = 1 / system[pivot, pivot].real
        system[pivot, pivot] = inverse
        for row in range(pivot + 1, NEIGHBOURS):
            factor = np.conj(system[pivot, row]) * inverse
            for column in range(row, NEIGHBOURS + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(NEIGHBOURS - 1, -1, -1):
        for column in range(row + 1, NEIGHBOURS):
            system[row, NEIGHBOURS] -= system[row, column] * system[column, NEIGHBOURS]
        system[row, NEIGHBOURS] *= system[row, row]
