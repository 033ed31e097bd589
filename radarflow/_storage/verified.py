"""Zarr's view of a store, which names a lost or damaged chunk. Zarr alone would fill one in."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable
from typing import Any

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from radarflow._errors import StoreError
from radarflow._storage.arrays import METADATA, Document, arrays_of, is_sound
from radarflow._storage.location import Location

CURE = "restore it, or write the store again"


def has_every_chunk(root_text: bytes) -> bool:
    """Whether radarflow wrote the store, going by its root as stored.

    A copy by xarray keeps all our attributes and codecs, but omits chunks that hold only the fill
    value. What tells it apart is that Zarr indents its JSON by two spaces, and we do not.
    """
    return not root_text.startswith(b'{\n  "')


class VerifiedStore(Store):
    """Read-only. The root is held in memory, so opening a store costs no further request."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, location: Location, root: Document | None, is_full: bool) -> None:
        super().__init__(read_only=True)
        self._location = location
        self._root = root and json.dumps(root).encode()
        self._checksummed = {n for n, a in arrays_of(root or {}).items() if a.has_checksums}
        self._full = self._checksummed if is_full else set()

    def __repr__(self) -> str:
        return repr(self._location)

    __str__ = __repr__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VerifiedStore) and vars(self) == vars(other)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await asyncio.to_thread(self._read, key, byte_range)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, span) for key, span in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self._location / key).is_file)

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(self._at(prefix).children):
            yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(dict, self._at(prefix).walk()):
            yield f"{prefix.strip('/')}/{name}".strip("/")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    def _at(self, key: str) -> Location:
        return self._location / key.strip("/") if key.strip("/") else self._location

    def _read(self, key: str, byte_range: Any) -> bytes | None:
        if key == METADATA:
            return self._root or None
        content = _read_range(self._at(key), byte_range)
        array, _, chunk = key.partition("/")
        if not (chunk == "c" or chunk.startswith(("c/", "c.")) or chunk[:1].isdigit()):
            return content
        is_checked = content is not None and array in self._checksummed and byte_range is None
        if is_checked or (content is None and array in self._full):
            return _checked(self._location, key, content)
        return content


def sound_chunk(store: Location, key: str) -> bytes:
    """A chunk that must be there, with its checksum."""
    return _checked(store, key, (store / key).read())


def _checked(store: Location, key: str, content: bytes | None) -> bytes:
    if content is None:
        raise StoreError(f"chunk {key} of {store} is missing; {CURE}")
    if not is_sound(content):
        raise StoreError(f"chunk {key} of {store} fails its checksum; {CURE}")
    return content


def _read_range(file: Location, span: Any) -> bytes | None:
    if span is None:
        return file.read()
    if isinstance(span, RangeByteRequest):
        return file.read(span.start, span.end)
    if isinstance(span, OffsetByteRequest):
        return file.read(span.offset)
    found = file.stat()
    return found and file.read(max(found.size - span.suffix, 0))
