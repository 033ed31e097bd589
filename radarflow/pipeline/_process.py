"""``process``: one volume, from store to store."""

import logging

import xarray as xr

from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.cube._store import open_cube, open_product
from radarflow.pipeline._cluster import client_for
from radarflow.pipeline._progress import progress_bar
from radarflow.pipeline._recipe import RecipeSource, apply_recipe, load_recipe
from radarflow.pipeline._volume import Volume


def process(
    source: Url,
    target: Url,
    recipe: RecipeSource = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Run a recipe on a stored cube, store the product, and return it opened.

    A run that was cut short resumes where it stopped. If the product of this cube and recipe is
    there already, nothing is done.

    Parameters
    ----------
    source, target
        Paths or fsspec URLs.
    recipe
        A YAML file, a dict or a ``Recipe``. A beam cube needs none.
    workers, scheduler
        The size of a local cluster to start, or the address of a running one. By default the
        active Dask client is used, or else all local cores.
    overwrite
        Replace an existing product, once the new one is whole.
    progress
        Show a progress bar on standard error.
    storage_options
        Passed to fsspec, for whichever of the two is a URL.
    """
    places = (Location.of(url, storage_options) for url in (source, target))
    volume = Volume(next(places), next(places), load_recipe(recipe), overwrite=overwrite)
    # Building the graph finds a recipe that does not suit the cube, before anything is written.
    apply_recipe(open_cube(source, storage_options=storage_options), volume.recipe)
    if volume.is_finished():
        logging.getLogger("radarflow").info("%s exists and is up to date", volume.target)
        volume.tidy()
    else:
        with client_for(workers, scheduler) as client, progress_bar("parts", progress) as update:
            volume.run(client, update)
    return open_product(target, storage_options=storage_options)
