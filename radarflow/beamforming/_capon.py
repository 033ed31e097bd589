"""Capon's beamformer (eq. 23), whose weights follow the sample covariance."""

import numpy as np

from radarflow._errors import SettingsError
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._options import BeamformOptions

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
