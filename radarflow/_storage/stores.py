"""Datasets in Zarr stores, written whole or not at all, and read with their checksums."""

import json
import uuid
from contextlib import suppress
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from radarflow._errors import DataError, ExistsError, MissingError, StoreError
from radarflow._storage.arrays import (
    METADATA,
    Array,
    Document,
    Written,
    arrays_of,
    declared,
    write_blocks,
)
from radarflow._storage.format import (
    CHECKSUM,
    COMPLETE,
    KIND,
    Kind,
    check_format,
    format_attributes,
)
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import Attempt, Staging, attributes_at, finished_at, staging
from radarflow._storage.verified import VerifiedStore, has_every_chunk


def open_store(
    url: Url, kind: Kind | None, storage_options: StorageOptions = None, with_dask: bool = True
) -> xr.Dataset:
    """Open a finished store of the given kind, or of any kind."""
    store = Location.of(url, storage_options)
    with store.failing("read"):
        text = (store / METADATA).read()
        root = None if text is None else json.loads(text)
        attributes = (store / ".zattrs").read_json() if root is None else root.get("attributes", {})
    if attributes is None:
        raise MissingError(
            f"there is no Zarr store at {store}; check the path, or ingest raw files"
        )
    check_format(attributes)
    found = attributes.get(KIND, kind)
    if kind not in (None, found):
        raise DataError(f"{store} is a {found}, not a {kind}; give a {kind}")
    if attributes.get(COMPLETE) is False:
        raise StoreError(f"{store} is unfinished; run the command that wrote it again")
    return open_arrays(store, root, with_dask, has_every_chunk(text or b""))


def open_arrays(
    store: Location, root: Document | None, with_dask: bool = True, is_full: bool = True
) -> xr.Dataset:
    """Open the arrays that ``root`` lists, published or not. Zarr 2 has no root."""
    with store.failing("read"):
        dataset = xr.open_zarr(
            VerifiedStore(store, root, is_full),
            chunks={} if with_dask else None,
            decode_timedelta=False,
            zarr_format=2 if root is None else 3,
            consolidated=None if root is None else bool(root.get("consolidated_metadata")),
        )
    for name in (COMPLETE, CHECKSUM):
        dataset.attrs.pop(name, None)
    return dataset


def read_attributes(url: Url, storage_options: StorageOptions = None) -> dict[str, Any] | None:
    """The attributes of the Zarr group at ``url``, or None if there is none."""
    return attributes_at(Location.of(url, storage_options))


def write_store(
    dataset: xr.Dataset,
    url: Url,
    kind: Kind,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
    scheduler: str | None = None,
) -> None:
    """Write a Dataset whole or not at all."""
    with staging(Location.of(url, storage_options), kind) as stage:
        if stage.old is not None and not overwrite:
            raise _exists(stage.store)
        try:
            write_whole(
                dataset.assign_attrs(format_attributes(kind, dataset.variables)),
                stage,
                stage.begin("write"),
                scheduler,
            )
        except BaseException:
            # The next run clears what cannot be cleared now.
            with suppress(StoreError):
                stage.abandon()
            raise


def write_whole(
    dataset: xr.Dataset, stage: Staging, attempt: Attempt, scheduler: str | None = None
) -> None:
    """Write and publish a Dataset. Each Dask chunk is computed and stored by one task."""
    lazy = {str(name): v for name, v in dataset.variables.items() if v.chunks is not None}
    chunks = {
        name: {dim: max(*sizes, 1) for dim, sizes in variable.chunksizes.items()}
        for name, variable in lazy.items()
    }
    root = declared(dataset, chunks, attempt.taken)
    attempt.declare(root)
    written = write_loaded(dataset, root, attempt.store)
    tasks = [
        lazy[name]
        .chunk(chunks[name])
        .data.map_blocks(
            partial(_write_chunk, attempt, array),
            chunks=(1,) * len(array.dims),
            meta=np.empty((0,) * len(array.dims), object),
            name=f"write-{uuid.uuid4().hex}",
        )
        for name, array in arrays_of(root).items()
        if name in lazy and lazy[name].size
    ]
    with attempt.store.failing("write"):
        for results in dask.compute(*tasks, scheduler=scheduler):
            for chunk in np.ravel(results):
                written |= chunk
    stage.publish(root, written)


def write_loaded(dataset: xr.Dataset, root: Document, store: Location) -> Written:
    """Write the variables that are not lazy."""
    blocks = [
        block
        for name, array in arrays_of(root).items()
        if dataset.variables[name].chunks is None
        for block in array.blocks(dataset.variables[name].values, {})
    ]
    return write_blocks(store, blocks)


def _write_chunk(attempt: Attempt, array: Array, values: Any, block_id: Any = ()) -> np.ndarray:
    attempt.check_current()
    written = write_blocks(attempt.store, [(array, block_id, np.asarray(values))])
    return np.full((1,) * len(array.dims), written, object)


def check_target(
    url: Url, kind: Kind, overwrite: bool, storage_options: StorageOptions = None
) -> None:
    """Raise if a store of this kind may not be written to ``url``."""
    store = Location.of(url, storage_options)
    if finished_at(store, kind) is not None and not overwrite:
        raise _exists(store)


def _exists(store: Location) -> ExistsError:
    return ExistsError(f"{store} exists; choose another output, or replace it with --overwrite")
