"""Numba's disk cache, made to notice damage, and edits to anything that is compiled in."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from radarflow._numerics.fingerprint import fingerprint


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Without Numba's line number in the name, an edit further up leaves no stale file.
        name = self._impl.filename_base.replace(f"-{function.__code__.co_firstlineno}.", ".")
        self._cache_file = _CheckedFiles(self._cache_path, name, None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Only now are the kernel's callees and constants all defined.
        self._cache_file._source_stamp = fingerprint(self._py_func)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full or read-only disk costs the next process a compilation, and no more.
        with suppress(OSError):
            super().save_overload(sig, data)


class _CheckedFiles(IndexDataCacheFile):
    """Whatever cannot be trusted reads as absent, so it is compiled and written again."""

    def save(self, key: Any, data: Any) -> None:
        # Two processes may give one file name to different signatures, so a file says whose it is.
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        found = super().load(key)
        return found[2] if found and found[:2] == (self._source_stamp, key) else None

    def _load_index(self) -> dict[Any, str]:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _dump(self, obj: Any) -> bytes:
        content = super()._dump(obj)
        return content + _checksum(content)

    def _load_data(self, name: str) -> Any:
        # Damaged machine code would load without complaint, and crash when it is run.
        content = Path(self._data_path(name)).read_bytes()
        return super()._load_data(name) if _checksum(content[:-4]) == content[-4:] else None


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
