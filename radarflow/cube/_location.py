"""A path or URL with its storage options. Printing one never shows a credential."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

import fsspec
import zarr

from radarflow._errors import RadarflowError, SettingsError, StoreError

Url = str | os.PathLike[str]
StorageOptions = Mapping[str, Any] | None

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

    def resolve(self) -> tuple[Any, str]:
        """The file system, with nothing cached, and the path in it."""
        if self.is_local:
            return fsspec.filesystem("file"), self.url
        try:
            filesystem, path = fsspec.url_to_fs(self.url, **self.options)
        except (ImportError, ValueError, TypeError) as error:
            raise SettingsError(self.scrub(f"cannot use {self}: {error}")) from None
        filesystem.invalidate_cache()
        return filesystem, path

    def zarr_store(self, read_only: bool = False) -> Any:
        if self.is_local:
            return zarr.storage.LocalStore(self.url, read_only=read_only)
        return zarr.storage.FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)

    def is_file(self) -> bool:
        filesystem, path = self.resolve()
        return filesystem.isfile(path)

    def children(self) -> list[str]:
        filesystem, path = self.resolve()
        try:
            found = [entry.rstrip("/") for entry in filesystem.ls(path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(
            entry.rsplit("/", 1)[-1] for entry in found if entry.strip("/") != path.strip("/")
        )

    def read_json(self) -> Any:
        """None if there is no such file."""
        filesystem, path = self.resolve()
        try:
            return json.loads(filesystem.cat_file(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write_json(self, content: Any) -> None:
        """Readers see the old file or the new, never a part."""
        data = json.dumps(content, indent=1).encode()
        filesystem, path = self.resolve()
        if not self.is_local:
            filesystem.pipe_file(path, data)
            return
        partial = Path(f"{path}.{uuid.uuid4().hex}.partial")
        partial.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(data)
        partial.replace(path)

    def remove(self) -> None:
        filesystem, path = self.resolve()
        with suppress(FileNotFoundError):
            if not self.is_local:
                # A list of exact names, since fsspec would read brackets in one as a pattern.
                for file in filesystem.find(path):
                    filesystem.rm_file(file)
            elif os.path.isdir(path) and not os.path.islink(path):
                shutil.rmtree(path)
            else:
                os.remove(path)

    def copy_to(self, target: "Location") -> None:
        """Copy a folder within one file system: by hard links, or on the server."""
        filesystem, path = self.resolve()
        if self.is_local:
            shutil.copytree(
                path, target.url, copy_function=_link, ignore=shutil.ignore_patterns("*.partial")
            )
            return
        files, root = filesystem.find(path), target.resolve()[1]
        filesystem.copy(files, [root + file[len(path) :] for file in files])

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


def _link(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def _secrets(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets(value)
        elif isinstance(value, str) and _SECRET_NAME.search(name):
            yield value
