"""netCDF files. Nothing is decoded until it is used, so an odd variable harms no other."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from radarflow._errors import DataError
from radarflow.io._containers._raw_variable import RawVariable, Sliced, Variables, held
from radarflow.io._conventions._cf_attributes import CfAttributes

# The netCDF library may be used by one thread at a time.
NETCDF_LOCK = threading.RLock()
# Bytes in a value of each of the classic formats' types, which count from 1.
_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)


def open_classic_netcdf(path: Path, scratch: ExitStack) -> Variables:
    """The netCDF library reads the lost end of a classic file as zeros, so it is checked here."""
    variables = open_netcdf(path, scratch)
    with path.open("rb") as file:
        lost = _classic_size(file) - path.stat().st_size
    if lost > 0:
        raise DataError(f"{path} is cut short by {lost} bytes; copy it again")
    return variables


def _classic_size(file: IO[bytes]) -> int:
    """Where the last value ends, by the header of a CDF-1, CDF-2 or CDF-5 file."""
    version = file.read(4)[3]
    width = 8 if version == 5 else 4

    def number(size: int = width) -> int:
        if len(found := file.read(size)) < size:
            raise EOFError("the header is not whole")
        return int.from_bytes(found)

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def named_items() -> Iterator[None]:
        number(4)
        for _ in range(number()):
            skip(number())
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_TYPE_BYTES[number(4)] * number())

    records = number()
    lengths = [number() for _ in named_items()]
    skip_attributes()
    ends, by_record = [0], []
    for _ in named_items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()
        end = number(4 if version == 1 else 8) + size
        if 0 in shape:
            by_record.append((end, size))
        else:
            ends.append(end)
    # A lone record variable is not padded, and a stream's count of records is all ones.
    stride = sum(size + -size % 4 * (len(by_record) > 1) for _, size in by_record)
    if 0 < records < 256**width - 1:
        ends += [end + (records - 1) * stride for end, _ in by_record]
    return max(ends)


def _read(variable: Any, key: Any) -> np.ndarray:
    with NETCDF_LOCK:
        return np.asarray(variable[key])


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
    for name, value in _attributes(group).items():
        yield prefix + name, held(value)
    for name, variable in group.variables.items():
        found = None
        # What the library cannot describe is no variable, and harms no other.
        with suppress(Exception):
            found = _variable(variable)
        if found:
            yield prefix + name, found
    for name, child in group.groups.items():
        yield from _variables(child, f"{prefix}{name}/")


def _variable(variable: Any) -> RawVariable:
    from netCDF4 import default_fillvals

    dtype, shape = np.dtype(variable.dtype), variable.shape
    # What was never written holds the library's default fill. A byte has too few values for one.
    fill = default_fillvals.get(dtype.str[1:]) if dtype.itemsize > 1 else None
    stored = partial(Sliced, shape, partial(_read, variable))
    cf = CfAttributes.of(_attributes(variable), dtype, fill)
    return RawVariable(shape, dtype, stored, variable.dimensions, cf)


def _attributes(item: Any) -> dict[str, Any]:
    found = {}
    for name in item.ncattrs():
        with suppress(Exception):
            found[name] = item.getncattr(name)
    return found
