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
from radarflow._storage.folders import Listing, is_store
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import WORK
from radarflow._yaml import decode_text
from radarflow.pipeline._runner._fingerprint import as_stamp, file_mark

REPORT = "report.json"
_LIST_SUFFIXES = (".txt", ".lst", ".list")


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


def _expand(place: Location, by_folder: bool, output: Location | None) -> list[Found]:
    if place.is_local:
        matches = sorted(glob.glob(place.url, recursive=True)) if is_pattern(place) else [place.url]
        searches = [_Search(Location(path), [], by_folder, output) for path in matches]
    else:
        base, pattern = place, list[str]()
        while glob.has_magic(str(base)):
            base, pattern = base.parent, [base.name, *pattern]
        searches = [_Search(base, pattern, by_folder, output)]
    volumes = [volume for search in searches for volume in search.volumes()]
    if not volumes and is_pattern(place):
        logging.getLogger("radarflow").warning("nothing matches %s", place)
    elif not volumes and not (output and place.url == output.url):
        volumes = [Found(place, place.name)]
    return volumes


class _Search:
    """The volumes below ``base`` that match a pattern, which is given folder by folder."""

    def __init__(
        self, base: Location, pattern: list[str], by_folder: bool, output: Location | None
    ) -> None:
        self._base, self._by_folder, self._output = base, by_folder, output
        text = "/".join(pattern)
        self._pattern = re.compile(f"{glob_translate(text)}|{re.escape(text)}$") if text else None
        self._marks = defaultdict[str, int](int)

    def volumes(self) -> Iterator[Found]:
        # Remote storage lists all that lies below a folder at once, so that is done just once.
        root = self._base if self._base.is_local else Listing.of(self._listed())
        return self._visit(root, self._base, [])

    def _listed(self) -> Iterator[tuple[str, File]]:
        """Most stores are known by their name, and then only the sum of their files is kept."""
        for path, file in self._base.walk():
            if named := re.match(r"(.*?\.zarr)/(.*)", f"{self._base.name}/{path}"):
                path = named[1].partition("/")[2]
                place = self._base / path if path else self._base
                self._marks[place.url] += _marks(place, [(named[2], file)])
            yield path, file

    def _visit(
        self, node: Location | Listing, place: Location, parts: list[str]
    ) -> Iterator[Found]:
        if self._output and place.url == self._output.url:
            return
        # A name counts from the folder that was given, or that the pattern matches.
        depths = range(len(parts), 0, -1) if self._pattern else [0]
        depth = next(
            (n for n in depths if not self._pattern or self._pattern.match("/".join(parts[:n]))),
            None,
        )
        if depth is not None and not all(map(_is_volume_name, parts[depth:])):
            return
        name = "_".join(parts[depth or 0 :]) or place.name
        try:
            if place.is_local and os.path.islink(place.url) and not os.path.exists(place.url):
                raise MissingError(f"{place} links to {os.readlink(place.url)}, which is not there")
            names = node.children()
            is_volume = place.name.endswith(".zarr") or is_store(node, names) or node.stat()
            if is_volume or (self._by_folder and names and all((node / n).stat() for n in names)):
                if depth is not None:
                    marks = self._marks.get(place.url) or _marks(place, node.walk())
                    yield Found(place, name, as_stamp(marks))
                return
        except RadarflowError as error:
            yield Found(place, name, error=error)
            return
        for child in names:
            yield from self._visit(node / child, place / child, [*parts, child])


def _is_volume_name(name: str) -> bool:
    """The samples of a SigMF recording come with its metadata."""
    return not (name.startswith(".") or name == REPORT or name.endswith(".sigmf-data"))


def _marks(volume: Location, files: Iterable[tuple[str, File]]) -> int:
    own = ((name, file) for name, file in files if not name.startswith(f"{WORK}/"))
    return sum(file_mark(f"{volume}/{name}".rstrip("/"), file) for name, file in own)
