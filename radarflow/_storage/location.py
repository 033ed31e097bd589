"""A path or URL with its storage options. Printing one never shows a credential.

Every method raises ``StoreError`` when storage fails, so that "nothing there" can be trusted.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self, TypeVar
from urllib.parse import unquote

import fsspec

from radarflow._errors import MissingError, RadarflowError, SettingsError, StoreError
from radarflow._storage.backend import Backend, File
from radarflow._storage.disk import Disk
from radarflow._storage.remote import Remote
from radarflow._storage.s3 import S3, without_retries

Result = TypeVar("Result")
Url = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

_BLOCK_BYTES = 64 << 20
# As many as an S3 client keeps connections.
_REQUESTS_AT_ONCE = 10

_USER_INFO = re.compile(r"(?<=://)([^/\s]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\")]*=[^\s'\")]*)")
_SECRET_NAME = re.compile(
    r"key|secret|token|password|credential|sas|connection_string", re.IGNORECASE
)
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


def public_text(text: str) -> str:
    """The text without the user information and the query of any URL in it."""
    return _QUERY.sub(r"\1", _USER_INFO.sub("", text))


@dataclass(frozen=True, repr=False)
class Location:
    url: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, url: Url, options: StorageOptions = None) -> Self:
        """Local paths become absolute, since workers have working folders of their own."""
        text = os.fspath(url).removeprefix("file://")
        if "://" in text:
            return cls(text.rstrip("/"), dict(options or {}))
        return cls(os.path.abspath(os.path.expanduser(text)))

    def __repr__(self) -> str:
        return public_text(self.url)

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}", self.options)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return os.path.basename(str(self))

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0], self.options)

    def resolve(self) -> tuple[Any, str]:
        """The fsspec file system, with nothing cached, and the path in it."""
        filesystem, path = self._filesystem(self.options)
        filesystem.invalidate_cache()
        return filesystem, path

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        """The file's bytes, or a range of them. None if there is no such file."""
        with self.failing("read"):
            backend, path = self._backend()
            return backend.read(path, start, stop)

    def write(self, *pieces: bytes) -> None:
        """Readers see the old file or the new, never a part."""
        with self.failing("write"):
            backend, path = self._backend()
            backend.write(path, pieces)

    def read_json(self) -> Any:
        """None if there is no such file."""
        with self.failing("read"):
            content = self.read()
            return None if content is None else json.loads(content)

    def write_json(self, content: Any) -> None:
        # With an indent, Python's encoder is far slower.
        self.write(json.dumps(content).encode())

    def stat(self) -> File | None:
        """The size and the stamp of a file. None for a folder, or for nothing."""
        with self.failing("read"):
            backend, path = self._backend()
            return backend.stat(path)

    def is_file(self) -> bool:
        return self.stat() is not None

    def children(self, limit: int | None = None) -> list[str]:
        """The names in a folder, or the first ``limit`` that are found."""
        with self.failing("read"):
            backend, path = self._backend()
            return sorted(islice(backend.children(path), limit))

    def walk(self) -> Iterator[tuple[str, File]]:
        """Each file below, by its path from here. If this is a file, its path is ''."""
        with self.failing("read"):
            backend, path = self._backend()
            yield from backend.walk(path)

    def delete(self, names: Iterable[str]) -> None:
        """Remove these files below, and the folders that they leave empty."""
        with self.failing("write"):
            backend, path = self._backend()
            backend.delete(path, list(names))

    def download(self, path: str | os.PathLike[str]) -> None:
        """Copy the file to a local path, a block at a time."""
        with open(path, "wb") as file:
            while True:
                block = self.read(file.tell(), file.tell() + _BLOCK_BYTES)
                if block is None:
                    raise MissingError(f"there is no file {self}; check the path")
                if file.write(block) < _BLOCK_BYTES:
                    return

    def each(self, request: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """Make a request for each item: several at once, where each waits on a network."""
        items = list(items)
        if self.is_local or len(items) < 2:
            return [request(item) for item in items]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(request, items))

    def _backend(self) -> tuple[Backend, str]:
        if self.is_local:
            return Disk(), self.url
        if self.url.startswith(("s3://", "s3a://")):
            filesystem, path = self._filesystem(without_retries(self.options))
            return S3(filesystem), path
        filesystem, path = self._filesystem(self.options)
        return Remote(filesystem), path

    def _filesystem(self, options: Mapping[str, Any]) -> tuple[Any, str]:
        try:
            return fsspec.url_to_fs(self.url, **options)
        except (ImportError, ValueError, TypeError) as error:
            raise SettingsError(self.scrub(f"cannot use {self}: {error}")) from None

    def scrub(self, text: str) -> str:
        """The text without any credential of this location."""
        secrets = [
            *_secrets(self.options),
            *(os.environ.get(name, "") for name in _SECRET_VARIABLES),
        ]
        for user_info in _USER_INFO.findall(self.url):
            secrets += [user_info.partition(":")[2], unquote(user_info.partition(":")[2])]
        text = public_text(text)
        for secret in secrets:
            text = text.replace(secret, "***") if len(secret) > 3 else text
        return text

    @contextmanager
    def failing(self, action: str) -> Iterator[None]:
        """Each storage library fails in its own way; report them all as one line."""
        try:
            yield
        except RadarflowError:
            raise
        except Exception as error:
            cure = (
                "check that it is whole and readable"
                if action == "read"
                else "check access and free space"
            )
            message = f"cannot {action} {self} ({type(error).__name__}: {error}); {cure}"
            raise StoreError(self.scrub(message)) from None


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and _SECRET_NAME.search(name):
            yield value
