"""MATLAB files up to version 7. The format cannot be read in parts; version 7.3 is HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._raw import RawVariable, Variables


def open_matlab(path: Path, scratch: ExitStack) -> Variables:
    from scipy.io import loadmat

    content = loadmat(path, appendmat=False)
    return {
        name: RawVariable(values.shape, values.dtype, values.view)
        for key, value in content.items()
        for name, values in _arrays(key, value)
    }


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Numeric and text arrays, with the fields of a struct as name/field."""
    if not isinstance(value, np.ndarray) or value.size == 0 or name.startswith("__"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value[field].flat[0])
    elif value.dtype.kind in "iufcU":
        yield name, value
