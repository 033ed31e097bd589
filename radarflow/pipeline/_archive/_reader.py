"""Read pieces of a product's arrays, at a cost that an archive can pay for every product.

To open a product with xarray takes ten times as long as to read one of its chunks. So our own
chunks are decoded here, and xarray is left with the stores that another program has written.
"""

import itertools
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radarflow._storage.arrays import METADATA, Array, arrays_of
from radarflow._storage.format import COMPLETE, KIND, check_format
from radarflow._storage.location import Location
from radarflow._storage.stores import open_store
from radarflow._storage.verified import has_every_chunk, sound_chunk


class Piece(NamedTuple):
    dims: list[str]
    values: np.ndarray


class ProductReader:
    """It asks for the product's root once, and keeps little of it."""

    def __init__(self, store: Location) -> None:
        self.store = store
        with store.failing("read"):
            arrays = _own_arrays((store / METADATA).read())
        self._arrays = arrays or {}
        self._foreign = None
        if arrays is None:
            self._foreign = open_store(store.url, "product", store.options, with_dask=False)

    def __contains__(self, name: str) -> bool:
        return name in (self._arrays if self._foreign is None else self._foreign.variables)

    def size(self, dim: str) -> int:
        """0 for a dimension that it lacks."""
        if self._foreign is not None:
            return self._foreign.sizes.get(dim, 0)
        found = (a for a in self._arrays.values() if dim in a.dims)
        return next((a.document["shape"][a.dims.index(dim)] for a in found), 0)

    def read(self, name: str, spans: Mapping[str, slice] | None = None) -> Piece:
        """The values may be read-only. A dimension without a span is read whole."""
        if self._foreign is None:
            array = self._arrays[name]
            return Piece(array.dims, self._assembled(array, spans or {}))
        with self.store.failing("read"):
            variable: xr.Variable = self._foreign.variables[name].to_base_variable()
            variable = variable.isel(spans or {}, missing_dims="ignore")
            return Piece(list(map(str, variable.dims)), variable.values)

    def _assembled(self, array: Array, spans: Mapping[str, slice]) -> np.ndarray:
        sizes = zip(array.dims, array.document["shape"], strict=True)
        wanted = [range(size)[spans.get(dim, slice(None))] for dim, size in sizes]
        cuts = list(itertools.product(*map(_cuts, wanted, array.chunks)))

        def read(cut: tuple[tuple[int, slice, slice], ...]) -> np.ndarray:
            content = sound_chunk(self.store, array.key(tuple(number for number, _, _ in cut)))
            key: Any = (*(inside for _, inside, _ in cut), ...)
            with self.store.failing("read"):
                return array.decoded(content)[key]

        if len(cuts) == 1:
            return read(cuts[0])
        pieces = self.store.each(read, cuts)
        values = np.empty([len(span) for span in wanted], pieces[0].dtype if pieces else float)
        for cut, piece in zip(cuts, pieces, strict=True):
            values[tuple(place for _, _, place in cut)] = piece
        return values


def _cuts(span: range, chunk: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that a span meets: its number, and their overlap in it and in the span."""
    cuts = []
    for number in range(span.start // chunk, -(-span.stop // chunk)):
        origin = number * chunk
        start, stop = max(span.start, origin), min(span.stop, origin + chunk)
        inside, place = (slice(start - at, stop - at) for at in (origin, span.start))
        cuts.append((number, inside, place))
    return cuts


def _own_arrays(text: bytes | None) -> dict[str, Array] | None:
    """None unless this is the root of a finished product as radarflow wrote it."""
    if text is None or not has_every_chunk(text):
        return None
    root = json.loads(text)
    attributes = root.get("attributes", {})
    if attributes.get(KIND) != "product" or attributes.get(COMPLETE) is False:
        return None
    check_format(attributes)
    return _shared(json.dumps(root.get("consolidated_metadata")))


@lru_cache(maxsize=256)
def _shared(listed: str) -> dict[str, Array] | None:
    """Most products of an archive have the same arrays, and so share one description."""
    arrays = arrays_of({"consolidated_metadata": json.loads(listed)})
    return arrays if arrays and all(array.is_plain for array in arrays.values()) else None
