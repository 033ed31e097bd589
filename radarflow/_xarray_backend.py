"""``engine="radarflow"``. xarray imports this module for any file, so it imports little itself."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import radarflow as rf

_SUFFIXES = (".rvp", ".iwrf", ".iwrf_ts", ".rkc", ".rkr")


class RadarflowBackend(BackendEntrypoint):
    """Opens a raw file or a cube as the cube, and a product as its fields or its sweeps."""

    description = "Raw radar I/Q (RVP, IWRF, RadarKit and others), and radarflow's stores"
    supports_groups = True

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """By the name alone, so that no other file is touched."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fsdecode(filename_or_obj).lower()
        return name.removesuffix(".gz").removesuffix(".bz2").endswith(_SUFFIXES)

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        layout: Any = None,
        storage_options: Any = None,
    ) -> xr.Dataset:
        opened = rf.io.open_any(filename_or_obj, layout, storage_options)
        return _indexed_lazily(opened, drop_variables)

    def open_groups_as_dict(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        storage_options: Any = None,
    ) -> dict[str, xr.Dataset]:
        product = rf.io.open_any(filename_or_obj, None, storage_options)
        tree = rf.io.sweep_tree(product, needs_position=False)
        return {
            node.path: _indexed_lazily(node.to_dataset(inherit=False), drop_variables)
            for node in tree.subtree
        }

    def open_datatree(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        storage_options: Any = None,
    ) -> xr.DataTree:
        groups = self.open_groups_as_dict(
            filename_or_obj, drop_variables=drop_variables, storage_options=storage_options
        )
        return xr.DataTree.from_dict(groups)


class _ComputedSlices(BackendArray):
    """A Dask array as the data of a file: each slice is computed when it is asked for."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._array[key].compute(scheduler="synchronous"))


def _indexed_lazily(dataset: xr.Dataset, dropped: str | Iterable[str] | None) -> xr.Dataset:
    """xarray's own ``chunks`` then says whether to use Dask, and ``{}`` gives our chunks."""
    dataset = dataset.drop_vars(dropped or [], errors="ignore").copy()
    for variable in dataset.variables.values():
        if variable.chunks is not None:
            variable.encoding = {"preferred_chunks": dict(variable.chunksizes)}
            variable.data = indexing.LazilyIndexedArray(_ComputedSlices(variable.data))
    return dataset
