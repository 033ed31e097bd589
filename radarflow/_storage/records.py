"""What a resumable run has finished: one small file for each piece of work, written after it."""

import json
from dataclasses import dataclass
from typing import Any

from radarflow._storage.arrays import checksum
from radarflow._storage.location import Location


def write_sealed(file: Location, content: Any) -> None:
    """Store JSON with its checksum."""
    file.write(json.dumps({"checksum": _seal(content), "content": content}).encode())


def read_sealed(file: Location) -> Any:
    """None if the file is absent or damaged: either way, its work is to be done again."""
    stored = file.read()
    try:
        sealed = json.loads(stored or b"")
        return sealed["content"] if sealed["checksum"] == _seal(sealed["content"]) else None
    except (ValueError, KeyError, TypeError):
        return None


def _seal(content: Any) -> str:
    return checksum(json.dumps(content).encode()).hex()


@dataclass(frozen=True)
class Records:
    """The records in an attempt's work folder."""

    work: Location

    def names(self) -> set[str]:
        found = (self.work / "done").children()
        return {name.removesuffix(".json") for name in found if name.endswith(".json")}

    def read(self, name: str) -> Any:
        return read_sealed(self.work / f"done/{name}.json")

    def write(self, name: str, content: Any) -> None:
        write_sealed(self.work / f"done/{name}.json", content)
