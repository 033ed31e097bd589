"""Everything that one geometry and one set of options fix, and the beamforming of its cells."""

from abc import ABC, abstractmethod

import numpy as np

from radarflow._screening.noise import FALSE_ALARM, detection_threshold
from radarflow.beamforming._auto import SpreadBeamformer
from radarflow.beamforming._capon import CaponBeamformer
from radarflow.beamforming._coverage import Coverage
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._fixed import FixedBeams
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._linear import LeastSquaresBeamformer, taper_values
from radarflow.beamforming._mmse import MmseBeamformer
from radarflow.beamforming._nonlinear import NonlinearBeamformer
from radarflow.beamforming._options import MODEL_BASED, NONLINEAR, BeamformOptions
from radarflow.beamforming._power import PowerMatcher, Smoother
from radarflow.beamforming._screen import Screen, beam_power
from radarflow.beamforming._sky import model_sky
from radarflow.cube import Flags, QualityFlag

Beams = dict[str, np.ndarray]

# Cells are taken in blocks of about this size, so that each pass finds them in the cache.
_BLOCK_BYTES = 4 << 20
# Gain errors scatter echo into all directions. auto reads that floor from the weaker outer beams,
# if there are enough, up to the share of the power that errors of 1 dB and 10 degrees explain.
_LEAST_OUTER_BEAMS, _FLOOR_QUANTILE, _MOST_SCATTERED = 6, 0.25, 0.045
# That floor fades as the echo does, so it varies far more than noise, and counts this many times.
_SCATTER_MARGIN = 6.0
# Neighbours share their power if it differs by about this much or less, as a natural logarithm at
# 20 pulses. Tuned on the model storm so that layers a beamwidth apart stay apart.
_CONTRAST = 0.45
# Either solution may leave a weak beam empty. So the windowed one has this share in the power, and
# its correction has a limit.
_WINDOWED_SHARE, _MOST_REGAINED = 0.15, 1e6


def make_plan(geometry: Geometry, pulses: int, options: BeamformOptions) -> "Plan":
    if options.method == "fourier":
        return _FourierPlan(geometry, options)
    if options.method == "capon":
        return _CaponPlan(geometry, pulses, options)
    if options.method == "auto":
        return _AutoPlan(geometry, pulses, options)
    return _ModelPlan(geometry, pulses, options)


