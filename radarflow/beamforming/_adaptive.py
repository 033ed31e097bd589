"""Beamformers whose weights follow the data: Capon (eq. 23) and MMSE (eq. 30)."""

import numpy as np

from radarflow._errors import SettingsError
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._options import BeamformOptions

# Directions weaker than this hold no echo, even 100 dB over the noise.
_MMSE_RANK_SHARE = 1e-6
_MMSE_TOLERANCE = 1e-3
# Keeps the covariance invertible for noise-free data.
_LEAST_LOADING = 1e-12


def _adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


class CaponBeamformer:
    """Minimum variance, on the sample covariance plus a multiple of the identity."""

    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        elements = geometry.gains.size
        loading = elements / pulses if options.loading is None else options.loading
        if loading == 0 and pulses < elements:
            raise SettingsError(
                f"capon without loading needs as many pulses as elements ({elements}), but the "
                f"cube has {pulses}; give a positive loading"
            )
        self._steering = geometry.steering
        self._loading = max(loading, _LEAST_LOADING)

    def __call__(self, iq: np.ndarray) -> Estimate:
        _, elements, pulses = iq.shape
        samples = iq.astype(np.complex128)
        samples /= np.sqrt(pulses * np.mean(np.abs(samples) ** 2, axis=(1, 2), keepdims=True))
        if pulses < elements:
            # Woodbury's identity: only a pulses by pulses system needs solving.
            beams = _adjoint(samples) @ self._steering
            gram = _adjoint(samples) @ samples + self._loading * np.eye(pulses)
            weights = self._steering - samples @ np.linalg.solve(gram, beams)
        else:
            covariance = samples @ _adjoint(samples) + self._loading * np.eye(elements)
            weights = np.linalg.solve(covariance, self._steering[None])
        weights /= np.sum(self._steering.conj() * weights, axis=1, keepdims=True).real
        return Estimate(_adjoint(weights) @ iq)


class MmseBeamformer:
    """Yoshikawa's iteration, on data in the left singular vectors.

    There the covariance is as small as the rank of the steering matrix, and real if the array is
    symmetric. The beams' powers follow from the sample covariance, so the pulses are only touched
    at the start and the end.
    """

    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        basis = geometry.basis
        self.rank = rank = basis.rank(_MMSE_RANK_SHARE)
        self._steering = basis.singular[:rank, None] * _adjoint(basis.right[:, :rank])
        self._phase = geometry.centre_phase
        self._tolerance = options.tolerance or _MMSE_TOLERANCE
        self._max_iterations = options.max_iterations

    def __call__(self, projected: np.ndarray, noise: np.ndarray) -> Estimate:
        samples = projected.astype(np.complex128)
        observed = samples @ _adjoint(samples) / samples.shape[-1]
        if np.isrealobj(self._steering):
            observed = np.ascontiguousarray(observed.real)
        cells = [self._iterate(*cell) for cell in zip(observed, noise, strict=True)]
        weights, iterations, converged = (np.array(part) for part in zip(*cells, strict=True))
        iq = self._phase[:, None] * (_adjoint(weights) @ samples)
        noise_gain = np.sum(np.abs(weights) ** 2, axis=1)
        return Estimate(iq, noise[:, None] * noise_gain, iterations, converged)

    def _iterate(self, observed: np.ndarray, noise: float) -> tuple[np.ndarray, int, bool]:
        steering = self._steering
        loading = max(noise, _LEAST_LOADING * np.trace(observed).real) * np.eye(len(observed))
        weights = steering / _column_products(steering, steering)
        filtered = observed @ weights
        for iteration in range(1, self._max_iterations + 1):
            power = np.maximum(_column_products(weights, filtered), 0)
            previous, previous_filtered = weights, filtered
            covariance = (steering * power) @ _adjoint(steering) + loading
            weights = np.linalg.solve(covariance, steering)
            weights /= _column_products(steering, weights)
            filtered = observed @ weights
            change = np.vdot(weights - previous, filtered - previous_filtered).real
            if change <= self._tolerance**2 * power.sum():
                return weights, iteration, True
        return weights, self._max_iterations, False


def _column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("rm,rm->m", a.conj(), b).real
