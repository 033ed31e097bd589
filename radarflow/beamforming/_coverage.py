"""Whether the grid of elevations can explain the data, as the model-based methods assume."""

import numpy as np

from radarflow._errors import SettingsError
from radarflow._warnings import warn
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._screen import beam_power

# Echo from inside the grid stays almost wholly in singular vectors above this share.
_INSIDE_SHARE = 0.05
# Echo from well past an edge shows first in singular vectors as weak as this.
_WEAKEST_SHARE = 1e-7
# Calibration errors of 1 dB and 10 degrees leave about 2.5% of the echo unexplained.
_MAX_UNEXPLAINED = 0.04
# A singular vector may hold this many times the power that the Fourier beams predict for it.
_MAX_EXCESS = 25.0
_SIGNIFICANCE = 5.0
# Tolerated error of a given noise power.
_NOISE_MARGIN = 1.25
_MAX_SPACING = 1.25
# Above this share of the elements, too few directions are left to show echo off the grid.
_MOST_TESTABLE_RANK = 0.9
# Float32 sums are good to about this share of the energy.
_ROUNDING = 1e-6


class Coverage:
    """Judges data in the left singular vectors.

    Echo far from the grid, or between beams that are too far apart, falls outside their span. Echo
    just past an edge falls into the weakest of them, which no echo from inside could fill.
    """

    def __init__(self, geometry: Geometry, least_rank: int) -> None:
        basis = geometry.basis
        self._inside = basis.rank(_INSIDE_SHARE)
        self._elements = geometry.gains.size
        rank = max(least_rank, basis.rank(_WEAKEST_SHARE))
        self.projection = basis.projection(rank)
        # The power that each vector takes from a bin, per unit of that bin's Fourier power.
        areas = geometry.pattern_areas(self.projection, beyond_grid=False)
        beam_areas = geometry.pattern_areas(geometry.fourier_weights(), beyond_grid=False)
        self._reach = (areas / beam_areas.sum(axis=1)).T.astype(np.float32)
        if geometry.angles.size > 1 and (widest := geometry.spacings.max()) > _MAX_SPACING:
            enough = np.ceil(geometry.angles.size * widest)
            problem = (
                f"elevations are up to {widest:.1f} beamwidths apart, too coarse for a model-based "
                f"method; use {enough:.0f} or more beams, or method 'fourier' or 'capon'"
            )
            if self._inside > _MOST_TESTABLE_RANK * self._elements:
                raise SettingsError(problem)
            warn(f"{problem}. Gates with echo between the beams are flagged", stacklevel=2)

    def judge(
        self,
        projected: np.ndarray,
        fourier_power: np.ndarray,
        energy: np.ndarray,
        noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Per cell: whether it has echo off the grid, and its noise with the misfit included.

        Calibration errors act as extra noise, which the methods would otherwise try to fit.
        """
        _, rank, pulses = projected.shape
        power = beam_power(projected)
        explained = pulses * np.cumsum(power, axis=1, dtype=np.float64)

        def excess(vectors: int) -> np.ndarray:
            samples = (self._elements - vectors) * pulses
            expected = noise * (_NOISE_MARGIN * samples + _SIGNIFICANCE * np.sqrt(samples))
            return energy * (1 - _ROUNDING) - explained[:, vectors - 1] - expected

        off_grid = excess(self._inside) > _MAX_UNEXPLAINED * energy
        if rank < self._elements:
            misfit = (energy - explained[:, -1]) / ((self._elements - rank) * pulses)
            noise = np.where(excess(rank) > 0, misfit, noise)
        floor = np.maximum(noise, _ROUNDING * energy / (self._elements * pulses))
        predicted = (fourier_power[:, None] @ self._reach)[:, 0] + floor[:, None]
        return off_grid | np.any(power > _MAX_EXCESS * predicted, axis=1), noise
