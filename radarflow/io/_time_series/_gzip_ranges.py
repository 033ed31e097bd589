"""Ranges of a gzip file's content, read without unpacking all that comes before them."""

import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count, takewhile
from typing import Any, NamedTuple

from radarflow._storage.location import Location

# Packed bytes from one restart point to the next. Each point holds about 40 kB.
STEP_BYTES = 512 << 10
_BLOCK_BYTES = 1 << 20
_GZIP = 31


class _Point(NamedTuple):
    unpacked: int
    packed: int
    state: Any


class GzipRanges:
    """Keeps the decompressor's state at the places that it has passed."""

    def __init__(self, file: Location) -> None:
        self.file, self.is_local = file, file.is_local
        self._points, self._lock = [_Point(0, 0, zlib.decompressobj(_GZIP))], threading.Lock()

    def __reduce__(self) -> Any:
        """A state cannot be pickled, so another process finds its own."""
        return GzipRanges, (self.file,)

    def __str__(self) -> str:
        return str(self.file)

    def unpacked(self, steps: Iterable[bytes], point: int = 0) -> Iterator[bytes]:
        """From the packed bytes after that point."""
        done, at, state = self._points[point]
        state = state.copy()
        for rest in steps:
            at += len(rest)
            while True:
                if state.eof:
                    # Another member may follow, after some padding.
                    if not (rest := rest.lstrip(b"\0")):
                        break
                    state = zlib.decompressobj(_GZIP)
                block = state.decompress(rest, _BLOCK_BYTES)
                done, rest = done + len(block), state.unused_data or state.unconsumed_tail
                yield block
                if not rest and len(block) < _BLOCK_BYTES:
                    break
            with self._lock:
                if at > self._points[-1].packed:
                    self._points.append(_Point(done, at, state.copy()))
        if not state.eof:
            raise EOFError

    def read(self, start: int, stop: int) -> bytes | None:
        """None if the file has changed."""
        point = bisect_right(self._points, start, key=lambda own: own.unpacked) - 1
        done, at, _ = self._points[point]
        steps = (self.file.read(n, n + STEP_BYTES) for n in count(at, STEP_BYTES))
        parts = []
        with suppress(EOFError, zlib.error):
            for block in self.unpacked(takewhile(bool, steps), point):  # type: ignore[arg-type]
                parts.append(block[max(start - done, 0) : stop - done])
                if (done := done + len(block)) >= stop:
                    return b"".join(parts)
        return None
