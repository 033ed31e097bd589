"""Whether a gate holds more than noise."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from radarflow._screening.noise import detection_threshold

if TYPE_CHECKING:
    from radarflow.doppler._options import MomentOptions


def is_noise(
    power: np.ndarray,
    noise: np.ndarray,
    samples: np.ndarray | int,
    options: MomentOptions,
    share: float = 1.0,
) -> np.ndarray:
    """Whether noise explains a mean of so many ``samples``, at this share of ``false_alarm``."""
    is_one = np.ptp(samples) == 0
    counts, inverse = (np.ravel(samples)[:1], 0) if is_one else np.unique_inverse(samples)
    return power <= noise * detection_threshold(counts, share * options.false_alarm)[inverse]
