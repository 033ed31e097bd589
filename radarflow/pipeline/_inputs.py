"""From what a user typed to a batch's volumes, with one listing of each folder."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fsspec.utils import glob_translate

from radarflow._errors import MissingError, RadarflowError
from radarflow._storage.backend import File
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import WORK
from radarflow._yaml import decode_text
from radarflow.pipeline._runner._fingerprint import as_stamp, file_mark

REPORT = "report.json"
_LIST_SUFFIXES = (".txt", ".lst", ".list")
# The last two show a cube that has lost its root.
_STORE_MARKS = ("zarr.json", ".zgroup", ".zarray", "iq/zarr.json", "iq/.zarray")


class Found(NamedTuple):
    """A volume's input. ``name`` is its path below the folder that was given, in one word.

    ``stamp`` changes whenever the input does. It is empty if the listing failed, with ``error``.
    """

    source: Location
    name: str
    stamp: str = ""
    error: RadarflowError | None = None


def typed_places(inputs: Url | Iterable[Url], options: StorageOptions) -> Iterator[Location]:
    """With each list file's lines in its place."""
    for url in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        item = Location.of(url, options)
        yield from _listed(item, options) if item.url.lower().endswith(_LIST_SUFFIXES) else [item]


def find_sources(
    inputs: Url | Iterable[Url],
    options: StorageOptions,
    by_folder: bool = False,
    output: Location | None = None,
) -> list[Found]:
    """Expand list files, patterns and folders, keeping the order and dropping repeats.

    ``by_folder`` takes the plain files of each folder for one volume. ``output`` is passed over.
    """
    found: dict[str, Found] = {}
    for place in typed_places(inputs, options):
        try:
            volumes = list(_expand(place, by_folder, output))
        except RadarflowError as error:
            volumes = [Found(place, place.name, error=error)]
        for volume in volumes:
            found.setdefault(volume.source.url, volume)
    return list(found.values())


def _listed(file: Location, options: StorageOptions) -> list[Location]:
    if (content := file.read()) is None:
        raise MissingError(f"there is no list {file}; check the path")
    lines = [line.strip() for line in decode_text(content, file).splitlines()]
    return [
        Location.of(
            line
            if "://" in line or os.path.isabs(line) or line[0] == "~"
            else f"{file.parent.url}/{line}",
            options,
        )
        for line in lines
        if line and not line.startswith("#")
    ]


def is_pattern(place: Location) -> bool:
    return glob.has_magic(str(place)) and not (place.is_local and os.path.exists(place.url))


def _expand(place: Location, by_folder: bool, output: Location | None) -> Iterator[Found]:
    if place.is_local:
        matches = sorted(glob.glob(place.url, recursive=True)) if is_pattern(place) else [place.url]
        volumes = [v for path in matches for v in _on_disk(Location(path), "", by_folder, output)]
    else:
        volumes = _in_listing(place, by_folder, output)
    if not volumes and is_pattern(place):
        logging.getLogger("radarflow").warning("nothing matches %s", place)
    elif not volumes and not (output and place.url == output.url):
        volumes = [Found(place, place.name)]
    yield from volumes


def _is_volume_name(name: str) -> bool:
    """The samples of a SigMF recording come with its metadata."""
    return not (name.startswith(".") or name == REPORT or name.endswith(".sigmf-data"))


def _marks(volume: Location, files: Iterable[tuple[str, File]]) -> int:
    own = ((name, file) for name, file in files if not name.startswith(f"{WORK}/"))
    return sum(file_mark(f"{volume}/{name}".rstrip("/"), file) for name, file in own)


def _on_disk(
    place: Location, name: str, by_folder: bool, output: Location | None
) -> Iterator[Found]:
    if output and place.url == output.url:
        return
    try:
        names = place.children()
        folders = {child for child in names if os.path.isdir(f"{place.url}/{child}")}
        is_store = place.name.endswith(".zarr") or (
            bool(names) and any(os.path.exists(f"{place.url}/{mark}") for mark in _STORE_MARKS)
        )
        if os.path.islink(place.url) and not os.path.exists(place.url):
            raise MissingError(f"{place} links to {os.readlink(place.url)}, which is not there")
        if is_store or place.is_file() or (by_folder and names and not folders):
            yield Found(place, name or place.name, as_stamp(_marks(place, place.walk())))
            return
    except RadarflowError as error:
        yield Found(place, name or place.name, error=error)
        return
    for child in filter(_is_volume_name, names):
        yield from _on_disk(place / child, f"{name}_{child}" if name else child, by_folder, output)


def _in_listing(place: Location, by_folder: bool, output: Location | None) -> list[Found]:
    """Remote storage lists all that lies below a folder at once, so that is done just once."""
    base, pattern = place, None
    while glob.has_magic(str(base)):
        base = base.parent
    if base != place:
        tail = place.url[len(base.url) + 1 :]
        pattern = re.compile(f"{glob_translate(tail)}|{re.escape(tail)}$")
    files, stores = [], set[str]()
    marks = defaultdict[str, int](int)
    for path, file in base.walk():
        if output and f"{base.url}/{path}".startswith(f"{output.url}/"):
            continue
        # Most stores are known by their name, and then their files need not be kept.
        named = (
            ""
            if base.name.endswith(".zarr")
            else next(iter(re.findall(r"^(.*?\.zarr)/", path)), None)
        )
        if named is not None:
            marks[named] += _marks(_below(base, named), [(path[len(named) :].lstrip("/"), file)])
            continue
        files.append((path, file))
        marked = (mark for mark in _STORE_MARKS if f"/{path}".endswith(f"/{mark}"))
        stores.update(path.removesuffix(mark).rstrip("/") for mark in marked)
    for path, file in files:
        parts = path.split("/")
        above = ("/".join(parts[:depth]) for depth in range(len(parts)))
        alone = "/".join(parts[:-1]) if by_folder and path else path
        volume = next((folder for folder in above if folder in stores), alone)
        marks[volume] += _marks(_below(base, volume), [(path[len(volume) :].lstrip("/"), file)])
    found = []
    for path in sorted(marks):
        parts = path.split("/")
        # A name counts from the folder that was given, or that the pattern matches.
        depths = range(len(parts), 0, -1) if pattern else [0]
        depth = next((n for n in depths if not pattern or pattern.match("/".join(parts[:n]))), None)
        if depth is not None and all(map(_is_volume_name, filter(None, parts[depth:]))):
            source = _below(base, path)
            found.append(
                Found(source, "_".join(parts[depth:]) or source.name, as_stamp(marks[path]))
            )
    return found


def _below(base: Location, path: str) -> Location:
    return base / path if path else base
