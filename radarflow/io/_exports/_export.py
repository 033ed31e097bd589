"""``export``: a product as a CfRadial or ODIM file."""

import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from radarflow._errors import DataError, ExistsError, SettingsError
from radarflow._settings import name_choices
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._warnings import warn
from radarflow.cube import open_product, site_variables
from radarflow.io._exports._cfradial import write_cfradial1, write_cfradial2
from radarflow.io._exports._datatree import volume_groups
from radarflow.io._exports._odim import odim_sweeps, write_odim

# Each format's writer, and how its files are named.
FORMATS: dict[str, tuple[Callable[..., None], str]] = {
    "cfradial1": (write_cfradial1, ".nc"),
    "cfradial2": (write_cfradial2, ".cf2.nc"),
    "odim": (write_odim, ".h5"),
}
UNKNOWN_SOURCE = "NOD:unknown"
_BATCH_BYTES = 16 << 20


def export(
    product: xr.Dataset | Url,
    path: Url,
    *,
    format: str = "cfradial1",
    source: str = UNKNOWN_SOURCE,
    site: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a product as one CfRadial or ODIM file.

    The file appears only once it is complete. Only one sweep is in memory at a time.

    Parameters
    ----------
    product
        A product as ``to_datatree`` takes it, or the path or URL of a stored one.
    path
        The file to write: a path or a URL.
    format
        ``cfradial1``, ``cfradial2`` or ``odim``.
    source
        ODIM's identifier of the radar, such as ``WMO:47937`` or ``NOD:fikor``.
    site
        A dict with any of ``latitude`` and ``longitude`` (degrees), ``altitude`` (m) and ``time``.
        These values replace the product's own.
    overwrite
        Replace an existing file.
    storage_options
        Options for fsspec, such as credentials, if the product or the file is at a URL.

    References
    ----------
    CfRadial 1.5 (NCAR); WMO FM 301, CF-Radial 2; and the OPERA Data Information Model for HDF5,
    version 2.2 (EUMETNET).

    Examples
    --------
    >>> import radarflow as rf, xarray as xr
    >>> scene = rf.simulate.storm_scene([0.5, 1.5], [44, 45, 46], [19_000, 19_500, 20_000])
    >>> radar = {"wavelength": 0.032, "prt": 4e-4, "dbz_offset": -30}
    >>> cube = rf.simulate.simulate_cube(scene, pulses=32, **radar)
    >>> site = {"latitude": 34.8, "longitude": 135.5, "altitude": 80, "time": "2024-05-01T12:00"}
    >>> rf.export(rf.estimate_moments(cube), "volume.nc", site=site)
    >>> xr.load_dataset("volume.nc").sizes["sweep"]
    2
    """
    format = checked_format(format, source)
    target = Location.of(path, storage_options)
    if target.is_local and Path(target.url).is_dir():
        raise ExistsError(f"{target} is a folder; give the name of a file")
    if not overwrite and target.is_file():
        raise ExistsError(f"{target} exists; choose another output, or replace it with --overwrite")
    if format != "odim" and target.name.lower().endswith((".h5", ".hdf", ".hdf5")):
        warn(f"{target} is written as {format}, despite its name; for ODIM, give the format odim")
    if not isinstance(product, xr.Dataset):
        product = open_product(product, storage_options=storage_options)
    write_radar_file(product.assign_coords(site_variables(site or {})), target, format, source)


def checked_format(format: str, source: str) -> str:
    if (format := format.lower()) not in FORMATS:
        raise SettingsError(f"unknown format '{format}'; {name_choices(format, FORMATS)}")
    if not (source.isascii() and re.search(r"(^|,)(NOD|WMO|RAD):[^,]", source)):
        raise SettingsError(f"source '{source}' names no radar; give ASCII text like WMO:47937")
    return format


def write_radar_file(product: xr.Dataset, target: Location, format: str, source: str) -> None:
    if "spectrum" in product:
        raise DataError(f"{format} holds no spectra; export the moments that they give")
    root, sweeps = volume_groups(product)
    write = FORMATS[format][0]
    if format == "odim":
        sweeps = odim_sweeps(sweeps)
        write = partial(write, source=source)
    beside = Path(target.url).parent if target.is_local else None
    if beside:
        beside.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=beside) as folder:
        write(root, sweeps, draft := Path(folder) / "volume", _loaded(sweeps))
        if beside:
            draft.replace(target.url)
        else:
            target.write(draft.read_bytes())


def _loaded(sweeps: list[xr.Dataset]) -> Iterator[xr.Dataset]:
    """In memory, in turn. Small sweeps come several at once, since they tend to share chunks."""
    import dask

    count = max(_BATCH_BYTES // max(sweep.nbytes for sweep in sweeps), 1)
    for first in range(0, len(sweeps), count):
        yield from dask.compute(*sweeps[first : first + count])
