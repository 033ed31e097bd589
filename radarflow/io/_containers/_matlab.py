"""MATLAB files. Up to version 7 they cannot be read in parts; version 7.3 is HDF5.

A struct's fields are named name/field, and the elements of a cell or a struct array are stacked.
"""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._containers._hdf5 import children, dataset_variable
from radarflow.io._containers._raw_variable import RawVariable, Sliced, Variables, held

Found = dict[str, RawVariable]


def open_matlab(path: Path, scratch: ExitStack) -> Variables:
    from scipy.io import loadmat

    content = loadmat(path, appendmat=False)
    return _merged([_loaded(name, value) for name, value in content.items()])


def open_matlab_73(path: Path, scratch: ExitStack) -> Variables:
    import h5py

    file = scratch.enter_context(h5py.File(path))
    return _merged([_in_hdf5(path, name, item) for name, item in children(file)])


def _merged(parts: list[Found]) -> Found:
    return {name: variable for part in parts for name, variable in part.items()}


def _loaded(name: str, value: Any) -> Found:
    if not isinstance(value, np.ndarray) or value.size == 0 or name.startswith("__"):
        return {}
    if value.dtype.names:
        return _merged([_loaded(f"{name}/{field}", value[field]) for field in value.dtype.names])
    if value.dtype == object:
        return _cell([_loaded(name, element) for element in value.flat], value.shape)
    return {name: held(value)} if value.dtype.kind in "iufcU" else {}


def _in_hdf5(path: Path, name: str, item: Any) -> Found:
    # What the library cannot describe is no variable, and harms no other.
    with suppress(Exception):
        # The numbers in an empty array are its shape, and those in an object are a handle.
        if item.attrs.get("MATLAB_empty") or "MATLAB_object_decode" in item.attrs:
            return {}
        if hasattr(item, "keys"):
            return _merged([_in_hdf5(path, f"{name}/{key}", v) for key, v in children(item)])
        if item.dtype == object:
            file, references = item.file, item[...].T
            elements = [_in_hdf5(path, name, file[r]) if r else {} for r in references.flat]
            return _cell(elements, references.shape)
        variable = dataset_variable(path, item, is_reversed=True)
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        return {name: _text(variable) if is_text else variable} if item.size else {}
    return {}


def _text(codes: RawVariable) -> RawVariable:
    dtype = np.dtype(f"U{codes.shape[-1]}")
    return RawVariable(
        codes.shape[:-1], dtype, lambda: codes.stored().astype("u4", "C").view(dtype)[..., 0]
    )


def _cell(elements: list[Found], shape: tuple[int, ...]) -> Found:
    if len(elements) == 1:
        return elements[0]
    found = {}
    for name in _merged(elements):
        parts = np.array([element.get(name) for element in elements], object)
        if whole := _stacked(parts.reshape(shape).squeeze()):
            found[name] = whole
    return found


def _stacked(parts: np.ndarray) -> RawVariable | None:
    """The cell's axes, then those of its elements, which are padded to one shape."""
    filled = [part for part in parts.flat if part]
    shapes = {tuple(size for size in part.shape if size != 1) for part in filled}
    is_text = {part.dtype.kind == "U" for part in filled}
    if len(set(map(len, shapes))) > 1 or len(is_text) > 1:
        return None
    inner = tuple(map(max, zip(*shapes, strict=True)))
    types = {np.result_type(p.dtype[0], "c8") if p.dtype.names else p.dtype for p in filled}
    is_padded = not any(is_text) and (len(shapes) > 1 or len(filled) < parts.size)
    dtype = np.result_type(*types, *["f4"] * is_padded)

    def read(key: Any) -> np.ndarray:
        chosen = parts[key]
        whole = np.zeros(chosen.shape + inner, dtype)
        if is_padded:
            whole[...] = np.nan
        for index, part in np.ndenumerate(chosen):
            if part:
                values = np.squeeze(part.read())
                whole[(*index, *map(slice, values.shape))] = values
        return whole

    return RawVariable(parts.shape + inner, dtype, lambda: Sliced(parts.shape + inner, read))
