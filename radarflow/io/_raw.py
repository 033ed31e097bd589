"""A variable of a raw file, read without holding it in memory where the format allows."""

import math
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

# Variables that cannot be mapped are unpacked to a scratch file if they are larger than this.
SLAB_BYTES = 64 << 20

View = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Meaning:
    """What a file's attributes say of a variable, by the CF conventions."""

    units: str | None = None
    calendar: str = "standard"
    missing: tuple[Any, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    is_unsigned: bool = False

    @classmethod
    def of(cls, attributes: Mapping[str, Any], default_fill: Any = None) -> Self:
        def text(*keys: str) -> str | None:
            value: Any = next((np.ravel(attributes[key]) for key in keys if key in attributes), [])
            found = [
                v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in value
            ]
            return "".join(found).strip() or None

        def numbers(key: str, default: Any) -> list[Any]:
            values = np.ravel(attributes.get(key, [] if default is None else default))
            with suppress(ValueError, TypeError):
                return list(values if values.dtype.kind in "iuf" else values.astype(float))
            return []

        return cls(
            text("units", "Units", "unit", "Unit", "UNITS"),
            text("calendar") or "standard",
            (*numbers("_FillValue", default_fill), *numbers("missing_value", None)),
            float([*numbers("scale_factor", 1), 1][0]),
            float([*numbers("add_offset", 0), 0][0]),
            (text("_Unsigned") or "").lower() == "true",
        )

    def is_missing(self, stored: np.ndarray) -> np.ndarray | bool:
        found: Any = False
        for value in self.missing:
            # A fill is rounded as the values are.
            found |= stored == (stored.dtype.type(value) if stored.dtype.kind == "f" else value)
        return found

    def unsigned(self, stored: np.ndarray) -> np.ndarray:
        is_wrong = self.is_unsigned and stored.dtype.kind == "i"
        return stored.view(stored.dtype.str.replace("i", "u")) if is_wrong else stored


@dataclass(frozen=True)
class RawVariable:
    """``open`` gives a NumPy array or map, or anything else that can be sliced along axis 0."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    meaning: Meaning = field(default_factory=Meaning)
    # MATLAB 7.3 and Fortran-ordered data are stored with their axes reversed.
    is_reversed: bool = False

    def read(self) -> np.ndarray:
        """The values as they are meant: unpacked, complex, and NaN where they are missing."""
        values, meaning = np.array(self.open()[...]), self.meaning
        values = values.T if self.is_reversed else values
        if len(values.dtype.names or ()) == 2:
            real, imag = complex_fields(values.dtype)
            return values[real] + 1j * values[imag]
        if values.dtype.kind not in "iuf":
            return values
        is_missing, values = meaning.is_missing(values), meaning.unsigned(values)
        if meaning.scale != 1 or meaning.offset:
            values = values * meaning.scale + meaning.offset
        return np.where(is_missing, np.nan, values) if np.any(is_missing) else values

    def view(self, scratch: ExitStack) -> View:
        """A function that returns the stored values, mapped afresh so that no page is held."""
        source = self.open()
        if isinstance(source, np.memmap):
            view = self.open
        elif (
            isinstance(source, np.ndarray)
            or math.prod(self.shape) * self.dtype.itemsize <= SLAB_BYTES
        ):
            view = np.asarray(source[...]).view
        else:
            view = spool(lambda: source, self.dtype, scratch)
        return (lambda: view().T) if self.is_reversed else view


Variables = Mapping[str, RawVariable]


def held(value: Any) -> RawVariable:
    values = np.asarray(value)
    return RawVariable(values.shape, values.dtype, values.view)


def complex_fields(dtype: np.dtype) -> tuple[str, str]:
    """A pair's real and imaginary field. ``i`` is real beside ``q``, but not beside ``r``."""
    first, second = dtype.names or ()

    def rank(name: str) -> int:
        name = name.lower().strip("_")
        if name.startswith(("q", "im", "sin")) or name.endswith("_q"):
            return 2
        return 0 if name.startswith(("r", "inph", "in_ph", "cos")) else 1

    return (second, first) if rank(second) < rank(first) else (first, second)


def stacked(parts: list[np.ndarray]) -> np.ndarray | None:
    """The elements of a MATLAB cell or struct array along a first axis, padded with NaN."""
    parts = [np.squeeze(part) for part in parts]
    filled = [part for part in parts if part.size]
    if len({(part.ndim, part.dtype.kind == "U") for part in filled}) != 1:
        return None
    shape = np.max([part.shape for part in filled], axis=0).astype(int)
    if all(part.shape == tuple(shape) for part in parts):
        return np.stack(parts)
    if filled[0].dtype.kind == "U":
        return None
    whole = np.full(
        (len(parts), *shape), np.nan, np.result_type(np.float32, *{p.dtype for p in filled})
    )
    for index, part in enumerate(parts):
        if part.size:
            whole[index][tuple(slice(size) for size in part.shape)] = part
    return whole


def mapped(path: Path, dtype: np.dtype, offset: int, shape: tuple[int, ...]) -> View:
    return lambda: np.memmap(path, dtype, "r", offset, shape)


def spool(open_source: Callable[[], Any], dtype: np.dtype, scratch: ExitStack) -> View:
    """Copy an array to a scratch file in C order, a slab at a time, and map that."""
    shape = open_source().shape
    rows = max(SLAB_BYTES // (math.prod(shape[1:]) * dtype.itemsize), 1)
    path = scratch_folder(scratch) / "values"
    with path.open("wb") as file:
        for start in range(0, shape[0], rows):
            np.ascontiguousarray(open_source()[start : start + rows], dtype).tofile(file)
    return mapped(path, dtype, 0, shape)


def scratch_folder(scratch: ExitStack) -> Path:
    return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="radarflow-")))
