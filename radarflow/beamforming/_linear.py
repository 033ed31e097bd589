"""Beamformers with fixed weights: tapers for Fourier (eq. 19), and least squares (eq. 18)."""

import numpy as np

from radarflow._errors import SettingsError
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._options import BeamformOptions

# Cosine series over the aperture.
_TAPERS = {
    "uniform": (1.0,),
    "hann": (0.5, 0.5),
    "hamming": (0.54, 0.46),
    "blackman": (0.42, 0.5, 0.08),
}
_TAYLOR_SIDELOBES_DB = 35
_TAYLOR_LEVEL_SIDELOBES = 5
_TAYLOR_SAMPLES = 2048


def taper_values(geometry: Geometry, taper: str) -> np.ndarray:
    """The window at each element's place in the aperture, so any spacing will do."""
    place = geometry.offsets / geometry.aperture
    if taper == "taylor":
        from scipy.signal.windows import taylor

        window = taylor(_TAYLOR_SAMPLES, _TAYLOR_LEVEL_SIDELOBES, _TAYLOR_SIDELOBES_DB)
        return np.interp(place, (np.arange(window.size) + 0.5) / window.size - 0.5, window)
    terms = _TAPERS[taper]
    return np.cos(2 * np.pi * np.outer(place, np.arange(len(terms)))) @ terms


class LeastSquaresBeamformer:
    """The truncated pseudoinverse, on data in the left singular vectors."""

    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        basis = geometry.basis
        # The cutoff is for elements of unit gain.
        smallest = options.cutoff * np.sqrt(np.mean(np.abs(geometry.gains) ** 2))
        self.rank = basis.rank(smallest / basis.singular[0])
        if self.rank == 0:
            raise SettingsError(f"cutoff {options.cutoff} drops every singular value; lower it")
        weights = basis.right[:, : self.rank] / basis.singular[: self.rank]
        self._weights = (geometry.centre_phase[:, None] * weights).astype(np.complex64)
        self._noise_gain = np.sum(np.abs(weights) ** 2, axis=1)

    def __call__(self, projected: np.ndarray, noise: np.ndarray) -> Estimate:
        return Estimate(self._weights @ projected, noise[:, None] * self._noise_gain)
