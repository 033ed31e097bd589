"""Reading that names a lost or damaged chunk. Zarr alone would fill a lost one in."""

from typing import Any

import google_crc32c
from zarr.storage import WrapperStore

from radarflow._errors import StoreError
from radarflow.cube._location import Location


def checksummed_arrays(store: Location) -> frozenset[str]:
    root = (store / "zarr.json").read_json() or {}
    arrays = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return frozenset(
        name
        for name, array in arrays.items()
        if array.get("codecs", [{}])[-1].get("name") == "crc32c"
    )


class VerifiedStore(WrapperStore):
    """Arrays with checksums are ours, and have every chunk. Of others, ``iq`` must, too."""

    def __init__(self, store: Any, location: Location, checksummed: frozenset[str]) -> None:
        super().__init__(store)
        self._location, self._checksummed = location, checksummed

    def _with_store(self, store: Any) -> "VerifiedStore":
        return VerifiedStore(store, self._location, self._checksummed)

    def __repr__(self) -> str:
        return repr(self._location)

    __str__ = __repr__

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        with self._location.failing("read"):
            content = await self._store.get(key, prototype, byte_range)
        return self._verified(key, content, byte_range)

    def get_sync(self, key: str, *, prototype: Any = None, byte_range: Any = None) -> Any:
        with self._location.failing("read"):
            content = self._store.get_sync(key, prototype=prototype, byte_range=byte_range)
        return self._verified(key, content, byte_range)

    def _verified(self, key: str, content: Any, byte_range: Any) -> Any:
        array, _, chunk = key.partition("/")
        if not (chunk == "c" or chunk.startswith("c/") or chunk[:1].isdigit()):
            return content
        cure = "restore it, or write the store again"
        if content is None and (array == "iq" or array in self._checksummed):
            raise StoreError(f"chunk {key} of {self._location} is missing; {cure}")
        if array in self._checksummed and byte_range is None:
            data = content.as_numpy_array()
            if google_crc32c.value(data[:-4]).to_bytes(4, "little") != data[-4:].tobytes():
                raise StoreError(f"chunk {key} of {self._location} fails its checksum; {cure}")
        return content
