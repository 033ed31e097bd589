"""One variable of an archive, read from its products and put on their common grid."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from radarflow._errors import StoreError
from radarflow._storage.location import Location
from radarflow._warnings import warn
from radarflow.cube import QualityFlag
from radarflow.pipeline._archive._grid import own_places
from radarflow.pipeline._archive._reader import ProductReader

_FILLS = {"f": np.nan, "c": np.nan, "M": np.datetime64("NaT", "ns"), "O": ""}
# Products that a process keeps open, at a few kB each. Ours: two months of five-minute volumes.
_MOST_KEPT = 20_000


@dataclass(frozen=True, eq=False)
class Stack:
    """An array along time and ``dims``. Each of the ``stores`` gives the steps up to its ``ends``.

    ``grid`` has each dimension's values, or its size if it has none.
    """

    name: str
    dims: Sequence[str]
    dtype: np.dtype
    grid: Mapping[str, Any]
    stores: Sequence[Location]
    ends: np.ndarray
    token: str

    @property
    def shape(self) -> tuple[int, ...]:
        axes = (self.grid[dim] for dim in self.dims)
        return int(self.ends[-1]), *(axis if isinstance(axis, int) else len(axis) for axis in axes)

    def read(self, steps: np.ndarray, *wanted: np.ndarray) -> np.ndarray:
        """At these indices along time, and along each of ``dims``."""
        fill = (
            QualityFlag.INVALID_INPUT
            if self.name == "quality_flag"
            else _FILLS.get(self.dtype.kind, 0)
        )
        block = np.full((len(steps), *map(len, wanted)), fill, self.dtype)
        owners = np.searchsorted(self.ends, steps, "right")

        def fill_rows(rows: np.ndarray) -> None:
            owner = owners[rows[0]]
            own_steps = steps[rows] - (self.ends[owner - 1] if owner else 0)
            kept = _kept(self.stores[owner].url, self.token)
            try:
                self._fill(block, rows, own_steps, wanted, kept.opened(self.stores[owner]))
            except StoreError:
                # It may have been replaced since it was opened.
                self._fill(block, rows, own_steps, wanted, kept.opened(self.stores[owner], True))

        if block.size:
            runs = np.split(np.arange(owners.size), np.flatnonzero(np.diff(owners)) + 1)
            self.stores[0].each(fill_rows, runs)
        return block

    def _fill(
        self,
        block: np.ndarray,
        rows: np.ndarray,
        steps: np.ndarray,
        wanted: Sequence[np.ndarray],
        product: "_Placed",
    ) -> None:
        if self.name not in product.reader:
            return
        targets, sources = [rows], {"time": steps}
        for dim, indices in zip(self.dims, wanted, strict=True):
            own = product.indices(dim, self.grid[dim])[indices]
            targets.append(np.flatnonzero(own >= 0))
            sources[dim] = own[targets[-1]]
            if not targets[-1].size:
                return
        spans = {dim: slice(*_bounds(own)) for dim, own in sources.items()}
        dims, values = product.reader.read(self.name, spans)
        for axis, dim in enumerate(dims):
            if not _is_run(sources[dim]):
                values = values.take(sources[dim] - spans[dim].start, axis)
        values = values.transpose([dims.index(dim) for dim in sources if dim in dims])
        values = values[tuple(slice(None) if dim in dims else None for dim in sources)]
        # Slices copy many times faster than indices do, and at most one axis is usually ragged.
        if sum(not _is_run(own) for own in targets) > 1:
            block[np.ix_(*targets)] = values
        else:
            block[tuple(slice(*_bounds(own)) if _is_run(own) else own for own in targets)] = values


def _bounds(indices: np.ndarray) -> tuple[int, int]:
    if indices.size == 1:
        return int(indices[0]), int(indices[0]) + 1
    return int(indices.min()), int(indices.max()) + 1


def _is_run(indices: np.ndarray) -> bool:
    return indices.size == 1 or bool(np.all(np.diff(indices) == 1))


class _Placed:
    """An open product, and its place on an archive's grid."""

    def __init__(self, store: Location) -> None:
        self.reader = ProductReader(store)
        self._indices: dict[str, np.ndarray] = {}
        self._lock = threading.Lock()

    def indices(self, dim: str, axis: Any) -> np.ndarray:
        """For each place of the grid, the product's index there, or -1."""
        with self._lock:
            if dim not in self._indices:
                self._indices[dim] = self._found(dim, axis)
        return self._indices[dim]

    def _found(self, dim: str, axis: Any) -> np.ndarray:
        if isinstance(axis, int):
            return np.where(np.arange(axis) < self.reader.size(dim), np.arange(axis), -1)
        values = np.atleast_1d(self.reader.read(dim).values)
        if values.shape == axis.shape and np.all(values == axis):
            return _in_order(axis.size)
        found = own_places(dim, axis, values)
        if lost := np.count_nonzero((found < 0) & pd.notna(values)):
            warn(
                f"{lost} values along {dim} of {self.reader.store} find no free place on the "
                "common grid, and are left out of the archive; open that product alone to see "
                "them",
                stacklevel=2,
            )
        indices = np.full(axis.size, -1, np.int32)
        indices[found[found >= 0]] = np.flatnonzero(found >= 0)
        return indices


@lru_cache(maxsize=64)
def _in_order(size: int) -> np.ndarray:
    return np.arange(size)


class _Kept:
    """So that the variables of an archive, on any number of threads, open a product once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._product: _Placed | None = None

    def opened(self, store: Location, anew: bool = False) -> _Placed:
        with self._lock:
            if anew or self._product is None:
                self._product = _Placed(store)
            return self._product


_KEEPING = threading.Lock()


def _kept(url: str, token: str) -> _Kept:
    with _KEEPING:
        return _one_kept(url, token)


@lru_cache(maxsize=_MOST_KEPT)
def _one_kept(_url: str, _token: str) -> _Kept:
    return _Kept()


def axis_of(store: Location, token: str, dim: str) -> np.ndarray:
    """A product's own values along a dimension."""
    return _kept(store.url, token).opened(store).reader.read(dim).values.copy()
