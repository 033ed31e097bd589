"""Where a part's samples come from: a store, or raw files. The runner knows no more.

Time series are read straight from their files. Other raw files are first made into a cube.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import StoreError
from radarflow._storage.arrays import checksum
from radarflow._storage.folders import is_temporary
from radarflow._storage.format import KIND
from radarflow._storage.location import Location
from radarflow._storage.staging import attributes_at
from radarflow._storage.stores import open_store, write_store
from radarflow._warnings import warn
from radarflow.cube import load_small, open_cube, stored_form, unpacked
from radarflow.io import (
    Layout,
    Recording,
    first_filled,
    first_time,
    is_series,
    open_raw,
    series_layout,
)
from radarflow.pipeline._provenance import INPUT, MISREAD, is_misread

# By dimension: a slice, or the indices of rays that go round the circle.
Selection = Mapping[str, slice | np.ndarray]

_RECORDING = "recording.npz"


@dataclass(frozen=True)
class Source:
    """``scratch`` is a folder of this attempt's own, which every worker sees."""

    location: Location
    layout: Any
    is_raw: bool
    scratch: Location

    @property
    def cube(self) -> Location:
        return self.scratch if self.is_raw else self.location

    def kept(self, key: str) -> list[Any]:
        """Where a worker keeps this input open from one part to the next."""
        # A resumed attempt may read it from another place, or with other credentials.
        return _kept(repr((self.scratch.url, self.scratch.options, vars(self.location), key)))

    def files(self) -> list[Location]:
        """A folder of time series has several."""
        if isinstance(self.layout, Layout) or getattr(self.layout, "volume", "file") == "file":
            return [self.location]
        names = filter(is_data, self.location.children())
        return [self.location / name for name in sorted(names, key=_by_numbers)] or [self.location]


def is_data(name: str) -> bool:
    return not (name.startswith(".") or is_temporary(name))


def _by_numbers(name: str) -> list[Any]:
    """So that cut2 comes before cut10."""
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]


def survey(source: Source, check: Callable[[xr.Dataset], Any]) -> Any:
    """Look the input over, once for a volume. Returns plain JSON, which every part is given.

    ``check`` sees a cube before any long work is done on it.
    """
    if not source.is_raw:
        return None
    files = source.files()
    if is_series(first_filled(files), source.layout):
        recording = Recording.scan(files, series_layout(source.layout), source.scratch)
        recording.metadata.attrs["source_files"] = [file.name for file in files]
        (source.scratch / _RECORDING).write(content := recording.to_bytes())
        source.kept(seal := checksum(content).hex())[:] = [recording]
        return seal
    with ExitStack() as scratch:
        check(cube := open_raw(files, source.layout, scratch))
        write_store(
            stored_form(cube), source.cube.url, "cube", True, source.cube.options, "threads"
        )
    return None


def is_intact(source: Source, notes: Any) -> bool:
    """Whether what ``survey`` left in the scratch folder can still be used, on resuming."""
    if notes:
        content = (source.scratch / _RECORDING).read() or b""
        return checksum(content).hex() == notes and _recording(source, notes).source.is_intact()
    try:
        if source.is_raw:
            cube = open_lazy(source, notes)
            abs(cube["iq" if "iq" in cube else "spectrum"]).max().compute(scheduler="synchronous")
    except StoreError:
        return False
    return True


def open_lazy(source: Source, notes: Any) -> xr.Dataset:
    """The cube, with lazy samples and its metadata in memory. Its chunks become the parts."""
    if notes:
        # A part reads as many bytes of the file's 16-bit pairs as it would of a cube.
        return _recording(source, notes).lazy(itemsize=4)
    attributes = attributes_at(source.cube) or {}
    is_product = attributes.get(KIND) == "product"
    url, options = source.cube.url, source.cube.options
    cube = _open_product(url, options) if is_product else open_cube(url, storage_options=options)
    if "ray_elevation" in cube.variables and is_misread(attributes, cube.variables):
        warn(f"{source.cube} was made {MISREAD}; ingest that file again", stacklevel=2)
    return cube


def _open_product(url: str, options: Mapping[str, Any]) -> xr.Dataset:
    product = open_store(url, "product", options)
    for variable in product.variables.values():
        if variable.chunks is not None and "range" not in variable.dims:
            variable.load(scheduler="synchronous")
    # It describes the input of this product, and not of the next.
    product.attrs.pop(INPUT, None)
    return product


def read_part(source: Source, notes: Any, selection: Selection) -> xr.Dataset:
    """A part of the cube, in memory."""
    if notes:
        return _recording(source, notes).part(selection)
    kept = source.kept("cube")
    with source.cube.failing("read"):
        if not kept:
            cube = open_store(source.cube.url, None, source.cube.options, with_dask=False)
            kept.append(load_small(cube))
        return unpacked(kept[0].isel(selection).compute())


def _recording(source: Source, seal: str) -> Recording:
    if not (kept := source.kept(seal)):
        content = (source.scratch / _RECORDING).read() or b""
        if checksum(content).hex() != seal:
            raise StoreError(f"the index of {source.location} is lost or damaged; run again")
        kept.append(Recording.from_bytes(content, source.files(), source.scratch))
    return kept[0]


@lru_cache(maxsize=8)
def _kept(_key: str) -> list[Any]:
    return []


@contextmanager
def glance(source: Source) -> Iterator[xr.Dataset]:
    """The lazy cube, with nothing written to ``scratch``."""
    with ExitStack() as scratch:
        yield (
            open_raw(source.files(), source.layout, scratch)
            if source.is_raw
            else open_lazy(source, None)
        )


def start_time(source: Source) -> np.datetime64 | None:
    """When the volume began, if it says."""
    first = source.files()[0]
    has_headers = source.is_raw and is_series(first, source.layout)
    if has_headers and (time := first_time(first, series_layout(source.layout))) is not None:
        return time
    with glance(source) as cube:
        times = (
            np.ravel(cube["time"].values) if "time" in cube.variables else np.array([], "M8[ns]")
        )
    times = times[~np.isnat(times)]
    return times.min() if times.size else None
