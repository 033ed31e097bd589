"""Scatterometer image reconstruction (Long, Hardin and Whiting 1993)."""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.deconvolution._blur import Blur, adjoint, forward, scratch_for

AUTOMATIC_LIMIT = 1000


@kernel
def reconstruct(
    blur: Blur, power: np.ndarray, kp: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """The scenes of positive (line, sample) with NaN for gaps, and the iterations run.

    With ``iterations`` 0, a line stops once the noise explains its residual.
    """
    scenes, counts = np.empty(power.shape), np.empty(len(power))
    scene, sums, coverage = np.empty((3, blur.unknowns))
    predicted, known = np.empty((2, blur.samples))
    scratch = scratch_for(blur)
    for line in range(len(power)):
        measured, counts[line] = power[line], 0
        count = summed = 0.0
        for index in range(known.size):
            known[index] = np.isfinite(measured[index])
            count, summed = count + known[index], summed + (measured[index] if known[index] else 0)
        adjoint(blur, known, coverage, scratch)
        scene[:] = summed / count
        for _ in range(iterations or AUTOMATIC_LIMIT):
            forward(blur, scene, predicted, scratch)
            misfit = 0.0
            for index in range(known.size):
                error = (measured[index] / predicted[index] - 1) / kp[line, index]
                misfit += error * error if known[index] else 0.0
            if iterations == 0 and misfit <= count:
                break
            _sum_updates(blur, measured, predicted, scene, sums)
            for index in range(scene.size):
                if coverage[index] > 0:
                    scene[index] = sums[index] / coverage[index]
            counts[line] += 1
        for index in range(blur.samples):
            scenes[line, index] = scene[blur.lead + index]
    return scenes, counts


@kernel
def _sum_updates(
    blur: Blur, measured: np.ndarray, predicted: np.ndarray, scene: np.ndarray, sums: np.ndarray
) -> None:
    sums[:] = 0
    for sample in range(measured.size):
        if np.isnan(measured[sample]):
            continue
        level = predicted[sample]
        ratio = np.sqrt(measured[sample] / level)
        for tap in range(blur.taps.size):
            index = blur.source[sample + tap]
            if ratio >= 1:
                update = 1 / ((1 - 1 / ratio) / (2 * level) + 1 / (scene[index] * ratio))
            else:
                update = level * (1 - ratio) / 2 + scene[index] * ratio
            sums[index] += blur.taps[tap] * update
