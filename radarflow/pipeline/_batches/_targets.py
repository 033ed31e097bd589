"""A batch's folder: which product is whose, and which of them need no further look."""

import hashlib
import os
from collections.abc import Callable, Sequence

from radarflow._storage.location import Location
from radarflow._storage.staging import attributes_at
from radarflow.pipeline._archive._index import Entry, Index
from radarflow.pipeline._batches._exports import FOLDERS, Extra
from radarflow.pipeline._inputs import REPORT, Found
from radarflow.pipeline._provenance import SOURCE
from radarflow.pipeline._runner._fingerprint import Identity


class Targets:
    """The folder as one listing and its index show it. ``settings`` is the recipe's digest."""

    def __init__(self, folder: Location, settings: str, extras: Sequence[Extra]) -> None:
        self.folder, self.settings, self.extras = folder, settings, extras
        self.index = Index(folder)
        self._names = set(folder.children())
        self._files = {name: set((folder / name).children()) for name in {e.folder for e in extras}}
        self._claimed = {REPORT, *FOLDERS}
        self._by_source = {
            entry.source: name
            for name, entry in self.index.entries.items()
            if entry.source and name in self._names
        }

    def claim(self, found: Found, identify: Callable[[], Identity]) -> Location:
        """``folder/<its name>``, with a digest of its URL if another input has that name.

        Products record their input, so each keeps its name from one run to the next.
        """
        stem, suffix = os.path.splitext(found.name)
        unique = f"{stem}-{hashlib.sha256(str(found.source).encode()).hexdigest()[:8]}{suffix}"
        name = self._by_source.get(str(found.source))
        if name is None or name.lower() in self._claimed:
            is_taken = found.name.lower() in self._claimed or unique in self._names
            # Even if the look below fails, a later input of this name must not take its place.
            self._claimed.add(found.name.lower())
            name = unique if is_taken or self._holds_another(found, identify) else found.name
            if name == unique and not is_taken:
                # Its owner may be yet to come.
                self._claimed.remove(found.name.lower())
        self._claimed.add(name.lower())
        return self.folder / name

    def _holds_another(self, found: Found, identify: Callable[[], Identity]) -> bool:
        if found.name not in self._names:
            return False
        attributes = attributes_at(self.folder / found.name) or {}
        # An archive that was moved is still the same archive.
        is_same = attributes.get(SOURCE, str(found.source)) == str(found.source)
        return not (is_same or identify().made(attributes))

    def current(self, found: Found, target: Location) -> Entry | None:
        """The product's entry, if it was last found to be of this very input and recipe."""
        entry = self.index.entries.get(target.name)
        is_known = entry is not None and entry.state == "product" and target.name in self._names
        return (
            entry
            if entry and is_known and (entry.stamp, entry.settings) == (found.stamp, self.settings)
            else None
        )

    def lacking(self, entry: Entry) -> list[Extra]:
        return [
            extra
            for extra in self.extras
            if extra.mark not in entry.files.splitlines()
            or extra.place(self.folder / entry.name).name not in self._files[extra.folder]
        ]

    def start_of(self, found: Found) -> int | None:
        """When an input was scanned, if that is known of it as it is now."""
        for name in (self._by_source.get(str(found.source)), str(found.source)):
            entry = self.index.entries.get(name or "")
            if entry and entry.stamp and entry.stamp == found.stamp:
                return entry.start
        return None
