"""Grids of cell centres, and angles."""

from typing import Any

import numpy as np


def bin_edges(centres: np.ndarray, lone_width: float = 1.0) -> np.ndarray:
    """Edges halfway between the centres, and as far again at the ends."""
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5]) * lone_width
    extended = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (extended[:-1] + extended[1:]) / 2


def wrapped(degrees: Any) -> Any:
    """An angle, or a difference of two, from -180 up to 180."""
    return (degrees + 180) % 360 - 180


@np.errstate(invalid="ignore")
def mean_where(values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Along the last axis. NaN, and no warning, where none is chosen."""
    return np.sum(values, axis=-1, where=chosen) / np.sum(chosen, axis=-1)


def median_of_known(values: np.ndarray) -> np.ndarray:
    """Of each row's values that are not NaN, and NaN without a warning if there are none."""
    middle = np.count_nonzero(~np.isnan(values), axis=1) // 2
    return np.take_along_axis(np.sort(values, axis=1), middle[:, None], axis=1)[:, 0]
