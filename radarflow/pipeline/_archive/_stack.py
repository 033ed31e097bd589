"""One variable of an archive, read from its products and put on their common grid."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from radarflow._storage.location import Location
from radarflow._storage.stores import open_store
from radarflow.cube import QualityFlag
from radarflow.pipeline._archive._grid import own_places
from radarflow.pipeline._provenance import SOURCE

_FILLS = {"f": np.nan, "c": np.nan, "M": np.datetime64("NaT", "ns"), "O": ""}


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

    @property
    def ndim(self) -> int:
        return 1 + len(self.dims)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        steps, *wanted = (
            np.atleast_1d(np.arange(size)[part]) for size, part in zip(self.shape, key, strict=True)
        )
        fill = (
            QualityFlag.INVALID_INPUT
            if self.name == "quality_flag"
            else _FILLS.get(self.dtype.kind, 0)
        )
        block = np.full((steps.size, *map(len, wanted)), fill, self.dtype)
        owners = np.searchsorted(self.ends, steps, "right")
        for owner in np.unique(owners):
            product = opened_product(self.stores[owner], self.token)
            if self.name in product.variables:
                rows = np.flatnonzero(owners == owner)
                with self.stores[owner].failing("read"):
                    self._fill(
                        block,
                        rows,
                        steps[rows] - (self.ends[owner - 1] if owner else 0),
                        wanted,
                        product,
                    )
        return block[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]

    def _fill(
        self,
        block: np.ndarray,
        rows: np.ndarray,
        steps: np.ndarray,
        wanted: list[np.ndarray],
        product: xr.Dataset,
    ) -> None:
        targets, sources = [rows], {"time": steps}
        for dim, indices in zip(self.dims, wanted, strict=True):
            own = self._own_indices(dim, product)[indices]
            targets.append(np.flatnonzero(own >= 0))
            sources[dim] = own[own >= 0]
        if all(own.size for own in sources.values()):
            variable = product.variables[self.name].to_base_variable()
            spans = {
                dim: slice(sources[dim].min(), sources[dim].max() + 1)
                for dim in map(str, variable.dims)
            }
            part = (
                variable.isel(spans)
                .compute()
                .isel({d: sources[d] - span.start for d, span in spans.items()})
            )
            block[np.ix_(*targets)] = part.set_dims(
                {dim: own.size for dim, own in sources.items()}
            ).values

    def _own_indices(self, dim: str, product: xr.Dataset) -> np.ndarray:
        """For each place of the grid, the product's index there, or -1."""
        axis = self.grid[dim]
        if isinstance(axis, int):
            return np.where(np.arange(axis) < product.sizes.get(dim, 0), np.arange(axis), -1)
        values = np.atleast_1d(product[dim].values)
        found = own_places(dim, axis, values)
        if lost := np.count_nonzero((found < 0) & pd.notna(values)):
            warnings.warn(
                f"{lost} values along {dim} of {product.attrs.get(SOURCE, 'a product')} crowd "
                "others, and are left out of the archive; open that product alone to see them",
                stacklevel=2,
            )
        indices = np.full(axis.size, -1)
        indices[found[found >= 0]] = np.flatnonzero(found >= 0)
        return indices


def opened_product(store: Location, token: str) -> xr.Dataset:
    """Without Dask, and kept for the other variables of the archive with this ``token``."""
    if not (kept := _kept(store.url, token)):
        kept.append(open_store(store.url, "product", store.options, with_dask=False))
    return kept[0]


@lru_cache(maxsize=64)
def _kept(_url: str, _token: str) -> list[xr.Dataset]:
    return []
