"""The most probable positive scene, under multiplicative noise and a smooth logarithm u.

The cost is ``sum((y / f + log f) / kp^2) + weight / 2 * sum(differences(u)^2)`` with ``f = H e^u``:
gamma noise with Liu's mean and variance. Gauss-Newton steps come from conjugate gradients,
preconditioned by the prior plus a diagonal.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.deconvolution._blur import Blur, adjoint, forward, scratch_for

# The limits are ours.
_MAX_STEPS = 100  # Gauss-Newton steps
_MAX_INNER_STEPS = 25  # conjugate-gradient steps in each
_INNER_REDUCTION = 0.25  # share of the residual at which those end
_LEAST_GAIN = 2e-3  # log-probability per sample that a step must gain
_MAX_LOG_STEP = 3.0  # of the scene's natural logarithm, in one step
_DAMPING = 1e-3  # added to the Hessian's diagonal


def most_probable(
    blur: Blur,
    power: np.ndarray,
    kp: np.ndarray,
    logs: np.ndarray,
    orders: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """The scenes of positive (line, sample) with NaN for gaps, from the start ``logs``."""
    known, end = np.isfinite(power), blur.lead + blur.samples
    measured, precision = (
        np.ascontiguousarray(np.where(known, values, 0), float) for values in (power, kp**-2.0)
    )
    starts = logs[:, np.clip(np.arange(blur.unknowns) - blur.lead, 0, blur.samples - 1)]
    scenes = np.ascontiguousarray(starts, float)
    _fit_lines(blur, measured, precision, scenes, orders, weights)
    return scenes[:, blur.lead : end]


@kernel
def _fit_lines(
    blur: Blur,
    measured: np.ndarray,
    precision: np.ndarray,
    lines: np.ndarray,
    orders: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Turn the start of each line's logarithm into its scene."""
    for line in range(len(lines)):
        scene = _fit(
            blur, measured[line], precision[line], lines[line], orders[line], weights[line]
        )
        for index in range(scene.size):
            lines[line, index] = scene[index]


@kernel
def _fit(
    blur: Blur,
    measured: np.ndarray,
    precision: np.ndarray,
    u: np.ndarray,
    order: int,
    weight: float,
) -> np.ndarray:
    scene, pull, downhill, moved = np.empty((4, u.size))
    predicted, slope, curvature = np.empty((3, blur.samples))
    scratch = scratch_for(blur)

    def cost(at: np.ndarray) -> float:
        for index in range(at.size):
            scene[index] = np.exp(at[index])
        forward(blur, scene, predicted, scratch)
        _prior(at, order, weight, blur.periodic, pull, scratch)
        total = _dot(at, pull) / 2
        for index in range(predicted.size):
            total += precision[index] * (
                measured[index] / predicted[index] + np.log(predicted[index])
            )
        return total

    best = cost(u)
    for _ in range(_MAX_STEPS):
        for index in range(predicted.size):
            ratio = measured[index] / predicted[index]
            slope[index] = precision[index] * (1 - ratio) / predicted[index]
            curvature[index] = precision[index] * (1 + ratio) / 2
        adjoint(blur, slope, downhill, scratch)
        for index in range(u.size):
            downhill[index] = -(scene[index] * downhill[index] + pull[index])
        step = _newton_step(blur, scene, predicted, curvature, downhill, order, weight)
        longest = _MAX_LOG_STEP
        for index in range(u.size):
            longest = max(longest, abs(step[index]))
        length = _MAX_LOG_STEP / longest
        if length * _dot(step, downhill) < _LEAST_GAIN * blur.samples:
            for index in range(u.size):
                scene[index] = np.exp(u[index] + length * step[index])
            return scene
        for _ in range(20):
            for index in range(u.size):
                moved[index] = u[index] + length * step[index]
            trial = cost(moved)
            if trial <= best:
                break
            length *= 0.4
        for index in range(u.size):
            u[index] += length * step[index]
        best = trial
    scene[:] = np.nan
    return scene


