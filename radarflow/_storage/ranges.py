"""Ranged reads over a network, each checked for its place and its length."""

import re
import tempfile
import threading
import weakref
from collections.abc import Callable
from typing import NamedTuple

_KEPT_FILES = 64  # Whole files that a process keeps for further ranges. Ours.
_KEPT_BYTES = 8 << 30  # Of those, beside the latest. Ours.

_CONTENT_RANGE = re.compile(r"bytes[ =](?:(\d+)-(-?\d+)|\*)/(\d+|\*)")


class WholeFile:
    """What a server sent in place of a range, in a temporary file that no kill leaves behind."""

    def __init__(self, content: bytes = b"") -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)
        self.size = self._file.write(content)
        # What storage said of the file when it was sent.
        self.listed: object = None

    def append(self, content: bytes) -> None:
        self.size += self._file.write(content)

    def read(self, start: int, stop: int | None) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(-1 if stop is None else stop - start)


class _KeptFiles:
    def __init__(self) -> None:
        self._files: dict[str, WholeFile] = {}
        self._lock = threading.Lock()

    def get(self, key: str) -> WholeFile | None:
        return self._files.get(key)

    def add(self, key: str, file: WholeFile) -> None:
        with self._lock:
            files = self._files
            files.pop(key, None)
            while len(files) >= _KEPT_FILES or sum(f.size for f in files.values()) > _KEPT_BYTES:
                del files[next(iter(files))]
            files[key] = file


kept_files = _KeptFiles()


class Answer(NamedTuple):
    """A server's status, its ``Content-Range``, and the body."""

    status: int
    span: str | None = None
    body: bytes | WholeFile = b""


def read_checked(
    request: Callable[[str | None], Answer], start: int, stop: int | None
) -> bytes | WholeFile | None:
    """``request`` is given the ``Range`` header, if one is needed. None if there is no file."""
    pieces, is_ranged = list[bytes](), start > 0 or stop is not None
    while True:
        asked = f"bytes={start}-{'' if stop is None else stop - 1}"
        status, span, body = request(asked if is_ranged else None)
        if status == 404:
            return None
        if isinstance(body, WholeFile) or (status == 200 and span is None):
            return WholeFile(body) if is_ranged and isinstance(body, bytes) else body
        stated = _CONTENT_RANGE.fullmatch((span or "").strip())
        size = int(stated[3]) if stated and stated[3] != "*" else None
        if (status == 416 and size is None) or (size is not None and start >= size):
            return b"".join(pieces)
        if not (stated and stated[1] and body) or (
            (int(stated[1]), int(stated[2])) != (start, start + len(body) - 1)
        ):
            raise OSError(f"asked for {asked}, the server sent {len(body)} bytes as '{span}'")
        pieces.append(body if stop is None else body[: stop - start])
        start += len(pieces[-1])
        # A server may send less than was asked for, and then the rest is asked for.
        if start in (stop, size):
            return b"".join(pieces)
        is_ranged = True
