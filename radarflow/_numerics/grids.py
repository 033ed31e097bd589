"""Grids of cell centres."""

import numpy as np


def bin_edges(centres: np.ndarray, lone_width: float = 1.0) -> np.ndarray:
    """Edges halfway between the centres, and as far again at the ends."""
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5]) * lone_width
    extended = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (extended[:-1] + extended[1:]) / 2
