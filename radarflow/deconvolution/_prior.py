"""What a line's logarithm tells about its noise, and about how smooth its scene is."""

import numpy as np
from scipy import fft, special

from radarflow._numerics.jit import kernel
from radarflow.deconvolution._blur import Blur, transfer_function

_DIFFERENCE_ORDER = 4
_LEAST_KP = 1e-3
# Candidates for the prior's weight, in units of 1 / kp^2.
_WEIGHTS = np.geomspace(1e-7, 1e7, 43)


def estimate_kp(power: np.ndarray) -> np.ndarray:
    """Per line, from the roughness that no blurred scene can have. NaN if there is too little."""
    logs = np.log(np.where(power > 0, power, np.nan))
    order = min(_DIFFERENCE_ORDER, power.shape[-1] - 1)
    rough = np.sort(np.abs(np.diff(logs, order)), axis=-1)
    middle = np.count_nonzero(np.isfinite(rough), axis=-1)[:, None] // 2
    spread = special.ndtri(0.75) * np.sqrt(special.comb(2 * order, order))
    return np.maximum(np.take_along_axis(rough, middle, axis=-1) / spread, _LEAST_KP)


@kernel
def filled_logs(power: np.ndarray) -> np.ndarray:
    """The logarithm of positive (line, sample), with straight lines across the gaps."""
    logs = np.log(power)
    for line in logs:
        last = -1
        for index in range(line.size):
            if np.isnan(line[index]):
                continue
            for gap in range(last + 1, index):
                share = (index - gap) / (index - last) if last >= 0 else 0.0
                line[gap] = line[index] + (share * (line[last] - line[index]) if share else 0.0)
            last = index
        line[last + 1 :] = line[last]
    return logs


def choose_prior(
    blur: Blur, logs: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Per line: the order of the differences to penalise (1 or 2), and their weight.

    They are the most likely pair for the linearised model, in which the logarithm of the samples is
    the blurred logarithm of the scene plus white noise of this ``variance``.
    """
    length = blur.samples
    if blur.periodic:
        energy, period = np.abs(fft.rfft(logs, norm="ortho")[:, 1:]) ** 2, length
    else:
        energy, period = fft.dct(logs, norm="ortho")[:, 1:] ** 2, 2 * length
    index = np.arange(1, energy.shape[1] + 1)
    gain = np.abs(transfer_function(blur, period)[index]) ** 2
    roughness = 4 * np.sin(np.pi * index / period) ** 2
    orders, weights = np.repeat([1, 2], _WEIGHTS.size), np.tile(_WEIGHTS, 2)
    expected = 1 + gain / (weights[:, None] * roughness ** orders[:, None])
    # One product per line, so that the rounding does not depend on the chunks.
    misfit = ((energy / variance[:, None])[:, None] @ (1 / expected).T)[:, 0]
    best = np.argmin(misfit + np.log(expected).sum(axis=1), axis=1)
    return orders[best], weights[best] / variance
