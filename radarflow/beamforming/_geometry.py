"""An array and a grid of elevations: steering vectors, beam patterns, and the span of the grid."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import bin_edges

# Echo is taken to go on for this many beamwidths past the grid; that holds 99% of a beam.
_MARGIN_BEAMWIDTHS = 10
_SAMPLES_PER_BEAMWIDTH = 8


@dataclass(frozen=True)
class Basis:
    """The decomposition ``steering * centre_phase = left @ diag(singular) @ right^H``.

    ``right`` is real for a symmetric array, which halves the work of the iterative methods.
    """

    left: np.ndarray
    singular: np.ndarray
    right: np.ndarray

    def rank(self, share: float) -> int:
        """How many singular values exceed this share of the largest."""
        return int(np.count_nonzero(self.singular > share * self.singular[0]))

    def projection(self, rank: int) -> np.ndarray:
        """The matrix that takes samples into the strongest left singular vectors."""
        return np.ascontiguousarray(self.left[:, :rank].conj().T, np.complex64)


@dataclass(frozen=True)
class Geometry:
    """The live elements (positions in wavelengths) and the grid (degrees from boresight)."""

    positions: np.ndarray
    gains: np.ndarray
    angles: np.ndarray

    def __post_init__(self) -> None:
        if self.positions.size < 2 or np.ptp(self.positions) == 0:
            raise DataError("beamforming needs two or more live elements; check element_gain")
        if np.abs(self.angles).max() > 90:
            raise DataError(
                "elevations reach over 90 degrees from the boresight, behind the array; "
                "narrow them, or correct boresight"
            )

    def response(self, angles: np.ndarray) -> np.ndarray:
        """What the elements record of unit waves from ``angles``: (element, angle)."""
        phase = np.outer(self.positions, np.sin(np.radians(angles)))
        return self.gains[:, None] * np.exp(-2j * np.pi * phase)

    @cached_property
    def steering(self) -> np.ndarray:
        """The matrix A of Kitahara et al., with the elements' gains."""
        return self.response(self.angles)

    @cached_property
    def offsets(self) -> np.ndarray:
        """Positions from the middle of the aperture."""
        return self.positions - (self.positions.min() + self.positions.max()) / 2

    @cached_property
    def aperture(self) -> float:
        """Length in wavelengths; its inverse is the resolution in the sine of the angle."""
        return float(np.ptp(self.positions) * self.positions.size / (self.positions.size - 1))

    @cached_property
    def places(self) -> np.ndarray:
        """The sines of the grid, in resolution cells."""
        return np.sin(np.radians(self.angles)) * self.aperture

    @cached_property
    def spacings(self) -> np.ndarray:
        """Steps of the grid, in resolution cells."""
        return np.abs(np.diff(self.places))

    @cached_property
    def centre_phase(self) -> np.ndarray:
        """Per beam, the factor that refers a steering vector to the middle of the aperture."""
        centre = self.positions[0] - self.offsets[0]
        return np.exp(2j * np.pi * centre * np.sin(np.radians(self.angles)))

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """Each element's opposite number, if the array is symmetric about its middle."""
        order = np.argsort(self.offsets, kind="stable")
        mirror = np.empty_like(order)
        mirror[order] = order[::-1]
        # Positions that were stored as float32 still count.
        symmetric = np.allclose(self.offsets, -self.offsets[mirror], rtol=0, atol=1e-5)
        return mirror if symmetric else None

    @cached_property
    def basis(self) -> Basis:
        centred = self.steering * self.centre_phase
        size = np.abs(self.gains)
        if self.mirror is None or not np.allclose(size, size[self.mirror], rtol=1e-6, atol=0):
            left, singular, right = np.linalg.svd(centred, full_matrices=False)
            return Basis(left, singular, right.conj().T)
        # Sums and differences of opposite elements see cosines and sines: a real matrix.
        identity = np.eye(size.size)
        fold = ((1 - 1j) * identity + (1 + 1j) * identity[self.mirror]) / 2 * (size / self.gains)
        left, singular, right = np.linalg.svd((fold @ centred).real, full_matrices=False)
        return Basis(fold.conj().T @ left, singular, right.T)

    def fourier_weights(self, taper: np.ndarray | float = 1.0) -> np.ndarray:
        """Rows w^H of eq. 19, with the gains undone: (beam, element)."""
        weights = self.steering.conj().T * (taper / np.abs(self.gains) ** 2)
        return weights / np.sum(taper * np.ones(self.gains.size))

    def bin_widths(self, weights: np.ndarray) -> np.ndarray:
        """Degrees. A lone beam has no neighbours, so its bin is as wide as the beam itself."""
        if self.angles.size > 1:
            return np.abs(np.diff(bin_edges(self.angles)))
        return self.pattern_areas(weights, beyond_grid=True)[0]

    def pattern_areas(self, weights: np.ndarray, beyond_grid: bool) -> np.ndarray:
        """Each beam's power pattern integrated over each bin, in degrees: (beam, bin).

        With ``beyond_grid`` the two outer bins also stand for what lies past them.
        """
        beamwidth = np.degrees(1 / self.aperture)
        edges = np.sort(bin_edges(self.angles))
        if beyond_grid:
            ends = np.sin(np.radians(np.clip(edges[[0, -1]], -90, 90)))
            reach = ends + np.array([-1, 1]) * _MARGIN_BEAMWIDTHS / self.aperture
            edges[[0, -1]] = np.degrees(np.arcsin(np.clip(reach, -1, 1)))
        areas = []
        for low, high in pairwise(edges):
            count = int(np.ceil((high - low) / beamwidth * _SAMPLES_PER_BEAMWIDTH))
            samples = low + (np.arange(count) + 0.5) * (high - low) / count
            pattern = np.abs(weights @ self.response(samples)) ** 2
            areas.append(pattern.mean(axis=1) * (high - low))
        return np.stack(areas if self.angles[0] <= self.angles[-1] else areas[::-1], axis=1)
