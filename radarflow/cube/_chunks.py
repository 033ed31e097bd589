"""The order of dimensions, and the size of chunks."""

from collections.abc import Hashable, Iterable, Mapping

import xarray as xr

from radarflow.cube._variables import WHOLE_DIMS

CHUNK_BYTES = 32 << 20

# Rays stay in one piece where they fit, since noise is estimated along them.
_CUBE_ORDER = ("elevation", "azimuth", "range", "scan", "polarization", *WHOLE_DIMS)
_PRODUCT_ORDER = ("elevation", "azimuth", "range")


def _ending_with(dims: Iterable[Hashable], last: tuple[str, ...]) -> list[Hashable]:
    dims = list(dims)
    others = sorted((dim for dim in dims if dim not in last), key=str)
    return others + [dim for dim in last if dim in dims]


def cube_order(dims: Iterable[Hashable]) -> list[Hashable]:
    return _ending_with(dims, _CUBE_ORDER)


def product_order(dims: Iterable[Hashable]) -> list[Hashable]:
    return _ending_with(dims, _PRODUCT_ORDER)


def plan_chunks(sizes: Mapping[Hashable, int], itemsize: int = 8) -> dict[Hashable, int]:
    """Even chunks of at most ``CHUNK_BYTES``, unless the whole dimensions alone are larger."""
    chunks = {}
    room = CHUNK_BYTES // itemsize
    for dim in reversed(cube_order(sizes)):
        pieces = 1 if dim in WHOLE_DIMS else -(-sizes[dim] // max(room, 1))
        chunks[dim] = -(-sizes[dim] // pieces)
        room = room // chunks[dim] if pieces == 1 else 0
    return chunks


def keep_whole(variable: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """Join the chunks of a lazy variable along ``dims``."""
    split = {dim: -1 for dim in dims if len(variable.chunksizes.get(dim, ())) > 1}
    return variable.chunk(split) if split else variable
