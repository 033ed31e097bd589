"""From what a user typed to volumes, with one listing of each folder."""

import glob
import logging
import os
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from fsspec.utils import glob_translate

from radarflow._errors import DataError, MissingError, RadarflowError
from radarflow._storage import bundles
from radarflow._storage.backend import File
from radarflow._storage.bundles import Bundle
from radarflow._storage.folders import Listing, is_store, is_temporary
from radarflow._storage.http import LoopError
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import WORK
from radarflow._yaml import decode_text
from radarflow.pipeline._archive._index import FOLDER, OWN_NAMES, REPORT
from radarflow.pipeline._runner._fingerprint import SIGMF, as_stamp, file_mark, files_in, own_files

_LIST_SUFFIXES = (".txt", ".lst", ".list")
_TEMPORARY = "its name is a temporary one"


class Found(NamedTuple):
    """A volume's input. ``name`` is its path below the folder that was given, in one word.

    ``stamp`` changes whenever the input does. It is empty if the listing failed, with ``error``.
    """

    source: Location
    name: str
    stamp: str = ""
    error: RadarflowError | None = None
    # The tar or zip that holds it.
    bundle: Bundle | None = None

    @property
    def place(self) -> Location:
        """The file or folder that storage knows."""
        return self.bundle.file if self.bundle else self.source


class Packed(NamedTuple):
    """A tar or zip that is yet to be listed, and the ``patterns`` that are wanted of it.

    ``above`` is its own path below the folder that was given, which its volumes' names begin with.
    """

    source: Location
    name: str
    file: File
    above: list[str]
    patterns: list[list[str]]


def typed_places(inputs: Url | Iterable[Url], options: StorageOptions) -> Iterator[Location]:
    """With each list file's lines in its place."""
    for url in [inputs] if isinstance(inputs, str | os.PathLike) else inputs:
        item = Location.of(url, options)
        yield from _listed(item, options) if item.url.lower().endswith(_LIST_SUFFIXES) else [item]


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
    if place.is_local:
        return glob.has_magic(place.url) and not os.path.exists(place.url)
    # The brackets of an IPv6 host are none.
    return glob.has_magic(str(place).partition("://")[2].partition("/")[2])


def matching(pattern: Location) -> list[Location]:
    return [found.source for found in Search().find([pattern])]


