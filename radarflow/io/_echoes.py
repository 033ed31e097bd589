"""SAR echoes from any file or store, as lazy (pulse, sample)."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._storage.format import KIND
from radarflow._storage.location import Location
from radarflow._storage.staging import attributes_at
from radarflow._yaml import read_yaml
from radarflow.cube import open_cube
from radarflow.io._containers._formats import is_complex, open_variables, parsing
from radarflow.io._containers._raw_variable import Variables
from radarflow.io._containers._sigmf import SUFFIXES
from radarflow.io._ingest import is_series, local_copy, open_raw
from radarflow.io._layouts._layout import Layout
from radarflow.io._layouts._samples import read_samples

# The system gives these, so a layout need not.
_ANY_RADAR = {"wavelength": 1.0, "prt": 1.0}


def open_echoes(
    source: Location, variable: str | None, layout: Path | None, scratch: ExitStack
) -> tuple[xr.DataArray, bool]:
    """The echoes, lazy until ``scratch`` closes, and whether any process can read them."""
    if not source.is_file() and (attributes_at(source) or {}).get(KIND) == "cube":
        return _as_lines(open_cube(source.url, storage_options=source.options)["iq"], source), True
    if layout is None and (source.name.endswith(SUFFIXES) or is_series(source, None)):
        return _as_lines(open_raw([source], None, scratch)["iq"], source), False
    keys: Any = {} if layout is None else read_yaml(layout, "layout")[0]
    given = None if layout is None else _loaded(keys)
    path = local_copy(source, scratch)
    variables = open_variables(path, scratch, given.binary if given else None)
    if variables is None:
        raise DataError(f"{source} is of no known format; describe its bytes with --layout")
    with parsing(path):
        lines = read_samples(variables, given or _guessed(variables, variable, source), scratch)
    return _as_lines(lines, source), False


def _loaded(keys: Any) -> Layout:
    if isinstance(keys, Mapping):
        keys = {k: v for k, v in keys.items() if k not in ("frequency", "prf")} | _ANY_RADAR
        dims = [str(dim).lower() for dim in keys.get("dims") or ()]
        if sorted(dims) in (["pulse", "sample"], ["pulse", "range"]):
            # A cube's chunks hold 'pulse' whole, so here that names the samples of a line.
            keys["dims"] = ["azimuth" if dim == "pulse" else "pulse" for dim in dims]
    return Layout.load(keys)


def _guessed(variables: Variables, name: str | None, source: Location) -> Layout:
    found = [key for key, v in variables.items() if len(v.shape) == 2 and is_complex(v.dtype)]
    if name is None and len(found) != 1:
        raise SettingsError(
            f"{source} has {len(found)} complex 2-D variables; name the echoes with --variable, "
            f"out of {', '.join(variables)}, or give --layout"
        )
    name = name or found[0]
    stated = tuple(getattr(variables.get(name), "dims", None) or ())
    dims = ["sample", "pulse"] if stated[-1:] in (("pulse",), ("azimuth",)) else ["pulse", "sample"]
    return _loaded({"samples": name, "dims": dims})


def _as_lines(iq: xr.DataArray, source: Location) -> xr.DataArray:
    iq = iq.reset_coords(drop=True).squeeze(drop=True)
    fast = next((dim for dim in ("sample", "range") if dim in iq.dims), "pulse")
    if iq.ndim != 2:
        raise DataError(
            f"{source} has the dimensions {iq.dims}; give only pulses and their samples"
        )
    return xr.DataArray(iq.transpose(..., fast).data, dims=("pulse", "sample"))
