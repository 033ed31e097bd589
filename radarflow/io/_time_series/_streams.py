"""The bytes of time-series files: one pass for their headers, then ranges for their samples."""

import bz2
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from radarflow._errors import DataError, MissingError, StoreError
from radarflow._storage.arrays import checksum
from radarflow._storage.location import Location
from radarflow.io._conventions._clocks import past_midnight
from radarflow.io._time_series._gzip_ranges import STEP_BYTES, GzipRanges
from radarflow.io._time_series._iwrf import IwrfScanner
from radarflow.io._time_series._pulse_table import RadarSetup, Scanner, new_pulses
from radarflow.io._time_series._radarkit import RadarKitScanner
from radarflow.io._time_series._rvp import RvpScanner
from radarflow.io._time_series._series_layout import SeriesLayout

SCANNERS: tuple[type[Scanner], ...] = (RvpScanner, IwrfScanner, RadarKitScanner)

_HEAD_BYTES = 4096
# bzip2 gives nothing before the end of its first block.
_PACKED_HEAD_BYTES = 1 << 20
_BUFFER_BYTES = 1 << 20
_START_BYTES = 1 << 20
_SAME_START = 20_000_000  # ns; a start that is earlier by less than a dwell shows no order (ours)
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
    source: "Bytes"
    facts: dict[str, Any]


def scanner_for(file: Location) -> type[Scanner] | None:
    """By the file's content, if it is a time series."""
    head = _head(file) or b""
    return next((scanner for scanner in SCANNERS if scanner.recognises(head)), None)


def is_empty(file: Location) -> bool:
    return _head(file) == b""


def _head(file: Location) -> bytes | None:
    """The first bytes, unpacked."""
    head = file.read(0, _HEAD_BYTES)
    unpacker: Any
    if head and head.startswith(b"BZh"):
        head, unpacker = file.read(0, _PACKED_HEAD_BYTES), bz2.BZ2Decompressor()
    elif head and head.startswith(b"\x1f\x8b"):
        unpacker = zlib.decompressobj(31)
    else:
        return head
    with suppress(EOFError, OSError, zlib.error):
        if (unpacked := unpacker.decompress(head, _HEAD_BYTES)) or unpacker.eof:
            return unpacked
    return head


def scan_files(
    files: Sequence[Location], layout: SeriesLayout, scratch: Location | None, notes: set[str]
) -> Scanned:
    """Compressed files are unpacked into ``scratch`` on the way, if there is one."""
    found, setups, facts = [new_pulses(0)], list[RadarSetup](), dict[str, Any]()
    pieces, places, firsts = list[Piece](), list[Any](), dict[int, Location]()
    for number, file in enumerate(files):
        try:
            if (kind := scanner_for(file)) is None:
                if is_empty(file):
                    notes.add(f"{file.name} is empty")
                    continue
                raise DataError(
                    "unlike the first file, this is no RVP, IWRF or RadarKit file; ingest it "
                    "separately"
                )
            scanner, origin = kind(layout, notes), sum(piece.size for piece in pieces)
            copy = _Copy(file, number, scratch)
            with _opened(file, copy=copy) as stream:
                is_whole = _feed(scanner, stream, origin, copy)
            own = scanner.pulses()
        except DataError as error:
            raise DataError(f"{file}: {error}") from None
        copy.finish(pieces, places)
        if not own.size:
            notes.add(f"{file.name} has only headers, and no pulse")
            continue
        if not is_whole:
            notes.add(f"{file.name} is truncated, so only its whole rays are read")
        own["setup"] += len(setups)
        firsts[sum(map(len, found))] = file
        found.append(own)
        setups += scanner.setups
        facts |= scanner.facts
    if not (pulses := np.concatenate(found)).size:
        raise DataError(f"{files[0]} has only headers, and no pulse; give a file with samples")
    for column in ("time", "clock"):
        pulses[column] = past_midnight(pulses[column].astype("M8[ns]")).astype(np.int64)
    notes.update(
        f"{later.name} was recorded before {earlier.name}, but is read after it; check their order"
        for (first, earlier), (second, later) in pairwise(firsts.items())
        if pulses["time"][second] < pulses["time"][first] - _SAME_START
    )
    return Scanned(pulses, setups, Bytes(pieces, places), facts)


