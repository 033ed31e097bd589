"""``verify``: check stores by their checksums, and clear what dead runs left in them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from radarflow._errors import RadarflowError, SettingsError, StoreError
from radarflow._storage.arrays import CHECKSUM_BYTES, METADATA, Document, is_sound
from radarflow._storage.folders import is_store
from radarflow._storage.format import CHECKSUM, COMPLETE, KIND, check_format
from radarflow._storage.location import Location, StorageOptions, Url
from radarflow._storage.lock import BusyError
from radarflow._storage.staging import WORK, content_digest, root_at, staging, stored_arrays
from radarflow._storage.verified import has_every_chunk
from radarflow.pipeline._archive._entries import read_entry
from radarflow.pipeline._archive._index import FOLDER, Index
from radarflow.pipeline._archive._join import product_names
from radarflow.pipeline._inputs._search import is_pattern, matching, typed_places
from radarflow.pipeline._provenance import MISREAD, is_misread
from radarflow.pipeline._runner._workers import Workers, pool_for

_NAMED = 3  # Chunks that a finding names. Ours.

Status = Literal["sound", "cleared", "damaged", "unfinished", "misread", "unreadable"]


@dataclass(frozen=True)
class Finding:
    """The result of verifying one store."""

    store: str
    """The path or the URL of the store."""
    status: Status
    """Its state. ``misread`` marks a store that release 0.1 made from an RVP or IWRF file."""
    detail: str = ""
    """What is wrong with the store, and what to do about it."""

    @property
    def is_sound(self) -> bool:
        """Whether nothing is left to do about it."""
        return self.status in ("sound", "cleared")

    def __str__(self) -> str:
        return f"{self.status:10} {self.store}" + (f": {self.detail}" if self.detail else "")


def verify(
    stores: Url | Iterable[Url],
    *,
    clear: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    storage_options: StorageOptions = None,
) -> list[Finding]:
    """Read every chunk of cubes and products, and compare it with its checksum.

    Parameters
    ----------
    stores
        Stores, or folders or patterns of them, as ``batch`` takes its inputs.
    clear
        Whether to remove what killed runs have left: their locks, their unfinished replacements,
        and their unfinished stores, which can then no longer be resumed. Each folder's index is
        also rebuilt. A store that a running process is writing is not touched.
    workers
        The number of local worker processes to start. By default the active Dask client is used, or
        else all local cores.
    scheduler
        The address of a running Dask cluster, in place of ``workers``.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.

    Examples
    --------
    >>> import numpy as np, radarflow as rf, xarray as xr
    >>> iq = xr.DataArray(np.ones((3, 16), complex), dims=("range", "pulse"))
    >>> rf.write_cube(rf.make_cube(iq, wavelength=0.0318, prt=4e-4), "ones.zarr")
    >>> [finding.status for finding in rf.verify("ones.zarr")]
    ['sound']
    """
    places = list(typed_places(stores, storage_options))
    found = [store for place in places for store in _stores_in(place)]
    if not found:
        raise SettingsError("no store was found; check the paths and patterns")
    with pool_for(workers, scheduler) as pool:
        findings = {f.store: f for f in Workers(pool, places).map(check_store, clear, over=found)}
    for folder in {store.parent.url: store.parent for store in found}.values() if clear else ():
        if (folder / FOLDER).children(limit=1):
            _reindex(folder, [store for store in found if store.parent.url == folder.url])
    return [findings[str(store)] for store in found]


def _stores_in(place: Location, is_given: bool = True) -> list[Location]:
    if is_pattern(place):
        return matching(place)
    names = place.children()
    if is_store(place, names) or (is_given and not names):
        return [place]
    return [
        store
        for stores in place.each(lambda n: _stores_in(place / n, False), product_names(names))
        for store in stores
    ]


def check_store(clear: bool, store: Location) -> Finding:
    try:
        root, has_leftovers = root_at(store), bool((store / WORK).children(limit=1))
        attributes = {} if root is None else root["attributes"]
        check_format(attributes)
        is_finished = root is not None and attributes.get(COMPLETE) is not False
        if not is_finished and root is None and not has_leftovers:
            return Finding(str(store), "unreadable", "there is no Zarr store, or its root is lost")
        note = "a run has left work in it, which --clear removes" if has_leftovers else ""
        if clear and (has_leftovers or not is_finished):
            try:
                with staging(store, attributes.get(KIND, "product"), is_checked=True) as stage:
                    stage.abandon()
                note = "what a killed run left has been removed"
                if not is_finished:
                    return Finding(str(store), "cleared", note)
            except BusyError:
                note = "a run is writing it"
        if root is None or not is_finished:
            return Finding(
                str(store),
                "unfinished",
                note if clear else "run its command again, or remove it with --clear",
            )
        if damage := _damage(store, root):
            return Finding(
                str(store), "damaged", f"{damage}; restore it, or make it again with --overwrite"
            )
        if KIND in attributes and is_misread(attributes, stored_arrays(store, root)):
            cure = (
                "ingest that file again"
                if attributes[KIND] == "cube"
                else "redo it from that file, with batch's --update"
            )
            return Finding(str(store), "misread", f"it was made {MISREAD}; {cure}")
        if not any(array.has_checksums for array in stored_arrays(store, root).values()):
            note = "it has no checksums, so nothing was compared"
        return Finding(str(store), "sound", note)
    except RadarflowError as error:
        return Finding(str(store), "unreadable", str(error))


def _damage(store: Location, root: Document) -> str:
    is_full = has_every_chunk((store / METADATA).read() or b"")
    keys = [
        key
        for array in stored_arrays(store, root).values()
        if array.has_checksums
        for key in array.keys()  # noqa: SIM118
    ]

    def seal(key: str) -> str | None:
        """None for a chunk that is missing, and nothing for one that is damaged."""
        chunk = (store / key).read()
        return None if chunk is None else chunk[-CHECKSUM_BYTES:].hex() * is_sound(chunk)

    seals = dict(zip(keys, store.each(seal, keys), strict=True))
    faults = [
        f"chunk {key} {'is missing' if found is None else 'fails its checksum'}"
        for key, found in seals.items()
        if found == "" or (found is None and is_full)
    ]
    if faults:
        return ", ".join(faults[:_NAMED]) + f", and {len(faults) - _NAMED} more" * (
            len(faults) > _NAMED
        )
    stated = root["attributes"].get(CHECKSUM)
    if (
        is_full
        and stated
        and stated != content_digest(root, {k: v or "" for k, v in seals.items()})
    ):
        return "a chunk has been changed or swapped since the store was written"
    return ""


def _reindex(folder: Location, stores: list[Location]) -> None:
    """An entry that still holds keeps what the batch has noted in it."""
    index = Index(folder)
    for store in stores:
        with suppress(RadarflowError):
            entry, known = read_entry(store), index.entries.get(store.name)
            shared = ("state", "start", "recipe", "version", "schema", "axes")
            if entry.state != "unfinished" and (
                not known or any(getattr(entry, k) != getattr(known, k) for k in shared)
            ):
                index.add(entry)
    with suppress(StoreError):
        index.flush()
