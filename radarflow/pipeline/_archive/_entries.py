"""What the index keeps of a product: enough to lay out an archive without opening it."""

import base64
import json
import zlib
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import ray_step
from radarflow._dates import read_date
from radarflow._errors import RadarflowError, SettingsError
from radarflow._storage.arrays import Document
from radarflow._storage.format import CHECKSUM, COMPLETE, KIND, WARNINGS, check_format
from radarflow._storage.location import Location
from radarflow._storage.staging import root_at
from radarflow._storage.stores import open_arrays
from radarflow.cube import SITE
from radarflow.io import CORRECTIONS
from radarflow.pipeline._archive._grid import WIDEST_RAY
from radarflow.pipeline._archive._index import Entry, new_entry
from radarflow.pipeline._provenance import (
    FINGERPRINT,
    INPUT,
    RECIPE,
    SOURCE,
    STEP_VERSIONS,
    VERSION,
    is_misread,
)
from radarflow.pipeline._recipe import Recipe

_OWN_ATTRIBUTES = {
    SOURCE,
    FINGERPRINT,
    INPUT,
    CHECKSUM,
    COMPLETE,
    WARNINGS,
    CORRECTIONS,
    "source_files",
}


def read_entry(store: Location, root: Document | None = None) -> Entry:
    """For anything but a finished product the state is ``unfinished`` or ``gone``."""
    root = root or root_at(store)
    attributes = {} if root is None else root["attributes"]
    if root is None or attributes.get(KIND) != "product":
        return new_entry(store.name, "gone")
    if attributes.get(COMPLETE) is False:
        return new_entry(store.name, "unfinished")
    check_format(attributes)
    product = open_arrays(store, root if "zarr_format" in root else None, with_dask=False)
    with store.failing("read"):
        times = np.ravel(product["time"].values) if "time" in product.variables else np.empty(0)
        axes = {str(dim): _axis(product, str(dim)) for dim in product.dims}
        if "elevation" in product.variables and product["elevation"].ndim == 0:
            axes["elevation"] = {"scalar": round(float(product["elevation"]), 2)}
        # With these in the index, no product need be opened to find a place's gate.
        for name in SITE[1:]:
            if name in product.variables and product[name].ndim == 0:
                axes[name] = {"scalar": float(product[name])}
    known = (
        times[~np.isnat(times)].astype("M8[ns]").astype(np.int64)
        if times.dtype.kind == "M"
        else times[:0]
    )
    steps = json.loads(attributes.get(STEP_VERSIONS, "{}"))
    return new_entry(
        store.name,
        "misread" if is_misread(attributes, product.variables) else "product",
        start=int(known.min()) if known.size else None,
        end=int(known.max()) if known.size else None,
        source=attributes.get(SOURCE, ""),
        recipe=_plain_recipe(attributes.get(RECIPE, "")),
        version=", ".join([attributes.get(VERSION, ""), *map(" ".join, steps.items())]),
        schema=json.dumps(_schema(product), default=lambda value: value.tolist()),
        axes=json.dumps(axes),
        warnings="\n".join(attributes.get(WARNINGS, [])),
        raw=", ".join(attributes.get("source_files", [])),
    )


@lru_cache(maxsize=64)
def _plain_recipe(text: str) -> str:
    """Without its defaults, which each release lists differently."""
    with suppress(ValueError, RadarflowError):
        return Recipe.load(json.loads(text)).model_dump_json(exclude_defaults=True)
    return text


def _schema(product: xr.Dataset) -> dict[str, Any]:
    variables = {
        name: {
            "dims": variable.dims,
            "dtype": "O" if variable.dtype.kind in "OUT" else variable.dtype.str,
            "attrs": variable.attrs,
            "is_coordinate": name in product.coords,
            "by_sweep": variable.encoding.get("preferred_chunks", {}).get("elevation") == 1,
        }
        for name, variable in product.variables.items()
    }
    attributes = {key: value for key, value in product.attrs.items() if key not in _OWN_ATTRIBUTES}
    return {"variables": variables, "attrs": attributes}


def _axis(product: xr.Dataset, dim: str) -> dict[str, Any]:
    """Rounded and in short, so that most volumes share one. Only times are exact."""
    size = product.sizes[dim]
    if dim not in product.variables:
        return {"size": size}
    values = product[dim].values
    if values.dtype.kind == "M":
        steps = np.diff(values.astype("M8[ns]").astype("<i8"), prepend=0)
        return {"size": size, "times": base64.b64encode(zlib.compress(steps.tobytes())).decode()}
    if values.dtype.kind not in "iuf":
        return {"size": size, "values": [str(value) for value in values]}
    values = values[np.isfinite(values)].astype(float)
    if dim == "azimuth" and values.size > 2 and 0 < (step := ray_step(values)) <= WIDEST_RAY:
        # The arc that the rays cover, in even steps.
        ordered = np.sort(values % 360)
        gaps = np.diff(ordered, append=ordered[0] + 360)
        span, start = 360 - gaps.max(), ordered[(np.argmax(gaps) + 1) % ordered.size]
        count = int(np.maximum(np.rint(np.delete(gaps, np.argmax(gaps)) / step), 1).sum())
        if gaps.max() < 1.5 * step:
            start, span = ordered[0], 360 * count / (count + 1)
        return {"size": size, "even": [round(start, 2), round(start + span, 2), count + 1]}
    if values.size > 2 and np.allclose(np.diff(values, 2), 0, atol=1e-3):
        return {"size": size, "even": [round(values[0], 3), round(values[-1], 3), values.size]}
    return {"size": size, "values": values.round(2 if dim == "elevation" else 3).tolist()}


def axis_values(axis: dict[str, Any]) -> np.ndarray | None:
    """None for a dimension without a coordinate."""
    if "times" in axis:
        steps = np.frombuffer(zlib.decompress(base64.b64decode(axis["times"])), "<i8")
        return np.cumsum(steps).astype("M8[ns]")
    if "even" in axis:
        return np.linspace(*axis["even"])
    return (
        np.atleast_1d(axis.get("values", axis.get("scalar", [])))
        if axis.keys() - {"size"}
        else None
    )


def time_span(start: Any, end: Any) -> tuple[float, float]:
    """In nanoseconds since 1970, from dates or their text. Without a zone they are UTC."""
    span = [
        default if given is None else int(read_date(given, name).astype(np.int64))
        for name, given, default in (("start", start, -np.inf), ("end", end, np.inf))
    ]
    if span[0] >= span[1]:
        raise SettingsError(
            "end is not after start; the end itself is left out, so give a later one"
        )
    return span[0], span[1]


def in_time_order(entries: Iterable[tuple[Location, Entry]]) -> list[tuple[Location, Entry]]:
    return sorted(entries, key=lambda pair: (pair[1].start or 0, pair[1].name))