@dataclass
class Search:
    """``output`` is left out. What changed in the last ``settle`` seconds is ``passed_over``."""

    layout: Any = None
    output: Location | None = None
    settle: float = 0.0
    # The reason for each path.
    passed_over: dict[str, str] = field(default_factory=dict)

    def find(self, places: Iterable[Location]) -> list[Found | Packed]:
        """Expand patterns and folders, keeping the order and dropping repeats."""
        found: dict[str, Found | Packed] = {}
        for place in places:
            try:
                items = self._through_bundles(place)
            except RadarflowError as error:
                items = [Found(place, place.name, error=error)]
            for item in items:
                first = found.setdefault(item.source.url, item)
                if isinstance(first, Packed) and isinstance(item, Packed) and first is not item:
                    first.patterns.extend(item.patterns)
        return list(found.values())

    def inside(self, packed: Packed, bundle: Bundle) -> list[Found]:
        """The volumes of a bundle that has been listed."""
        root, found = bundle.root, dict[str, Found]()
        listing = Listing.of(root.walk())
        if self._is_npz(listing):
            return [Found(packed.source, packed.name, as_stamp(file_mark(str(root), packed.file)))]
        for pattern in packed.patterns:
            walk = _Walk(self, root, pattern, [] if pattern else packed.above)
            for item in walk.visit(listing, root, []):
                nested = DataError(f"{item.source} is packed twice; unpack the outer file")
                volume = item if isinstance(item, Found) else Found(*item[:2], error=nested)
                found.setdefault(volume.source.url, volume._replace(bundle=bundle))
        if [] in packed.patterns:
            self.passed_over |= dict.fromkeys(bundle.others, "it is a link or a device")
        error = bundle.damage
        if not (found or error or any(url.startswith(f"{root}/") for url in self.passed_over)):
            error = MissingError(f"nothing in {root} is a volume or matches; check the path")
        return [
            *found.values(),
            *([Found(packed.source, packed.name, error=error)] if error else []),
        ]

    def _is_npz(self, listing: Listing) -> bool:
        """A zip of arrays is one raw file, if the layout takes its samples from one of them."""
        samples = repr(getattr(self.layout, "samples", ""))
        names = listing.children()
        return all(name.endswith(".npy") for name in names) and any(
            repr(name.removesuffix(".npy")) in samples for name in names
        )

    def _through_bundles(self, place: Location) -> list[Found | Packed]:
        """A path may go on past a tar or zip, as day.tar/*.rvp does."""
        parts = place.url.split("/")
        for depth in range(1 if place.is_local else 4, len(parts)):
            if bundles.SUFFIX.search(parts[depth - 1]):
                apart = Search(self.layout, self.output, self.settle)
                outer = apart._expand(Location("/".join(parts[:depth]), place.options))
                packed = [item for item in outer if isinstance(item, Packed) and not item.above]
                if packed or (apart.passed_over and not outer):
                    self.passed_over |= apart.passed_over
                    return [item._replace(patterns=[parts[depth:]]) for item in packed]
        return self._expand(place)

    def _expand(self, place: Location) -> list[Found | Packed]:
        passed = len(self.passed_over)
        if place.is_local and is_pattern(place):
            walks = []
            for path in sorted(glob.glob(place.url, recursive=True)):
                if is_temporary(os.path.basename(path)) and not is_temporary(place.name):
                    self.passed_over[path] = _TEMPORARY
                else:
                    walks.append(_Walk(self, Location(path)))
        else:
            base, pattern = place, list[str]()
            while is_pattern(base):
                base, pattern = base.parent, [base.name, *pattern]
            walks = [_Walk(self, base, pattern)]
        items = [item for walk in walks for item in walk.volumes()]
        is_output = self.output is not None and place.url == self.output.url
        if items or is_output or len(self.passed_over) > passed:
            return items
        if is_pattern(place):
            logging.getLogger("radarflow").warning("nothing matches %s", place)
            return []
        return [] if str(place) in self.passed_over else [Found(place, place.name)]


@dataclass
class _Extent:
    """What is kept of a volume's files."""

    marks: int = 0
    modified: float = -float("inf")

    def add(self, volume: Location, name: str, file: File) -> None:
        self.marks += file_mark(f"{volume}/{name}".rstrip("/"), file)
        self.modified = max(self.modified, file.modified or self.modified)


