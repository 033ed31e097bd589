"""``process``: one volume, from store to store."""

import logging
from typing import Any

import xarray as xr

from radarflow._storage.format import WARNINGS
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import finished_root
from radarflow._warnings import warn
from radarflow.cube import open_product
from radarflow.io import load_layout
from radarflow.pipeline._archive._index import mark_changing
from radarflow.pipeline._inputs._search import Search
from radarflow.pipeline._inputs._unpacking import one_input
from radarflow.pipeline._progress import progress_bar
from radarflow.pipeline._recipe import RecipeSource, load_recipe
from radarflow.pipeline._runner._volume import Volume
from radarflow.pipeline._runner._workers import Workers, pool_for


def process(
    source: Url,
    target: Url,
    recipe: RecipeSource = None,
    *,
    layout: Any = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Run a recipe on a stored cube or a raw file, store the product, and return it opened.

    A run that was cut short resumes where it stopped. If the product of this input and recipe is
    there already, nothing is done. Given a stored product, it runs the steps that follow the
    moments, and stores a copy with their fields.

    Parameters
    ----------
    source
        The path or fsspec URL of the input. A folder of time-series files is one volume, given a
        layout with ``volume: folder``. A member of a tar or zip is named as in
        ``day.tar/scan.rvp``.
    target
        The path or fsspec URL of the product.
    recipe
        The steps to run, as a YAML file, a dict or a ``Recipe``. Without one, the moments of a beam
        cube are estimated with the default options.
    layout
        How to read a raw file, as for ``ingest``.
    workers
        The number of local worker processes to start. By default the active Dask client is used, or
        else all local cores.
    scheduler
        The address of a running Dask cluster, in place of ``workers``.
    overwrite
        Replace an existing product, once the new one is whole.
    progress
        Show a progress bar on standard error.
    storage_options
        Options for fsspec, such as credentials, if the input or the product is at a URL.

    Examples
    --------
    >>> import radarflow as rf, xarray as xr
    >>> rain = xr.Dataset({"signal_power": 100.0, "VRADH": 7.0, "WRADH": 2.0})
    >>> cube = rf.simulate.simulate_cube(
    ...     rain.expand_dims(range=100), wavelength=0.032, prt=4e-4, pulses=64
    ... )
    >>> rf.write_cube(cube, "rain.zarr")
    >>> product = rf.process("rain.zarr", "fields.zarr", {"moments": {"method": "auto"}})
    >>> round(float(product.VRADH.mean()))
    7
    """
    origin, store = (Location.of(url, storage_options) for url in (source, target))
    layout = None if layout is None else load_layout(layout)
    recipe = load_recipe(recipe)
    with one_input(origin, Search(layout), store.parent) as origin:
        volume, root = (
            Volume(origin, store, recipe, layout, overwrite),
            finished_root(store, "product"),
        )
        # A product that is there already is judged here, so that no cluster is started for it.
        identity = volume.identify() if root and not overwrite else None
        if identity and volume.is_current(root, identity):
            logging.getLogger("radarflow").info("%s exists and is up to date", store)
            volume.tidy(identity)
        else:
            with pool_for(workers, scheduler) as pool, progress_bar("parts", progress) as update:
                team = Workers(pool, (origin, store))
                finished = volume.run(
                    team, volume.identify(team.call), update, lambda _: mark_changing(store)
                )
            for text in finished.root["attributes"].get(WARNINGS, []):
                warn(text, stacklevel=2)
    return open_product(target, storage_options=storage_options)
