"""What every kind of storage offers. Absence is an answer; anything else is an error."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeVar

from radarflow._storage.ranges import WholeFile

Result = TypeVar("Result")

_REQUESTS_AT_ONCE = 10  # As many as botocore's S3 client keeps connections.


class File(NamedTuple):
    """``stamp`` changes when the file does: an ETag, or a time. ``modified`` is in Unix time."""

    size: int
    stamp: str
    modified: float | None = None


class Backend(Protocol):
    def read(self, path: str, start: int, stop: int | None) -> bytes | WholeFile | None:
        """A range of a file, short only where the file ends. None if there is no file."""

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


def concurrently(request: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """Make a request for each item, several at once."""
    if len(items := list(items)) < 2:
        return [request(item) for item in items]
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        return list(pool.map(request, items))
