"""An archive's variables as Dask arrays, which read no more of a product than is selected."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from radarflow.pipeline._archive._stack import Stack

_PRODUCTS_A_TASK = 50  # for one gate of each. Ours: a year still gives 2,000 tasks to share.
# By the names of their Dask arrays, for as long as those hold them.
_STACKS: WeakValueDictionary[str, Stack] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class _Selection:
    """A stack, at one index along each of the dimensions that are ``picks``."""

    stack: Stack
    picks: Mapping[str, int]

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(("time", *self.stack.dims), self.stack.shape, strict=True))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for dim, size in self.sizes.items() if dim not in self.picks)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return self.stack.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        """Each dimension is indexed by itself, as Dask means it."""
        parts, wanted = iter(key), []
        for dim, size in self.sizes.items():
            part: Any = self.picks[dim] if dim in self.picks else next(parts, slice(None))
            is_slice = isinstance(part, slice)
            wanted.append(np.arange(*part.indices(size)) if is_slice else np.asarray(part) % size)
        shape = [indices.size for indices in wanted if indices.ndim]
        return self.stack.read(*map(np.atleast_1d, wanted)).reshape(shape)


def lazily(stack: Stack, chunks: tuple[Any, ...]) -> Any:
    lazy = _as_dask(_Selection(stack, {}), chunks, f"{stack.name}-{stack.token}")
    _STACKS[lazy.name] = stack
    return lazy


def at_gate(variable: xr.Variable, picks: Mapping[str, int]) -> xr.Variable:
    """As ``isel``. If the variable is still as it was opened, one task reads many products.

    Dask spends longer on a task than the reading of one gate takes.
    """
    stack = _STACKS.get(variable.data.name) if variable.chunks is not None else None
    if stack is None or variable.dims != ("time", *stack.dims):
        return variable.isel(picks, missing_dims="ignore")
    gate = _Selection(stack, picks)
    steps = _PRODUCTS_A_TASK * int(stack.ends[-1]) // len(stack.stores)
    name = "-".join(map(str, [variable.data.name, *picks.values()]))
    lazy = _as_dask(gate, (steps, *gate.shape[1:]), name)
    return xr.Variable([dim for dim in variable.dims if dim not in picks], lazy, variable.attrs)


def _as_dask(selection: _Selection, chunks: tuple[Any, ...], name: str) -> Any:
    import dask.array as da

    # Only for an array that takes lists of indices does Dask fuse a later slice into the reading.
    meta = np.empty((0,) * selection.ndim, selection.dtype)
    return da.from_array(selection, chunks, name, fancy=True, meta=meta)
