"""``open_cube``: a stored cube or raw files, lazily."""

import atexit
import os
from collections.abc import Iterable
from contextlib import ExitStack

import xarray as xr

from radarflow import cube as cubes
from radarflow._errors import SettingsError
from radarflow._storage.format import KIND
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import attributes_at
from radarflow.io._ingest import LayoutSource, load_layout, locations, open_raw


def open_cube(
    url: Url | Iterable[Url],
    *,
    layout: LayoutSource | None = None,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Open and check a stored cube or a raw file, with lazy samples.

    The headers of a time-series file are read at once, and the samples of each ray when they are
    needed. Nothing is copied to disk, even if the file is compressed.

    Parameters
    ----------
    url
        The path or URL of a cube or a raw file; or several raw files, as for ``ingest``.
    layout
        How to read raw files, as for ``ingest``.
    storage_options
        Options for fsspec, such as credentials, if the path is a URL.
    """
    files = locations(url, storage_options)
    if len(files) == 1 and not _is_raw(files[0], has_layout=layout is not None):
        if layout is not None:
            raise SettingsError(f"{files[0]} is no raw file; leave out the layout")
        return cubes.open_cube(files[0].url, storage_options=files[0].options)
    with ExitStack() as opened:
        given = None if layout is None else load_layout(layout)
        cube = open_raw(files, given, opened, in_place=True)
        if "fixed_angle" not in cube.variables:
            # A container's open file or scratch copy must outlive every array made of it.
            atexit.register(opened.pop_all().close)
    return cube


def open_any(url: Url, layout: LayoutSource | None, storage_options: StorageOptions) -> xr.Dataset:
    """A product if that is what is there, and otherwise a cube."""
    if not isinstance(url, str | os.PathLike):
        raise SettingsError(f"a {type(url).__name__} cannot be opened; give a path or a URL")
    place = Location.of(url, storage_options)
    if not place.is_file() and (attributes_at(place) or {}).get(KIND) == "product":
        return cubes.open_product(url, storage_options=storage_options)
    return open_cube(url, layout=layout, storage_options=storage_options)


def _is_raw(place: Location, has_layout: bool) -> bool:
    """A store of another program is raw, if a layout says how to read it."""
    return place.is_file() or (has_layout and KIND not in (attributes_at(place) or {}))
