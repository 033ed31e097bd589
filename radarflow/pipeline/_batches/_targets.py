"""A batch's folder: which names a volume may take, and which products need no further look."""

import hashlib
import os
import threading
from collections.abc import Sequence
from typing import NamedTuple

from radarflow._storage.location import Location
from radarflow.pipeline._archive._index import OWN_NAMES, Entry, Index
from radarflow.pipeline._batches._exports import Extra, outdated_extras
from radarflow.pipeline._inputs._search import Found


class Claim(NamedTuple):
    """Where an input's product is ``known`` to be, its ``plain`` name, and a ``unique`` one.

    Inputs of one name share ``settled``, which the first sets once it has tried for that name.
    """

    known: Location | None
    plain: Location
    unique: Location
    is_first: bool
    settled: threading.Event


class Targets:
    """The folder as one listing and its index show it. ``settings`` is the recipe's digest.

    Other runs may change it at any time, so only a product's own root says whose it is.
    """

    def __init__(self, folder: Location, settings: str, extras: Sequence[Extra]) -> None:
        self.folder, self.settings, self.extras = folder, settings, extras
        self.index = Index(folder)
        names = set(folder.children())
        self._files = {name: set((folder / name).children()) for name in {e.folder for e in extras}}
        self._claimed: dict[str, threading.Event] = {}
        self._by_source = {
            entry.source: name
            for name, entry in self.index.entries.items()
            if entry.source and name in names
        }

    def claim(self, found: Found) -> Claim:
        # A URL's query may be what tells it from another, but may also hold a changing signature.
        text = str(found.source) + found.stamp * (str(found.source) != found.source.url)
        stem, suffix = os.path.splitext(found.name)
        unique = self.folder / f"{stem}-{digest(text)[:8]}{suffix}"
        plain = unique if found.name.lower() in OWN_NAMES else self.folder / found.name
        known = self._by_source.get(str(found.source))
        settled = self._claimed.setdefault(plain.name.lower(), own := threading.Event())
        return Claim(self.folder / known if known else None, plain, unique, settled is own, settled)

    def current(self, found: Found) -> Entry | None:
        """The entry of a product that was last found to be of this very input and recipe."""
        entry = self.index.entries.get(self._by_source.get(str(found.source), ""))
        wanted = ("product", found.stamp, self.settings)
        return entry if entry and (entry.state, entry.stamp, entry.settings) == wanted else None

    def lacking(self, entry: Entry) -> list[Extra]:
        """The extras that are asked for and missing, and any that show an earlier product."""
        product, asked = self.folder / entry.name, {extra.kind for extra in self.extras}
        missing = [
            extra
            for extra in self.extras
            if extra.mark not in entry.files.splitlines()
            or extra.place(product).name not in self._files[extra.folder]
        ]
        return missing + [
            extra
            for extra in outdated_extras(entry.files)
            if extra.kind not in asked and extra.place(product).is_file()
        ]

    def start_of(self, found: Found) -> int | None:
        """When an input was scanned, if that is known of it as it is now."""
        for name in (self._by_source.get(str(found.source)), str(found.source)):
            entry = self.index.entries.get(name or "")
            if entry and entry.stamp and entry.stamp == found.stamp:
                return entry.start
        return None


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()
