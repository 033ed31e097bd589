"""Build a store beside what it replaces, and publish it only when it is whole.

Work lives in a hidden folder of the target, so this needs no rename and suits object storage. Each
attempt has a folder of its own, which the workers of a killed run cannot confuse with another's.
"""

import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from radarflow._errors import ExistsError
from radarflow.cube._format import KIND, Kind, format_attributes
from radarflow.cube._location import Location
from radarflow.cube._lock import locked

COMPLETE = "radarflow_complete"
WORK = ".radarflow"
_ROOT = "zarr.json"
_LOCK = "lock"


def attributes_at(store: Location) -> dict[str, Any] | None:
    """The attributes of a Zarr group, or None if there is none."""
    with store.failing("read"):
        if (root := (store / _ROOT).read_json()) is not None:
            return dict(root.get("attributes", {}))
        return (store / ".zattrs").read_json()


def finished_at(store: Location, kind: Kind) -> dict[str, Any] | None:
    """The attributes of the finished store there, if any. Raises if something else is there."""
    attributes = attributes_at(store)
    if attributes is not None and attributes.get(KIND) == kind:
        return None if attributes.get(COMPLETE) is False else attributes
    with store.failing("read"):
        names = [
            name for name in store.children() if name != WORK and not name.endswith(".partial")
        ]
        if names or store.is_file():
            raise ExistsError(
                f"{store} exists and is not a {kind}, so it stays; choose another output"
            )
    return None


def attempts(store: Location) -> dict[str, Location]:
    """The work folders in a store, by name."""
    return {name: store / WORK / name for name in (store / WORK).children() if name != _LOCK}


@dataclass
class Staging:
    store: Location
    marks: Mapping[str, Any]
    _check_lock: Callable[[], None]

    def begin(self, key: str, resume_from: str | None = None) -> Location:
        """An earlier work folder of this ``key`` that has the file ``resume_from``, or a new."""
        if finished_at(self.store, self.marks[KIND]) is None:
            self._mark_unfinished()
        found = None
        for name, work in attempts(self.store).items():
            if (
                not found
                and resume_from
                and name.startswith(key)
                and (work / resume_from).is_file()
            ):
                found = work
            else:
                _discard(work)
        return found or self.store / WORK / f"{key}-{uuid.uuid4().hex[:8]}"

    def publish(self, built: Location) -> None:
        """Make ``built`` the store. Cut short, this leaves it whole, and can be done again."""
        self._check_lock()
        root = (built / _ROOT).read_json()
        arrays = [name for name in built.children() if (built / name / _ROOT).is_file()]
        self._mark_unfinished()
        for name in self.store.children():
            if name in arrays or (self.store / name / _ROOT).is_file():
                (self.store / name).remove()
        for name in arrays:
            (built / name).copy_to(self.store / name)
        root["attributes"][COMPLETE] = True
        (self.store / _ROOT).write_json(root)
        self.clear()

    def clear(self) -> None:
        for work in attempts(self.store).values():
            _discard(work)

    def _mark_unfinished(self) -> None:
        attributes = {**self.marks, COMPLETE: False}
        (self.store / _ROOT).write_json(
            {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        )


def _discard(work: Location) -> None:
    # Its own files say that it can be resumed, so they go first.
    for name in work.children():
        if name.endswith(".json"):
            (work / name).remove()
    # A killed run's workers may still be adding files; the next run takes those.
    with suppress(OSError):
        work.remove()


@contextmanager
def staging(
    store: Location, kind: Kind, marks: Mapping[str, Any] | None = None
) -> Iterator[Staging]:
    """Lock a target. ``marks`` are attributes for it to show while it is unfinished."""
    finished_at(store, kind)
    try:
        with store.failing("write"), locked(store, store / WORK / _LOCK) as check:
            yield Staging(store, format_attributes(kind) | dict(marks or {}), check)
    finally:
        with suppress(OSError):
            if store.is_local:
                os.rmdir((store / WORK).url)
                os.rmdir(store.url)
