"""MATLAB files up to version 7. The format cannot be read in parts; version 7.3 is HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radarflow.io._raw import Variables, held, stacked


def open_matlab(path: Path, scratch: ExitStack) -> Variables:
    from scipy.io import loadmat

    content = loadmat(path, appendmat=False)
    return {
        name: held(values) for key, value in content.items() for name, values in _arrays(key, value)
    }


def _arrays(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    """Numeric and text arrays. A struct's fields are name/field, and many elements are stacked."""
    if not isinstance(value, np.ndarray) or value.size == 0 or name.startswith("__"):
        return
    if value.dtype.names:
        for field in value.dtype.names:
            yield from _arrays(f"{name}/{field}", value[field])
    elif value.dtype == object and value.size == 1:
        yield from _arrays(name, value.flat[0])
    elif value.dtype == object:
        elements = [dict(_arrays(name, element)) for element in value.ravel("F")]
        for key in dict.fromkeys(key for element in elements for key in element):
            whole = stacked([element.get(key, np.empty(0)) for element in elements])
            if whole is not None:
                yield key, whole
    elif value.dtype.kind in "iufcU":
        yield name, value
