"""``ingest``: raw files to a stored cube."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError, MissingError, SettingsError
from radarflow._settings import SettingsSource
from radarflow._yaml import read_yaml
from radarflow.cube._build import make_cube
from radarflow.cube._location import StorageOptions, Url
from radarflow.cube._store import check_target, open_cube, stored_form, write_store
from radarflow.cube._variables import COORDINATES
from radarflow.io._formats import open_variables, parsing
from radarflow.io._layout import Layout
from radarflow.io._metadata import file_metadata, typed_metadata
from radarflow.io._samples import read_samples
from radarflow.io._series._options import SeriesLayout
from radarflow.io._series._read import read_series, series_parser
from radarflow.io._sigmf import SUFFIXES, sigmf_layout

LayoutSource = Layout | SeriesLayout | SettingsSource


def ingest(
    files: Url | Iterable[Url],
    target: Url,
    layout: LayoutSource | None = None,
    *,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Convert raw files to one stored cube, and return it opened.

    Parameters
    ----------
    files
        Local RVP, IWRF, MATLAB, .npy, .npz, HDF5, netCDF or flat binary files. Several are joined
        in the order given: as one stream of pulses, or along the layout's ``concat`` dimension.
    target
        A path or an fsspec URL.
    layout
        A YAML file, a dict or a ``Layout``. :func:`suggest_layout` writes one to start from.
        RVP, IWRF and SigMF need none; the first two may take a ``SeriesLayout``.
    overwrite
        Replace an existing cube.
    storage_options
        Passed to fsspec, for the target.
    """
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    if not paths:
        raise SettingsError("there are no files to ingest; give at least one")
    for path in paths:
        if not path.is_file():
            raise MissingError(f"there is no file {path}; check the path")
    with ExitStack() as scratch:
        if _is_series(paths[0], layout):
            options = SeriesLayout.load({} if layout is None else layout)  # type: ignore[arg-type]
            check_target(target, "cube", overwrite, storage_options)
            cube = read_series(paths, options, scratch)
        else:
            layout = _general_layout(paths, layout)
            check_target(target, "cube", overwrite, storage_options)
            joined = _join([_read(path, layout, scratch) for path in paths], paths, layout.concat)
            cube = _as_cube(joined.assign(typed_metadata(layout, joined["iq"].sizes)))
        cube.attrs["source_files"] = [path.name for path in paths]
        # The files are open in this process, so its own threads do the copying.
        write_store(stored_form(cube), target, "cube", overwrite, storage_options, "threads")
    return open_cube(target, storage_options=storage_options)


def needs_layout(path: Path) -> bool:
    return path.suffix not in SUFFIXES and series_parser(path) is None


def load_layout(source: LayoutSource) -> Layout | SeriesLayout:
    """A layout of either kind. One for RVP or IWRF names neither samples nor their dimensions."""
    if isinstance(source, Layout | SeriesLayout):
        return source
    keys = source if isinstance(source, Mapping) else read_yaml(Path(source), "layout")[0]
    is_general = not isinstance(keys, Mapping) or keys.keys() & {"samples", "dims"}
    return Layout.load(source) if is_general else SeriesLayout.load(source)


def _is_series(path: Path, layout: LayoutSource | None) -> bool:
    """Flat binary may begin like anything, so a layout that says so wins."""
    if series_parser(path) is None:
        return False
    return layout is None or getattr(load_layout(layout), "binary", None) is None


def _general_layout(paths: list[Path], layout: LayoutSource | None) -> Layout:
    if layout is None and len(paths) == 1 and paths[0].suffix in SUFFIXES:
        paths[0], layout = sigmf_layout(paths[0])
    if layout is None or isinstance(layout, SeriesLayout):
        raise SettingsError(
            f"{paths[0]} needs a layout of its samples; `radarflow ingest FILE` prints one to "
            "start from"
        )
    return Layout.load(layout)


def _read(path: Path, layout: Layout, scratch: ExitStack) -> xr.Dataset:
    variables = open_variables(path, scratch, layout.binary)
    if variables is None:
        raise DataError(
            f"{path} is not a MATLAB, NumPy, HDF5 or netCDF file; for flat binary, add a line like "
            "'binary: {dtype: int16}' to the layout"
        )
    try:
        with parsing(path):
            iq = read_samples(variables, layout, scratch)
            return xr.Dataset({"iq": iq, **file_metadata(variables, layout, iq.sizes)})
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _join(parts: list[xr.Dataset], paths: list[Path], dim: str) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    try:
        # Even identical samples are joined; other variables only where the files disagree.
        parts = [part if dim in part.dims else _with_dim(part, dim) for part in parts]
        return xr.concat(
            parts, dim, data_vars="different", coords="different", compat="equals", join="exact"
        )
    except ValueError:
        raise DataError(
            f"the files from {paths[0].name} on differ in more than '{dim}'; ingest them one "
            "by one, or set the layout's concat"
        ) from None


def _with_dim(part: xr.Dataset, dim: str) -> xr.Dataset:
    expanded = {
        name: part.variables[name].set_dims((dim, *part[name].dims))
        for name in ("iq", dim)
        if name in part.variables
    }
    return part.drop_vars(list(expanded)).assign(expanded)


def _as_cube(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.set_coords([name for name in COORDINATES if name in dataset.variables])
    metadata = {str(name): values for name, values in dataset.data_vars.items() if name != "iq"}
    for name, inverse, numerator, units in (
        ("wavelength", "frequency", speed_of_light, "m"),
        ("prt", "prf", 1.0, "s"),
    ):
        if inverse in metadata:
            metadata[name] = (numerator / metadata.pop(inverse)).assign_attrs(units=units)
    return make_cube(dataset["iq"], **metadata)
