"""What every kind of storage offers. Absence is an answer; anything else is an error."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol


class File(NamedTuple):
    """``stamp`` changes when the file does: an ETag, or a time."""

    size: int
    stamp: str


class Backend(Protocol):
    def read(self, path: str, start: int | None, stop: int | None) -> bytes | None:
        """The bytes of a file, or None if there is none."""

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        """Store the pieces as one file. Readers see the old file or the new, never a part."""

    def stat(self, path: str) -> File | None:
        """None for a folder, or for nothing."""

    def children(self, path: str) -> Iterator[str]:
        """The names in a folder, fetched as they are needed."""

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        """The files below ``path``, a folder's together. A file there has the name ''."""

    def delete(self, folder: str, names: Sequence[str]) -> None:
        """Remove these files, where they exist, and the folders that this empties."""
