"""Compiled kernels on disk: a file for each kernel and signature, named for all that went into it.

They are sought in ``NUMBA_CACHE_DIR``, beside the package, and in the user's cache folder, and
stored in the first of those that can be written to.
"""

import hashlib
import logging
import os
import pickle
import sys
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import IO, Any

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

from radarflow._numerics.fingerprint import fingerprint
from radarflow._version import __version__

# Numba makes its settings at run time.
config: Any = numba.config

_LONGEST_WAIT = 120.0  # s for another process to compile a kernel; the slowest takes about 10


class KernelCache(NullCache):
    """Whatever cannot be trusted reads as absent, so it is compiled and written again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._stem = f"{function.__module__}.{function.__name__}.{sys.implementation.cache_tag}"

    @cached_property
    def _version(self) -> str:
        # Only at the first call are the kernel's callees and constants all defined.
        return _digest(fingerprint(self._function), numba.__version__)

    def _name(self, signature: Any, codegen: Any) -> str:
        return f"{self._stem}.{self._version}.{_digest(signature, codegen.magic_tuple())}.nbc"

    def _folders(self) -> list[Path]:
        beside = Path(self._function.__code__.co_filename).with_name("__pycache__")
        roots = config.CACHE_DIR, AppDirs("numba", appauthor=False).user_cache_dir
        named, of_user = (Path(root, f"radarflow-{__version__}") for root in roots)
        # A folder that was named is the only one, unless it cannot be written to.
        if roots[0] and _is_writable(named):
            return [named]
        return [named] * bool(roots[0]) + [beside, of_user]

    def _writable_folder(self) -> Path | None:
        return next(filter(_is_writable, self._folders()), None)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / self._name(sig, target_context.codegen())).read_bytes()
                # Damaged machine code would load without complaint, and crash when it is run.
                if content and _checksum(content[:-4]) == content[-4:]:
                    # Numba would first import all that it needs to compile, for half a second.
                    rtsys.initialize(target_context)
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if (folder := self._writable_folder()) is None or cres.library.has_dynamic_globals:
            return
        content, partial = serialize.dumps(cres._reduce()), folder / f"{uuid.uuid4().hex}.tmp"
        # A full disk costs the next process a compilation, and no more.
        with suppress(OSError), ExitStack() as stack:
            stack.callback(partial.unlink, missing_ok=True)
            partial.write_bytes(content + _checksum(content))
            partial.replace(folder / self._name(sig, cres.codegen))
            for other in folder.glob(f"{self._stem}.*.nbc"):
                if self._version not in other.name:
                    other.unlink()

    def has(self, signature: Any, target_context: Any) -> bool:
        name = self._name(signature, target_context.codegen())
        return any(os.access(folder / name, os.R_OK) for folder in self._folders())

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Say so once, and wait while another process of this machine compiles the same kernel."""
        folder = self._writable_folder()
        _announce(folder is not None)
        with ExitStack() as stack:
            with suppress(OSError, ImportError):
                if folder is not None:
                    _lock(stack.enter_context((folder / f"{self._stem}.lock").open("a")))
            yield


def _lock(file: IO[str]) -> None:
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.05)


@cache
def _announce(is_kept: bool) -> None:
    ending = "Later runs will find it ready."
    if not is_kept:
        ending = "No folder can keep it, so every run will; set NUMBA_CACHE_DIR to one that can."
    logging.getLogger("radarflow").warning(
        "radarflow is compiling code that it has not used on this machine yet, which takes a "
        "while. %s",
        ending,
    )


@cache
def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (probe := folder / f"{uuid.uuid4().hex}.tmp").touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")
