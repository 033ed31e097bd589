"""netCDF files. Nothing is decoded until it is used, so an odd variable harms no other."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from radarflow._errors import DataError
from radarflow.io._raw import Meaning, RawVariable, Variables, held

# The netCDF library may be used by one thread at a time.
NETCDF_LOCK = threading.RLock()


def open_classic_netcdf(path: Path, scratch: ExitStack) -> Variables:
    from scipy.io import netcdf_file

    # The netCDF library reads the lost end of a classic file as zeros. SciPy notices the loss.
    with path.open("rb") as file, netcdf_file(file, mmap=True) as classic:
        classic.variables.clear()
    return open_netcdf(path, scratch)


def open_cdf5(path: Path, scratch: ExitStack) -> Variables:
    """SciPy cannot read this variant, so a loss shows only in the file's size."""
    variables = open_netcdf(path, scratch)
    sizes = (np.prod(v.shape) * v.dtype.itemsize for v in variables.values() if v.dims is not None)
    if sum(sizes) > path.stat().st_size:
        raise DataError(f"{path} is shorter than its variables; if it is cut short, copy it again")
    return variables


class _Stored:
    """A variable's stored values."""

    def __init__(self, variable: Any) -> None:
        self._variable, self.shape = variable, variable.shape

    def __getitem__(self, key: Any) -> np.ndarray:
        with NETCDF_LOCK:
            return np.asarray(self._variable[key])


def open_netcdf(path: Path, scratch: ExitStack) -> Variables:
    import netCDF4

    def close() -> None:
        with NETCDF_LOCK:
            file.close()

    with NETCDF_LOCK:
        file = netCDF4.Dataset(path)
        scratch.callback(close)
        file.set_auto_maskandscale(False)
        return dict(_variables(file, ""))


def _variables(group: Any, prefix: str) -> Iterator[tuple[str, RawVariable]]:
    from netCDF4 import default_fillvals

    for name, value in _attributes(group).items():
        yield prefix + name, held(value)
    for name, variable in group.variables.items():
        dtype, stored = np.dtype(variable.dtype), _Stored(variable)
        # What was never written holds the library's default fill. A byte has too few values for
        # one.
        fill = default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None
        meaning = Meaning.of(_attributes(variable), fill)
        yield (
            prefix + name,
            RawVariable(
                stored.shape, dtype, partial(_itself, stored), variable.dimensions, meaning
            ),
        )
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.ncattrs():
        with suppress(Exception):
            found[name] = item.getncattr(name)
    return found


def _itself(stored: Any) -> Any:
    return stored
