"""HDF5 files, MATLAB 7.3 among them."""

from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._netcdf import open_netcdf
from radarflow.io._raw import Meaning, RawVariable, Variables, held, mapped, stacked


def open_hdf5(path: Path, scratch: ExitStack, is_matlab: bool = False) -> Variables:
    import h5py

    with h5py.File(path) as file:
        is_netcdf = "_NCProperties" in file.attrs
    if is_netcdf:
        return open_netcdf(path, scratch)
    file = scratch.enter_context(h5py.File(path))
    variables = {}

    def add(name: str, item: Any) -> None:
        # What the library cannot describe is no variable, and harms no other.
        with suppress(Exception):
            if isinstance(item, h5py.Dataset) and item.size and not name.startswith("#"):
                is_cell = is_matlab and h5py.check_dtype(ref=item.dtype)
                variables[name] = _cells(item) if is_cell else _variable(path, item, is_matlab)

    file.visititems(add)
    for name, value in _attributes(file).items():
        if np.asarray(value).dtype.kind in "iufcSU":
            variables.setdefault(name, held(value))
    return variables


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):
            found[name] = item.attrs[name]
    return found


def _variable(path: Path, dataset: Any, is_matlab: bool) -> RawVariable:
    offset = dataset.id.get_offset()
    is_plain = offset is not None and dataset.ndim > 0 and not dataset.dtype.hasobject
    if is_plain and dataset.id.get_storage_size() == dataset.nbytes:
        view = mapped(path, dataset.dtype, offset, dataset.shape)
    else:
        view = lambda: dataset  # noqa: E731
    shape = dataset.shape[::-1] if is_matlab else dataset.shape
    # A fill of 0 is only HDF5's default.
    fill = dataset.fillvalue if dataset.dtype.kind in "iuf" and dataset.fillvalue else None
    meaning = Meaning.of(_attributes(dataset), fill)
    return RawVariable(shape, dataset.dtype, view, meaning=meaning, is_reversed=is_matlab)


def _cells(references: Any) -> RawVariable:
    """A cell array, or a field of a struct array. It is read when it is asked for."""
    items = [references.file[reference] for reference in references[...].ravel()]
    parts = [RawVariable(i.shape, i.dtype, lambda i=i: i, is_reversed=True) for i in items]  # type: ignore[misc]
    first = max(parts, key=lambda part: np.prod(part.shape)).read()
    shape = (len(parts), *np.squeeze(first).shape)
    return RawVariable(shape, first.dtype, lambda: stacked([part.read() for part in parts]))
