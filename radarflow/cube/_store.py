"""Cubes and products in Zarr stores, on disk or behind an fsspec URL."""

import os
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from radarflow._errors import DataError, ExistsError, MissingError, StoreError
from radarflow.cube._checks import checked_cube
from radarflow.cube._chunks import cube_order, plan_chunks
from radarflow.cube._format import KIND, Kind, check_format, format_attributes

Url = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

COMPLETE = "radarflow_complete"

# Variables up to this size are metadata: read at once, so that they are checked at once.
_EAGER_BYTES = 1 << 20


def write_cube(
    cube: xr.Dataset, url: Url, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Store a cube as Zarr, in chunks of whole rays with checksums.

    Parameters
    ----------
    cube
        From :func:`make_cube` or ``beamform``. A lazy cube is computed as it is written.
    url
        A path or an fsspec URL.
    overwrite
        Replace a cube that is already there, once the new one is whole.
    storage_options
        Passed to fsspec.
    """
    cube = checked_cube(cube).transpose(*cube_order(cube["iq"].dims), ...)
    chunks = plan_chunks(cube["iq"].sizes)
    large = {
        name: variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims})
        for name, variable in cube.data_vars.items()
        if name == "iq" or variable.nbytes > _EAGER_BYTES
    }
    write_store(cube.assign(large), url, "cube", overwrite, storage_options)


def open_cube(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a stored cube: the samples lazily, the metadata at once, and checked."""
    cube = open_store(url, "cube", storage_options)
    with reading(url):
        for name, variable in cube.variables.items():
            if name != "iq" and variable.chunks is not None and variable.nbytes <= _EAGER_BYTES:
                variable.load(scheduler="synchronous")
    return checked_cube(cube)


def open_product(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a finished product lazily."""
    return open_store(url, "product", storage_options)


def open_store(url: Url, kind: Kind | None, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a finished store of the given kind, or of any kind."""
    attributes = read_attributes(url, storage_options)
    if attributes is None:
        raise MissingError(f"there is no Zarr store at {url}; check the path, or ingest raw files")
    check_format(attributes)
    found = attributes.get(KIND, kind)
    if kind not in (None, found):
        raise DataError(f"{url} is a {found}, not a {kind}; give a {kind}")
    if attributes.get(COMPLETE) is False:
        raise StoreError(f"{url} is unfinished; run the command that wrote it again")
    with reading(url):
        return xr.open_zarr(_zarr_store(url, storage_options), decode_timedelta=False)


def read_attributes(url: Url, storage_options: StorageOptions = None) -> dict[str, Any] | None:
    """The attributes of the Zarr group at ``url``, or None if there is none."""
    with reading(url):
        try:
            return dict(zarr.open_group(_zarr_store(url, storage_options), mode="r").attrs)
        except (FileNotFoundError, NotADirectoryError):
            return None


@contextmanager
def reading(url: Url) -> Iterator[None]:
    """Report a failure to decode a store as one line."""
    try:
        yield
    except (ValueError, KeyError, TypeError, ImportError) as error:
        raise StoreError(f"cannot read {url} ({error}); restore it, or write it again") from error


def write_store(
    dataset: xr.Dataset,
    url: Url,
    kind: Kind,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a Dataset whole or not at all."""
    filesystem, path = fsspec.url_to_fs(os.fspath(url), **(storage_options or {}))
    replacing = check_target(url, kind, overwrite, storage_options)
    suffix = f".{uuid.uuid4().hex[:8]}.new" if replacing else ""
    store = _zarr_store(os.fspath(url).rstrip("/") + suffix, storage_options)
    dataset = dataset.drop_encoding().assign_attrs(format_attributes(kind) | {COMPLETE: False})
    dataset = dataset.assign(
        {name: v.astype(object) for name, v in dataset.variables.items() if v.dtype.kind == "U"}
    )
    try:
        dataset.to_zarr(
            store,
            mode="w",
            zarr_format=3,
            consolidated=False,
            write_empty_chunks=True,
            encoding={name: _encoding(variable) for name, variable in dataset.variables.items()},
        )
        zarr.open_group(store, mode="r+").attrs[COMPLETE] = True
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
            zarr.consolidate_metadata(store)
    except BaseException:
        if filesystem.exists(path + suffix):
            filesystem.rm(path + suffix, recursive=True)
        raise
    if replacing:
        filesystem.rm(path, recursive=True)
        filesystem.mv(path + suffix, path, recursive=True)


def check_target(
    url: Url, kind: Kind, overwrite: bool, storage_options: StorageOptions = None
) -> bool:
    """Whether writing to ``url`` replaces a store. Raises if it may not."""
    filesystem, path = fsspec.url_to_fs(os.fspath(url), **(storage_options or {}))
    if not filesystem.exists(path) or (filesystem.isdir(path) and not filesystem.ls(path)):
        return False
    if (read_attributes(url, storage_options) or {}).get(KIND) != kind:
        raise ExistsError(f"{url} exists and is not a {kind}, so it stays; choose another output")
    if not overwrite:
        raise ExistsError(f"{url} exists; choose another output, or replace it with --overwrite")
    return True


def _zarr_store(url: Url, storage_options: StorageOptions) -> Any:
    filesystem, path = fsspec.url_to_fs(os.fspath(url), **(storage_options or {}))
    if "file" in filesystem.protocol:
        return zarr.storage.LocalStore(path)
    return zarr.storage.FsspecStore.from_url(
        os.fspath(url), storage_options=dict(storage_options or {})
    )


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    # I/Q is noise-like and does not compress. Without a fill value a lost chunk reads as zeros.
    if variable.dtype.kind == "c":
        return {
            "compressors": [Crc32cCodec()],
            "fill_value": complex(np.nan, np.nan),
            "_FillValue": None,
        }
    encoding: dict[str, Any] = {"compressors": [ZstdCodec(level=1), Crc32cCodec()]}
    if variable.dtype.kind == "f":
        encoding["fill_value"] = np.nan
    return encoding
