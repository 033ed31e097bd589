"""A plain-text summary of a stored cube or product."""

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from radarflow.cube._format import FORMAT, KIND
from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.cube._staging import COMPLETE, attempts, attributes_at
from radarflow.cube._store import open_store
from radarflow.pipeline._volume import parts_done

_PROVENANCE = {
    "radarflow_source": "input",
    "radarflow_recipe": "recipe",
    "radarflow_version": "made by radarflow",
}
_SUMMARISED_VALUES = 100_000


def describe(url: Url, *, storage_options: StorageOptions = None) -> str:
    """What a store holds: its kind, sizes, variables, and how it was made."""
    store = Location.of(url, storage_options)
    attributes = attributes_at(store) or {}
    counts = [parts_done(work) for work in attempts(store).values()] if attributes else []
    progress = "".join(f", {done} of {total} parts done" for done, total in counts if total)
    if attributes.get(COMPLETE) is False:
        return (
            f"{store}: unfinished {attributes[KIND]}{progress}; run the same command to finish it"
        )
    dataset = open_store(url, None, storage_options)
    kind = dataset.attrs.get(KIND, "Zarr store")
    if "iq" in dataset:
        kind = "array cube" if "element" in dataset.dims else "beam cube"
    elif "spectrum" in dataset:
        kind = "cube of Doppler spectra"
    lines = [
        f"{store}: {kind}, format {dataset.attrs.get(FORMAT, 'not stated')}, "
        f"{format_bytes(dataset.nbytes)}",
        "dimensions: " + ", ".join(f"{dim} {size}" for dim, size in dataset.sizes.items()),
    ]
    names = sorted(dataset.variables, key=lambda name: (-dataset[name].ndim, str(name)))
    width = max((len(str(name)) for name in names), default=0)
    lines += [f"  {name!s:{width}}  {_summary(dataset.variables[name])}" for name in names]
    lines += [
        f"{label}: {dataset.attrs[k]}" for k, label in _PROVENANCE.items() if k in dataset.attrs
    ]
    lines += [f"an unfinished replacement waits{progress}"] if progress else []
    return "\n".join(lines)


def _summary(variable: xr.Variable) -> str:
    units = variable.attrs.get("units", "1")
    units = "" if units == "1" else f" {units}"
    if variable.ndim > 1 or variable.size > _SUMMARISED_VALUES or variable.dtype.kind == "c":
        chunks = " x ".join(map(str, variable.encoding.get("chunks", variable.shape)))
        return f"{variable.dtype}{units} ({', '.join(map(str, variable.dims))}), chunks {chunks}"
    values = np.ravel(variable.values)
    ends = values if values.size < 2 else values[[0, -1]]
    shown = [f"{value:.6g}" if values.dtype.kind == "f" else str(value) for value in ends]
    return " to ".join(shown) + units
