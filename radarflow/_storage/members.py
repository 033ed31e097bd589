"""Files that are stretches of others: a tar's members, and copies in a folder that workers see."""

import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO, NamedTuple

from radarflow._errors import StoreError
from radarflow._storage.backend import File
from radarflow._storage.location import BACKEND, Location
from radarflow._storage.lock import LOCK, BusyError, locked

_PIECE_BYTES = 32 << 20  # Of a copy that is held in memory, and written as one file. Ours.


class Piece(NamedTuple):
    """``listed`` is what the holder was when this stretch was found, if it is not our own copy."""

    holder: Location
    offset: int
    size: int
    listed: File | None = None


class Member(NamedTuple):
    """``pieces`` are None until it is unpacked."""

    file: File
    pieces: tuple[Piece, ...] | None


@dataclass(frozen=True)
class Members:
    """A back end that only reads. ``files`` are by URL, and travel to the workers with it."""

    files: Mapping[str, Member]

    def at(self, url: str) -> Location:
        return Location(url, {BACKEND: self})

    def read(self, path: str, start: int, stop: int | None) -> bytes | None:
        if (member := self.files.get(path)) is None:
            return None
        if member.pieces is None:
            raise OSError("it is not unpacked")
        found, origin, stop = [], 0, member.file.size if stop is None else stop
        for holder, offset, size, listed in member.pieces:
            first, last = max(start - origin, 0), min(stop - origin, size)
            origin += size
            if first < last:
                found.append(holder.read(offset + first, offset + last) or b"")
                # In a tar that was written anew, these bytes may be another member's.
                if len(found[-1]) < last - first or (listed and holder.stat() != listed):
                    raise StoreError(f"{holder} changed during the run; run again")
        return b"".join(found)

    def stat(self, path: str) -> File | None:
        return self.files[path].file if path in self.files else None

    def children(self, path: str) -> Iterator[str]:
        return iter({name.partition("/")[0] for name, _ in self.walk(path) if name})

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        for url in [path] if path in self.files else self.files:
            if f"{url}/".startswith(f"{path}/"):
                yield url[len(path) + 1 :], self.files[url].file

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        raise OSError("a tar or zip is only read")

    def delete(self, folder: str, names: Sequence[str]) -> None:
        self.write(folder, ())


class Scratch:
    """A run's own folder below ``place``, made when it is first needed. Close it when done.

    Its files are named by number, so no member's name decides where anything is written.
    """

    def __init__(self, place: Location) -> None:
        self._place, self._own = place, place / uuid.uuid4().hex
        self._lock, self._held = threading.Lock(), ExitStack()
        self._count = 0

    def store(self, stream: IO[bytes]) -> tuple[Piece, ...]:
        pieces = []
        while content := stream.read(_PIECE_BYTES):
            (file := self._new_file()).write(content)
            pieces.append(Piece(file, 0, len(content)))
        return tuple(pieces)

    def remove(self, pieces: Iterable[Piece]) -> None:
        with suppress(StoreError):
            self._own.delete(piece.holder.name for piece in pieces if piece.listed is None)

    def close(self) -> None:
        """Also remove what killed runs left, whose locks are free."""
        with suppress(StoreError):
            with self._held:
                if self._count:
                    self._empty(self._own)
            self._place.each(self._clear, self._place.children())

    def _new_file(self) -> Location:
        with self._lock:
            while not self._count:
                try:
                    self._held.enter_context(locked(self._own, self._own))
                    break
                except BusyError:
                    # Another run has taken the new folder for a dead one's.
                    self._own = self._place / uuid.uuid4().hex
            self._count += 1
            return self._own / str(self._count)

    def _clear(self, name: str) -> None:
        with suppress(BusyError), locked(self._place / name, self._place / name):
            self._empty(self._place / name)
        # A name that is not there removes only the folders that are empty.
        self._place.parent.delete([f"{self._place.name}/{name}/0"] if self._place.is_local else [])

    def _empty(self, folder: Location) -> None:
        folder.delete(name for name in folder.children() if not name.startswith(LOCK))
