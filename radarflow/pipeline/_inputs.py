"""From what a user typed to a batch's volumes, and the names of their products."""

import glob
import hashlib
import logging
import os
from collections.abc import Iterable, Iterator

from radarflow._errors import RadarflowError
from radarflow._yaml import decode_text
from radarflow.cube._location import Location, StorageOptions, Url
from radarflow.cube._staging import attributes_at
from radarflow.pipeline._volume import FINGERPRINT, SOURCE, Volume

REPORT = "report.json"
_LIST_SUFFIXES = (".txt", ".lst", ".list")


def find_sources(inputs: Url | Iterable[Url], options: StorageOptions) -> list[Location]:
    """Expand list files, patterns and folders, keeping the order and dropping repeats."""
    typed = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    found: dict[str, Location] = {}
    for item in (Location.of(url, options) for url in typed):
        for entry in (
            _listed(item, options) if item.url.lower().endswith(_LIST_SUFFIXES) else [item]
        ):
            with entry.failing("read"):
                found |= {source.url: source for source in _expand(entry)}
    return list(found.values())


def _listed(file: Location, options: StorageOptions) -> list[Location]:
    with file.failing("read"):
        filesystem, path = file.resolve()
        lines = [line.strip() for line in decode_text(filesystem.cat_file(path), file).splitlines()]
    folder = file.url.rsplit("/", 1)[0]
    return [
        Location.of(
            line if "://" in line or os.path.isabs(line) or line[0] == "~" else f"{folder}/{line}",
            options,
        )
        for line in lines
        if line and not line.startswith("#")
    ]


def _expand(entry: Location) -> Iterator[Location]:
    filesystem, path = entry.resolve()
    if glob.has_magic(path) and not filesystem.exists(path):
        # The match replaces the path, so whatever the URL has before it stays.
        prefix = entry.url.removesuffix(path) if entry.url.endswith(path) else None
        matches = sorted(filesystem.glob(path))
        if not matches:
            logging.getLogger("radarflow").warning("nothing matches %s", entry)
        for match in matches:
            url = filesystem.unstrip_protocol(match) if prefix is None else prefix + match
            yield Location(url, entry.options)
        return
    names = [] if entry.is_file() else entry.children()
    if not names or {"zarr.json", ".zgroup", "iq"} & set(names) or entry.name.endswith(".zarr"):
        yield entry
    else:
        yield from (entry / name for name in names if not name.startswith(".") and name != REPORT)


def claim_target(volume: Volume, folder: Location, claimed: set[str]) -> Location:
    """``folder/<the input's name>``, with a digest of its URL if another input has that name.

    Products record their input, so each keeps its name from one run to the next.
    """
    name = volume.source.name
    stem, suffix = os.path.splitext(name)
    unique = f"{stem}-{hashlib.sha256(str(volume.source).encode()).hexdigest()[:8]}{suffix}"
    is_free = name.lower() not in claimed and name != REPORT and not (folder / unique).children()
    if is_free and _holds_another(folder / name, volume):
        is_free = False
    chosen = name if is_free else unique
    claimed.add(chosen.lower())
    return folder / chosen


def _holds_another(target: Location, volume: Volume) -> bool:
    try:
        attributes = attributes_at(target) or {}
        if attributes.get(SOURCE, str(volume.source)) == str(volume.source):
            return False
        # An archive that was moved is still the same archive.
        return attributes.get(FINGERPRINT) != volume.fingerprint()
    except RadarflowError:
        return False
