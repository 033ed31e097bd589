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
from radarflow._numerics.simd import LANES, load, load_splat, padded, store, times_i
from radarflow.beamforming._matrices import (
    FULL,
    as_matrix,
    column_energies,
    copy_row,
    normalise,
    product,
    real_rows,
    row_energy,
    with_quadrature,
    zero_matrix,
)
from radarflow.beamforming._minimum_variance import (
    Model,
    Scratch,
    echo_rows,
    model_of,
    scratch_for,
    unit_gain_weights,
)
from radarflow.beamforming._sky import Sky
from radarflow.beamforming._spread import (
    Mixture,
    Slots,
    fill_bands,
    find_shares,
    mix,
    mixture_for,
    slots_of,
)

# The first powers are blurred, and so too low on a thin layer. Raising them deepens its nulls.
_FIRST_GAIN = 3.0
# Sidelobes of strong clutter can fill the first model. If its power then falls by such a factor in
# this share of the directions, the MMSE step is repeated.
_FALL, _MOST_FALLEN, _MOST_ROUNDS = 30.0, 0.15, 3
# Each direction of the model has at least this share of its neighbour's power.
_SKIRT = 0.05
# A direction enters the model when it is this many standard deviations over its noise.
_SIGNIFICANCE = 2.0


class _Frame(NamedTuple):
    """Of all directions, and then of the frame's tapered beams, which are among the fixed ones."""

    places: np.ndarray
    sizes: np.ndarray
    fixed_beams: np.ndarray
    noise_gain: np.ndarray


class _Work(NamedTuple):
    own: np.ndarray
    weights: np.ndarray
    output: np.ndarray
    echo: np.ndarray
    patterns: np.ndarray
    formed: np.ndarray
    power: np.ndarray
    heard: np.ndarray
    noise_gain: np.ndarray
    lit_places: np.ndarray


class FirstLook(NamedTuple):
    """Each cell's samples in the span, and the mean power of its outer and its fixed beams.

    The fixed beams are the wanted ones, and then those of the frame that are not among them.
    """

    span: np.ndarray
    outer_power: np.ndarray
    fixed_power: np.ndarray


