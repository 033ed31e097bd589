"""Zarr stores of other programs, version 2 or 3."""

import base64
import struct
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from radarflow.io._containers._raw_variable import RawVariable, Variables, held
from radarflow.io._conventions._cf_attributes import CfAttributes


def open_zarr(path: Path, scratch: ExitStack) -> Variables:
    import zarr

    root = zarr.open(path, mode="r")
    if isinstance(root, zarr.Array):
        return {"data": _variable(root)}
    return dict(_variables(root, path, ""))


def _variables(group: Any, folder: Path, prefix: str) -> Iterator[tuple[str, RawVariable]]:
    for name, value in group.attrs.items():
        if isinstance(value, str | int | float):
            yield prefix + name, held(value)
    for child in sorted(filter(Path.is_dir, folder.iterdir())):
        found: list[tuple[str, RawVariable]] = []
        # What the library cannot describe is no variable, and harms no other.
        with suppress(Exception):
            item, name = group[child.name], prefix + child.name
            is_array = hasattr(item, "dtype")
            found = (
                [(name, _variable(item))] if is_array else list(_variables(item, child, f"{name}/"))
            )
        yield from found


def _variable(array: Any) -> RawVariable:
    attributes = dict(array.attrs)
    dims = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    # In version 3 xarray writes a float's bytes as text.
    if isinstance(fill := attributes.get("_FillValue"), str):
        with suppress(ValueError, struct.error):
            attributes["_FillValue"] = struct.unpack("<d", base64.b64decode(fill))[0]
    # In version 2 it uses the array's own fill. Zero is the default there, so only packing that
    # moves the values off zero shows that it is meant.
    if "_ARRAY_DIMENSIONS" in attributes and attributes.get("add_offset") and array.fill_value == 0:
        attributes.setdefault("_FillValue", 0)
    cf = CfAttributes.of(attributes, array.dtype, array.fill_value)
    return RawVariable(array.shape, array.dtype, lambda: array, dims and tuple(dims), cf)
