"""Local and mounted file systems."""

import os
import stat
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress

from radarflow._storage.backend import File

PARTIAL = ".partial"
_ABSENT = (FileNotFoundError, NotADirectoryError)


class Disk:
    def read(self, path: str, start: int, stop: int | None) -> bytes | None:
        try:
            with open(path, "rb") as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        except (*_ABSENT, IsADirectoryError):
            return None

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        draft = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
        try:
            with open(create(draft, os.O_WRONLY), "wb") as file:
                file.writelines(pieces)
            os.replace(draft, path)
        except BaseException:
            with suppress(OSError):
                os.remove(draft)
            raise

    def stat(self, path: str) -> File | None:
        try:
            found = os.stat(path)
        except _ABSENT:
            return None
        file = File(found.st_size, str(found.st_mtime), found.st_mtime)
        return None if stat.S_ISDIR(found.st_mode) else file

    def children(self, path: str) -> Iterator[str]:
        try:
            return iter(os.listdir(path))
        except _ABSENT:
            return iter(())

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        if file := self.stat(path):
            yield "", file
        else:
            yield from self._below(path, "", ())

    def _below(self, path: str, prefix: str, above: tuple[str, ...]) -> Iterator[tuple[str, File]]:
        if os.path.islink(path):
            # A link may lead back to a folder that holds it.
            real = os.path.realpath(path)
            if any(os.path.realpath(folder) == real for folder in above):
                return
        for name in sorted(self.children(path)):
            if file := self.stat(f"{path}/{name}"):
                yield prefix + name, file
            else:
                yield from self._below(f"{path}/{name}", f"{prefix}{name}/", (*above, path))

    def delete(self, folder: str, names: Sequence[str]) -> None:
        parents = set()
        for name in names:
            with suppress(*_ABSENT):
                os.remove(f"{folder}/{name}")
            while name := os.path.dirname(name):
                parents.add(name)
        for parent in sorted(parents, reverse=True):
            with suppress(OSError):
                os.rmdir(f"{folder}/{parent}")


def create(path: str, flags: int) -> int:
    """Open a file, making it and its folders if need be."""
    flags |= os.O_CREAT | getattr(os, "O_BINARY", 0)
    # Another writer may remove a folder that it finds empty, just after it was made.
    for _ in range(3):
        with suppress(FileNotFoundError):
            return os.open(path, flags, 0o666)
        with suppress(FileNotFoundError):
            os.makedirs(os.path.dirname(path), exist_ok=True)
    return os.open(path, flags, 0o666)
