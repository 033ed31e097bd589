"""A plain-text summary of a stored cube or product, or of a raw file."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.utils import format_bytes

from radarflow._errors import DataError, MissingError
from radarflow._storage.folders import is_store
from radarflow._storage.format import COMPLETE, FORMAT, KIND, WARNINGS
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.staging import attempts, attributes_at
from radarflow._storage.stores import open_store
from radarflow.cube import unpacked
from radarflow.io import describe_raw
from radarflow.pipeline._inputs._search import Search
from radarflow.pipeline._inputs._unpacking import readable, scratch_in, volumes_at
from radarflow.pipeline._runner._tasks import parts_done

_PROVENANCE = {
    "radarflow_source": "input",
    "radarflow_recipe": "recipe",
    "radarflow_corrections": "corrections",
    "radarflow_version": "made by radarflow",
    "radarflow_step_versions": "with the steps",
}
_SUMMARISED_VALUES = 100_000


def describe(url: Url, *, layout: Any = None, storage_options: StorageOptions = None) -> str:
    """Describe a store and how it was made, or the headers of a raw file.

    For a folder, a tar or a zip file, each volume in it is described.

    Parameters
    ----------
    url
        The path or the URL of a store, a raw file, or a folder, tar or zip of those.
    layout
        How to read a raw file, as for ``ingest``.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.
    """
    place = Location.of(url, storage_options)
    if not place.is_http and is_store(place):
        return _described(place, layout)
    search, sections = Search(), []
    with scratch_in(None) as scratch:
        for found in volumes_at(place, search, scratch):
            try:
                with readable(found, scratch) as source:
                    sections.append(_described(source, layout))
            except DataError as error:
                if str(found.source) == str(place) and not sections:
                    raise
                sections.append(f"{found.source}: cannot be read: {error}")
    passed = [f"{path}: passed over, since {why}" for path, why in search.passed_over.items()]
    if not (sections or passed):
        raise MissingError(f"nothing matches {place}; check the pattern")
    return "\n\n".join([*sections, *passed])


def _described(store: Location, layout: Any) -> str:
    if store.is_file():
        return describe_raw(store, layout)
    attributes = attributes_at(store) or {}
    counts = [parts_done(work) for work in attempts(store).values()] if attributes else []
    progress = "".join(f", {done} of {total} parts done" for done, total in counts if total)
    if attributes.get(COMPLETE) is False:
        return (
            f"{store}: unfinished {attributes[KIND]}{progress}; run the same command to finish it"
        )
    dataset = unpacked(open_store(store.url, None, store.options))
    kind = dataset.attrs.get(KIND, "Zarr store")
    if "iq" in dataset:
        kind = "array cube" if "element" in dataset["iq"].dims else "beam cube"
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
    lines += [f"warning: {text}" for text in dataset.attrs.get(WARNINGS, [])]
    lines += [f"an unfinished replacement waits{progress}"] if progress else []
    return "\n".join(lines)


def _summary(variable: xr.Variable) -> str:
    units = variable.attrs.get("units", "1")
    units = "" if units == "1" else f" {units}"
    if variable.ndim > 1 or variable.size > _SUMMARISED_VALUES or variable.dtype.kind == "c":
        chunks = " x ".join(map(str, variable.encoding.get("chunks", variable.shape)))
        return f"{variable.dtype}{units} ({', '.join(map(str, variable.dims))}), chunks {chunks}"
    values = np.ravel(variable.values)
    known = np.sort(values[~pd.isna(values)])
    ends = values[:1] if min(values.size - 1, known.size) < 1 else known[[0, -1]]
    shown = [f"{value:.6g}" if values.dtype.kind == "f" else str(value) for value in ends]
    return " to ".join(shown) + units
