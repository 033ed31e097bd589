"""Cubes and products in Zarr stores, on disk or behind an fsspec URL."""

import xarray as xr

from radarflow._storage.location import StorageOptions, Url
from radarflow._storage.stores import open_store, read_attributes, write_store
from radarflow.cube._checks import checked_cube, samples_of
from radarflow.cube._chunks import cube_order, plan_chunks
from radarflow.cube._packing import unpacked
from radarflow.cube._variables import PULSE_VARIABLES, SAMPLES, SPECTRAL_WINDOW

# Variables up to this size are metadata: read at once, so that they are checked at once.
_EAGER_BYTES = 1 << 20


def write_cube(
    cube: xr.Dataset, url: Url, *, overwrite: bool = False, storage_options: StorageOptions = None
) -> None:
    """Store a cube as Zarr, in chunks of whole rays with checksums.

    Parameters
    ----------
    cube
        A cube, as from ``make_cube`` or ``beamform``. A lazy cube is computed as it is written.
    url
        The path or the fsspec URL of the store.
    overwrite
        Whether to replace an existing cube. It is replaced only once the new one is complete.
    storage_options
        Options for fsspec, such as credentials, if the path is a URL.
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
    """Open and check a stored cube. The samples are lazy, and the metadata are read at once.

    Parameters
    ----------
    url
        The path or the fsspec URL of the store.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.
    """
    # The product of a spectra step is a cube of spectra too.
    is_spectra = SPECTRAL_WINDOW in (read_attributes(url, storage_options) or {})
    stored = load_small(open_store(url, None if is_spectra else "cube", storage_options))
    return checked_cube(unpacked(stored), allow_spectra=True)


def open_product(url: Url, *, storage_options: StorageOptions = None) -> xr.Dataset:
    """Open a finished product lazily.

    Parameters
    ----------
    url
        The path or the fsspec URL of the store.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.
    """
    return open_store(url, "product", storage_options)


def load_small(dataset: xr.Dataset) -> xr.Dataset:
    """Read the metadata into memory, in place."""
    for name, variable in dataset.variables.items():
        is_small = variable.nbytes <= _EAGER_BYTES or name in PULSE_VARIABLES
        if is_small and name not in (*SAMPLES, "packed_iq", "packed_absent", *dataset.indexes):
            variable.load(scheduler="synchronous")
    return dataset
