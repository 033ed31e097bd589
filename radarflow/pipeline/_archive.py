"""``open_archive``: many products as one Dataset along time."""

import warnings
from collections.abc import Iterable

import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.cube._format import KIND
from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.cube._staging import COMPLETE, attributes_at
from radarflow.cube._store import open_product
from radarflow.pipeline._inputs import find_sources

# Rays of different volumes are the same ray if they are closer than this share of a step.
_SAME_RAY = 0.5


def open_archive(
    products: Url | Iterable[Url], *, storage_options: StorageOptions = None
) -> xr.Dataset:
    """Open products lazily as one Dataset, in order of ``time``, each volume's start.

    ``products`` is a batch's folder, or anything else that ``batch`` takes as inputs. The rays' own
    times become ``ray_time``. Rays are matched to the nearest of the earliest volume; all other
    coordinates must agree. Unfinished products are left out, with a warning.
    """
    volumes = []
    for store in find_sources(products, storage_options):
        attributes = attributes_at(store) or {}
        if attributes.get(COMPLETE) is False:
            warnings.warn(f"{store} is unfinished, and is left out", stacklevel=2)
        elif attributes.get(KIND) == "product":
            volumes.append(_as_step(store))
    if not volumes:
        raise DataError("no finished product was found; give the folder that batch wrote")
    volumes.sort(key=lambda volume: volume["time"].values[0])
    try:
        return xr.concat(
            [_on_rays_of(volumes[0], volume) for volume in volumes],
            "time",
            data_vars="all",
            coords="minimal",
            compat="override",
            join="exact",
            combine_attrs="drop_conflicts",
        )
    except ValueError as error:
        raise DataError(
            f"the products lie on different grids ({error}); open them in groups"
        ) from None


def _as_step(store: Location) -> xr.Dataset:
    product = open_product(store.url, storage_options=store.options)
    if "time" not in product.variables:
        raise DataError(f"{store} has no time; give its cube one, in the layout or in make_cube")
    start = product["time"].compute(scheduler="synchronous").min().values
    # The radar may move between volumes, so its site goes along time, too.
    steps = product.rename(time="ray_time").reset_coords().expand_dims(time=[start])
    return steps.set_coords(
        [name for name in steps.data_vars if name in product.coords or name == "ray_time"]
    )


def _on_rays_of(first: xr.Dataset, volume: xr.Dataset) -> xr.Dataset:
    if "azimuth" not in first.indexes or "azimuth" not in volume.indexes:
        return volume
    if first.indexes["azimuth"].equals(volume.indexes["azimuth"]):
        return volume
    wanted, found = first["azimuth"].variable.to_base_variable(), volume["azimuth"].values
    offsets = abs(wrapped(wanted - xr.Variable("ray", found)))
    step = abs(wrapped(wanted[1:] - wanted[:-1])).median()
    if wanted.size != found.size or not offsets.min("ray").max() <= _SAME_RAY * step:
        raise ValueError("their rays differ")
    return volume.isel(azimuth=offsets.argmin("ray").values).assign_coords(
        azimuth=first["azimuth"].variable
    )
