"""The two group-sparse penalties, as weighted sums of squares.

A norm is the least of ``(norm**2 / size + size) / 2`` over ``size``. With the sizes held, either
penalty is ``sum(curvature * abs(u)**2) / 2``, and its proximity operator multiplies by
``1 / (1 + step * curvature)``. Alternating that with an update of the sizes needs one number per
group, where that of Kitahara et al. keeps a copy of every member.

Planes are flat (Doppler bin, beam), with the beams padded to whole vectors. Elevation groups that
would wrap round have no weight, so windows along a row may run over into the next one.
"""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, Vector, aligned_zeros, load, maximum, sqrt, store

# Cells are scaled to unit power, so this is 100 dB down. It lets an empty group come back.
_FLOOR = 1e-10


class Penalty(NamedTuple):
    """Formulation I holds the weights xi; Formulation II (``latent``) their inverses."""

    latent: bool
    bins: int
    width: int
    doppler_group: int
    elevation_group: int
    doppler_weights: np.ndarray
    elevation_weights: np.ndarray


class Planes(NamedTuple):
    """Per coefficient, what the groups sum; and per group, what its members sum."""

    doppler_energy: np.ndarray
    elevation_energy: np.ndarray
    doppler_groups: np.ndarray
    elevation_groups: np.ndarray
    margin: int


def make_planes(penalty: Penalty) -> Planes:
    margin = penalty.doppler_group * penalty.width
    size = penalty.bins * penalty.width + margin
    energy = aligned_zeros(size)
    elevation_energy = aligned_zeros(size) if penalty.latent else energy
    return Planes(energy, elevation_energy, aligned_zeros(size), aligned_zeros(size), margin)


@kernel
def _window(plane: np.ndarray, start: int, step: int, count: int) -> Vector:
    """The sum of ``count`` vectors. It goes by the bits of the count, which unrolls fully."""
    total = load(plane, start)
    for bit in range(4):
        if (count - 1) >> bit & 1:
            part = load(plane, start + step)
            for member in range(2, (1 << bit) + 1):
                part += load(plane, start + member * step)
            total += part
            start += step << bit
    for member in range(1, ((count - 1) & ~15) + 1):
        total += load(plane, start + member * step)
    return total


@kernel
def _copy(plane: np.ndarray, source: int, target: int, count: int) -> None:
    for at in range(0, count, LANES):
        store(plane, target + at, load(plane, source + at))


@kernel
def start_groups(penalty: Penalty, planes: Planes, estimate: np.ndarray) -> None:
    """Size the groups from a first estimate, laid out as (bin, real or imaginary, beam)."""
    width, size = penalty.width, penalty.bins * penalty.width
    for row in range(0, size, width):
        for at in range(row, row + width, LANES):
            real, imag = load(estimate, row + at), load(estimate, row + at + width)
            energy = real * real + imag * imag
            store(planes.doppler_energy, at, energy)
            store(planes.elevation_energy, at, energy)
    if penalty.latent:
        for at in range(planes.margin, planes.margin + size, LANES):
            store(planes.doppler_groups, at, 1 / penalty.doppler_group)
            store(planes.elevation_groups, at, 1 / penalty.elevation_group)
    update_groups(penalty, planes, False)


@kernel
def update_groups(penalty: Penalty, planes: Planes, overshoot: bool) -> None:
    """One majorisation step: new group sizes from the members' energies.

    Latent groups compete for their members and settle slowly; ``overshoot`` doubles their step.
    """
    latent, bins, width, doppler_group, elevation_group, doppler_xi, elevation_xi = penalty
    doppler_energy, elevation_energy, doppler_groups, elevation_groups, margin = planes
    size = bins * width
    _copy(doppler_energy, 0, size, margin)
    for at in range(0, size, LANES):
        doppler = _window(doppler_energy, at, width, doppler_group) + _FLOOR
        elevation = _window(elevation_energy, at, 1, elevation_group) + _FLOOR
        doppler_weight, elevation_weight = load(doppler_xi, at), load(elevation_xi, at)
        if latent:
            doppler = _grown(load(doppler_groups, margin + at), doppler, doppler_weight, overshoot)
            elevation = _grown(
                load(elevation_groups, margin + at), elevation, elevation_weight, overshoot
            )
        else:
            doppler, elevation = doppler_weight / sqrt(doppler), elevation_weight / sqrt(elevation)
        store(doppler_groups, margin + at, doppler)
        store(elevation_groups, margin + at, elevation)
    _copy(doppler_groups, size, 0, margin)


@kernel
def _grown(size: Vector, energy: Vector, inverse_weight: Vector, overshoot: bool) -> Vector:
    growth = energy * inverse_weight * inverse_weight
    return maximum(size, _FLOOR**0.5) * (growth if overshoot else sqrt(growth))


@kernel
def shrink(
    penalty: Penalty, planes: Planes, point: np.ndarray, steps: np.ndarray, factor: np.ndarray
) -> None:
    """The ``factor`` that takes ``point`` to its proximal point, for the present group sizes."""
    latent, bins, width, doppler_group, elevation_group, _, _ = penalty
    doppler_energy, elevation_energy, doppler_groups, elevation_groups, margin = planes
    for doppler_bin in range(bins):
        row, step = doppler_bin * width, steps[doppler_bin]
        for at in range(row, row + width, LANES):
            doppler = _window(doppler_groups, margin + at, -width, doppler_group)
            elevation = _window(elevation_groups, margin + at, -1, elevation_group)
            if latent:
                doppler, elevation = 1 / (doppler + _FLOOR), 1 / (elevation + _FLOOR)
            kept = 1 / (1 + step * (doppler + elevation))
            store(factor, at, kept)
            real, imag = load(point, row + at), load(point, row + at + width)
            energy = (real * real + imag * imag) * kept * kept
            if latent:
                store(elevation_energy, at, energy * elevation * elevation)
                energy *= doppler * doppler
            store(doppler_energy, at, energy)
