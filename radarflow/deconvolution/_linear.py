"""Tikhonov (Liu's eq. 7) and adaptive (eq. 8) regularisation, with Morozov's rule.

Both solutions are ``H^T g(H H^T) y``, with ``g(e) = e^(order - 1) / (e^order + alpha)`` of order
1 or 2. A whole periodic line is diagonal under the FFT. For the others, Lanczos's iteration finds
the eigenvalues that matter to ``y``.
"""

import numpy as np
import scipy
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow.deconvolution._blur import Blur, adjoint, forward, scratch_for, transfer_function

_LOG_ALPHA_RANGE = (-28.0, 5.0)
_BISECTIONS = 28
_LANCZOS_STEPS = (32, 64, 128, 256, 512, 1024, 2048)
# Doubling the steps about squares the error, so the result is far better than this change.
_TOLERANCE = 1e-4


def regularise(
    blur: Blur, power: np.ndarray, kp: np.ndarray | None, alpha: float | None, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """The scenes of (line, sample) with NaN for gaps, and each line's alpha."""
    known = np.isfinite(power)
    power = np.where(known, power, 0)
    allowed = np.zeros(len(power))
    if kp is not None:
        allowed = np.sum(np.where(known, kp**2 / (1 + kp**2), 0) * power**2, axis=-1)
    scenes, alphas = np.empty(power.shape), np.empty(len(power))
    whole = known.all(axis=1) & blur.periodic
    if whole.any():
        scenes[whole], alphas[whole] = _circulant(blur, power[whole], allowed[whole], alpha, order)
    for line in np.flatnonzero(~whole):
        scene, alphas[line] = _krylov(blur, power[line], known[line], allowed[line], alpha, order)
        scenes[line] = scene[blur.lead : blur.lead + blur.samples]
    return scenes, alphas


def _circulant(
    blur: Blur, power: np.ndarray, allowed: np.ndarray, alpha: float | None, order: int
) -> tuple[np.ndarray, np.ndarray]:
    length = blur.samples
    transfer, spectrum = transfer_function(blur, length), fft.rfft(power)
    gain = np.abs(transfer) ** 2
    alphas = np.array([alpha])
    if alpha is None:
        index = np.arange(gain.size)
        counts = np.where((index == 0) | (2 * index == length), 1, 2)
        alphas = _morozov(gain**order, np.abs(spectrum) ** 2 * (counts / length), allowed)
    spectrum *= transfer.conj() * gain ** (order - 1) / (gain**order + alphas[:, None])
    return fft.irfft(spectrum, length), alphas


def _krylov(
    blur: Blur,
    power: np.ndarray,
    known: np.ndarray,
    allowed: float,
    alpha: float | None,
    order: int,
) -> tuple[np.ndarray, float]:
    size = np.linalg.norm(power)
    scene, scratch = np.zeros(blur.unknowns), scratch_for(blur)
    for steps in _LANCZOS_STEPS:
        basis, diagonal, beside = _lanczos(blur, power / size, known, steps)
        gain, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside)
        gain, parts = np.maximum(gain, 0), size * vectors[0]
        chosen = alpha or _morozov(gain**order, parts[None] ** 2, np.array([allowed]))[0]
        previous = scene.copy()
        filtered = vectors @ (parts * gain ** (order - 1) / (gain**order + chosen))
        adjoint(blur, filtered @ basis, scene, scratch)
        if len(basis) < steps or np.linalg.norm(scene - previous) <= _TOLERANCE * size:
            return scene, chosen
    return scene * np.nan, chosen


@kernel
def _lanczos(
    blur: Blur, start: np.ndarray, known: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Functions of a matrix come out right even though the basis loses its orthogonality."""
    basis, diagonal, beside = np.empty((steps + 1, start.size)), np.empty(steps), np.empty(steps)
    scene, scratch = np.empty(blur.unknowns), scratch_for(blur)
    for index in range(start.size):
        basis[0, index] = start[index]
    for step in range(steps):
        vector = basis[step + 1]
        adjoint(blur, basis[step], scene, scratch)
        forward(blur, scene, vector, scratch)
        before, weight = basis[max(step - 1, 0)], beside[step - 1] if step else 0.0
        diagonal[step] = 0
        for index in range(start.size):
            vector[index] = vector[index] * known[index] - weight * before[index]
            diagonal[step] += vector[index] * basis[step, index]
        energy = 0.0
        for index in range(start.size):
            vector[index] -= diagonal[step] * basis[step, index]
            energy += vector[index] ** 2
        beside[step] = np.sqrt(energy)
        if beside[step] < 1e-13:
            return basis[: step + 1], diagonal[: step + 1], beside[:step]
        for index in range(start.size):
            vector[index] /= beside[step]
    return basis[:steps], diagonal, beside[: steps - 1]


@kernel
def _morozov(gain: np.ndarray, energy: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Per line, the alpha that leaves a squared residual of ``allowed``."""
    alphas = np.empty(len(energy))
    for line in range(len(energy)):
        low, high = _LOG_ALPHA_RANGE
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            alphas[line] = alpha = np.exp(middle)
            residual = 0.0
            for index in range(gain.size):
                residual += energy[line, index] * (alpha / (gain[index] + alpha)) ** 2
            low, high = (low, middle) if residual > allowed[line] else (middle, high)
    return alphas
