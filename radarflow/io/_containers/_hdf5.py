"""HDF5 files."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._containers._netcdf import open_netcdf
from radarflow.io._containers._raw_variable import RawVariable, Variables, held, mapped
from radarflow.io._conventions._cf_attributes import CfAttributes, is_convention


def open_hdf5(path: Path, scratch: ExitStack) -> Variables:
    import h5py

    with h5py.File(path) as file:
        is_netcdf = "_NCProperties" in file.attrs
    if is_netcdf:
        return open_netcdf(path, scratch)
    return dict(_variables(path, scratch.enter_context(h5py.File(path)), "", ()))


def _variables(
    path: Path, item: Any, prefix: str, above: tuple[Any, ...]
) -> Iterator[tuple[str, RawVariable]]:
    """Attributes come first, so that a dataset of the same name takes their place."""
    is_group = hasattr(item, "keys")
    for name, value in _attributes(item).items():
        if np.asarray(value).dtype.kind in "iufcSU" and (is_group or not is_convention(name)):
            yield prefix + name, held(value)
    if not is_group:
        if item.size:
            yield prefix[:-1], dataset_variable(path, item)
        return
    for name, child in children(item):
        found: list[tuple[str, RawVariable]] = []
        # What the library cannot describe is no variable, and harms no other.
        with suppress(Exception):
            if child not in (*above, item):
                found = list(_variables(path, child, f"{prefix}{name}/", (*above, item)))
        yield from found


def children(group: Any) -> Iterator[tuple[str, Any]]:
    """By every link that leads somewhere in the same file."""
    import h5py

    for name in group:
        child = None
        with suppress(Exception):
            if not isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                child = group[name]
        if child is not None and child.file == group.file and not name.startswith("#"):
            yield name, child


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.attrs:
        with suppress(OSError, TypeError):
            found[name] = item.attrs[name]
    return found


def dataset_variable(path: Path, dataset: Any, is_reversed: bool = False) -> RawVariable:
    offset = dataset.id.get_offset()
    is_plain = offset is not None and dataset.ndim > 0 and not dataset.dtype.hasobject
    if is_plain and dataset.id.get_storage_size() == dataset.nbytes:
        view = mapped(path, dataset.dtype, offset, dataset.shape)
    else:
        view = lambda: dataset  # noqa: E731
    shape = dataset.shape[::-1] if is_reversed else dataset.shape
    fill = None if dataset.dtype.hasobject else dataset.fillvalue
    cf = CfAttributes.of(_attributes(dataset), dataset.dtype, fill)
    return RawVariable(shape, dataset.dtype, view, cf=cf, is_reversed=is_reversed)
