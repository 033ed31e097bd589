"""A digest of everything that decides a product: the input's content, the recipe and the format."""

import hashlib
import json
from typing import Any

from radarflow._errors import MissingError
from radarflow.cube._format import FORMAT_VERSION
from radarflow.cube._location import Location
from radarflow.cube._verified import checksummed_arrays

_STAMPS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")


def fingerprint(source: Location, *settings: Any) -> str:
    dumps = [item and item.model_dump(mode="json", exclude_defaults=True) for item in settings]
    with source.failing("read"):
        content = json.dumps([FORMAT_VERSION, dumps, _stamps(source)], sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()[:32]


def files_in(source: Location) -> dict[str, dict[str, Any]]:
    """The details of each file, by its path in the source."""
    filesystem, root = source.resolve()
    files = (
        {root: filesystem.info(root)} if source.is_file() else filesystem.find(root, detail=True)
    )
    if not files:
        raise MissingError(f"there is nothing at {source}; check the path")
    return {path[len(root) :].lstrip("/"): details for path, details in files.items()}


def _stamps(source: Location) -> dict[str, str]:
    """Our chunks end in their checksums, so a copied cube is still the same cube."""
    files = files_in(source)
    checksummed = checksummed_arrays(source) if source.is_local and "" not in files else ()
    filesystem, root = source.resolve()
    stamps = {}
    for name, details in files.items():
        stamp = next((details[key] for key in _STAMPS if key in details), "")
        if checksummed and name.endswith("zarr.json"):
            stamp = hashlib.sha256(filesystem.cat_file(f"{root}/{name}")).hexdigest()
        elif name.partition("/")[0] in checksummed:
            stamp = filesystem.cat_file(f"{root}/{name}", start=max(details["size"] - 4, 0)).hex()
        stamps[name] = f"{details['size']} {stamp}"
    return stamps