def first_time(file: Location, layout: SeriesLayout) -> np.datetime64 | None:
    """Of the first pulse, from the start of a time-series file alone."""
    if (kind := scanner_for(file)) is None:
        return None
    scanner = kind(layout, set())
    with _opened(file, _START_BYTES) as stream, suppress(EOFError):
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
    """Counts a file's unpacked bytes, and keeps those that cannot be read from it again.

    They go to the scratch folder in pieces. Without one, gzip is indexed and bzip2 is held.
    """

    def __init__(self, file: Location, number: int, scratch: Location | None) -> None:
        self._number, self._scratch = number, scratch
        self._place: Any = file
        self._pieces: list[Piece] = []
        self._pending, self._size, self._is_kept = bytearray(), 0, False

    def unpacked(self, stream: Any, is_gzip: bool) -> Any:
        if is_gzip and self._scratch is None:
            self._place = ranges = GzipRanges(self._place)
            steps = iter(partial(stream.read, STEP_BYTES), b"")
            return io.BufferedReader(_Blocks(ranges.unpacked(steps)))
        self._is_kept = True
        return gzip.open(stream) if is_gzip else bz2.open(stream)

    def add(self, data: memoryview) -> None:
        self._size += len(data)
        if self._is_kept:
            self._pending += data
            if self._scratch is not None and len(self._pending) >= BLOCK_BYTES:
                self._store(self._scratch)

    def finish(self, pieces: list[Piece], places: list[Any]) -> None:
        if self._is_kept and self._scratch is not None:
            self._store(self._scratch)
            pieces += self._pieces
            places += [self._scratch / str(piece.name) for piece in self._pieces]
        else:
            pieces.append(Piece(self._number, self._size))
            places.append(_Held(self._pending) if self._is_kept else self._place)

    def _store(self, folder: Location) -> None:
        name, content = f"unpacked-{self._number}-{len(self._pieces)}", bytes(self._pending)
        (folder / name).write(content)
        self._pieces.append(Piece(name, len(content), checksum(content).hex()))
        self._pending.clear()


class _Held(NamedTuple):
    content: bytearray
    is_local: bool = True

    def read(self, start: int, stop: int) -> bytearray:
        return self.content[start:stop]


class _Blocks(io.RawIOBase):
    """A stream of these blocks."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._block = filter(None, blocks), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._block = self._block or memoryview(next(self._blocks, b""))
        count = min(len(buffer), len(self._block))
        buffer[:count], self._block = self._block[:count], self._block[count:]
        return count


def _requested(file: Location, size: int) -> Iterator[bytes]:
    for at in itertools.count(0, size):
        if (block := file.read(at, at + size)) is None:
            raise MissingError(f"there is no file {file}; check the path")
        yield block
        if len(block) < size:
            return


@contextmanager
def _opened(
    file: Location, request_bytes: int = BLOCK_BYTES, copy: _Copy | None = None
) -> Iterator[Any]:
    """The unpacked bytes."""
    with (
        open(file.url, "rb")
        if file.is_local
        else io.BufferedReader(_Blocks(_requested(file, request_bytes))) as stream
    ):
        head = stream.peek(3)[:3]
        if not head.startswith((b"\x1f\x8b", b"BZh")):
            yield stream
            return
        try:
            with (copy or _Copy(file, 0, None)).unpacked(stream, head != b"BZh") as unpacked:
                yield unpacked
        except StoreError:
            raise
        except (OSError, zlib.error) as error:
            raise DataError(f"the compressed stream is damaged ({error}); copy it again") from None


class Bytes:
    """All the files' unpacked bytes, as one run. Each piece has a place that reads ranges."""

    def __init__(self, pieces: Sequence[Piece], places: Sequence[Any]) -> None:
        self.pieces, self._places = pieces, places
        self._ends = np.cumsum([piece.size for piece in pieces])
        self.is_local = all(place.is_local for place in places)

    @classmethod
    def of(cls, pieces: Sequence[Piece], files: Sequence[Location], scratch: Location) -> Self:
        """For pieces that were scanned with this scratch folder."""
        return cls(
            pieces, [files[p.name] if isinstance(p.name, int) else scratch / p.name for p in pieces]
        )

    def read(self, start: int, stop: int) -> np.ndarray:
        parts, stop = [], min(stop, int(self._ends[-1]))
        while start < stop:
            index = int(np.searchsorted(self._ends, start, "right"))
            origin, end = self._ends[index] - self.pieces[index].size, min(self._ends[index], stop)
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
            for place, piece in zip(self._places, self.pieces, strict=True)
            if piece.checksum
        )
