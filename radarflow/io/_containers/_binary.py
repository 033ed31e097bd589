"""Flat binary files."""

from pathlib import Path

import numpy as np

from radarflow._errors import DataError
from radarflow.io._containers._raw_variable import RawVariable, Variables, mapped
from radarflow.io._layouts._layout import Binary


def open_binary(path: Path, binary: Binary) -> Variables:
    dtype = np.dtype(binary.dtype)
    size = path.stat().st_size
    count, rest = divmod(size - binary.header_bytes, dtype.itemsize)
    if count < 1 or rest:
        raise DataError(
            f"{path} has {size} bytes, which is no whole number of {dtype} after a header of "
            f"{binary.header_bytes}; check the layout's binary section, or copy the file again"
        )
    return {
        "data": RawVariable((count,), dtype, mapped(path, dtype, binary.header_bytes, (count,)))
    }
