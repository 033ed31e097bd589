"""What the ``sar`` commands do with files: a study's table, and focusing from file to store."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._settings import name_choices
from radarflow.cube._store import check_target, write_store
from radarflow.io._formats import is_complex, open_variables, parsing
from radarflow.io._samples import find_variable
from radarflow.sar import focus, open_study

_COLUMNS = ["correlation", "mutual_information", "papr_db", "leakage", "correlation_cost"]


def study_table(study: xr.Dataset) -> str:
    frame = study[[name for name in _COLUMNS if name in study]].to_dataframe().reset_index()
    return frame.to_string(index=False, float_format="{:.4g}".format)


def chosen_design(url: str, choices: list[str]) -> xr.Dataset:
    """The design of a stored study that ``dimension=label`` choices single out."""
    study = open_study(url)
    for choice in choices:
        dim, _, text = (part.strip() for part in choice.partition("="))
        if dim not in study["error"].dims:
            raise SettingsError(f"cannot choose '{dim}'; {name_choices(dim, study['error'].dims)}")
        labels = study[dim].values.tolist()
        try:
            study = study.isel({dim: labels.index(text if dim == "target" else float(text))})
        except ValueError:
            raise SettingsError(
                f"there is no {dim} '{text}'; {name_choices(text, labels)}"
            ) from None
    for name, size in study["error"].sizes.items():
        if size > 1:
            raise SettingsError(
                f"the study has {size} values of {name}; pick one, as in "
                f"--choose {name}={study[name].values[0]}"
            )
    return study


def focus_file(
    path: Path,
    variable: str | None,
    design: xr.Dataset | None,
    system: Path | None,
    target: str,
    overwrite: bool,
) -> xr.DataArray:
    if system is None and design is None:
        raise SettingsError("the radar is not described; give --system, or --design")
    check_target(target, "SAR image", overwrite)
    image = focus(_read_echoes(path, variable), design, system=system)
    write_store(image.to_dataset().assign_attrs(image.attrs), target, "SAR image", overwrite)
    return image


def _read_echoes(path: Path, name: str | None) -> np.ndarray:
    with ExitStack() as scratch, parsing(path):
        variables = open_variables(path, scratch)
        if variables is None:
            raise DataError(
                f"{path} is not a MATLAB, NumPy, HDF5 or netCDF file; give one of those"
            )
        found = [key for key, v in variables.items() if len(v.shape) == 2 and is_complex(v.dtype)]
        if name is None and len(found) != 1:
            raise SettingsError(
                f"{path} has {len(found)} complex 2-D variables; name the echoes with --variable, "
                f"out of {', '.join(variables)}"
            )
        values = np.array(find_variable(variables, name or found[0], "variable").read())
    fields = values.dtype.names
    return values[fields[0]] + 1j * values[fields[-1]] if fields else values
