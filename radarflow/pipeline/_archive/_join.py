"""``open_archive``: many products as one Dataset along time, laid out from their index."""

import json
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, RadarflowError, StoreError
from radarflow._storage.folders import is_store
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._warnings import warn
from radarflow.cube import SITE
from radarflow.pipeline._archive._entries import axis_values, in_time_order, read_entry, time_span
from radarflow.pipeline._archive._grid import united
from radarflow.pipeline._archive._index import OWN_NAMES, Entry, Index, new_entry
from radarflow.pipeline._archive._selection import lazily
from radarflow.pipeline._archive._stack import Stack, axis_of
from radarflow.pipeline._inputs._search import is_pattern, matching, typed_places
from radarflow.pipeline._provenance import MISREAD

_MOST_LISTED = 10_000  # Names, past which a remote index is trusted. Ours: ten pages of a listing.
_MOST_GROWTH = 50  # A common axis over the longest volume's own. Ours: it bounds the memory.
_NAMED = 5  # Volumes that a message names. Ours.

_LABELS: dict[str, Callable[[Entry], str]] = {
    "product": lambda entry: entry.name,
    "source": lambda entry: entry.source,
    "raw_file": lambda entry: entry.raw or entry.source.rpartition("/")[2],
    "recipe": lambda entry: entry.recipe,
    "version": lambda entry: entry.version,
}

Volumes = list[tuple[Location, Entry]]


def open_archive(
    products: Url | Iterable[Url],
    *,
    start: Any = None,
    end: Any = None,
    skip_unjoinable: bool = False,
    storage_options: StorageOptions = None,
) -> xr.Dataset:
    """Open products lazily as one Dataset along ``time``, which is the start of each volume.

    The times of the single rays become ``ray_time``. Products that already have a ``time``
    dimension are joined end to end. Volumes that differ in their rays, elevations or gates are put
    on a common grid, with NaN where a volume has no data. The coordinates ``raw_file``, ``source``,
    ``product``, ``recipe`` and ``version`` record where each time step came from.

    Parameters
    ----------
    products
        The output folder of a batch, or products in any form in which ``batch`` takes its inputs.
        Unfinished products are left out, with a warning.
    start
        Take only the volumes that began at this time or later: a date or its text, in UTC unless it
        has a zone.
    end
        Take only the volumes that began before this time.
    skip_unjoinable
        Leave out, with a warning, the volumes that cannot be read, have no time, or have other
        dimensions than most. By default they are an error.
    storage_options
        Options for fsspec, such as credentials, if the path is a URL.

    Examples
    --------
    >>> import radarflow as rf
    >>> scene = rf.simulate.storm_scene([2.0], [44, 45, 46], [19_000, 19_500, 20_000])
    >>> for day in (1, 2, 3):
    ...     radar = {"wavelength": 0.053, "prt": 6e-4, "dbz_offset": -35, "time": f"2024-05-0{day}"}
    ...     rf.write_cube(rf.simulate.simulate_cube(scene, pulses=32, **radar), f"cubes/{day}.zarr")
    >>> print(rf.batch("cubes", "products"))
    3 done
    >>> rf.open_archive("products", start="2024-05-02", end="2024-05-03").sizes["time"]
    1
    """
    first, last = time_span(start, end)
    problems: dict[str, str] = {}
    volumes, is_any = [], False
    for folder, entries in _indexed(products, storage_options, problems):
        for entry in entries:
            is_any = True
            if entry.start is None or entry.end is None:
                problems[str(folder / entry.name)] = (
                    "has no time; give its cube one, in the layout or in make_cube"
                )
            elif entry.start < last and (
                entry.start >= first or (entry.end >= first and '"times"' in entry.axes)
            ):
                volumes.append((folder / entry.name, entry))
    volumes = _joinable(in_time_order(volumes), problems)
    if problems:
        named = "; ".join(
            f"{store} {problem}" for store, problem in list(problems.items())[:_NAMED]
        )
        named += f"; and {len(problems) - _NAMED} more" if len(problems) > _NAMED else ""
        if not skip_unjoinable:
            raise DataError(
                f"{named}. Open those separately, or leave them out with skip_unjoinable=True"
            )
        warn(f"left out: {named}", stacklevel=2)
    if not volumes:
        cure = (
            "from start to end; widen them" if is_any else "there; give the folder that batch wrote"
        )
        raise DataError(f"no finished product was found {cure}")
    _warn_of_provenance(volumes)
    archive = _joined(volumes)
    times = archive["time"].values.astype(np.int64)
    is_wanted = (times >= first) & (times < last) & ~np.isnat(archive["time"].values)
    if is_wanted.all() and np.all(np.diff(times) >= 0):
        return archive
    return archive.isel(time=np.flatnonzero(is_wanted)[np.argsort(times[is_wanted], stable=True)])


