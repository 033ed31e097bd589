"""Kitahara's nonlinear beamformers: their weights and group sizes, and the way to the solver."""

import numpy as np
from scipy import fft

from radarflow._errors import SettingsError
from radarflow._numerics.simd import aligned_zeros, padded
from radarflow._numerics.windows import taper
from radarflow.beamforming._admm import make_operator, solve
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._options import BeamformOptions
from radarflow.beamforming._penalties import Penalty
from radarflow.beamforming._screen import beam_power

# Weaker directions of the steering matrix have no pull against the penalties.
_RANK_SHARE = 2e-4
# These leave an error of 1 to 2% of the optimum's norm.
_TOLERANCE = {"nl1": 9e-3, "nl2": 3e-3}

# Section V-A. The Doppler groups are interpolated in pulses; the elevation groups are a constant
# plus so many resolution cells. At the settings of Kitahara et al., both give their sizes.
_DOPPLER_GROUPS = {
    "nl1": ((1, 20, 60, 256), (1, 3, 8, 12)),
    "nl2": ((1, 20, 60, 256), (1, 5, 13, 21)),
}
_ELEVATION_GROUPS = {"nl1": (1, 1.9), "nl2": (4, 0.95)}
_PAPER_WEIGHTS = {"nl1": (1.5e-3, 2.5e-4), "nl2": (6.5e-4, 7.5e-5)}
# Together the automatic weights are this share of one that would just remove noise.
_AUTO_WEIGHT = {"nl1": 0.2, "nl2": 0.15}
# The Doppler penalty's part of that, by pulses. A short dwell leaks too much to be sparse.
_AUTO_DOPPLER_PART = ((20, 60, 256), (0.25, 0.7, 0.8))
# In Formulation II a group without weight is free; this stands in for zero.
_LEAST_LATENT_WEIGHT = 1e-4


class NonlinearBeamformer:
    """Formulation I (eq. 43) or II (eq. 54), on data in the left singular vectors."""

    def __init__(self, geometry: Geometry, pulses: int, options: BeamformOptions) -> None:
        self._options = options
        basis = geometry.basis
        self.rank = rank = basis.rank(_RANK_SHARE)
        self._operator = make_operator(basis.right[:, :rank], basis.singular[:rank])
        self._phase = geometry.centre_phase.astype(np.complex64)
        self._window = taper(options.window, pulses)
        groups = _group_sizes(geometry, pulses, options)
        self._penalty, self._strength = _penalty(geometry, pulses, options, groups)

    def __call__(self, projected: np.ndarray, noise: np.ndarray) -> Estimate:
        spectra, iterations, converged = self._solve(projected * self._window, noise)
        power = None
        if self._options.window != "rectangular":
            # A window wastes the ends of the dwell, and so adds a tenth to the power's error.
            unwindowed, _, has_settled = self._solve(projected, noise)
            power, converged = beam_power(unwindowed), converged & has_settled
        iq = fft.ifft(spectra, norm="ortho", overwrite_x=True)
        return Estimate(iq, iterations=iterations, converged=converged, unwindowed_power=power)

    def _solve(
        self, projected: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        options = self._options
        strength = np.sqrt(noise) if options.weights == "auto" else np.ones(len(noise))
        return solve(
            fft.fft(projected, norm="ortho"),
            self._strength * strength,
            self._operator,
            self._penalty,
            options.tolerance or _TOLERANCE[options.method],
            options.max_iterations,
            self._phase,
        )


def _group_sizes(geometry: Geometry, pulses: int, options: BeamformOptions) -> tuple[int, int]:
    beams = geometry.angles.size
    constant, cells = _ELEVATION_GROUPS[options.method]
    usual = constant + cells / np.median(geometry.spacings) if beams > 1 else 1
    doppler = options.doppler_group or round(np.interp(pulses, *_DOPPLER_GROUPS[options.method]))
    elevation = options.elevation_group or min(round(usual), max(beams // 4, 1))
    if doppler > pulses:
        raise SettingsError(f"doppler_group is {doppler}; give at most the {pulses} pulses")
    if elevation > beams:
        raise SettingsError(f"elevation_group is {elevation}; give at most the {beams} beams")
    return doppler, elevation


def _weight_matrices(
    geometry: Geometry, pulses: int, options: BeamformOptions, group_gains: np.ndarray
) -> list[np.ndarray]:
    """Both weights as (Doppler bin in FFT order, beam); automatic ones for unit noise."""
    weights = options.weights
    if weights == "paper":
        weights = np.array(_PAPER_WEIGHTS[options.method]) * geometry.gains.size / group_gains
    elif weights == "auto":
        array_gain = np.linalg.norm(geometry.gains)
        part = np.interp(pulses, *_AUTO_DOPPLER_PART)
        weights = (
            _AUTO_WEIGHT[options.method] * array_gain * np.array([part, 1 - part]) / group_gains
        )
    shape = (pulses, geometry.angles.size)
    # Kitahara et al. have the first matrix as (bin, beam), and the second as (beam, bin).
    matrices = []
    for matrix in (np.array(weights[0]), np.array(weights[1]).T):
        if matrix.shape not in ((), shape, shape[::-1]):
            raise SettingsError(
                f"a matrix of weights has shape {matrix.shape}; give {shape[0]} Doppler bins by "
                f"{shape[1]} beams"
            )
        full = np.broadcast_to(matrix if matrix.shape == shape else matrix.T, shape)
        matrices.append(fft.ifftshift(full, axes=0))
    return matrices


def _edge_shortfall(beams: int, group: int) -> np.ndarray:
    """The share of its elevation groups that a beam lacks. Unpenalised, it would collect noise."""
    return 1 - np.convolve(np.ones(beams - group + 1), np.ones(group)) / group


def _penalty(
    geometry: Geometry, pulses: int, options: BeamformOptions, groups: tuple[int, int]
) -> tuple[Penalty, float]:
    """The penalty with its weights scaled to unit strength, and the strength taken out."""
    latent = options.method == "nl2"
    beams, width = geometry.angles.size, padded(geometry.angles.size)
    # What a unit weight charges per unit of amplitude on a flat spectrum.
    group_gains = np.array(groups) ** (-0.5 if latent else 0.5)
    matrices = _weight_matrices(geometry, pulses, options, group_gains)
    if options.weights == "auto" and not latent:
        matrices[0] = (
            matrices[0]
            + _edge_shortfall(beams, groups[1]) * matrices[1] * group_gains[1] / group_gains[0]
        )
    strength = float(group_gains @ [matrix.mean() for matrix in matrices])
    planes = []
    for matrix, columns in zip(matrices, (beams, beams - groups[1] + 1), strict=True):
        plane = aligned_zeros(pulses * width)
        scaled = matrix[:, :columns] / strength
        plane.reshape(pulses, width)[:, :columns] = (
            1 / np.maximum(scaled, _LEAST_LATENT_WEIGHT) if latent else scaled
        )
        planes.append(plane)
    return Penalty(latent, pulses, width, *groups, planes[0], planes[1]), strength
