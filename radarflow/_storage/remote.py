"""Any other fsspec file system, by the few methods of it that do not swallow errors."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any

from radarflow._storage.backend import File
from radarflow._storage.ranges import WholeFile
from radarflow._storage.retry import retried

_STAMPS = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "last_modified", "created")


class Remote:
    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem

    def read(self, path: str, start: int, stop: int | None) -> bytes | WholeFile | None:
        content = self._found(self._filesystem.cat_file, path, start=start or None, end=stop)
        is_whole = not start and stop is None
        if content is None or is_whole or (stop and len(content) == stop - start):
            return content
        # Nothing states the place of these bytes, but their length is right only at the file's end.
        size = (self.stat(path) or File(0, "")).size
        if len(content) == max(min(size, stop or size) - start, 0):
            return content
        if len(content) == size:
            return WholeFile(content)
        raise OSError(f"{len(content)} bytes came for the range {start} to {stop} of {size}")

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        request = partial(self._filesystem.pipe_file, path, b"".join(pieces))
        try:
            retried(request)
        except FileNotFoundError:
            self._filesystem.makedirs(path.rpartition("/")[0], exist_ok=True)
            retried(request)

    def stat(self, path: str) -> File | None:
        details = self._found(self._filesystem.info, path)
        return _file(details) if details and details["type"] != "directory" else None

    def children(self, path: str) -> Iterator[str]:
        return iter(self._listing(path))

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        if file := self.stat(path):
            yield "", file
        else:
            yield from self._below(path, "")

    def delete(self, folder: str, names: Sequence[str]) -> None:
        # One by one, since fsspec would read brackets in a list of names as a pattern.
        for name in names:
            self._found(self._filesystem.rm_file, f"{folder}/{name}")

    def _below(self, path: str, prefix: str) -> Iterator[tuple[str, File]]:
        for name, details in sorted(self._listing(path).items()):
            if details["type"] == "directory":
                yield from self._below(f"{path}/{name}", f"{prefix}{name}/")
            else:
                yield prefix + name, _file(details)

    def _listing(self, path: str) -> dict[str, Mapping[str, Any]]:
        return {
            details["name"].rstrip("/").rpartition("/")[2]: details
            for details in self._found(self._filesystem.ls, path, detail=True) or []
            if details["name"].strip("/") != path.strip("/")
        }

    def _found(self, method: Callable[..., Any], path: str, **options: Any) -> Any:
        self._filesystem.invalidate_cache()
        try:
            return retried(partial(method, path, **options))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None


def _file(details: Mapping[str, Any]) -> File:
    stamps = [details[name] for name in _STAMPS if name in details]
    times = (stamp.timestamp() if isinstance(stamp, datetime) else stamp for stamp in stamps)
    modified = next((time for time in times if isinstance(time, int | float)), None)
    return File(details["size"] or 0, str(stamps[0]) if stamps else "", modified)
