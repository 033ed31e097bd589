"""Minimum-variance beams on a modelled covariance: MMSE (eq. 30), and the step that auto shares.

With a power p_j in each direction a_j, the covariance is R = sum_j p_j a_j a_j^H + noise I, and
beam m has the weights R^-1 a_m, scaled to unit gain. All of it happens in the span of the steering
vectors, where R is small, and real if the array is symmetric. The kernels take either kind. Their
plain twin is ``mmse`` in the tests' ``plain_beamforming``.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._options import BeamformOptions

# Directions weaker than this hold no echo, even 100 dB over the noise.
_RANK_SHARE = 1e-6
_TOLERANCE = 1e-3
# Of the covariance's trace. It keeps noise-free data within reach of float32 weights.
_LEAST_NOISE = 1e-11


class MmseBeamformer:
    """Yoshikawa's iteration, on data in the left singular vectors."""

    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        basis = geometry.basis
        self.rank = rank = basis.rank(_RANK_SHARE)
        self._rows = in_both_precisions(basis.right[:, :rank] * basis.singular[:rank])
        self._phase = geometry.centre_phase.astype(np.complex64)[:, None]
        self._limits = options.tolerance or _TOLERANCE, options.max_iterations

    def __call__(self, projected: np.ndarray, noise: np.ndarray) -> Estimate:
        samples = np.ascontiguousarray(projected).view(self._rows[1].dtype)
        iq, noise_gain, iterations, converged = _iterate(
            samples, noise.astype(float), projected.shape[-1], *self._rows, *self._limits
        )
        iq = iq.view(np.complex64) * self._phase
        return Estimate(iq, noise[:, None] * noise_gain, iterations, converged)


def in_both_precisions(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Double for the covariance, whose powers span 100 dB; single for all that follows its root."""
    single = np.float32 if np.isrealobj(rows) else np.complex64
    return np.ascontiguousarray(rows), np.ascontiguousarray(rows, single)


@kernel
def _iterate(
    samples: np.ndarray,
    noise: np.ndarray,
    pulses: int,
    exact_rows: np.ndarray,
    rows: np.ndarray,
    tolerance: float,
    max_iterations: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    cells, beams = len(samples), len(rows)
    iq = np.empty((cells, beams, samples.shape[2]), rows.dtype)
    noise_gain = np.empty((cells, beams), np.float32)
    iterations, converged = np.zeros(cells, np.int32), np.zeros(cells, np.bool_)
    fourier = _divided(rows.copy(), row_energies(rows))
    for cell in range(cells):
        own, scale = normalised(samples[cell])
        weights, output = fourier, fourier @ own
        power = row_energies(output)
        while iterations[cell] < max_iterations and not converged[cell]:
            weights = unit_gain_weights(exact_rows, rows, power, noise[cell] * pulses / scale**2)
            previous, output = output, weights @ own
            power = row_energies(output)
            iterations[cell] += 1
            converged[cell] = row_energies(output - previous).sum() <= tolerance**2 * power.sum()
        iq[cell], noise_gain[cell] = output * np.float32(scale), row_energies(weights)
    return iq, noise_gain, iterations, converged


@kernel
def normalised(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """A cell's samples at a size whose squares suit float32, and the factor that was taken out."""
    energy = 1e-300
    for value in samples.ravel():
        energy += np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
    scale = np.sqrt(energy)
    return samples * np.float32(1 / scale), scale


@kernel
def row_energies(rows: np.ndarray) -> np.ndarray:
    energies = np.empty(len(rows), np.float32)
    for row in range(len(rows)):
        energy = np.float32(0)
        for column in range(rows.shape[1]):
            energy += (rows[row, column] * np.conj(rows[row, column])).real
        energies[row] = energy
    return energies


@kernel
def _divided(rows: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    for row in range(len(rows)):
        factor = np.float32(1) / divisors[row]
        for column in range(rows.shape[1]):
            rows[row, column] *= factor
    return rows


@kernel
def unit_gain_weights(
    exact_rows: np.ndarray, rows: np.ndarray, power: np.ndarray, noise: float
) -> np.ndarray:
    """The rows w^H for the directions in ``rows``, which are a^H.

    ``exact_rows`` starts with the same directions, and has one for each ``power``.
    """
    lit, rank = np.flatnonzero(power > 0), rows.shape[1]
    echo = np.zeros((max(lit.size, 1), rank), exact_rows.dtype)
    for index, direction in enumerate(lit):
        size = np.sqrt(np.float64(power[direction]))
        for column in range(rank):
            echo[index, column] = exact_rows[direction, column] * size
    covariance = np.conj(echo).T @ echo
    noise = max(noise, _LEAST_NOISE * np.trace(covariance).real, 1e-30)
    for index in range(rank):
        covariance[index, index] += noise
    whitener = _inverse_root(covariance, noise).astype(rows.dtype)
    white = rows @ np.conj(whitener).T
    return _divided(white, row_energies(white)) @ whitener


@kernel
def _inverse_root(matrix: np.ndarray, scale: float) -> np.ndarray:
    """Overwrite L L^H with L^-1, times the root of ``scale``.

    This is Gaussian elimination on the matrix beside an identity, with both kept in one array: each
    row holds the identity's columns up to the pivot, and the matrix's after it.
    """
    size = len(matrix)
    pivot_row = np.empty(size, matrix.dtype)
    for pivot in range(size):
        inverse = 1 / matrix[pivot, pivot].real
        matrix[pivot, pivot] = 1
        for column in range(size):
            pivot_row[column] = matrix[pivot, column]
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] * inverse
            matrix[row, pivot] = 0
            for column in range(size):
                matrix[row, column] -= factor * pivot_row[column]
        root = np.sqrt(inverse * scale)
        for column in range(size):
            matrix[pivot, column] = pivot_row[column] * root * (column <= pivot)
    return matrix