@kernel
def _newton_step(
    blur: Blur,
    scene: np.ndarray,
    predicted: np.ndarray,
    curvature: np.ndarray,
    downhill: np.ndarray,
    order: int,
    weight: float,
) -> np.ndarray:
    step, direction, image, pull, smoothed, scaled, residual = np.zeros((7, scene.size))
    samples, sample_weights = np.empty((2, blur.samples))
    scratch = scratch_for(blur)
    for index in range(samples.size):
        samples[index] = curvature[index] / predicted[index]
        sample_weights[index] = samples[index] / predicted[index]
    # The row sums of the data term's Hessian bound it from above.
    adjoint(blur, samples, image, scratch)
    for index in range(scene.size):
        image[index], residual[index] = scene[index] * image[index] + _DAMPING, downhill[index]
    factors = _factorise(image, order, weight)
    size = first = 0.0
    for iteration in range(_MAX_INNER_STEPS):
        _back_substitute(factors, residual, smoothed)
        previous, size = size, _dot(residual, smoothed)
        first = first if iteration else size
        if size <= _INNER_REDUCTION**2 * first:
            break
        carry = size / previous if iteration else 0.0
        for index in range(scene.size):
            direction[index] = smoothed[index] + carry * direction[index]
            scaled[index] = scene[index] * direction[index]
        forward(blur, scaled, samples, scratch)
        for index in range(samples.size):
            samples[index] *= sample_weights[index]
        adjoint(blur, samples, image, scratch)
        _prior(direction, order, weight, blur.periodic, pull, scratch)
        for index in range(scene.size):
            image[index] = scene[index] * image[index] + pull[index] + _DAMPING * direction[index]
        length = size / _dot(direction, image)
        for index in range(scene.size):
            step[index] += length * direction[index]
            residual[index] -= length * image[index]
    return step


@kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for index in range(a.size):
        total += a[index] * b[index]
    return total


@kernel
def _laplacian(u: np.ndarray, periodic: bool, out: np.ndarray) -> None:
    last = u.size - 1
    for index in range(last - 1):
        out[np.uint64(index + 1)] = 2 * u[np.uint64(index + 1)] - u[index] - u[np.uint64(index + 2)]
    across = u[0] - u[last] if periodic else 0.0
    out[0], out[last] = u[0] - u[1] + across, u[last] - u[last - 1] - across


@kernel
def _prior(
    u: np.ndarray, order: int, weight: float, periodic: bool, out: np.ndarray, scratch: np.ndarray
) -> None:
    """The prior's gradient."""
    if order == 2:
        bends = scratch[0, : u.size]
        _laplacian(u, periodic, bends)
        if not periodic:
            bends[0] = bends[-1] = 0
        u = bends
    _laplacian(u, periodic, out)
    for index in range(out.size):
        out[index] *= weight


@kernel
def _factorise(diagonal: np.ndarray, order: int, weight: float) -> np.ndarray:
    """L D L^T of the diagonal plus an open line's prior: the inverse of D, and L's two bands."""
    size = diagonal.size
    stencil = (1.0, -1.0, 0.0) if order == 1 else (1.0, -2.0, 1.0)
    bands = np.zeros((3, size + 2))
    for index in range(size):
        bands[0, index] = diagonal[index]
    for row in range(size - order):
        for a in range(3):
            for b in range(a, 3):
                bands[b - a, row + a] += weight * stencil[a] * stencil[b]
    for index in range(size):
        inverse, near, far = 1 / bands[0, index], bands[1, index], bands[2, index]
        bands[0, index + 1] -= near * near * inverse
        bands[1, index + 1] -= near * far * inverse
        bands[0, index + 2] -= far * far * inverse
        bands[0, index], bands[1, index], bands[2, index] = inverse, near * inverse, far * inverse
    return bands


@kernel
def _back_substitute(factors: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    pending = later = 0.0
    for index in range(out.size):
        value = right[index] - pending
        pending, later = later + factors[1, index] * value, factors[2, index] * value
        out[index] = value * factors[0, index]
    following = beyond = 0.0
    for back in range(out.size):
        at = np.uint64(out.size - 1 - back)
        out[at] = (out[at] - factors[2, at] * beyond) - factors[1, at] * following
        following, beyond = out[at], following
