"""A file in any storage, as the seekable stream that libraries expect."""

import io
from collections.abc import Callable
from typing import Any

from radarflow._errors import MissingError
from radarflow._storage.location import Location


def opened(file: Location, size: int, request_bytes: int) -> Any:
    """It holds nothing of the system's open, and so need not be closed."""
    if whole := file.whole_file():
        return io.BufferedReader(_Ranges(file, whole.read, whole.size), request_bytes)
    return io.BufferedReader(_Ranges(file, file.read, size), request_bytes)


class _Ranges(io.RawIOBase):
    def __init__(self, file: Location, read: Callable[[int, int], bytes | None], size: int) -> None:
        self._file, self._read, self._size, self._at = file, read, size, 0

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (at := offset + (0, self._at, self._size)[whence]) < 0:
            raise OSError("cannot seek to a position before the start of the file")
        self._at = at
        return at

    def readinto(self, buffer: Any) -> int:
        content = self._read(self._at, max(min(self._at + len(buffer), self._size), self._at))
        if content is None:
            raise MissingError(f"there is no file {self._file}; check the path")
        buffer[: len(content)] = content
        self._at += len(content)
        return len(content)