class Plan(ABC):
    def __init__(
        self, geometry: Geometry, options: BeamformOptions, weights: np.ndarray | None = None
    ) -> None:
        """``weights`` are fixed beams to take the place of the untapered beams."""
        if weights is None:
            weights = geometry.fourier_weights()
        self._fourier_noise_gain = np.sum(np.abs(weights) ** 2, axis=1).astype(np.float32)
        self._matcher = PowerMatcher(geometry, weights, options.method not in MODEL_BASED)

    def __call__(self, iq: np.ndarray, noise: np.ndarray) -> Beams:
        """Beamform (cell, live element, pulse), with a noise power per cell."""
        cells, _, pulses = iq.shape
        shape = (cells, len(self._fourier_noise_gain))
        beams: Beams = {
            "iq": np.zeros((*shape, pulses), np.complex64),
            "noise_power": noise.astype(np.float32)[:, None] * self._fourier_noise_gain,
            "power_correction": np.tile(self._matcher.even_correction, (cells, 1)),
            "quality_flag": np.zeros(shape, Flags),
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
    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        weights = geometry.fourier_weights(taper_values(geometry, options.taper))
        super().__init__(geometry, options, weights)
        self._beamformer = FixedBeams(geometry, weights)

    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        self._beamformer(iq, beams["iq"])
        power = beam_power(beams["iq"])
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
        self._smoother = Smoother(geometry.places, pulses, _CONTRAST)
        automatic = options.method in NONLINEAR and options.weights == "auto"
        self._skip_empty = automatic if options.skip_empty is None else options.skip_empty

    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        fourier_power, energy = self._screen(iq)
        contrast = fourier_power / beams["noise_power"]
        skipped = (contrast.max(axis=1) <= self._cell_threshold) & self._skip_empty
        quiet = (contrast <= self._threshold) | skipped[:, None]
        beams["quality_flag"][:] = quiet * Flags(QualityFlag.NO_SIGNAL)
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
        beams["quality_flag"][chosen] |= flags.astype(Flags).reshape(-1, 1)
        power = beam_power(np.ascontiguousarray(estimate.iq, np.complex64))
        fourier = fourier_power[chosen], beams["noise_power"][chosen]
        beams["power_correction"][chosen], beams["noise_power"][chosen] = (
            self._matcher(power, estimate.noise, *fourier)
            if estimate.unwindowed_power is None
            else self._match_windowed(power, estimate.unwindowed_power, quiet[chosen], *fourier)
        )
        return valid

    def _match_windowed(
        self,
        power: np.ndarray,
        unwindowed: np.ndarray,
        quiet: np.ndarray,
        fourier_power: np.ndarray,
        fourier_noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correction and the noise that give windowed beams the power of unwindowed ones."""
        both = unwindowed + _WINDOWED_SHARE * (power - unwindowed)
        correction, noise = self._matcher(both, None, fourier_power, fourier_noise)
        regained = np.fmin(both / power, _MOST_REGAINED)
        return self._smoother(both, noise, correction, quiet) * regained, noise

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


class _AutoPlan(Plan):
    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        self._sky = sky = model_sky(geometry)
        weights = sky.beam_weights @ sky.projection[: sky.rows.shape[1]] @ sky.fold
        super().__init__(geometry, options, weights)
        self._beamformer = SpreadBeamformer(sky, geometry.centre_phase)
        self._smoother = Smoother(geometry.places, pulses, _CONTRAST)
        self._threshold = detection_threshold(pulses)
        self._quantile = detection_threshold(pulses, 1 - _FLOOR_QUANTILE)
        self._significant = detection_threshold(pulses, 0.02)

    def _fill(self, iq: np.ndarray, noise: np.ndarray, beams: Beams) -> np.ndarray:
        first = self._beamformer.look(iq, beams["iq"])
        outer, fixed_power = first.outer_power, first.fixed_power[:, : beams["iq"].shape[1]]
        energy = beam_power(iq.reshape(len(iq), -1))
        valid = _is_valid(energy, noise)
        contrast = outer / self._sky.outer_noise_gain
        floor = self._floor(contrast, energy, noise)
        is_lit = contrast > self._threshold * floor[:, None]
        # Where the fixed beams receive only noise there is nothing to adapt to.
        has_echo = (fixed_power > self._threshold * beams["noise_power"]).any(axis=1)
        chosen = np.flatnonzero(valid & has_echo)
        if chosen.size:
            floor, noise = floor[chosen, None], noise[chosen, None]
            power, noise_gain = self._beamformer.adapt(
                first, chosen, floor[:, 0], (outer * is_lit)[chosen], beams["iq"]
            )
            own_noise = floor * noise_gain
            scattered = _SCATTER_MARGIN * (floor - noise) * noise_gain
            quiet = power <= self._threshold * noise * noise_gain + scattered
            fixed_noise = floor * self._fourier_noise_gain
            correction, _ = self._matcher(power, own_noise, fixed_power[chosen], fixed_noise)
            # These beams are no wider than the fixed ones. A lower correction would only show that
            # the fixed beams' sidelobes have caught strong clutter.
            correction = np.maximum(correction, self._matcher.even_correction)
            beams["power_correction"][chosen] = self._smoother(power, own_noise, correction, quiet)
            beams["noise_power"][chosen] = own_noise
            beams["quality_flag"][chosen] = quiet * (floor > noise) * QualityFlag.NO_SIGNAL
            beams["beamformer_iterations"][chosen] = 1
        return valid

    def _floor(self, contrast: np.ndarray, power: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Each cell's noise at the elements, with what gain errors add to it."""
        if contrast.shape[1] < _LEAST_OUTER_BEAMS:
            return noise
        rank = int(_FLOOR_QUANTILE * contrast.shape[1])
        seen = np.partition(contrast, rank, axis=1)[:, rank] / self._quantile
        seen = np.minimum(seen, noise + _MOST_SCATTERED * power)
        return np.where(seen > self._significant * noise, seen, noise)
