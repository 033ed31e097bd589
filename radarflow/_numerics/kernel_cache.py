"""Numba's disk cache, made to notice damage, and edits to the kernels that a kernel calls."""

import hashlib
import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from radarflow\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# No kernel is compiled from these, so an edit there need not cost a compilation.
_WITHOUT_KERNELS = ("cube", "_storage", "_settings", "_errors")


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = sources_digest(Path(function.__code__.co_filename))
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, stamp)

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


@cache
def sources_digest(file: Path) -> str:
    """Of a module and all that it imports from radarflow, since callees are compiled in."""
    found, pending = {file}, [file]
    while pending:
        for imported in _imports(pending.pop()) - found:
            found.add(imported)
            pending.append(imported)
    return hashlib.sha256("".join(sorted(map(_text, found))).encode()).hexdigest()


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8") if file.is_file() else ""


@cache
def _imports(file: Path) -> frozenset[Path]:
    files = []
    for module, names in _IMPORT.findall(_text(file)):
        if module.partition(".")[0] not in _WITHOUT_KERNELS:
            path = _PACKAGE.joinpath(*module.split("."))
            files += [path.with_suffix(".py"), path / "__init__.py"]
            files += [path / f"{name}.py" for name in re.findall(r"\w+", names)]
    return frozenset(filter(Path.is_file, files))
