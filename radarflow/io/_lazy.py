"""Dask arrays of a file's samples, of which only the slice that is computed is read."""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Read = Callable[[tuple[slice, ...]], np.ndarray]


def lazy_array(read: Read, shape: tuple[int, ...], dtype: np.dtype, chunks: tuple[int, ...]) -> Any:
    """``read`` is given a slice of each axis."""
    import dask.array as da

    meta = np.empty((0,) * len(shape), dtype)
    name = f"read-{uuid.uuid4().hex}"
    return da.from_array(_Source(read, shape, dtype), chunks, name, meta=meta)


@dataclass(frozen=True)
class _Source:
    """Dask joins any index that follows to that of the chunk, so this must take them all."""

    read: Read
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        spans: list[slice] = []
        within: list[Any] = []
        for index in key:
            if index is None or isinstance(index, slice):
                spans += [] if index is None else [index]
                within.append(index and slice(None))
            else:
                places = np.arange(self.shape[len(spans)])[index]
                first, last = (np.min(places), np.max(places)) if np.size(places) else (0, -1)
                spans.append(slice(int(first), int(last) + 1))
                within.append(places - first)
        return self.read((*spans, *[slice(None)] * (self.ndim - len(spans))))[tuple(within)]
