"""A variable of a raw file, read without holding it in memory where the format allows."""

import math
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from radarflow._errors import SettingsError
from radarflow._settings import name_choices
from radarflow.io._conventions._cf_attributes import CfAttributes, as_texts
from radarflow.io._conventions._complex_pairs import complex_fields, radians_in_unit

# Variables that cannot be mapped are unpacked to a scratch file if they are larger than this.
SLAB_BYTES = 64 << 20

View = Callable[[], np.ndarray]


@dataclass(frozen=True)
class Sliced:
    """An array of which only the slices that are asked for are read."""

    shape: tuple[int, ...]
    read: Callable[[Any], np.ndarray]

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.read(key)


@dataclass(frozen=True)
class RawVariable:
    """``open`` gives a NumPy array or map, or anything else that can be sliced along axis 0."""

    shape: tuple[int, ...]
    dtype: np.dtype
    open: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    cf: CfAttributes = field(default_factory=CfAttributes)
    # MATLAB 7.3 and Fortran-ordered data are stored with their axes reversed.
    is_reversed: bool = False

    def stored(self) -> np.ndarray:
        values = np.array(self.open()[...])
        return values.T if self.is_reversed else values

    def read(self) -> np.ndarray:
        """The values as they are meant: unpacked, complex, and NaN where they are missing."""
        if len(self.dtype.names or ()) == 2:
            *names, is_polar = complex_fields(self.dtype)
            a, b = (self.part(str(name)).read() for name in names)
            return a * np.exp(1j * radians_in_unit(b) * b) if is_polar else a + 1j * b
        values, cf = self.stored(), self.cf
        if values.dtype.kind not in "iuf":
            return values
        cf.check_limits(values)
        is_missing, values = cf.is_missing(values), cf.unsigned(values)
        if cf.scale != 1 or cf.offset:
            values = values * cf.scale + cf.offset
        return without(values, is_missing)

    def part(self, name: str) -> "RawVariable":
        """A field of a compound."""
        dtype = self.dtype[name]

        def open_field() -> Any:
            whole = self.open()
            if isinstance(whole, np.ndarray):
                return whole[name]
            return Sliced(whole.shape + dtype.shape, lambda key: whole[key][name])

        return replace(
            self,
            shape=dtype.shape[::-1] + self.shape if self.is_reversed else self.shape + dtype.shape,
            dtype=dtype.base,
            open=open_field,
            dims=None if dtype.shape else self.dims,
            cf=self.cf.of_field(name),
        )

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


def without(values: np.ndarray, is_missing: Any) -> np.ndarray:
    """With NaN for those that are missing. A count of nanoseconds needs more than a float64."""
    if not np.any(is_missing):
        return values
    is_long = values.dtype.kind in "iu" and values.itemsize == 8
    return np.where(is_missing, np.nan, values.astype(np.longdouble) if is_long else values)


def find_variable(variables: Variables, name: str, key: str) -> RawVariable:
    """A variable or a compound's field, with the units that may stand beside it."""
    for spelling in (name, name.strip("/"), name.replace(".", "/").strip("/")):
        if found := _named(variables, spelling):
            units = found.cf.units or _units_beside(variables, spelling)
            return replace(found, cf=replace(found.cf, units=units))
    raise SettingsError(
        f"{key}: the file has no variable '{name}'; {name_choices(name, variables)}"
    )


def _named(variables: Variables, name: str) -> RawVariable | None:
    if name in variables or "/" not in name:
        return variables.get(name)
    parent, _, last = name.rpartition("/")
    whole = _named(variables, parent)
    return whole.part(last) if whole and last in (whole.dtype.names or ()) else None


def _units_beside(variables: Variables, name: str) -> str | None:
    """As alt_units is beside alt, and r/units beside r/data."""
    parent, _, last = name.rpartition("/")
    stems = [f"{name}_", name] + [f"{parent}/"] * (last.lower() in ("data", "value", "values"))
    for other in (stem + word for stem in stems for word in ("units", "unit", "Units", "Unit")):
        if (found := _named(variables, other)) and found.dtype.kind in "SUO":
            with suppress(Exception):
                texts = as_texts(found.stored())
                # Units that differ from ray to ray are joined into one that nothing converts.
                joined = "".join(texts) if found.dtype == "S1" else " or ".join({*texts} - {""})
                return joined.strip("\0 ") or None
    return None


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
