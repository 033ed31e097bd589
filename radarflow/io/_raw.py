"""A variable of a raw file, read without holding it in memory where the format allows."""

import math
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

# Variables that cannot be mapped are unpacked to a scratch file if they are larger than this.
SLAB_BYTES = 64 << 20

View = Callable[[], np.ndarray]


@dataclass(frozen=True)
class RawVariable:
    """``open`` gives a NumPy array or map, or anything else that can be sliced along axis 0."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    units: str | None = None
    # MATLAB 7.3 and Fortran-ordered data are stored with their axes reversed.
    is_reversed: bool = False

    def read(self) -> np.ndarray:
        values = np.array(self.open()[...])
        return values.T if self.is_reversed else values

    def view(self, scratch: ExitStack) -> View:
        """A function that returns the values as an array, mapped afresh so that no page is held."""
        source = self.open()
        if isinstance(source, np.memmap):
            view = self.open
        elif (
            isinstance(source, np.ndarray)
            or math.prod(self.shape) * self.dtype.itemsize <= SLAB_BYTES
        ):
            view = np.asarray(source[...]).view
        else:
            view = spool(lambda: source, self.dtype, scratch)
        return (lambda: view().T) if self.is_reversed else view


Variables = Mapping[str, RawVariable]


def mapped(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> View:
    return lambda: np.memmap(path, dtype, "r", offset, shape)


def spool(open_source: Callable[[], Any], dtype: np.dtype, scratch: ExitStack) -> View:
    """Copy an array to a scratch file in C order, a slab at a time, and map that."""
    shape = open_source().shape
    rows = max(SLAB_BYTES // (math.prod(shape[1:]) * dtype.itemsize), 1)
    path = scratch_path(scratch)
    with path.open("wb") as file:
        for start in range(0, shape[0], rows):
            np.ascontiguousarray(open_source()[start : start + rows], dtype).tofile(file)
    return mapped(path, dtype, 0, shape)


def scratch_path(scratch: ExitStack) -> Path:
    return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="radarflow-"))) / "values"