def product_names(names: Iterable[str]) -> list[str]:
    """Of the names in a batch's folder."""
    return [name for name in names if not name.startswith(".") and name not in OWN_NAMES]


def _indexed(
    products: Url | Iterable[Url], options: StorageOptions, problems: dict[str, str]
) -> Iterable[tuple[Location, list[Entry]]]:
    """Each folder with its wanted products. What an index lacks is read, and added to it."""
    chosen: dict[str, tuple[Location, list[str]]] = {}
    for place in typed_places(products, options):
        limit = None if place.is_local else _MOST_LISTED
        names = [] if is_pattern(place) else place.children(limit)
        if product_names(names) and not is_store(place, names):
            yield place, _refreshed(place, product_names(names), problems, len(names) != limit)
            continue
        for store in matching(place) if is_pattern(place) else [place]:
            chosen.setdefault(store.parent.url, (store.parent, []))[1].append(store.name)
    for folder, names in chosen.values():
        yield folder, _refreshed(folder, list(dict.fromkeys(names)), problems, is_all=None)


def _refreshed(
    folder: Location, names: list[str], problems: dict[str, str], is_all: bool | None
) -> list[Entry]:
    """``is_all`` says whether the names are the folder's whole listing, or is None for a choice."""
    index = Index(folder)
    known = {name for name, entry in index.entries.items() if entry.state not in ("input", "gone")}
    wanted = set(names) | known if is_all is False else set(names)
    for name in known - wanted if is_all else ():
        # A batch may have made it since the folder was listed.
        if not (folder / name).children(limit=1):
            index.add(new_entry(name, "gone"))

    def read(name: str) -> Entry | None:
        try:
            return read_entry(folder / name)
        except RadarflowError as error:
            problems[str(folder / name)] = f"cannot be opened ({error})"
            return None

    unknown = [
        name for name in wanted if name not in known or index.entries[name].state == "changing"
    ]
    entries = {name: index.entries[name] for name in wanted.difference(unknown)}
    for entry in filter(None, folder.each(read, sorted(unknown))):
        if entry.state == "unfinished":
            warn(f"{folder / entry.name} is unfinished, and is left out", stacklevel=4)
        elif entry.state != "gone":
            entries[entry.name] = entry
            # While a replacement may be under way, only its writer knows when the entry holds.
            if entry.name not in known:
                index.add(entry)
    if is_all is not None:
        # A reader may have no right to write.
        with suppress(StoreError):
            index.flush()
    return list(entries.values())


def _joinable(volumes: Volumes, problems: dict[str, str]) -> Volumes:
    """Those with the same kinds of dimensions as most."""

    @cache
    def kind(schema: str) -> tuple[tuple[str, bool], ...]:
        variables = json.loads(schema)["variables"]
        dims = {dim for v in variables.values() if "range" in v["dims"] for dim in v["dims"]}
        # One tilt may stand beside several.
        dims |= {"elevation"} if variables.get("elevation", {}).get("dims") == [] else set()
        return tuple((dim, dim in variables) for dim in sorted(dims))

    def shown(dims: tuple[tuple[str, bool], ...]) -> str:
        return ", ".join(
            dim + ("" if has_values else " without values") for dim, has_values in dims
        )

    kinds = Counter(kind(entry.schema) for _, entry in volumes)
    usual = max(kinds, key=kinds.__getitem__, default=())
    for store, entry in volumes if len(kinds) > 1 else ():
        if kind(entry.schema) != usual:
            problems[str(store)] = (
                f"runs along {shown(kind(entry.schema))}, and the others along {shown(usual)}"
            )
    return [(store, entry) for store, entry in volumes if kind(entry.schema) == usual]


def _warn_of_provenance(volumes: Volumes) -> None:
    for name in ("recipe", "version"):
        if (count := len({getattr(entry, name) for _, entry in volumes})) > 1:
            warn(
                f"the products are of {count} different {name}s; the coordinate '{name}' tells "
                "them apart" + ", and batch's --update makes them alike" * (name == "recipe"),
                stacklevel=3,
            )
    spans = pairwise((store, (entry.start, entry.end)) for store, entry in volumes)
    if twice := [(a, b) for (a, one), (b, other) in spans if one == other]:
        warn(
            f"{len(twice)} of the products cover the same time as another, such as {twice[0][0]} "
            f"and {twice[0][1]}; if they are of one volume, remove one",
            stacklevel=3,
        )
    if wrong := [store for store, entry in volumes if entry.state == "misread"]:
        warn(
            f"{len(wrong)} of the products, such as {wrong[0]}, were made {MISREAD}; make them "
            "again from those files, with batch's --update",
            stacklevel=3,
        )


