"""An index of a folder's products, so that neither a batch nor a reader need open each one.

It is a few files that are written once and never changed, and the newest entry of a name counts.
A writer may merge the files that it has read into one, and only then removes them. So two writers
cannot lose each other's entries, and a kill loses only what was not yet written. The index is a
cache: whatever it lacks, the products themselves can tell.
"""

import json
import threading
import time
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import numcodecs

from radarflow._storage.arrays import CHECKSUM_BYTES, checksum, is_sound
from radarflow._storage.location import Location

FOLDER = ".radarflow-index"
# What a batch's folder shows beside its products.
REPORT, REPORTS, EXPORTS, QUICKLOOKS = OWN_NAMES = (
    "report.json",
    "reports",
    "exports",
    "quicklooks",
)
# The last is written. Release 0.2 wrote the first, and could not read a further column.
_SUFFIXES = (".v1", ".v2")
_MOST_FILES = 4  # Files, past which a writer merges them. Ours: each costs a reader a request.
_READ_TRIES = 5  # Listings, while writers merge files under a reader. Ours.


class Entry(NamedTuple):
    """What is known of a name in the folder, since the nanosecond at which it was ``written``.

    ``state`` is ``product``; ``misread``, for one that release 0.1 got wrong; ``changing``, while
    it is being replaced; ``gone``; or ``input``, which only remembers when an input was scanned.
    ``stamp`` and ``settings`` are the digests of the input and the recipe that it was last found to
    be of. ``schema`` and ``axes`` are JSON, and ``files`` and ``warnings`` have a line for each.
    ``raw`` names the raw files, if the product knows them.
    """

    name: str
    state: str
    written: int
    start: int | None = None
    end: int | None = None
    source: str = ""
    stamp: str = ""
    settings: str = ""
    recipe: str = ""
    version: str = ""
    schema: str = ""
    axes: str = ""
    files: str = ""
    warnings: str = ""
    raw: str = ""


def new_entry(name: str, state: str, **known: Any) -> Entry:
    return Entry(name, state, time.time_ns(), **known)


class Index:
    """``entries`` is by name. Any thread may ``add`` one, and one thread should ``flush``."""

    def __init__(self, folder: Location) -> None:
        self._place = folder / FOLDER
        self._lock = threading.Lock()
        self._pending: list[Entry] = []
        self._files: dict[str, list[Entry]] = {}
        self.entries: dict[str, Entry] = {}
        self._read()

    def add(self, entry: Entry) -> None:
        with self._lock:
            # Clocks differ, and this entry is meant to follow the one that it replaces.
            known = self.entries.get(entry.name)
            entry = entry._replace(written=max(entry.written, known.written + 1 if known else 0))
            self._pending.append(entry)
            self.entries[entry.name] = entry

    def flush(self) -> None:
        with self._lock:
            if not self._pending and len(self._files) <= _MOST_FILES:
                return
            merged = sorted(self._files, key=lambda name: len(self._files[name]))
            sizes = [len(self._files[name]) for name in merged]
            # The largest file is left alone until the rest amount to something beside it.
            if sizes and 8 * (sum(sizes[:-1]) + len(self._pending)) < sizes[-1]:
                merged.pop()
            entries = _newest(*(self._files[name] for name in merged), self._pending)
            name = _write(self._place, list(entries.values()))
            self._files[name], self._pending = list(entries.values()), []
            for name in merged:
                del self._files[name]
            self._place.delete(merged)

    def _read(self) -> None:
        for _ in range(_READ_TRIES):
            names = [name for name in self._place.children() if name.endswith(_SUFFIXES)]
            new = [name for name in names if name not in self._files]
            contents = self._place.each(lambda name: (self._place / name).read(), new)
            self._files |= {
                n: _decoded(c) for n, c in zip(new, contents, strict=True) if c is not None
            }
            # A file that has gone was merged into one that the listing may not have shown.
            if None not in contents:
                break
        self.entries = _newest(*self._files.values())


def mark_changing(product: Location) -> None:
    """Tell the index of the product's folder, if it has one, not to trust its entry any more."""
    place = product.parent / FOLDER
    if count := len(place.children(limit=_MOST_FILES + 1)):
        _write(place, [new_entry(product.name, "changing")])
    if count > _MOST_FILES:
        Index(product.parent).flush()


def _newest(*files: Iterable[Entry]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for entries in files:
        for entry in entries:
            if entry.written >= found.setdefault(entry.name, entry).written:
                found[entry.name] = entry
    return found


def _write(place: Location, entries: list[Entry]) -> str:
    """Column by column, each as its distinct values and an index into them."""
    columns = []
    for column in zip(*entries, strict=True):
        numbers: dict[Any, int] = {}
        indices = [numbers.setdefault(value, len(numbers)) for value in column]
        columns.append([list(numbers), indices if len(numbers) < len(column) else None])
    content = numcodecs.Zstd(level=3).encode(json.dumps(columns).encode())
    (place / (name := uuid.uuid4().hex + _SUFFIXES[-1])).write(content, checksum(content))
    return name


def _decoded(content: bytes) -> list[Entry]:
    """A damaged file has no entries, and goes when the files are next merged."""
    if len(content) <= CHECKSUM_BYTES or not is_sound(content):
        return []
    columns = json.loads(bytes(numcodecs.Zstd().decode(content[:-CHECKSUM_BYTES])))
    values = (
        found if indices is None else map(found.__getitem__, indices) for found, indices in columns
    )
    return list(map(Entry, *values)) if columns else []
