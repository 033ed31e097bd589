"""``process``: one volume, from store to store."""

import os
from datetime import UTC, datetime

import xarray as xr

from radarflow._version import __version__
from radarflow.cube._store import (
    StorageOptions,
    Url,
    check_target,
    open_cube,
    open_product,
    write_store,
)
from radarflow.pipeline._cluster import use_cluster
from radarflow.pipeline._progress import show_progress
from radarflow.pipeline._recipe import RecipeSource, apply_recipe, load_recipe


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
        Replace an existing product.
    progress
        Show a progress bar on standard error.
    storage_options
        Passed to fsspec.
    """
    recipe = load_recipe(recipe)
    product = apply_recipe(open_cube(source, storage_options=storage_options), recipe)
    check_target(target, "product", overwrite, storage_options)
    product = product.assign_attrs(
        radarflow_version=__version__,
        radarflow_recipe=recipe.model_dump_json(exclude_none=True),
        radarflow_source=os.fspath(source),
        history=f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} processed by radarflow {__version__}",
    )
    with use_cluster(workers=workers, scheduler=scheduler), show_progress(progress):
        write_store(product, target, "product", overwrite, storage_options)
    return open_product(target, storage_options=storage_options)
