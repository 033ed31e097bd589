"""The bytes of time-series files: one pass for their headers, then ranges for their samples."""

import bz2
import gzip
import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from radarflow._errors import DataError, MissingError, StoreError
from radarflow._storage.arrays import checksum
from radarflow._storage.location import Location
from radarflow.io._time_series._iwrf import IwrfScanner
from radarflow.io._time_series._pulse_table import RadarSetup, Scanner
from radarflow.io._time_series._radarkit import RadarKitScanner
from radarflow.io._time_series._rvp import RvpScanner
from radarflow.io._time_series._series_layout import SeriesLayout

SCANNERS: tuple[type[Scanner], ...] = (RvpScanner, IwrfScanner, RadarKitScanner)

_HEAD_BYTES = 4096
# bzip2 gives nothing before the end of its first block.
_PACKED_HEAD_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 20
_START_BYTES = 1 << 20
# Nanoseconds. A start that is earlier by less than a dwell shows no order.
_SAME_START = 20_000_000
# Of a request to remote storage, and of a piece of an unpacked file.
BLOCK_BYTES = 32 << 20


class Piece(NamedTuple):
    """A stretch of all the bytes: the file of this number, or a name in the scratch folder."""

    name: int | str
    size: int
    checksum: str = ""


class Scanned(NamedTuple):
    pulses: np.ndarray
    setups: list[RadarSetup]
    pieces: list[Piece]
    facts: dict[str, Any]


def scanner_for(file: Location) -> type[Scanner] | None:
    """By the file's content, if it is a time series."""
    head = file.read(0, _HEAD_BYTES) or b""
    with suppress(EOFError, OSError, zlib.error):
        if head.startswith(b"BZh"):
            head = bz2.BZ2Decompressor().decompress(
                file.read(0, _PACKED_HEAD_BYTES) or b"", _HEAD_BYTES
            )
        elif head.startswith(b"\x1f\x8b"):
            head = zlib.decompressobj(31).decompress(head, _HEAD_BYTES)
    return next((scanner for scanner in SCANNERS if scanner.recognises(head)), None)


def scan_files(
    files: Sequence[Location], layout: SeriesLayout, scratch: Location | None, notes: set[str]
) -> Scanned:
    """Compressed files are unpacked into ``scratch`` on the way, if there is one."""
    found, setups, pieces, facts = [], list[RadarSetup](), list[Piece](), dict[str, Any]()
    for number, file in enumerate(files):
        try:
            if (kind := scanner_for(file)) is None:
                raise DataError(
                    "this is no RVP, IWRF or RadarKit file, as the first is; ingest it apart"
                )
            scanner, origin = kind(layout, notes), sum(piece.size for piece in pieces)
            with _opened(file) as (stream, is_packed):
                copy = _Copy(scratch if is_packed else None, number)
                if not _feed(scanner, stream, origin, copy):
                    notes.add(f"{file.name} is truncated, so only its whole rays are read")
            pieces += copy.finish()
            found.append(scanner.pulses())
        except DataError as error:
            raise DataError(f"{file}: {error}") from None
        found[-1]["setup"] += len(setups)
        setups += scanner.setups
        facts |= scanner.facts
    starts = [(own["time"][0], file) for own, file in zip(found, files, strict=True) if own.size]
    notes.update(
        f"{later.name} was recorded before {earlier.name}, but is read after it; check their order"
        for (first, earlier), (second, later) in pairwise(starts)
        if second < first - _SAME_START
    )
    return Scanned(np.concatenate(found), setups, pieces, facts)


def first_time(file: Location, layout: SeriesLayout) -> np.datetime64 | None:
    """Of the first pulse, from the start of a time-series file alone."""
    if (kind := scanner_for(file)) is None:
        return None
    scanner = kind(layout, set())
    with _opened(file, _START_BYTES) as (stream, _), suppress(EOFError):
        scanner.scan(memoryview(stream.read(_START_BYTES)), 0)
    times = scanner.pulses()["time"]
    return np.datetime64(int(times[0]), "ns") if times.size else None


