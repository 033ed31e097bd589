"""Run the readers' kernels once, so that Numba's cache holds them."""

import numpy as np

from radarflow.io._time_series._pulse_table import Coding
from radarflow.io._time_series._rvp_text import COLUMNS, walk
from radarflow.io._time_series._words import WORD_BYTES, decoded, gather


def warm_readers() -> None:
    walk(np.zeros(8, np.uint8), 0, np.empty((1, COLUMNS)))
    for kind in ("vaisala", "float32"):
        words = np.empty((1, 1, 2), f"u{WORD_BYTES[kind]}")
        gather(
            np.frombuffer(bytes(8), np.uint8), np.zeros((2, 1), int), np.ones(2, np.int32), words
        )
        decoded(words, Coding(kind), np.ones(2), np.zeros(2))