def _joined(volumes: Volumes) -> xr.Dataset:
    token = uuid.uuid4().hex
    # Each distinct description, with the earliest volume that has it.
    axes = {text: (json.loads(text), store) for text, store in _firsts(volumes, "axes").items()}
    schemas = [json.loads(text) for text in _firsts(volumes, "schema")]
    is_profile = "time" in next(iter(axes.values()))[0]
    dims = {dim for own, _ in axes.values() for dim, axis in own.items() if "size" in axis} - {
        "time"
    }
    grid = {dim: _common_axis(dim, list(axes.values()), token) for dim in sorted(dims)}
    if is_profile:
        times: Any = [axis_values(axes[entry.axes][0]["time"]) for _, entry in volumes]
        counts, time = [np.size(own) for own in times], np.concatenate(times)
    else:
        counts, time = [1] * len(volumes), np.array([e.start for _, e in volumes]).astype("M8[ns]")
    stores, ends = [store for store, _ in volumes], np.cumsum(counts)
    archive = xr.Dataset(coords={"time": ("time", time, {"standard_name": "time"})})
    for name, (own_dims, described) in _variables(schemas, dims).items():
        target: Any = archive.coords if described["is_coordinate"] else archive
        if name in grid:
            archive.coords[name] = (name, grid[name], described["attrs"])
        elif None not in (site := _site_of(name, axes, volumes)):
            target[name] = ("time", np.repeat(site, counts), described["attrs"])
        elif name != "time" or not is_profile:
            stack = Stack(name, own_dims, np.dtype(described["dtype"]), grid, stores, ends, token)
            is_split = described["by_sweep"] and "range" in own_dims
            sizes = [1 if dim == "elevation" and is_split else -1 for dim in own_dims]
            lazy = lazily(stack, (tuple(counts), *sizes))
            label = "ray_time" if name == "time" else name
            target[label] = (("time", *own_dims), lazy, described["attrs"])
    for name, text_of in _LABELS.items():
        labels = np.array([text_of(entry) for _, entry in volumes], object)
        archive.coords[name] = ("time", labels.repeat(counts))
    shared = schemas[0]["attrs"].items()
    return archive.assign_attrs(
        {k: v for k, v in shared if all(s["attrs"].get(k) == v for s in schemas)}
    )


def _site_of(name: str, axes: dict[str, Any], volumes: Volumes) -> list[Any]:
    """A part of each volume's position, or None where the index does not have it."""
    if name not in SITE[1:]:
        return [None]
    return [axes[entry.axes][0].get(name, {}).get("scalar") for _, entry in volumes]


def _firsts(volumes: Volumes, field: str) -> dict[str, Location]:
    found: dict[str, Location] = {}
    for store, entry in volumes:
        found.setdefault(getattr(entry, field), store)
    return found


def _variables(schemas: list[Any], dims: set[str]) -> dict[str, tuple[list[str], Any]]:
    """Each variable with the dimensions that it has in any volume, and its first description."""
    found: dict[str, tuple[list[str], Any]] = {}
    for schema in schemas:
        for name, described in schema["variables"].items():
            own = [dim for dim in described["dims"] if dim != "time"]
            known, first = found.get(name, (own, described))
            longer, shorter = sorted((known, own), key=len, reverse=True)
            if first["dtype"][1:2] == described["dtype"][1:2] == "u":
                # Earlier releases stored fewer bits of quality_flag.
                first = max(first, described, key=lambda one: np.dtype(one["dtype"]).itemsize)
            found[name] = ([dim for dim in shorter if dim not in longer] + longer, first)
    return found


def _common_axis(dim: str, axes: list[tuple[Any, Location]], token: str) -> Any:
    """The exact values of the earliest volume with the most, and the others' as they were noted.

    A dimension without a coordinate has only its size.
    """
    noted = [(own[dim], store) for own, store in axes if dim in own]
    longest, store = max(noted, key=lambda pair: pair[0].get("size", 0))
    if axis_values(longest) is None:
        return longest["size"]
    distinct = dict.fromkeys(json.dumps(axis) for axis, _ in noted if axis != longest)
    others = (axis_values(json.loads(text)) for text in distinct)
    first, most = axis_of(store, token, dim), _MOST_GROWTH * max(longest["size"], 8)
    axis = united(dim, first, [values for values in others if values is not None], most)
    if axis.size > most:
        raise DataError(f"the products lie on different grids along {dim}; open them in groups")
    return axis
