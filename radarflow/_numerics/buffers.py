"""Large arrays whose memory is used again.

The system clears every fresh page, which for a part of a volume takes as long as decoding it.
"""

import math
import weakref
from collections import deque
from contextlib import suppress
from typing import Any

import numpy as np

# The allocator keeps smaller blocks by itself, and larger ones are not worth holding on to.
_KEPT_BYTES = range(8 << 20, 128 << 20)
_spare = deque[np.ndarray](maxlen=2)


def recycled_empty(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """As ``np.empty``. The memory comes back once the array and all its views have gone."""
    size = int(math.prod(shape)) * np.dtype(dtype).itemsize
    if size not in _KEPT_BYTES:
        return np.empty(shape, dtype)
    memory = np.empty(0, np.uint8)
    with suppress(IndexError):
        memory = _spare.pop()
    memory = memory if memory.size >= size else np.empty(size, np.uint8)
    # Through a memoryview, so that views count this array as their base.
    array = np.frombuffer(memory[:size].data, dtype)
    weakref.finalize(array, _spare.append, memory).atexit = False
    return array.reshape(shape)
