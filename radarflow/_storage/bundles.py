"""Tar and zip files, called bundles here, since an archive is a folder of products.

A plain tar is read in place. A zip's members are unpacked one by one, which checks their CRC. A
compressed tar can only be read from its start, so one pass unpacks all that is wanted of it.
"""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import threading
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any
from urllib.parse import quote

from radarflow._errors import DataError, MissingError, RadarflowError
from radarflow._storage.arrays import checksum
from radarflow._storage.backend import File
from radarflow._storage.location import Location
from radarflow._storage.members import Member, Members, Piece, Scratch
from radarflow._storage.stream import opened

SUFFIX = re.compile(r"\.(zip|tar|tgz|tbz2?|txz|tzst|tar\.(gz|bz2|xz|zst))$", re.IGNORECASE)
MOST_GROWTH = 100  # Unpacked over packed bytes. Ours: I/Q is noise-like, and hardly shrinks.
FREE_BYTES = 256 << 20  # That any bundle may unpack to. Ours.
MOST_MEMBERS = 1_000_000  # Ours: their list is held in memory.
TAIL_BYTES = 16 << 10  # At a file's end, whose checksum tells it from a namesake. Ours.

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZSTD = b"\x28\xb5\x2f\xfd"


class Bundle:
    """``members`` are by URL: the bundle's own, and then their path in it.

    ``others`` are those that are no plain files. ``damage`` is why the list is empty or ends early.
    """

    def __init__(self, file: Location, listed: File, scratch: Scratch) -> None:
        self.file, self.listed, self._scratch = file, listed, scratch
        self.members: dict[str, Member] = {}
        self.others: list[str] = []
        self.damage: RadarflowError | None = None
        self._lock, self._wanted = threading.Lock(), set[str]()
        self._is_zip = file.name.lower().endswith(".zip")

    @property
    def root(self) -> Location:
        return Members(self.members).at(str(self.file))

    def scan(self) -> None:
        """List the members. Whatever can only be listed by unpacking it is kept in scratch."""
        with self._noting_damage():
            if not self._is_zip:
                self._scan_tar(lambda _: True)
                return
            for url, info in self._zipped.items():
                stamp = f"{info.date_time} {info.CRC:08x}"
                self.members[url] = Member(File(info.file_size, stamp), None)

    def as_json(self) -> Any:
        """The list of members, for ``restore``."""
        rows = [
            [url, *file[:2], pieces[0].offset if pieces and pieces[0].listed else None]
            for url, (file, pieces) in self.members.items()
        ]
        return {"listed": self.listed[:2], "members": rows, "others": self.others}

    def restore(self, kept: Any) -> bool:
        """Take an earlier run's list in place of a ``scan``, if the bundle is as it was then."""
        if not (kept and self.listed.stamp and tuple(kept["listed"]) == self.listed[:2]):
            return False
        for url, size, stamp, offset in kept["members"]:
            pieces = None if offset is None else (Piece(self.file, offset, size, self.listed),)
            self.members[url] = Member(File(size, stamp), pieces)
        self.others = kept["others"]
        return True

    def keep(self, urls: Collection[str]) -> None:
        """Say which members will be opened. Any others that are unpacked are removed."""
        self._wanted = set(urls)
        self._release(self.members.keys() - self._wanted)

    @contextmanager
    def opened(self, urls: Collection[str]) -> Iterator[Members]:
        """These members, which any worker can read while the context lasts."""
        try:
            with self._lock, self._reading():
                self._unpack([url for url in urls if self.members[url].pieces is None])
            yield Members({url: self.members[url] for url in urls})
        finally:
            self._release(urls)

    def _unpack(self, urls: list[str]) -> None:
        if not urls:
            return
        if self._is_zip:
            for url in urls:
                with self._zip.open(self._zipped[url]) as stream:
                    pieces = self._scratch.store(stream)
                self.members[url] = self.members[url]._replace(pieces=pieces)
            return
        # A pass that fails would fail again for each volume.
        if self.damage is None:
            with self._noting_damage():
                self._scan_tar({*self._wanted, *urls}.__contains__)
        if self.damage is not None:
            raise self.damage

    def _release(self, urls: Collection[str]) -> None:
        for url in urls:
            file, pieces = self.members[url]
            if pieces and pieces[0].listed is None:
                self._wanted.discard(url)
                self.members[url] = Member(file, None)
                self._scratch.remove(pieces)

    @cached_property
    def _zip(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(opened(self.file, self.listed.size, 1 << 20))

    @cached_property
    def _zipped(self) -> dict[str, zipfile.ZipInfo]:
        infos = [info for info in self._zip.infolist() if not info.is_dir()]
        self._check_limits(len(infos), sum(info.file_size for info in infos))
        is_link = {info: info.external_attr >> 28 == 0o12 for info in infos}
        self.others = [self._url(info.filename) for info in infos if is_link[info]]
        return {self._url(info.filename): info for info in infos if not is_link[info]}

    def _scan_tar(self, is_wanted: Callable[[str], bool]) -> None:
        head = self.file.read(0, 8)
        if head is None:
            raise MissingError(f"there is no file {self.file}; check the path")
        if head.startswith(_ZSTD):
            raise DataError(f"{self.file} is compressed by zstd; decompress it, or use gzip or xz")
        unpack = next((way for mark, way in _UNPACKERS.items() if head.startswith(mark)), None)
        is_in_place = unpack is None and self.file.whole_file() is None
        # In place, one request brings the end of a member and the next one's header.
        stream = opened(self.file, self.listed.size, 4 * TAIL_BYTES if is_in_place else 16 << 20)
        if unpack is not None:
            stream = _Counted(unpack(stream), lambda size: self._check_limits(0, size))
        found, self.others, total = dict[str, Member](), [], 0
        try:
            for count, (tar, info) in enumerate(_tar_members(stream, unpack is None), 1):
                self._check_limits(count, total := total + info.size)
                url = self._url(info.name)
                if not info.isreg():
                    self.others += [] if info.isdir() else [url]
                elif is_in_place and not info.issparse():
                    piece = Piece(self.file, info.offset_data, info.size, self.listed)
                    found[url] = Member(_tar_file(info, _tail(tar, info)), (piece,))
                elif is_wanted(url):
                    pieces = self._scratch.store(tar.extractfile(info))
                    copy = Members({url: Member(File(info.size, ""), pieces)}).at(url)
                    tail = copy.read(max(info.size - TAIL_BYTES, 0)) or b""
                    found[url] = Member(_tar_file(info, tail), pieces)
        except tarfile.TarError as error:
            # Only at its end does a compressed stream show that the members before were sound.
            self.damage, found = self._damaged(error), {} if unpack else found
        self.members.update(found)

    def _url(self, name: str) -> str:
        """Below the bundle's, whatever the name holds."""
        parts = ("__" if p == ".." else p for p in re.split(r"[/\\]", name) if p not in ("", "."))
        path = "/".join(parts) or "unnamed"
        shown = (c if c.isprintable() else quote(c, errors="surrogateescape") for c in path)
        return f"{self.file}/{''.join(shown)}"

    def _check_limits(self, count: int, size: int) -> None:
        limit = max(MOST_GROWTH * self.listed.size, FREE_BYTES)
        if count > MOST_MEMBERS or size > limit:
            excess = f"over {MOST_MEMBERS} files" if size <= limit else f"over {limit} bytes"
            raise DataError(
                f"{self.file} unpacks to {excess}, which is the limit; if it is sound, unpack it "
                "yourself"
            )

    def _damaged(self, error: Exception) -> DataError:
        return DataError(
            f"cannot unpack {self.file} ({error}); if it is cut short or damaged, copy it again"
        )

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            with self._reading():
                yield
        except RadarflowError as error:
            self.damage = error

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """zipfile raises a RuntimeError for a password, or a method that it lacks."""
        try:
            yield
        except RadarflowError:
            raise
        except (
            OSError,
            EOFError,
            RuntimeError,
            ValueError,
            tarfile.TarError,
            zipfile.BadZipFile,
            zlib.error,
            lzma.LZMAError,
        ) as error:
            raise self._damaged(error) from None


def _tar_members(stream: IO[bytes], can_seek: bool) -> Iterator[tuple[Any, tarfile.TarInfo]]:
    """Left alone, tarfile takes a damaged or missing header for the end, and says nothing."""
    has_ended = False

    class Checked(tarfile.TarInfo):
        @classmethod
        def fromtarfile(cls, tar: Any) -> Any:
            nonlocal has_ended
            try:
                info, has_ended = super().fromtarfile(tar), False
            except tarfile.HeaderError as error:
                kind = type(error).__name__
                has_ended = kind == "EOFHeaderError" or (has_ended and kind != "InvalidHeaderError")
                if has_ended:
                    raise
                raise tarfile.ReadError(f"{error} at byte {tar.offset}") from None
            return info

    # Past blocks of zeros, so that tars which were joined are read to the end.
    options: Any = {"tarinfo": Checked, "ignore_zeros": True, "encoding": "utf-8"}
    with tarfile.open(None, "r:" if can_seek else "r|", stream, 1 << 18, **options) as tar:
        for info in tar:
            yield tar, info


def _tail(tar: Any, info: tarfile.TarInfo) -> bytes:
    """Of a plain tar's member. tarfile's own reader would take a short read for the end."""
    count = min(info.size, TAIL_BYTES)
    tar.fileobj.seek(info.offset_data + info.size - count)
    if len(tail := tar.fileobj.read(count)) < count:
        raise tarfile.ReadError(f"it ends within {info.name!r}")
    return tail


def _tar_file(info: tarfile.TarInfo, tail: bytes) -> File:
    return File(info.size, f"{info.mtime} {checksum(tail).hex()}")


class _Counted(io.BufferedIOBase):
    """Tells ``check`` how much has been read, headers and padding included."""

    def __init__(self, stream: IO[bytes], check: Callable[[int], None]) -> None:
        self._stream, self._check, self._count = stream, check, 0

    def read(self, size: int | None = -1) -> bytes:
        content = self._stream.read(-1 if size is None else size)
        self._count += len(content)
        self._check(self._count)
        return content
