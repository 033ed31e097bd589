"""Digests of what decides a product: the input's content, the recipe and the format."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from radarflow._errors import MissingError
from radarflow._storage.arrays import (
    CHECKSUM_BYTES,
    METADATA,
    USUAL_KEYS,
    Array,
    Document,
    arrays_of,
    checksum,
    root_document,
)
from radarflow._storage.backend import File
from radarflow._storage.bundles import TAIL_BYTES
from radarflow._storage.folders import Listing, is_store
from radarflow._storage.format import KIND
from radarflow._storage.location import Location
from radarflow._storage.staging import WORK
from radarflow._warnings import collected_warnings
from radarflow.io import Layout, SeriesLayout, TableInForce
from radarflow.pipeline._provenance import FINGERPRINT, INPUT, is_of_first_release
from radarflow.pipeline._recipe import step_versions
from radarflow.pipeline._runner._sources import Source, is_data, start_time

# Part of every fingerprint. Raising it would make every product look out of date.
_VERSION = 1
# The two files of one recording.
SIGMF = (".sigmf-meta", ".sigmf-data")


@dataclass(frozen=True)
class Identity:
    """An input with its settings.

    A product is of this input if it has one of the ``fingerprints``; a new one gets the first.
    ``stamp`` needs only a listing, and changes whenever the content may have.
    """

    is_raw: bool
    size: int
    stamp: str
    fingerprints: tuple[str, ...]
    # Further ones that a product of release 0.1 may have.
    old_fingerprints: tuple[str, ...]
    settings: str
    # Of raw files alone: the size, the stamp and the tail's checksum of each.
    files: dict[str, list[Any]]
    # Of raw files too. No fingerprint has the table, since a change in it concerns few volumes.
    corrections: TableInForce | None

    @property
    def attributes(self) -> dict[str, str]:
        """For its product, which holds them from its beginning."""
        stated = {"settings": self.settings, "files": self.files}
        return {INPUT: json.dumps(stated)} if self.files else {}

    @property
    def key(self) -> str:
        applied = self.corrections and self.corrections.values()
        return f"{self.fingerprints[0]}-{_digest([self.files, applied])[:8]}"

    def made(self, attributes: Mapping[str, Any]) -> bool:
        """Whether the product with these attributes is of this input and these settings."""
        old = self.old_fingerprints if is_of_first_release(attributes) else ()
        # Two radars' files of one name may well have one size and one time.
        is_same = self._stated(attributes).get("files", self.files) == self.files
        is_same = is_same and (self.corrections is None or self.corrections.gave(attributes))
        return is_same and attributes.get(FINGERPRINT) in (*self.fingerprints, *old)

    def continues(self, source: Location, attributes: Mapping[str, Any]) -> bool:
        """Whether each file that the product was made of still has its old tail in place."""
        return all(
            name in self.files and _tail(file_of(source, name), size) == tail
            for name, (size, _, tail) in self._stated(attributes).get("files", {}).items()
        )

    def has_outgrown(self, source: Location, attributes: Mapping[str, Any]) -> bool:
        """Whether the product is of these settings, and of these files when they were shorter."""
        stated = self._stated(attributes)
        return (
            stated.get("settings") == self.settings
            and sum(size for size, _, _ in stated["files"].values()) < self.size
            and self.continues(source, attributes)
        )

    def _stated(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        return json.loads(attributes.get(INPUT, "{}"))


def identify(source: Location, recipe: Any, layout: Any) -> Identity:
    every = dict(source.walk())
    files = files_in(source, every)
    root = (source / METADATA).read_json() if METADATA in files else None
    # A store of another program is raw, if a layout says how to read it.
    is_zarr = is_store(Listing.of(files.items()))
    is_ours = KIND in (root or {}).get("attributes", {})
    is_laid_out = isinstance(layout, Layout if is_zarr else SeriesLayout)
    is_raw = "" in files or (is_laid_out and not is_ours)
    listed = {name: f"{file.size} {file.stamp}" for name, file in files.items()}
    if is_raw:
        # Earlier releases counted hidden files but no SigMF samples, and took no date for a stamp.
        as_before = {
            name: f"{size} {'' if stamp.endswith(' GMT') else stamp}"
            for name, (size, stamp, _) in every.items()
        }
        views = [listed, as_before]
    else:
        # Release 0.1 knew a cube in object storage by its listing, so that is accepted too.
        views = [_by_content(source, root or {}, files, listed), listed]
    settings = _dumps(recipe, layout.without_table() if is_raw and layout else None)
    tailed = list(files) if is_raw and not is_zarr else []
    tails = source.each(lambda name: _tail(file_of(source, name), files[name].size), tailed)
    return Identity(
        is_raw,
        sum(file.size for file in files.values()),
        stamp_of(source, files.items()),
        tuple(_digest([_VERSION, settings, view]) for view in views),
        tuple(_digest([_VERSION, _as_first_released(settings), view]) for view in views),
        _digest(settings)[:16],
        {name: [*files[name][:2], tail] for name, tail in zip(tailed, tails, strict=True)},
        _corrections(source, layout or SeriesLayout()) if is_raw else None,
    )


def _corrections(source: Location, layout: Any) -> TableInForce:
    with collected_warnings():
        start = start_time(Source(source, layout, True, source)) if layout.rows else None
    return TableInForce(layout, start)


def _tail(file: Location, size: int) -> str:
    return checksum(file.read(max(size - TAIL_BYTES, 0), size) or b"").hex()


def settings_digest(recipe: Any, layout: Any) -> str:
    return _digest([_VERSION, _dumps(recipe, layout)])[:16]


def files_in(source: Location, every: Mapping[str, File] | None = None) -> dict[str, File]:
    """The files of an input, by their path in it. ``every`` is its listing, if that is at hand."""
    if not (files := own_files(dict(source.walk()) if every is None else every)):
        raise MissingError(f"there is nothing at {source}; check the path")
    if "" in files and source.name.endswith(SIGMF):
        other = SIGMF[source.name.endswith(SIGMF[0])]
        files |= {other: file} if (file := file_of(source, other).stat()) else {}
    return files


def own_files(every: Mapping[str, File]) -> dict[str, File]:
    """Less a run's work in a store, and in any other folder the hidden and temporary files."""
    if is_store(Listing.of(every.items())):
        return {name: file for name, file in every.items() if not name.startswith(f"{WORK}/")}
    return {name: file for name, file in every.items() if is_data(name)}


