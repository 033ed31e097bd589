"""HDF5 files, MATLAB 7.3 among them."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._netcdf import open_netcdf
from radarflow.io._raw import RawVariable, Variables, mapped


def open_hdf5(path: Path, scratch: ExitStack, is_matlab: bool = False) -> Variables:
    import h5py

    with h5py.File(path) as file:
        is_netcdf = "_NCProperties" in file.attrs
    if is_netcdf:
        return open_netcdf(path, scratch)
    file = scratch.enter_context(h5py.File(path))
    variables = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.size and not name.startswith("#"):
            variables[name] = _variable(path, item, is_matlab)

    file.visititems(add)
    for name, value in file.attrs.items():
        if (values := np.asarray(value)).dtype.kind in "iufcSU":
            variables.setdefault(name, RawVariable(values.shape, values.dtype, values.view))
    return variables


def _variable(path: Path, dataset: Any, is_matlab: bool) -> RawVariable:
    offset = dataset.id.get_offset()
    is_plain = offset is not None and dataset.ndim > 0 and not dataset.dtype.hasobject
    if is_plain and dataset.id.get_storage_size() == dataset.nbytes:
        view = mapped(path, dataset.dtype, offset, dataset.shape)
    else:
        view = lambda: dataset  # noqa: E731
    shape = dataset.shape[::-1] if is_matlab else dataset.shape
    return RawVariable(shape, dataset.dtype, view, is_reversed=is_matlab)
