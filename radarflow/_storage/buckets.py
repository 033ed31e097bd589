"""What object stores share: flat keys, listed a page at a time. One request for one question.

fsspec's packages bring the credentials and the connections. Their file methods are not used: they
take a refusal for absence, check no range, and spend several requests on one name.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from radarflow._storage.backend import File
from radarflow._storage.ranges import Answer, WholeFile, read_checked


class Page(NamedTuple):
    """Keys in order. A folder's ends in a slash. ``following`` asks for the next page, if any."""

    files: list[tuple[str, File]]
    folders: list[str]
    following: str | None


class Buckets(ABC):
    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem

    @abstractmethod
    def _get(self, bucket: str, key: str, span: str | None) -> Answer:
        """With the ``Range`` header ``span``."""

    @abstractmethod
    def _put(self, bucket: str, key: str, content: bytes) -> None: ...

    @abstractmethod
    def _remove(self, bucket: str, keys: list[str]) -> None: ...

    @abstractmethod
    def _page(
        self, bucket: str, prefix: str, by_folder: bool, limit: int | None, token: str | None
    ) -> Page: ...

    def read(self, path: str, start: int, stop: int | None) -> bytes | WholeFile | None:
        return read_checked(partial(self._get, *_address(path)), start, stop)

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        self._put(*_address(path), b"".join(pieces))

    def stat(self, path: str) -> File | None:
        bucket, key = _address(path)
        # A page may be empty although more follow.
        files = (item for page in self._pages(bucket, key, limit=1) for item in page.files)
        found, file = next(files, ("", None)) if key else ("", None)
        return file if found == key else None

    def children(self, path: str) -> Iterator[str]:
        bucket, key = _address(path)
        prefix = key and f"{key}/"
        for page in self._pages(bucket, prefix, by_folder=True):
            keys = [*(key for key, _ in page.files), *page.folders]
            yield from dict.fromkeys(filter(None, (k[len(prefix) :].rstrip("/") for k in keys)))

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        bucket, key = _address(path)
        prefix = key and f"{key}/"
        # Without the slash, one request finds either a file or a folder.
        for page in self._pages(bucket, key):
            if not page.files:
                continue
            (first, file), (last, _) = page.files[0], page.files[-1]
            # Some tools mark a folder by an empty object of its name.
            is_mark = not file.size and any(name.startswith(prefix) for name, _ in page.files)
            if first == key and not is_mark:
                yield "", file
                return
            if page.following and last < prefix:
                # Neighbours such as "raw-old" sort before "raw/", and may be countless.
                for later in self._pages(bucket, prefix):
                    yield from _files(later, prefix)
                return
            yield from _files(page, prefix)
            if not last.startswith(prefix):
                return

    def delete(self, folder: str, names: Sequence[str]) -> None:
        bucket, key = _address(folder)
        self._remove(bucket, [f"{key}/{name}".lstrip("/") for name in names])

    def _pages(
        self, bucket: str, prefix: str, by_folder: bool = False, limit: int | None = None
    ) -> Iterator[Page]:
        token = None
        while True:
            yield (page := self._page(bucket, prefix, by_folder, limit, token))
            if not (token := page.following):
                return


def _address(path: str) -> tuple[str, str]:
    bucket, _, key = path.partition("/")
    return bucket, key


def _files(page: Page, prefix: str) -> Iterator[tuple[str, File]]:
    for key, file in page.files:
        # A name that ends in a slash is how a console draws an empty folder.
        if key.startswith(prefix) and not key.endswith("/"):
            yield key[len(prefix) :], file
