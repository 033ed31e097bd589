"""Write a store in its final place, and publish it with one write of its root.

Readers learn of a store's arrays from the consolidated metadata in its root. Until the root is
switched they see the old arrays, or none, so nothing is renamed or copied, and a run may be cut
short anywhere. What a run needs for resuming lives in a hidden folder, one for each attempt.
"""

import hashlib
import json
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from radarflow._errors import ExistsError, StoreError
from radarflow._storage.arrays import METADATA, Array, Document, Written, arrays_of, root_document
from radarflow._storage.disk import PARTIAL
from radarflow._storage.format import CHECKSUM, COMPLETE, KIND, Kind, format_attributes
from radarflow._storage.location import Location
from radarflow._storage.lock import LOCK, BusyError, locked

WORK = ".radarflow"
# An attempt's list of the folders that it may have written in, or whose arrays it replaces.
_TOUCHED = "touched.json"
_ZARR_2 = (".zattrs", ".zgroup", ".zmetadata")


def root_at(store: Location) -> Document | None:
    """The root of a Zarr group, or None if there is none. Zarr 2's has only its attributes."""
    root = (store / METADATA).read_json()
    if root is None and (attributes := (store / ".zattrs").read_json()) is not None:
        root = {"attributes": attributes}
    if root is None:
        return None
    if not isinstance(root, dict) or not isinstance(root.setdefault("attributes", {}), dict):
        raise StoreError(f"the metadata of {store} are damaged; restore it, or remove it")
    return root


def attributes_at(store: Location) -> dict[str, Any] | None:
    """The attributes of a Zarr group, or None if there is none."""
    return None if (root := root_at(store)) is None else root["attributes"]


def finished_root(store: Location, kind: Kind) -> Document | None:
    """The root of the finished store there, if any. Raises if something else is there."""
    return if_finished(own_root(store, kind))


def if_finished(root: Document | None) -> Document | None:
    return None if root is None or root["attributes"].get(COMPLETE) is False else root


def own_root(store: Location, kind: Kind) -> Document | None:
    """The root of the store there, finished or not. Raises if something else is there."""
    root = root_at(store)
    if root is not None and root["attributes"].get(KIND) == kind:
        return root
    names = (name for name, _ in store.walk() if not name.startswith(f"{WORK}/"))
    if (name := next((name for name in names if not name.endswith(PARTIAL)), None)) is None:
        return None
    # Another run may have begun between the two looks, and may even have given up again.
    if root is None and (
        (attributes_at(store) or {}).get(KIND) == kind or (name and not (store / name).is_file())
    ):
        return own_root(store, kind)
    raise ExistsError(f"{store} exists and is not a {kind}, so it stays; choose another output")


def finished_at(store: Location, kind: Kind) -> dict[str, Any] | None:
    """The attributes of the finished store there, if any. Raises if something else is there."""
    return None if (root := finished_root(store, kind)) is None else root["attributes"]


def stored_arrays(store: Location, root: Document) -> dict[str, Array]:
    """A Zarr 3 store's arrays, even if another program left its metadata unconsolidated."""
    if root.get("consolidated_metadata") or "zarr_format" not in root:
        return arrays_of(root)
    nodes = {name: (store / name / METADATA).read_json() or {} for name in store.children()}
    return arrays_of(root_document({}, nodes))


def attempts(store: Location) -> dict[str, Location]:
    """The work folders in a store, by name."""
    names = (store / WORK).children()
    return {name: store / WORK / name for name in names if not name.startswith(LOCK)}