class _Walk:
    """Through what lies below ``base`` and matches a pattern, which is given folder by folder."""

    def __init__(
        self, search: Search, base: Location, pattern: Iterable[str] = (), above: Iterable[str] = ()
    ) -> None:
        self._search, self._base = search, base
        self._pattern, self._above = list(pattern), list(above)
        text = "/".join(self._pattern)
        self._whole = re.compile(f"{glob_translate(text)}|{re.escape(text)}$")
        self._stores = defaultdict[str, _Extent](_Extent)

    def volumes(self) -> Iterator[Found | Packed]:
        # Other storage lists all that lies below a folder at once, so that is done just once.
        is_browsed = self._base.is_local or self._base.is_http
        return self.visit(self._base if is_browsed else Listing.of(self._listed()), self._base, [])

    def _listed(self) -> Iterator[tuple[str, File]]:
        """Most stores are known by their name, and then only their extent is kept."""
        for path, file in self._base.walk():
            if named := re.match(r"(.*?\.zarr)/(.+)", f"{self._base.name}/{path}"):
                path = named[1].partition("/")[2]
                store = self._base / path if path else self._base
                if not named[2].startswith(f"{WORK}/"):
                    self._stores[store.url].add(store, named[2], file)
            yield path, file

    def visit(
        self, node: Location | Listing, place: Location, parts: list[str], file: File | None = None
    ) -> Iterator[Found | Packed]:
        search, depth = self._search, self._matched(parts)
        if search.output and place.url == search.output.url:
            return
        # A name counts from the folder that was given, or that the pattern matches.
        path = [*self._above, *parts[depth or 0 :]]
        name = "_".join(path) or (place.name if parts else bundles.SUFFIX.sub("", place.name))
        try:
            if place.is_local and os.path.islink(place.url) and not os.path.exists(place.url):
                raise MissingError(f"{place} links to {os.readlink(place.url)}, which is not there")
            file = file or node.stat()
            names = [] if file and isinstance(node, Location) else node.children()
            is_whole = self._is_one_volume(node, place, names)
            # Some tools mark a folder by an empty object of its name.
            is_file = file is not None and bool(file.size or not names)
            if depth is not None and (is_whole or is_file):
                yield from self._volume(node, place, name, path, None if is_whole else file)
            if is_whole:
                return
        except LoopError:
            raise
        except RadarflowError as error:
            yield Found(place, name, error=error)
            return
        # Of a batch's own folder, only the products are inputs.
        names = [child for child in names if child not in OWN_NAMES] if FOLDER in names else names
        names = [child for child in names if self._admits(place, [*parts, child])]
        files = (
            place.each(_stat, [place / n for n in names]) if place.is_http else [None] * len(names)
        )
        for child, file in zip(names, files, strict=True):
            yield from self.visit(node / child, place / child, [*parts, child], file)

    def _is_one_volume(self, node: Location | Listing, place: Location, names: list[str]) -> bool:
        if place.url in self._stores or (names and place.name.endswith(".zarr")):
            return True
        return is_store(node, names) or (
            getattr(self._search.layout, "volume", "") == "folder"
            and bool(names)
            and all(not bundles.SUFFIX.search(name) and (node / name).stat() for name in names)
        )

    def _volume(
        self,
        node: Location | Listing,
        place: Location,
        name: str,
        path: list[str],
        file: File | None,
    ) -> Iterator[Found | Packed]:
        """``file`` is None for a folder that is one volume."""
        search = self._search
        if (extent := self._stores.get(place.url)) is None:
            extent, listed = _Extent(), {"": file} if file else dict(node.walk())
            files = files_in(place) if place.name.endswith(SIGMF) else own_files(listed)
            for left in filter(is_temporary, listed.keys() - files.keys()):
                search.passed_over[str(place / left)] = _TEMPORARY
            if not files:
                return
            for own in files.items():
                extent.add(place, *own)
        # A time far in the future is a wrong clock's, and must not hold a file back for ever.
        if abs(time.time() - extent.modified) < search.settle:
            search.passed_over[str(place)] = f"it changed in the last {search.settle:g} s"
        elif file and bundles.SUFFIX.search(place.name):
            above = [*path[:-1], bundles.SUFFIX.sub("", path[-1])] if path else []
            yield Packed(place, "_".join(path) or place.name, file, above, [[]])
        else:
            yield Found(place, name, as_stamp(extent.marks))

    def _matched(self, parts: list[str]) -> int | None:
        """How many of the folders the pattern takes, if it matches."""
        depths = range(len(parts), 0, -1) if self._pattern else [0]
        return next((n for n in depths if not n or self._whole.match("/".join(parts[:n]))), None)

    def _admits(self, folder: Location, parts: list[str]) -> bool:
        name, wanted = parts[-1], self._pattern[: len(parts)]
        is_pinned = len(wanted) == len(parts) and "**" not in wanted
        if is_pinned and name != wanted[-1] and not fnmatchcase(name, wanted[-1]):
            return False
        depth = self._matched(parts)
        if name.startswith(".") or is_temporary(name):
            # Only a pattern that spells such a name out takes it.
            spelt = (part for part in self._pattern if part.startswith(".") or is_temporary(part))
            if any(fnmatchcase(name, part) for part in spelt):
                return True
            if is_temporary(name) and depth is not None:
                self._search.passed_over[str(folder / name)] = _TEMPORARY
            return False
        # The samples of a SigMF recording come with its metadata.
        return depth == len(parts) or not (name == REPORT or name.endswith(SIGMF[1]))


def _stat(place: Location) -> File | None:
    """Ahead of a visit, which meets any failure again, and reports it."""
    with suppress(RadarflowError):
        return place.stat()
    return None