class SpreadBeamformer:
    """Both steps take contiguous complex64, and write (cell, beam, pulse) to ``out``."""

    def __init__(self, sky: Sky, phase: np.ndarray) -> None:
        self._model, self._slots = model_of(sky.rows, len(sky.frame_weights)), slots_of(sky)
        self._beams, frame = sky.beam_places.size, sky.places[: len(sky.frame_weights)]
        is_same = frame[:, None] == sky.beam_places
        is_further = ~is_same.any(axis=1)
        self._frame = _Frame(
            np.pad(sky.places, (0, 2 * LANES)).astype(np.float32),
            sky.sizes.astype(np.float32),
            np.where(is_further, self._beams + np.cumsum(is_further) - 1, is_same.argmax(axis=1)),
            np.sum(np.abs(sky.frame_weights) ** 2, axis=1).astype(np.float32),
        )
        self._fixed = as_matrix(
            real_rows(np.vstack([sky.beam_weights, sky.frame_weights[is_further]]))
        )
        self._phase = phase.astype(np.complex64).view(np.float32)
        self._outer = sky.outer_noise_gain.size
        fold, projection = sky.fold, sky.projection
        if self._model.parts == 2:
            span, outer = np.split(projection, [sky.rows.shape[1]])
            projection = real_rows(np.vstack([with_quadrature(span), outer]))
            fold = with_quadrature(fold)
        self._projection = as_matrix(projection)
        # A row of the fold has two entries at most.
        self._pairs = np.argsort(fold == 0, axis=1, kind="stable")[:, :2].copy()
        factors = np.take_along_axis(fold, self._pairs, axis=1)
        self._factors = factors.astype(np.complex64).view(np.float32)

    def look(self, iq: np.ndarray, out: np.ndarray) -> FirstLook:
        """Form the fixed beams of (cell, element, pulse)."""
        (cells, elements, pulses), rank = iq.shape, len(self._model.columns)
        found = FirstLook(
            np.empty((cells, rank, padded(2 * pulses)), np.float32),
            np.empty((cells, self._outer), np.float32),
            np.empty((cells, len(self._fixed)), np.float32),
        )
        counts = elements, len(self._pairs), len(self._projection), len(self._fixed)
        work = tuple(zero_matrix(rows, 2 * pulses) for rows in counts)
        tables = self._pairs, self._factors, self._projection, self._fixed, self._phase
        _look(iq.view(np.float32), *tables, work, found, out.view(np.float32))
        return found

    def adapt(
        self,
        first: FirstLook,
        cells: np.ndarray,
        noise: np.ndarray,
        outer_power: np.ndarray,
        out: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Form some ``cells`` anew. Returns the beams' power, and the weights' squared norms."""
        (_, rank, floats), beams = first.span.shape, self._beams
        frame, rows = self._frame.noise_gain.size, len(self._model.rows)
        work = _Work(
            own=zero_matrix(rank, floats),
            weights=zero_matrix(rank, frame),
            output=zero_matrix(frame, floats),
            echo=zero_matrix(rows, rank),
            patterns=zero_matrix(rows, frame),
            formed=zero_matrix(beams, floats),
            power=np.zeros(self._frame.sizes.size, np.float32),
            heard=np.zeros(frame, np.float32),
            noise_gain=np.zeros(padded(frame), np.float32),
            lit_places=np.zeros(rows, np.float32),
        )
        power, noise_gain = np.empty((2, cells.size, beams), np.float32)
        _adapt(
            (first.span, first.fixed_power, cells, noise.astype(float), outer_power.astype(float)),
            self._model,
            self._frame,
            self._slots,
            self._phase,
            scratch_for(self._model),
            mixture_for(self._slots),
            work,
            (out.view(np.float32), power, noise_gain),
        )
        return power, noise_gain


@kernel
def _look(
    iq: np.ndarray,
    pairs: np.ndarray,
    factors: np.ndarray,
    projection: np.ndarray,
    fixed: np.ndarray,
    phase: np.ndarray,
    work: tuple[np.ndarray, ...],
    found: FirstLook,
    out: np.ndarray,
) -> None:
    samples, folded, projected, formed = work
    (cells, elements, floats), (_, rank, width) = iq.shape, found.span.shape
    for cell in range(cells):
        for element in range(elements):
            copy_row(iq, (cell * elements + element) * floats, samples, element * width, floats)
        for row in range(len(pairs)):
            for at in range(0, width, LANES):
                own = load(samples, pairs[row, 0] * width + at)
                other = load(samples, pairs[row, 1] * width + at)
                real = own * load_splat(factors, 4 * row) + other * load_splat(factors, 4 * row + 2)
                imag = own * load_splat(factors, 4 * row + 1)
                imag += other * load_splat(factors, 4 * row + 3)
                store(folded, row * width + at, real + times_i(imag))
        product(projection, False, folded, projected, len(projected), len(folded), FULL)
        for at in range(0, rank * width, LANES):
            store(found.span, cell * rank * width + at, load(projected, at))
        for row in range(rank, len(projected)):
            found.outer_power[cell, row - rank] = row_energy(projected, row) * (2 / floats)
        product(fixed, False, projected, formed, len(formed), rank, FULL)
        _deliver(formed, phase, out, cell, found.fixed_power, cell)


@kernel
def _deliver(
    formed: np.ndarray, phase: np.ndarray, out: np.ndarray, cell: int, power: np.ndarray, row: int
) -> None:
    """Give each beam its phase, and write it to a cell of ``out``, and its power to a row."""
    (_, beams, floats), width = out.shape, formed.shape[1]
    for beam in range(len(formed)):
        power[row, beam] = row_energy(formed, beam) * (2 / floats)
    for beam in range(beams):
        real, imag = load_splat(phase, 2 * beam), load_splat(phase, 2 * beam + 1)
        for at in range(beam * width, (beam + 1) * width, LANES):
            store(formed, at, load(formed, at) * real + times_i(load(formed, at)) * imag)
    for beam in range(beams):
        copy_row(formed, beam * width, out, (cell * beams + beam) * floats, floats)


@kernel
def _adapt(
    given: tuple[np.ndarray, ...],
    model: Model,
    frame: _Frame,
    slots: Slots,
    phase: np.ndarray,
    scratch: Scratch,
    mixture: Mixture,
    work: _Work,
    results: tuple[np.ndarray, ...],
) -> None:
    span, fixed_power, cells, noise, outer_power = given
    out, beam_power, noise_gain = results
    own, weights, output, power, heard = work.own, work.weights, work.output, work.power, work.heard
    pulses, count, rank, parts = out.shape[2] // 2, len(output), len(own), model.parts
    threshold = 1 + _SIGNIFICANCE / np.sqrt(pulses)
    for index in range(cells.size):
        scale = normalise(span, cells[index], own)
        # From here on a power is a sum over the pulses of the normalised samples.
        unit = pulses / scale**2
        level = noise[index] * unit
        for outer in range(count, power.size):
            power[outer] = outer_power[index, outer - count] * unit * frame.sizes[outer]
        for beam in range(count):
            heard[beam] = fixed_power[cells[index], frame.fixed_beams[beam]] * unit
        _set_powers(heard, frame.noise_gain, level, threshold, _FIRST_GAIN, frame.sizes, power)
        for _ in range(_MOST_ROUNDS):
            unit_gain_weights(model, power, level, scratch, weights)
            product(weights, True, own, output, count, rank, FULL)
            column_energies(weights, work.noise_gain)
            for beam in range(count):
                heard[beam] = row_energy(output, beam)
            fallen = _set_powers(heard, work.noise_gain, level, threshold, 1.0, frame.sizes, power)
            if fallen < _MOST_FALLEN * count:
                break
        _widen(power, count)
        lit = echo_rows(model.rows, parts, power, work.echo)
        _list_places(power, frame.places, parts, work.lit_places)
        product(work.echo, False, weights, work.patterns, lit, rank, FULL)
        fill_bands(work.patterns, lit, work.lit_places, frame.places, weights, parts, mixture.bands)
        find_shares(weights, frame.places, parts, level, slots, mixture)
        mix(output, scale, slots, mixture.shares, work.formed)
        _deliver(work.formed, phase, out, cells[index], beam_power, index)
        for beam in range(slots.of_beams.size):
            noise_gain[index, beam] = mixture.shares[-1, slots.of_beams[beam]]


@kernel
def _set_powers(
    heard: np.ndarray,
    noise_gain: np.ndarray,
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
    for index in range(heard.size):
        total, of_noise = heard[index], noise_gain[index] * noise
        fallen += power[index] > _FALL * total * sizes[index]
        power[index] = (total > threshold * of_noise) * (total - of_noise) * sizes[index] * gain
    return fallen


@kernel
def _widen(power: np.ndarray, count: int) -> None:
    """A point's echo may lie between the frame's directions, where only a broad null finds it."""
    for index in range(1, count):
        power[index] = max(power[index], _SKIRT * power[index - 1])
    for index in range(count - 2, -1, -1):
        power[index] = max(power[index], _SKIRT * power[index + 1])


@kernel
def _list_places(power: np.ndarray, places: np.ndarray, parts: int, out: np.ndarray) -> None:
    """The place of each of the ``echo_rows``."""
    count = 0
    for direction in range(power.size):
        for _ in range(parts if power[direction] > 0 else 0):
            out[count] = places[direction]
            count += 1
