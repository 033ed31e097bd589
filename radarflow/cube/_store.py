"""Cubes and products in Zarr stores, on disk or behind an fsspec URL."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec

from radarflow._errors import DataError, ExistsError, MissingError, StoreError
from radarflow.cube._checks import checked_cube, samples_of
from radarflow.cube._chunks import cube_order, plan_chunks
from radarflow.cube._format import KIND, Kind, check_format, format_attributes
from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.cube._staging import COMPLETE, attributes_at, finished_at, staging
from radarflow.cube._variables import SAMPLES
from radarflow.cube._verified import VerifiedStore, checksummed_arrays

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
    write_store(stored_form(cube), url, "cube", overwrite, storage_options)


def stored_form(cube: xr.Dataset) -> xr.Dataset:
    """The cube in the order and the chunks of a store."""
    samples = samples_of(cube := checked_cube(cube, allow_spectra=True))
    cube = cube.transpose(*cube_order(samples.dims), ...)
    chunks = plan_chunks(samples.sizes)
    large = {
        name: variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims})
        for name, variable in cube.data_vars.items()
        if name in SAMPLES or variable.nbytes > _EAGER_BYTES
    }
    return cube.assign(large)


def open_cube(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a stored cube: the samples lazily, the metadata at once, and checked."""
    return checked_cube(load_small(open_store(url, "cube", storage_options)), allow_spectra=True)


def open_product(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a finished product lazily."""
    return open_store(url, "product", storage_options)


def load_small(dataset: xr.Dataset) -> xr.Dataset:
    for name, variable in dataset.variables.items():
        if name not in SAMPLES and variable.chunks is not None and variable.nbytes <= _EAGER_BYTES:
            variable.load(scheduler="synchronous")
    return dataset


def open_store(url: Url, kind: Kind | None, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a finished store of the given kind, or of any kind."""
    store = Location.of(url, storage_options)
    attributes = attributes_at(store)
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
    return open_arrays(store)


def open_arrays(store: Location, with_dask: bool = True) -> xr.Dataset:
    with store.failing("read"):
        verified = VerifiedStore(store.zarr_store(read_only=True), store, checksummed_arrays(store))
        dataset = xr.open_zarr(verified, chunks={} if with_dask else None, decode_timedelta=False)
    dataset.attrs.pop(COMPLETE, None)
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
        is_replacing = check_target(url, kind, overwrite, storage_options)
        work = stage.begin("write")
        try:
            write_arrays(dataset.assign_attrs(format_attributes(kind)), work, scheduler=scheduler)
        except BaseException:
            stage.clear()
            if not is_replacing:
                (stage.store / "zarr.json").remove()
            raise
        stage.publish(work)


def write_arrays(
    dataset: xr.Dataset, store: Location, compute: bool = True, scheduler: str | None = None
) -> None:
    """Without ``compute``, lazy variables are only declared."""
    dataset = dataset.drop_encoding()
    dataset = dataset.assign(
        {name: v.astype(object) for name, v in dataset.variables.items() if v.dtype.kind == "U"}
    )
    dataset.to_zarr(
        store.zarr_store(),
        mode="w",
        zarr_format=3,
        consolidated=False,
        write_empty_chunks=True,
        chunkmanager_store_kwargs={"scheduler": scheduler} if scheduler else None,
        encoding={name: _encoding(variable) for name, variable in dataset.variables.items()},
        compute=compute,  # type: ignore[call-overload]
    )
    # Set, not scoped: a scoped filter is not safe among threads.
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    zarr.consolidate_metadata(store.zarr_store())


def check_target(
    url: Url, kind: Kind, overwrite: bool, storage_options: StorageOptions = None
) -> bool:
    """Whether writing to ``url`` replaces a finished store. Raises if it may not."""
    store = Location.of(url, storage_options)
    is_taken = finished_at(store, kind) is not None
    if is_taken and not overwrite:
        raise ExistsError(f"{store} exists; choose another output, or replace it with --overwrite")
    return is_taken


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