def content_digest(root: Document, checksums: Mapping[str, str]) -> str:
    """One digest of all the chunks' checksums, which tells if a chunk is another store's."""
    arrays = sorted(arrays_of(root).items())
    listed = [[name, *(checksums[key] for key in array.keys())] for name, array in arrays]  # noqa: SIM118
    return hashlib.sha256(json.dumps(listed).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Attempt:
    """What a worker needs to write a store that a run has locked."""

    store: Location
    work: Location
    # The arrays of the finished store that this replaces, and which of them have the usual keys.
    replaced: tuple[str, ...] | None
    taken: tuple[str, ...]

    def declare(self, root: Document) -> None:
        """Say which arrays will be written. Call this before writing any."""
        arrays = arrays_of(root)
        (self.work / _TOUCHED).write_json(sorted({*arrays, *(self.replaced or ())}))
        if self.replaced is None:
            _write_metadata(self.store, arrays)

    def check_current(self) -> None:
        """Stop a worker whose run was killed, before it writes over the work of the next."""
        if (self.work / _TOUCHED).read() is None:
            raise BusyError(f"another run has taken over {self.store}; let it finish")


class Staging:
    """A locked store. ``found`` is the root that was there, and ``old`` is it too if finished."""

    def __init__(
        self, store: Location, marks: Mapping[str, Any], check_lock: Callable[[], None]
    ) -> None:
        self.store, self._marks, self._check_lock = store, marks, check_lock
        self.found = own_root(store, marks[KIND])
        self.old = if_finished(self.found)

    def begin(self, key: str, resume: bool = False) -> Attempt:
        """Go on with an earlier attempt of this ``key``, or clear the others and start anew."""
        old = stored_arrays(self.store, self.old) if self.old else {}
        taken = tuple(name for name, array in old.items() if array.has_usual_keys)
        if self.old and "zarr_format" not in self.old:
            replaced = tuple(
                n for n in self.store.children() if (self.store / n / ".zarray").read()
            )
        else:
            replaced = tuple(old)
        # Work that was meant to replace another store than this one has the wrong keys.
        key += "-" + hashlib.sha256(json.dumps(self.old).encode()).hexdigest()[:8]
        found = attempts(self.store)
        if not (resume and len(found) == 1 and min(found).startswith(key)):
            if found:
                self.clear()
            found = {"": self.store / WORK / f"{key}-{uuid.uuid4().hex[:8]}"}
        if self.old is None:
            (self.store / METADATA).write_json(root_document({**self._marks, COMPLETE: False}, {}))
        return Attempt(self.store, found[min(found)], replaced if self.old else None, taken)

    def lost(self, written: Written) -> set[str]:
        """The chunks that storage does not list as they were written."""
        sizes = {name: file.size for name, file in self.store.walk()}
        return {key for key, (size, _) in written.items() if sizes.get(key) != size}

    def publish(self, root: Document, written: Written) -> Document:
        """Switch the store to ``root``, all of whose chunks are ``written``. Returns it."""
        digest = content_digest(root, {key: crc for key, (_, crc) in written.items()})
        root = root | {"attributes": root["attributes"] | {CHECKSUM: digest, COMPLETE: True}}
        self._check_lock()
        (self.store / METADATA).write_json(root)
        is_replacement, self.old = self.old is not None, root
        self.clear(is_replacement)
        return root

    def clear(self, may_be_replacement: bool = True) -> None:
        """Remove every attempt, and whatever they wrote that the root does not list."""
        files = [name for name, _ in self.store.walk()]
        work = [n for n in files if n.startswith(f"{WORK}/") and not n.startswith(f"{WORK}/{LOCK}")]
        lists = [name for name in work if name.endswith(f"/{_TOUCHED}")]
        touched = {folder for name in lists for folder in _folders(self.store / name)}
        arrays = stored_arrays(self.store, self.old) if self.old else {}
        if self.old is None:
            touched |= {name.partition("/")[0] for name in files if name.endswith(f"/{METADATA}")}
        elif "zarr_format" not in self.old:
            # Zarr 2 lists no keys here, and has only those without a "c".
            files = [name for name in files if name.split("/")[1:2] == ["c"]]
        elif touched and may_be_replacement and self.old.get("consolidated_metadata"):
            # For readers that open one array alone. The root has served all others meanwhile.
            _write_metadata(self.store, arrays)
        kept = {key for a in arrays.values() for key in (*a.keys(), f"{a.name}/{METADATA}")}
        stale = [
            name
            for name in files
            if name not in kept
            and (
                name.partition("/")[0] in touched
                or (name.startswith(METADATA) and name.endswith(PARTIAL))
                or (name in _ZARR_2 and arrays)
            )
        ]
        # The lists go last, so that a run cut short here leaves enough to finish by.
        self.store.delete([*(name for name in work if name not in lists), *stale])
        self.store.delete(lists)

    def abandon(self) -> None:
        """Leave the target as it was before any attempt, unless one was published."""
        self._check_lock()
        # A write of the root may have arrived although it was answered with an error.
        self.old = finished_root(self.store, self._marks[KIND])
        self.clear()
        if self.old is None:
            self.store.delete([METADATA])


def _folders(file: Location) -> list[str]:
    with suppress(ValueError, TypeError):
        return [str(name) for name in json.loads(file.read() or b"[]") if name != WORK]
    return []


def _write_metadata(store: Location, arrays: Mapping[str, Array]) -> None:
    store.each(lambda a: (store / a.name / METADATA).write_json(a.document), arrays.values())


@contextmanager
def staging(
    store: Location, kind: Kind, marks: Mapping[str, Any] | None = None, is_checked: bool = False
) -> Iterator[Staging]:
    """Lock a target. ``marks`` are attributes for it to show while it is unfinished.

    ``is_checked`` says that the caller has seen that nothing foreign is there.
    """
    if not is_checked:
        finished_root(store, kind)
    try:
        with locked(store, store / WORK) as check:
            yield Staging(store, format_attributes(kind) | dict(marks or {}), check)
    finally:
        with suppress(OSError):
            if store.is_local:
                for folder, _, _ in os.walk((store / WORK).url, topdown=False):
                    os.rmdir(folder)
                os.rmdir(store.url)
