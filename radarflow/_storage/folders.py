"""What a folder holds: whether it is a store, and a listing that answers without requests."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from radarflow._storage.arrays import METADATA
from radarflow._storage.backend import File
from radarflow._storage.location import Location
from radarflow._storage.staging import WORK

_ZARR_MARKS = {METADATA, ".zgroup", ".zarray"}
# A cube or a product that has lost its root still has one of these arrays.
_MAIN_ARRAYS = ("iq", "VRADH")
# What downloads are called until they are whole. rsync's are .NAME.XXXXXX; ._NAME is macOS's.
_TEMPORARY = re.compile(
    r"\.(part|partial|filepart|crdownload|tmp|temp)$|^\.[^_].*\.", re.IGNORECASE
)


@dataclass(slots=True)
class Listing:
    """The result of one ``walk``, to be browsed as its ``Location`` would be."""

    file: File | None = None
    entries: dict[str, "Listing"] = field(default_factory=dict)

    @classmethod
    def of(cls, files: Iterable[tuple[str, File]]) -> Self:
        root = cls()
        for path, file in files:
            node: Listing = root
            for name in filter(None, path.split("/")):
                node = node.entries.setdefault(name, Listing())
            node.file = file
        return root

    def __truediv__(self, name: str) -> "Listing":
        return self.entries[name]

    def stat(self) -> File | None:
        return self.file

    def children(self) -> list[str]:
        return sorted(self.entries)

    def walk(self) -> Iterator[tuple[str, File]]:
        if self.file is not None:
            yield "", self.file
        for name, entry in self.entries.items():
            yield from ((f"{name}/{path}".rstrip("/"), file) for path, file in entry.walk())


def is_temporary(name: str) -> bool:
    return _TEMPORARY.search(name) is not None


def is_store(folder: Location | Listing, names: Collection[str] | None = None) -> bool:
    """Whether this is a Zarr store, whole or not. ``names`` are its children, if they are known."""
    names = folder.children() if names is None else names
    return not (_ZARR_MARKS | {WORK}).isdisjoint(names) or any(
        array in names and not _ZARR_MARKS.isdisjoint((folder / array).children())
        for array in _MAIN_ARRAYS
    )
