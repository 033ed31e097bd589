"""``ingest``: raw files to a stored cube."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from radarflow._errors import MissingError, SettingsError
from radarflow._settings import SettingsSource
from radarflow._storage.format import WARNINGS
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.stores import check_target, write_store
from radarflow._warnings import collected_warnings, warn
from radarflow._yaml import read_yaml
from radarflow.cube import open_cube, stored_form
from radarflow.io._containers._formats import empty_file, parsing
from radarflow.io._containers._raw_variable import scratch_folder
from radarflow.io._containers._sigmf import SUFFIXES, sigmf_layout
from radarflow.io._layouts._join import read_general
from radarflow.io._layouts._layout import Layout
from radarflow.io._time_series._recording import Recording
from radarflow.io._time_series._series_layout import SeriesLayout
from radarflow.io._time_series._streams import is_empty, scanner_for

LayoutSource = Layout | SeriesLayout | SettingsSource


def ingest(
    files: Url | Iterable[Url],
    target: Url,
    layout: LayoutSource | None = None,
    *,
    compact: bool = False,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Convert raw files to one stored cube, and return it opened.

    Parameters
    ----------
    files
        Paths or URLs of RVP, IWRF, RadarKit, MATLAB, .npy, .npz, HDF5, netCDF, Zarr or flat binary
        files. Several are joined in the order given: as one stream of pulses, or along the layout's
        ``concat`` dimension.
    target
        The path or the fsspec URL of the cube to write.
    layout
        How to read the files, as a YAML file, a dict or a ``Layout``. ``suggest_layout`` writes one
        to start from. SigMF, RVP, IWRF and RadarKit files need no layout, but the last three may
        take a ``SeriesLayout``.
    compact
        Store 16-bit samples as they are, in half the space and without loss. ``open_cube`` gives
        the same ``iq`` either way, but plain xarray then sees only the words.
    overwrite
        Replace an existing cube.
    storage_options
        Options for fsspec, such as credentials, if the files or the target are at a URL.

    Examples
    --------
    >>> import numpy as np, radarflow as rf
    >>> np.savez("raw.npz", pairs=np.ones((50, 32, 2), np.int16), pri_us=400)
    >>> layout = {
    ...     "samples": {"interleaved": "pairs"},
    ...     "dims": ["range", "pulse"],
    ...     "frequency": 9.4e9,
    ...     "prt": {"variable": "pri_us", "scale": 1e-6},
    ... }
    >>> dict(rf.ingest("raw.npz", "cube.zarr", layout).iq.sizes)
    {'range': 50, 'pulse': 32}
    """
    places = locations(files, storage_options)
    layout = None if layout is None else load_layout(layout)
    with ExitStack() as scratch:
        check_target(target, "cube", overwrite, storage_options)
        with collected_warnings() as warned:
            cube = open_raw(places, layout, scratch, compact)
        for text in warned:
            warn(text, stacklevel=2)
        cube.attrs |= {WARNINGS: warned} if warned else {}
        # The files are open in this process, so its own threads do the copying.
        stored = cube if compact else stored_form(cube)
        write_store(stored, target, "cube", overwrite, storage_options, "threads")
    return open_cube(target, storage_options=storage_options)


def locations(files: Url | Iterable[Url], storage_options: StorageOptions) -> list[Location]:
    typed = [files] if isinstance(files, str | os.PathLike) else files
    return [Location.of(file, storage_options) for file in typed]


def open_raw(
    files: Sequence[Location],
    layout: Layout | SeriesLayout | None,
    scratch: ExitStack,
    compact: bool = False,
    in_place: bool = False,
) -> xr.Dataset:
    """The files as a cube that is lazy until ``scratch`` closes.

    With ``in_place``, a compressed time series is not unpacked there.
    """
    if not files:
        raise SettingsError("there are no files to ingest; give at least one")
    for file in files:
        if not (file.is_file() or file.children(limit=1)):
            raise MissingError(f"there is no file {file}; check the path")
    if is_series(first_filled(files), layout):
        folder = None if in_place else Location.of(scratch_folder(scratch))
        recording = Recording.scan(files, series_layout(layout), folder)
        cube = recording.compact() if compact else recording.lazy()
    else:
        paths = [local_copy(file, scratch) for file in files]
        if layout is None and len(paths) == 1 and paths[0].suffix in SUFFIXES:
            with parsing(paths[0]):
                layout = sigmf_layout(paths[0])
        if not isinstance(layout, Layout):
            raise SettingsError(
                f"{files[0]} needs a layout of its samples; `radarflow ingest FILE` prints one to "
                "start from"
            )
        cube = read_general(paths, layout, scratch, compact)
    return cube.assign_attrs(source_files=[file.name for file in files])


def first_filled(files: Sequence[Location]) -> Location:
    """The first that is not empty, which shows their format."""
    if (found := next((file for file in files if not is_empty(file)), None)) is None:
        raise empty_file(files[0])
    return found


def needs_layout(files: Iterable[Url]) -> bool:
    first = first_filled(locations(files, None))
    return not first.name.endswith(SUFFIXES) and scanner_for(first) is None


def load_layout(source: LayoutSource) -> Layout | SeriesLayout:
    """A layout of either kind. One for time series names neither samples nor their dimensions."""
    if isinstance(source, Layout | SeriesLayout):
        return source
    keys = source if isinstance(source, Mapping) else read_yaml(Path(source), "layout")[0]
    is_general = (
        not isinstance(keys, Mapping)
        or keys.keys() - SeriesLayout.model_fields.keys() & Layout.model_fields.keys()
    )
    return Layout.load(source) if is_general else SeriesLayout.load(source)


def is_series(file: Location, layout: Layout | SeriesLayout | None) -> bool:
    """Flat binary may begin like anything, so a layout that says so wins."""
    return getattr(layout, "binary", None) is None and scanner_for(file) is not None


def series_layout(layout: Layout | SeriesLayout | None) -> SeriesLayout:
    if isinstance(layout, Layout):
        raise SettingsError(
            "a time-series file describes its own samples; leave out the layout, or give one with "
            f"only these keys: {', '.join(SeriesLayout.model_fields)}"
        )
    return layout or SeriesLayout()


def local_copy(file: Location, scratch: ExitStack) -> Path:
    """The file or the store itself, or a copy of it if it is remote."""
    if file.is_local:
        return Path(file.url)
    path = scratch_folder(scratch) / file.name
    for name, _ in file.walk():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (file / name if name else file).download(path / name)
    if path.suffix in SUFFIXES:
        other = path.with_suffix(SUFFIXES[1 - SUFFIXES.index(path.suffix)])
        (file.parent / other.name).download(other)
    return path
