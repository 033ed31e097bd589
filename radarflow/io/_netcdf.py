"""netCDF files, decoded by the CF conventions: packing, fill values and times."""

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from radarflow.io._raw import RawVariable, Variables


def open_classic_netcdf(path: Path, scratch: ExitStack) -> Variables:
    from scipy.io import netcdf_file

    # The netCDF library reads the lost end of a classic file as zeros. SciPy notices the loss.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        netcdf_file(file, mmap=True).close()
    return open_netcdf(path, scratch)


def open_netcdf(path: Path, scratch: ExitStack) -> Variables:
    groups = xr.open_groups(path, engine="netcdf4", cache=False, decode_timedelta=False)
    variables = {}
    for group, dataset in groups.items():
        scratch.callback(dataset.close)
        for name, value in dataset.attrs.items():
            values = np.asarray(value)
            variables[f"{group}/{name}".lstrip("/")] = RawVariable(
                values.shape, values.dtype, values.view
            )
        for name, variable in dataset.variables.items():
            variables[f"{group}/{name}".lstrip("/")] = RawVariable(
                variable.shape,
                variable.dtype,
                partial(variable.copy, deep=False),
                tuple(map(str, variable.dims)),
                variable.attrs.get("units"),
            )
    return variables