def _feed(scanner: Scanner, stream: Any, origin: int, copy: "_Copy") -> bool:
    """Returns whether the file ends where a record does."""
    buffer, held = memoryview(bytearray(_BUFFER_BYTES)), 0
    while True:
        try:
            count = stream.readinto1(buffer[held:])
        except EOFError:
            return False
        if not count:
            return not scanner.is_cut_short(bytes(buffer[:held]))
        copy.add(buffer[held : held + count])
        taken = scanner.scan(buffer[: held + count], origin)
        rest, origin, held = (
            bytes(buffer[taken : held + count]),
            origin + taken,
            held + count - taken,
        )
        # Scanners refuse a record past their limits, so this stops growing.
        buffer = memoryview(bytearray(2 * held)) if held == len(buffer) else buffer
        buffer[:held] = rest


class _Copy:
    """Counts a file's bytes, and stores them in pieces if it has a folder."""

    def __init__(self, folder: Location | None, number: int) -> None:
        self._folder, self._number = folder, number
        self._pieces: list[Piece] = []
        self._pending, self._size = bytearray(), 0

    def add(self, data: memoryview) -> None:
        self._size += len(data)
        if self._folder is not None:
            self._pending += data
            if len(self._pending) >= BLOCK_BYTES:
                self._store(self._folder)

    def finish(self) -> list[Piece]:
        if self._folder is None:
            return [Piece(self._number, self._size)]
        self._store(self._folder)
        return self._pieces

    def _store(self, folder: Location) -> None:
        name, content = f"unpacked-{self._number}-{len(self._pieces)}", bytes(self._pending)
        (folder / name).write(content)
        self._pieces.append(Piece(name, len(content), checksum(content).hex()))
        self._pending.clear()


class _Remote(io.RawIOBase):
    def __init__(self, file: Location, size: int) -> None:
        self._size = size
        self._file, self._at, self._block, self._has_ended = file, 0, memoryview(b""), False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._block and not self._has_ended:
            if (block := self._file.read(self._at, self._at + self._size)) is None:
                raise MissingError(f"there is no file {self._file}; check the path")
            self._block, self._at = memoryview(block), self._at + len(block)
            self._has_ended = len(block) < self._size
        count = min(len(buffer), len(self._block))
        buffer[:count], self._block = self._block[:count], self._block[count:]
        return count


@contextmanager
def _opened(file: Location, request_bytes: int = BLOCK_BYTES) -> Iterator[tuple[Any, bool]]:
    """The unpacked bytes, and whether they were packed."""
    with (
        open(file.url, "rb")
        if file.is_local
        else io.BufferedReader(_Remote(file, request_bytes)) as stream
    ):
        head = stream.peek(3)[:3]
        unpack: Any = gzip.open if head[:2] == b"\x1f\x8b" else bz2.open if head == b"BZh" else None
        if unpack is None:
            yield stream, False
            return
        try:
            with unpack(stream) as unpacked:
                yield unpacked, True
        except StoreError:
            raise
        except (OSError, zlib.error) as error:
            raise DataError(f"the compressed stream is damaged ({error}); copy it again") from None


class Bytes:
    """All the files' unpacked bytes, as one run."""

    def __init__(
        self, pieces: Sequence[Piece], files: Sequence[Location], scratch: Location
    ) -> None:
        self._pieces = pieces
        self._places = [
            files[p.name] if isinstance(p.name, int) else scratch / p.name for p in pieces
        ]
        self._ends = np.cumsum([piece.size for piece in pieces])
        self.is_local = all(place.is_local for place in self._places)

    def read(self, start: int, stop: int) -> np.ndarray:
        parts, stop = [], min(stop, int(self._ends[-1]))
        while start < stop:
            index = int(np.searchsorted(self._ends, start, "right"))
            origin, end = self._ends[index] - self._pieces[index].size, min(self._ends[index], stop)
            part = self._places[index].read(int(start - origin), int(end - origin))
            if part is None or len(part) < end - start:
                raise StoreError(f"{self._places[index]} has shrunk or gone; run again")
            parts.append(part)
            start = end
        return np.frombuffer(b"".join(parts), np.uint8)

    def is_intact(self) -> bool:
        """Whether the unpacked pieces are as they were written."""
        return all(
            checksum(place.read() or b"").hex() == piece.checksum
            for place, piece in zip(self._places, self._pieces, strict=True)
            if piece.checksum
        )