def file_of(source: Location, name: str) -> Location:
    """One of ``files_in``, where the other file of a SigMF recording goes by its suffix."""
    if name in SIGMF:
        return source.parent / (source.name.rpartition(".")[0] + name)
    return source / name if name else source


def file_mark(url: str, file: File) -> int:
    """Marks add up to a stamp, so a long listing need not be held in memory."""
    text = f"{url} {file.size} {file.stamp}".encode(errors="replace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest())


def as_stamp(marks: int) -> str:
    return f"{marks % (1 << 64):016x}"


def stamp_of(source: Location, files: Iterable[tuple[str, File]]) -> str:
    return as_stamp(sum(file_mark(f"{source}/{name}".rstrip("/"), file) for name, file in files))


def _dumps(recipe: Any, layout: Any) -> list[Any]:
    dumps = [one and one.model_dump(mode="json", exclude_defaults=True) for one in (recipe, layout)]
    # As pairs, since their order counts too.
    return [*dumps, *step_versions(recipe).items()]


def _as_first_released(settings: list[Any]) -> list[Any]:
    """Release 0.1's pse had no other window than the rectangular, so a recipe need not name it."""
    recipe = dict(settings[0])
    moments = {
        k: v for k, v in recipe.pop("moments", {}).items() if (k, v) != ("window", "rectangular")
    }
    return [recipe | ({"moments": moments} if moments else {}), *settings[1:]]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:32]


def _by_content(
    source: Location, root: Document, files: Mapping[str, File], listed: Mapping[str, str]
) -> dict[str, str]:
    """Our chunks end in their checksums, so a copied cube is still the same cube."""
    arrays = {name: array for name, array in arrays_of(root).items() if array.has_checksums}
    if not arrays:
        return dict(listed)
    names, texts = _as_first_written(root, arrays)

    def stamp(name: str) -> str:
        size = files[name].size
        if name.endswith(METADATA):
            text = texts.get(name) or (source / name).read() or b""
            return f"{len(text)} {hashlib.sha256(text).hexdigest()}"
        if name.partition("/")[0] in arrays:
            tail = (source / name).read(max(size - CHECKSUM_BYTES, 0), size) or b""
            return f"{size} {tail.hex()}"
        return listed[name]

    stamps = source.each(stamp, files)
    return {names.get(name, name): found for name, found in zip(files, stamps, strict=True)}


def _as_first_written(
    root: Document, arrays: Mapping[str, Array]
) -> tuple[dict[str, str], dict[str, bytes]]:
    """The keys and the metadata that a cube would have, had it not replaced another."""
    names: dict[str, str] = {}
    documents = {name: array.document for name, array in arrays.items()}
    changed = {}
    for name, array in arrays.items():
        if not array.has_usual_keys:
            documents[name] = array.document | {"chunk_key_encoding": USUAL_KEYS}
            names |= zip(array.keys(), Array(name, documents[name]).keys(), strict=True)
            changed[f"{name}/{METADATA}"] = documents[name]
    if changed:
        changed[METADATA] = root_document(root["attributes"], documents)
    return names, {name: json.dumps(node, indent=1).encode() for name, node in changed.items()}
