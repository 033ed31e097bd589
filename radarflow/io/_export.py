"""``export``: a product as a CfRadial or ODIM file."""

import os
import re
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, ExistsError, SettingsError, check_free
from radarflow._settings import name_choices
from radarflow.cube._build import site_variables
from radarflow.cube._location import StorageOptions, Url
from radarflow.cube._store import open_product
from radarflow.io._datatree import to_datatree

_FORMATS = ("cfradial1", "cfradial2", "odim")
_NO_DATA = -9999.0
# Py-ART finds these by their group.
_INSTRUMENT = ("nyquist_velocity", "prt")


def export(
    product: xr.Dataset | Url,
    path: str | os.PathLike[str],
    *,
    format: str = "cfradial1",
    source: str = "NOD:unknown",
    site: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a product as one radar file, whole or not at all. The volume must fit in memory.

    Parameters
    ----------
    product
        A product as :func:`to_datatree` takes it, or the path or URL of a stored one.
    path
        The local file to write.
    format
        ``cfradial1``, ``cfradial2`` or ``odim``.
    source
        ODIM's identifier of the radar, such as ``WMO:47937`` or ``NOD:fikor``.
    site
        Any of ``latitude``, ``longitude``, ``altitude`` and ``time``, in place of the product's.
    overwrite
        Replace an existing file.
    storage_options
        Passed to fsspec, for the product.
    """
    format = format.lower()
    if format not in _FORMATS:
        raise SettingsError(f"unknown format '{format}'; {name_choices(format, _FORMATS)}")
    if not (source.isascii() and re.search(r"(^|,)(NOD|WMO|RAD):[^,]", source)):
        raise SettingsError(f"source '{source}' names no radar; give ASCII text like WMO:47937")
    if "://" in str(path):
        raise SettingsError("radar files cannot be written to a URL; give a local path")
    path = Path(path)
    if path.is_dir():
        raise ExistsError(f"{path} is a folder; give the name of a file")
    check_free([path], overwrite)
    if not isinstance(product, xr.Dataset):
        product = open_product(product, storage_options=storage_options)
    product = product.assign_coords(site_variables(site or {}))
    if any(variable.chunks for variable in product.variables.values()):
        # Refuse a product that cannot be exported before computing it.
        to_datatree(product.isel(range=slice(1), missing_dims="ignore"))
    tree = to_datatree(product.compute())
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=path.parent) as folder:
        draft = Path(folder) / "volume"
        if format == "odim":
            _write_odim(tree, draft, source)
        else:
            _write_cfradial(tree, draft, format)
        draft.replace(path)


def _write_cfradial(tree: xr.DataTree, path: Path, format: str) -> None:
    import xradar

    start = tree["time_coverage_start"].item()
    groups = {"/": tree.to_dataset()}
    for name, node in tree.children.items():
        sweep = node.to_dataset(inherit=False).swap_dims(azimuth="time").sortby("time")
        sweep["time"].encoding = {"units": f"seconds since {start}", "dtype": "float64"}
        for key, variable in sweep.variables.items():
            if key in _INSTRUMENT:
                variable.attrs["meta_group"] = "instrument_parameters"
            if variable.ndim == 2:
                variable.encoding = {"zlib": True, "complevel": 1}
                if variable.dtype.kind == "f":
                    variable.encoding["_FillValue"] = _NO_DATA
        groups[name] = sweep
    if format == "cfradial2":
        # xradar's own writer drops the Nyquist velocity and the PRT.
        xr.DataTree.from_dict(groups).to_netcdf(path, engine="netcdf4")
    else:
        # Version 1 has character arrays, and no strings.
        groups = {name: _with_bytes(group) for name, group in groups.items()}
        xradar.io.to_cfradial1(xr.DataTree.from_dict(groups), path)


def _with_bytes(group: xr.Dataset) -> xr.Dataset:
    return group.assign({name: v.astype("S") for name, v in group.items() if v.dtype.kind == "U"})


def _write_odim(tree: xr.DataTree, path: Path, source: str) -> None:
    import h5py
    import xradar

    for sweep in tree.children.values():
        if sweep["range"].attrs["spacing_is_constant"] != "true" or sweep.sizes["azimuth"] < 2:
            raise DataError(
                "ODIM needs two or more rays a sweep, and evenly spaced gates; export as cfradial1"
            )
        for variable in sweep.variables.values():
            if variable.ndim == 2 and variable.dtype.kind == "f":
                variable.encoding = {"_FillValue": _NO_DATA, "_Undetect": _NO_DATA + 1}
    xradar.io.to_odim(tree, path, source=source, optional_how=True, compression_opts=1)
    with h5py.File(path, "r+") as file:
        # xradar pairs the first ray's date with the last ray's time.
        start = tree["time_coverage_start"].item()
        file["what"].attrs.modify("time", np.bytes_(start[11:19].replace(":", "")))
        for number, sweep in enumerate(tree.children.values(), 1):
            file[f"dataset{number}/how"].attrs.update(_odim_how(sweep.to_dataset()))


def _odim_how(sweep: xr.Dataset) -> dict[str, np.ndarray | float]:
    """What xradar leaves out, and ray edges that stay right beside a sector's gap."""
    how: dict[str, np.ndarray | float] = {
        str(name): values.values.astype(float)
        for name, values in sweep.data_vars.items()
        if values.dims == ("azimuth",) and values.dtype.kind in "iuf"
    }
    azimuth, elevation = sweep["azimuth"].values, sweep["elevation"].values
    half = min(np.median(np.diff(azimuth)) / 2, 45)
    how |= {"startazA": (azimuth - half) % 360, "stopazA": (azimuth + half) % 360}
    how |= {"startelA": elevation, "stopelA": elevation, "elangles": elevation}
    for name, key, scale in (("nyquist_velocity", "NI", 1), ("wavelength", "wavelength", 100)):
        if name in how:
            values = np.asarray(how.pop(name))
            if np.allclose(values, values[0], rtol=1e-4):
                how[key] = values[0] * scale
            else:
                how[f"ray_{name}"] = values
                warnings.warn(
                    f"ODIM has one {name} a sweep, but it varies by ray; it is in how/ray_{name}, "
                    "where other programs will not look",
                    stacklevel=4,
                )
    return how
