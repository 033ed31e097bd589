"""``range_average``: each gate's neighbours become further looks at it.

That pools their covariances before anything is estimated, where an average of their moments would
keep each one's bias, and mix velocities across the fold.
"""

from typing import NamedTuple

import numpy as np

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._options import MomentOptions


class Pool(NamedTuple):
    """Each gate's ``neighbours`` and their ``weights``, which add up to 1, as (gate, neighbour)."""

    neighbours: np.ndarray
    weights: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of (gate, ...)."""
        weights = self.weights.reshape(*self.weights.shape, *[1] * (values.ndim - 1))
        return np.sum(values[self.neighbours] * weights, axis=1)

    def worth(self, noise: np.ndarray) -> np.ndarray:
        """How many gates of equal noise would make a mean as steady (Satterthwaite)."""
        parts = self.weights * np.where(noise > 0, noise, 1)[self.neighbours]
        # Rounded, so that gates share their detection thresholds.
        return np.round(parts.sum(axis=1) ** 2 / np.sum(parts**2, axis=1), 1)

    def as_looks(self, iq: np.ndarray) -> np.ndarray:
        """(gate, look, ...) with more looks, scaled so that their mean power is the pool's."""
        scale = np.sqrt(self.weights * self.weights.shape[1], dtype=np.float32)
        looks = iq[self.neighbours] * scale.reshape(*scale.shape, *[1] * (iq.ndim - 1))
        return looks.reshape(len(iq), -1, *iq.shape[2:])

    def flags(self, flags: np.ndarray) -> np.ndarray:
        """A beamformer's word that there is no signal stands only if it does in the whole pool."""
        empty = Flags(QualityFlag.NO_SIGNAL)
        return flags & (np.bitwise_and.reduce(flags[self.neighbours], axis=1) | ~empty)


def pool_gates(place: np.ndarray, is_usable: np.ndarray, options: MomentOptions) -> Pool:
    """Centred windows of ``range_average`` gates. An even count takes half of a gate at each end.

    ``place`` rises by 1 from a gate to the next, and by more across a break. A gate that is not
    usable is in no pool but its own, and alone there.
    """
    count = options.range_average
    offsets = np.arange(-(count // 2), count // 2 + 1)
    own = np.arange(place.size)[:, None]
    neighbours = np.clip(own + offsets, 0, place.size - 1)
    is_in = (place[neighbours] == place[own] + offsets) & is_usable[neighbours] & is_usable[own]
    weights = (is_in | (offsets == 0)) * np.where(2 * np.abs(offsets) == count, 0.5, 1)
    return Pool(np.where(is_in, neighbours, own), weights / weights.sum(axis=1, keepdims=True))


def places_along_rays(cells: int, ray_gates: int) -> np.ndarray:
    """Numbers for cells that come ray after ray, with a break between rays."""
    return (np.arange(cells // ray_gates)[:, None] * (ray_gates + 1) + np.arange(ray_gates)).ravel()
