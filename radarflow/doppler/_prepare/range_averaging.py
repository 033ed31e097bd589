"""``range_average``: each gate's neighbours become further looks at it.

That pools their covariances before anything is estimated, where an average of their moments would
keep each one's bias, and mix velocities across the fold.
"""

from typing import NamedTuple

import numpy as np

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._prepare.whitening import whitening
from radarflow.doppler._series import Series, Setup, has_flag

_UNPOOLED = QualityFlag.INVALID_INPUT | QualityFlag.ECHO_OFF_GRID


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
        """A pool has the faults of all its gates, and has no signal only if none of them has."""
        pooled, empty = flags[self.neighbours], Flags(QualityFlag.NO_SIGNAL)
        of_any, of_all = np.bitwise_or.reduce(pooled, 1), np.bitwise_and.reduce(pooled, 1)
        return of_any & ~empty | of_all & empty


def averaged_in_range(series: Series, setup: Setup) -> Series:
    """With the neighbours as further looks, each in the units that its ``correction`` gives."""
    if setup.options.range_average == 1:
        return series
    correction = series.correction
    is_sound = np.isfinite((series.level(0) + series.noise[:, 0]) * correction[:, 0])
    is_usable = is_sound & ~has_flag(series.flags[:, 0], _UNPOOLED)
    pool = pool_gates(series.place, is_usable, setup.options.range_average)
    scale = np.sqrt(correction, dtype=np.float32)[:, None, :, None]
    noise = pool.mean(series.noise * correction)
    worth, size = pool.worth(series.floor()[:, 0] * correction[:, 0]), pool.weights.shape[1]
    gain = None
    if setup.options.whiten:
        gates, matrices, factors, worth_of_pools = whitening(series, size, is_usable)
        gain = np.ones(noise.shape)
        gain[gates], worth[gates] = factors[:, None], worth_of_pools

    def as_looks(iq: np.ndarray | None) -> np.ndarray | None:
        if iq is None:
            return None
        iq = iq * scale[:, :, : iq.shape[2]]
        looks = pool.as_looks(iq)
        if setup.options.whiten and gates.size:
            near = iq[pool.neighbours[gates]].reshape(gates.size, size, -1)
            looks[gates] = (matrices @ near).reshape(gates.size, *looks.shape[1:])
        return looks

    total = series.total
    if total is not None:
        is_filtered = pool.mean(np.isfinite(total)) > 0
        total = np.where(np.isnan(total), series.level(0), total) * correction[:, 0]
        total = np.where(is_filtered, pool.mean(total), np.nan)
    return series.but(
        iq=as_looks(series.iq),
        restored=as_looks(series.restored),
        unfiltered=None,
        first_fit=None,
        cross_beside=None
        if series.cross_beside is None
        else pool.mean(series.cross_beside * scale[:, 0, :2, 0].prod(axis=1)),
        spread=None if series.spread is None else pool.mean(series.spread * correction[:, 0]),
        noise=noise,
        noise_gain=gain,
        beside=None if series.beside is None else pool.mean(series.beside * correction),
        share=None if series.share is None else 1 - pool.mean(1 - series.share),
        total=total,
        worth=series.looks() * worth,
        flags=pool.flags(series.flags),
        correction=np.ones_like(correction),
    )


def pool_gates(place: np.ndarray, is_usable: np.ndarray, count: int) -> Pool:
    """Centred windows of ``count`` gates. An even count takes half of a gate at each end.

    ``place`` rises by 1 from a gate to the next, and by more across a break. A gate that is not
    usable is in no pool but its own, and alone there.
    """
    offsets = np.arange(-(count // 2), count // 2 + 1)
    own = np.arange(place.size)[:, None]
    neighbours = np.clip(own + offsets, 0, place.size - 1)
    is_in = (place[neighbours] == place[own] + offsets) & is_usable[neighbours] & is_usable[own]
    weights = (is_in | (offsets == 0)) * np.where(2 * np.abs(offsets) == count, 0.5, 1)
    return Pool(np.where(is_in, neighbours, own), weights / weights.sum(axis=1, keepdims=True))


def places_along_rays(cells: int, ray_gates: int) -> np.ndarray:
    """Numbers for cells that come ray after ray, with a break between rays."""
    return (np.arange(cells // ray_gates)[:, None] * (ray_gates + 1) + np.arange(ray_gates)).ravel()
