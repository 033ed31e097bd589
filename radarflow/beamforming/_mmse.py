"""MMSE (eq. 30): minimum-variance beams, whose powers are the model of the next iteration.

The plain twin is ``mmse`` in the tests' ``plain_beamforming``.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, load, padded, splat, store, total
from radarflow.beamforming._estimate import Estimate
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._matrices import (
    FULL,
    column_energies,
    normalise,
    product,
    row_energy,
    with_quadrature,
    zero_matrix,
)
from radarflow.beamforming._minimum_variance import (
    Model,
    Scratch,
    model_of,
    scratch_for,
    unit_gain_weights,
)
from radarflow.beamforming._options import BeamformOptions

# Directions weaker than this hold no echo, even 100 dB over the noise.
_RANK_SHARE = 1e-6
_TOLERANCE = 1e-3


class MmseBeamformer:
    """Yoshikawa's iteration, on data in the left singular vectors."""

    def __init__(self, geometry: Geometry, options: BeamformOptions) -> None:
        basis = geometry.basis
        self.rank = rank = basis.rank(_RANK_SHARE)
        self._model = model_of(basis.right[:, :rank] * basis.singular[:rank], geometry.angles.size)
        self._phase = geometry.centre_phase.astype(np.complex64)[:, None]
        self._limits = options.tolerance or _TOLERANCE, options.max_iterations

    def __call__(self, projected: np.ndarray, noise: np.ndarray) -> Estimate:
        model, beams, (cells, _, pulses) = self._model, len(self._phase), projected.shape
        rank, floats = len(model.columns), padded(2 * pulses)
        samples = np.zeros((cells, rank, floats // 2), np.complex64)
        samples[..., :pulses] = projected if model.parts == 1 else with_quadrature(projected)
        iq = np.empty((cells, beams, floats), np.float32)
        noise_gain = np.empty((cells, padded(beams)), np.float32)
        iterations, converged = np.zeros(cells, np.int32), np.zeros(cells, bool)
        work = (
            zero_matrix(rank, floats),
            zero_matrix(rank, beams),
            zero_matrix(beams, floats),
            np.empty(beams, np.float32),
        )
        _iterate(
            samples.view(np.float32),
            noise.astype(float) * pulses,
            model,
            *self._limits,
            scratch_for(model),
            work,
            (iq, noise_gain, iterations, converged),
        )
        found = iq.view(np.complex64)[..., :pulses] * self._phase
        return Estimate(found, noise[:, None] * noise_gain[:, :beams], iterations, converged)


@kernel
def _iterate(
    samples: np.ndarray,
    noise_energy: np.ndarray,
    model: Model,
    tolerance: float,
    max_iterations: int,
    scratch: Scratch,
    work: tuple[np.ndarray, ...],
    results: tuple[np.ndarray, ...],
) -> None:
    own, weights, output, power = work
    iq, noise_gain, iterations, converged = results
    for cell in range(len(samples)):
        scale, first = normalise(samples, cell, own), cell * output.size
        # A model without echo gives the Fourier beams, which are the start.
        for beam in range(power.size):
            power[beam] = 0
        for iteration in range(max_iterations + 1):
            unit_gain_weights(model, power, noise_energy[cell] / scale**2, scratch, weights)
            product(weights, True, own, output, power.size, len(own), FULL)
            energy, change = 0.0, splat(0)
            for beam in range(power.size):
                power[beam] = row_energy(output, beam)
                energy += power[beam]
            for at in range(0, output.size, LANES):
                step = load(output, at) - load(iq, first + at)
                change += step * step
                store(iq, first + at, load(output, at))
            iterations[cell] = iteration
            if iteration and total(change) <= tolerance**2 * energy:
                converged[cell] = True
                break
        for at in range(first, first + output.size, LANES):
            store(iq, at, load(iq, at) * scale)
        column_energies(weights, noise_gain[cell])
