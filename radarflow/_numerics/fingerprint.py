"""A digest of all that Numba compiles into a kernel: its code, its callees and their constants.

Constants count by value, so it does not matter which module they come from.
"""

import enum
import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

# How kernels are compiled, and the vector operations that they use without naming them.
_IN_EVERY_KERNEL = ("jit.py", "compilation.py", "simd.py")


def fingerprint(function: Any) -> str:
    digest = hashlib.sha256(_shared_sources())
    for text in _described(function, set()):
        digest.update(text.encode() + b"\0")
    return digest.hexdigest()


@cache
def _shared_sources() -> bytes:
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in _IN_EVERY_KERNEL)


def _described(value: Any, seen: set[Any]) -> Iterator[str]:
    """``seen`` has the functions that were described already."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield f"tuple of {len(value)}"
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()}{value.co_names}"
        yield from _described(value.co_consts, seen)
    elif isinstance(value, enum.EnumMeta):
        yield repr(dict(value.__members__))
    elif isinstance(value, type):
        yield f"{value.__name__}{getattr(value, '_fields', '')}"
    elif hasattr(value, "__globals__") and value not in seen:
        seen.add(value)
        captured = tuple(cell.cell_contents for cell in value.__closure__ or ())
        yield from _described((value.__code__, value.__defaults__, captured), seen)
        yield from _described(tuple(_globals_used(value)), seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic):
        yield repr(value)
    else:
        yield getattr(value, "__name__", type(value).__name__)


def _globals_used(function: Any) -> Iterator[Any]:
    names = _names(function.__code__)
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if isinstance(value, ModuleType) and value.__name__.startswith("radarflow"):
            yield from (getattr(value, name) for name in names if hasattr(value, name))
        yield value


def _names(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if isinstance(part, CodeType) for name in _names(part))
    return [*code.co_names, *inner]
