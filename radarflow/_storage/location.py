"""A path or URL with its storage options. Printing one never shows a credential.

Every method raises ``StoreError`` when storage fails, so that "nothing there" can be trusted.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self
from urllib.parse import unquote

import fsspec

from radarflow._errors import MissingError, RadarflowError, SettingsError, StoreError
from radarflow._storage.azure import Azure
from radarflow._storage.backend import Backend, File, Result, concurrently
from radarflow._storage.disk import Disk
from radarflow._storage.gcs import Gcs
from radarflow._storage.http import Http, below
from radarflow._storage.ranges import WholeFile, kept_files
from radarflow._storage.remote import Remote
from radarflow._storage.s3 import S3, without_retries

Url = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

# The storage option that holds a back end of the location's own, as a member of a tar has.
BACKEND = "radarflow_backend"
_BUCKETS: dict[str, Callable[[Any], Backend]] = {
    **dict.fromkeys(("s3", "s3a"), S3),
    **dict.fromkeys(("gs", "gcs"), Gcs),
    **dict.fromkeys(("az", "abfs", "abfss"), Azure),
}
_BLOCK_BYTES = 64 << 20

# In abfs://container@account, the container is no credential.
_USER_INFO = re.compile(r"(?<=://)(?<!az://)(?<!abfs://)(?<!abfss://)([^/\s]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\")]*=[^\s'\")]*)")
_SECRET_NAME = re.compile(
    r"key|secret|token|password|credential|authorization|sas|connection_string", re.IGNORECASE
)
_SECRET_VARIABLES = (
    *(f"AWS_{name}" for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN")),
    *(
        f"AZURE_STORAGE_{name}"
        for name in ("ACCOUNT_KEY", "CLIENT_SECRET", "SAS_TOKEN", "CONNECTION_STRING")
    ),
)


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
        if "://" in text or BACKEND in (options or {}):
            return cls(text.rstrip("/"), dict(options or {}))
        return cls(os.path.abspath(os.path.expanduser(text)))

    def __repr__(self) -> str:
        return public_text(self.url)

    def __truediv__(self, name: str) -> "Location":
        return Location(
            below(self.url, name) if self.is_http else f"{self.url}/{name}", self.options
        )

    @property
    def is_local(self) -> bool:
        """Whether ``url`` is a path that any library can open."""
        return "://" not in self.url and BACKEND not in self.options

    @property
    def is_http(self) -> bool:
        return self.url.startswith(("http://", "https://")) and BACKEND not in self.options

    @property
    def name(self) -> str:
        return os.path.basename(unquote(str(self)) if self.is_http else str(self))

    @property
    def parent(self) -> "Location":
        return Location(self.url.rpartition("/")[0], self.options)

    def read(self, start: int = 0, stop: int | None = None) -> bytes | None:
        """The file's bytes, or a range of them, short only at its end. None if there is no file."""
        if stop is not None and stop <= start:
            return b""
        with self.failing("read"):
            found = self._ranged(start, stop)
            return found.read(start, stop) if isinstance(found, WholeFile) else found

    def whole_file(self) -> WholeFile | None:
        """A copy of the file, if its web server sends no ranges."""
        with self.failing("read"):
            found = self._ranged(0, 1) if self.is_http else None
        return found if isinstance(found, WholeFile) else None

    def _ranged(self, start: int, stop: int | None) -> bytes | WholeFile | None:
        backend, path = self._backend()
        if self.is_local:
            return backend.read(path, start, stop)
        key = f"{self.url} {None if BACKEND in self.options else self.options}"
        if (kept := kept_files.get(key)) and kept.listed == backend.stat(path):
            return kept
        found = backend.read(path, start, stop)
        if isinstance(found, WholeFile):
            found.listed = listed = backend.stat(path)
            # A size of 0 is one that the server does not state.
            if listed is None or listed.size not in (0, found.size):
                raise OSError(f"{found.size} bytes came, neither the range nor the whole file")
            kept_files.add(key, found)
        return found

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
        return [request(item) for item in items] if self.is_local else concurrently(request, items)

    def _backend(self) -> tuple[Backend, str]:
        if BACKEND in self.options:
            return self.options[BACKEND], self.url
        if self.is_local:
            return Disk(), self.url
        if self.is_http:
            return Http(self._filesystem("http://", self.options)[0]), self.url
        scheme, _, rest = self.url.partition("://")
        if (kind := _BUCKETS.get(scheme)) is None:
            filesystem, path = self._filesystem(self.url, self.options)
            return Remote(filesystem), path
        # fsspec would read "#", "?" and "::" in a key as parts of the URL.
        host, _, key = rest.partition("/")
        options = without_retries(self.options) if kind is S3 else self.options
        filesystem, bucket = self._filesystem(f"{scheme}://{host}", options)
        return kind(filesystem), f"{bucket}/{key}".strip("/")

    def _filesystem(self, url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
        try:
            return fsspec.url_to_fs(url, **options)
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
