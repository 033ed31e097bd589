"""What a beamformer returns for a block of cells."""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """Beams (cell, beam, pulse), and what the method knows about them."""

    iq: np.ndarray
    noise: np.ndarray | None = None
    iterations: np.ndarray | int = 0
    converged: np.ndarray | bool = True
    off_grid: np.ndarray | bool = False
    # Where iq has a window on: each beam's mean power without it.
    unwindowed_power: np.ndarray | None = None
