"""Everything that one geometry and one set of options fix, and the beamforming of its cells."""

from abc import ABC, abstractmethod

import numpy as np

from radarflow._numerics.noise import FALSE_ALARM, detection_threshold
from radarflow.beamforming._adaptive import CaponBeamformer, MmseBeamformer
from radarflow.beamforming._coverage import Coverage
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._linear import LeastSquaresBeamformer, taper_values
from radarflow.beamforming._nonlinear import NonlinearBeamformer
from radarflow.beamforming._options import MODEL_BASED, NONLINEAR, BeamformOptions
from radarflow.beamforming._power import PowerMatcher
from radarflow.beamforming._screen import Screen, beam_power
from radarflow.cube._flags import QualityFlag

Beams = dict[str, np.ndarray]

# Cells are taken in blocks of about this size, so that each pass finds them in the cache.
_BLOCK_BYTES = 4 << 20


def make_plan(geometry: Geometry, pulses: int, options: BeamformOptions) -> "Plan":
    if options.method == "fourier":
        return _FourierPlan(geometry, options)
    if options.method == "capon":
        return _CaponPlan(geometry, pulses, options)
    return _ModelPlan(geometry, pulses, options)


class Plan(ABC):
    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        weights = geometry.fourier_weights(taper_values(geometry, options.taper))
        self._fourier_weights = np.ascontiguousarray(weights, np.complex64)
        self._fourier_noise_gain = np.sum(np.abs(weights) ** 2, axis=1).astype(np.float32)
        self._matcher = PowerMatcher(geometry, weights, options.method not in MODEL_BASED)

    def __call__(self, iq: np.ndarray, noise: np.ndarray) -> Beams:
        """Beamform (cell, live element, pulse), with a noise power per cell."""
        cells, _, pulses = iq.shape
        shape = (cells, len(self._fourier_weights))
        beams: Beams = {
            "iq": np.zeros((*shape, pulses), np.complex64),
            "noise_power": noise.astype(np.float32)[:, None] * self._fourier_noise_gain,
            "power_correction": np.tile(self._matcher.even_correction, (cells, 1)),
            "quality_flag": np.zeros(shape, np.uint16),
            "beamformer_iterations": np.zeros(cells, np.int32),
        }
        block = max(_BLOCK_BYTES // iq[0].nbytes, 1)
        invalid = np.empty(cells, bool)
        for start in range(0, cells, block):
            part = slice(start, start + block)
            views = {name: array[part] for name, array in beams.items()}
            invalid[part] = ~self._fill(np.ascontiguousarray(iq[part]), noise[part], views)
        beams["iq"][invalid] = complex(np.nan, np.nan)
        beams["power_correction"][invalid] = np.nan
        beams["quality_flag"][invalid] = QualityFlag.INVALID_INPUT
        return beams

    @abstractmethod
    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        """Complete ``beams``, which start with a Fourier beam's noise. Returns the valid cells."""


def _is_valid(energy: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return np.isfinite(energy) & (energy > 0) & np.isfinite(noise)


class _FourierPlan(Plan):
    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        power = beam_power(np.matmul(self._fourier_weights, iq, out=beams["iq"]))
        beams["power_correction"][:], _ = self._matcher(
            power, beams["noise_power"], power, beams["noise_power"]
        )
        return _is_valid(power.sum(axis=1), noise)


class _ScreenedPlan(Plan):
    """Fourier beams first tell where there is echo, and how much."""

    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        super().__init__(geometry, options)
        self._screen = Screen(geometry)
        self._threshold = detection_threshold(pulses)
        # A cell has many beams, so its threshold is higher.
        self._cell_threshold = detection_threshold(pulses, FALSE_ALARM / 10)
        automatic = options.method in NONLINEAR and options.weights == "auto"
        self._skip_empty = automatic if options.skip_empty is None else options.skip_empty

    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        fourier_power, energy = self._screen(iq)
        contrast = fourier_power / beams["noise_power"]
        skipped = (contrast.max(axis=1) <= self._cell_threshold) & self._skip_empty
        quiet = (contrast <= self._threshold) | skipped[:, None]
        beams["quality_flag"][:] = quiet * np.uint16(QualityFlag.NO_SIGNAL)
        valid = _is_valid(energy, noise)
        chosen = np.flatnonzero(valid & ~skipped)
        if chosen.size == 0:
            return valid

        iq = iq if chosen.size == len(iq) else iq[chosen]
        estimate = self._estimate(iq, noise[chosen], fourier_power[chosen], energy[chosen])
        beams["iq"][chosen] = estimate.iq
        beams["beamformer_iterations"][chosen] = estimate.iterations
        flags = np.where(estimate.converged, 0, QualityFlag.BEAMFORMER_NOT_CONVERGED)
        flags = flags | np.where(estimate.off_grid, QualityFlag.ECHO_OFF_GRID, 0)
        beams["quality_flag"][chosen] |= flags.astype(np.uint16).reshape(-1, 1)
        beams["power_correction"][chosen], beams["noise_power"][chosen] = self._matcher(
            beam_power(np.ascontiguousarray(estimate.iq, np.complex64)),
            estimate.noise,
            fourier_power[chosen],
            beams["noise_power"][chosen],
        )
        return valid

    @abstractmethod
    def _estimate(
        self, iq: np.ndarray, noise: np.ndarray, fourier_power: np.ndarray, energy: np.ndarray
    ) -> Estimate: ...


class _CaponPlan(_ScreenedPlan):
    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        super().__init__(geometry, pulses, options)
        self._beamformer = CaponBeamformer(geometry, pulses, options)

    def _estimate(
        self, iq: np.ndarray, noise: np.ndarray, fourier_power: np.ndarray, energy: np.ndarray
    ) -> Estimate:
        return self._beamformer(iq)


class _ModelPlan(_ScreenedPlan):
    """The methods that fit eq. 15. They work in the span of the steering vectors."""

    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        super().__init__(geometry, pulses, options)
        self._beamformer: LeastSquaresBeamformer | MmseBeamformer | NonlinearBeamformer
        if options.method == "least_squares":
            self._beamformer = LeastSquaresBeamformer(geometry, options)
        elif options.method == "mmse":
            self._beamformer = MmseBeamformer(geometry, options)
        else:
            self._beamformer = NonlinearBeamformer(geometry, pulses, options)
        self._coverage = Coverage(geometry, self._beamformer.rank)

    def _estimate(
        self, iq: np.ndarray, noise: np.ndarray, fourier_power: np.ndarray, energy: np.ndarray
    ) -> Estimate:
        projected = self._coverage.projection @ iq
        off_grid, noise = self._coverage.judge(projected, fourier_power, energy, noise)
        estimate = self._beamformer(projected[:, : self._beamformer.rank], noise)
        return estimate._replace(off_grid=off_grid)
