"""S3, one request for one question.

s3fs brings the credentials and the connections. Its file methods are not used: they take a refusal
for absence, send a HEAD before a GET, and list a whole folder to learn that one name is not in it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import fsspec.asyn

from radarflow._storage.backend import File
from radarflow._storage.retry import http_status, retried

_PAGE = 1000


def without_retries(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options for a client that leaves retrying to us, so that the waits do not multiply."""
    config = {"retries": {"total_max_attempts": 1}, **options.get("config_kwargs", {})}
    return {**options, "config_kwargs": config}


class S3:
    def __init__(self, filesystem: Any) -> None:
        self._filesystem = filesystem
        filesystem.retries = 1

    def read(self, path: str, start: int | None, stop: int | None) -> bytes | None:
        if stop is not None and stop <= (start or 0):
            return b""
        last = "" if stop is None else stop - 1
        span = {"Range": f"bytes={start or 0}-{last}"} if start or stop else {}

        def request() -> bytes:
            body = self._filesystem.call_s3("get_object", **_address(path), **span)["Body"]
            return fsspec.asyn.sync(self._filesystem.loop, _drained, body)

        try:
            return retried(request)
        except OSError as error:
            if http_status(error) == 404:
                return None
            if http_status(error) == 416:  # The range starts past the end.
                return b""
            raise

    def write(self, path: str, pieces: Sequence[bytes]) -> None:
        self._call("put_object", **_address(path), Body=b"".join(pieces))

    def stat(self, path: str) -> File | None:
        bucket, key = _address(path).values()
        first = next(self._pages(bucket, key, MaxKeys=1), {}).get("Contents", []) if key else []
        return _file(first[0]) if first and first[0]["Key"] == key else None

    def children(self, path: str) -> Iterator[str]:
        bucket, key = _address(path).values()
        prefix = key and f"{key}/"
        for page in self._pages(bucket, prefix, Delimiter="/"):
            names = [item["Key"] for item in page.get("Contents", [])]
            names += [item["Prefix"] for item in page.get("CommonPrefixes", [])]
            yield from filter(None, (name[len(prefix) :].rstrip("/") for name in names))

    def walk(self, path: str) -> Iterator[tuple[str, File]]:
        bucket, key = _address(path).values()
        prefix = key and f"{key}/"
        # Without the slash, one request finds either a file or a folder.
        for page in self._pages(bucket, key):
            items = page.get("Contents", [])
            if items and items[0]["Key"] == key:
                yield "", _file(items[0])
                return
            if page.get("IsTruncated") and items and items[-1]["Key"] < prefix:
                # Neighbours such as "raw-old" sort before "raw/", and may be countless.
                for later in self._pages(bucket, prefix):
                    yield from _files(later, prefix)
                return
            yield from _files(page, prefix)
            if items and not items[-1]["Key"].startswith(prefix):
                return

    def delete(self, folder: str, names: Sequence[str]) -> None:
        bucket, key = _address(folder).values()
        for first in range(0, len(names), _PAGE):
            keys = [{"Key": f"{key}/{name}".lstrip("/")} for name in names[first : first + _PAGE]]
            answer = self._call(
                "delete_objects", Bucket=bucket, Delete={"Objects": keys, "Quiet": True}
            )
            # The request succeeds even if a key is refused.
            if refused := answer.get("Errors"):
                raise OSError(f"{refused[0].get('Code')} for {refused[0].get('Key')}")

    def _call(self, method: str, **arguments: Any) -> Any:
        return retried(lambda: self._filesystem.call_s3(method, **arguments))

    def _pages(self, bucket: str, prefix: str, **arguments: Any) -> Iterator[dict[str, Any]]:
        while True:
            page = self._call("list_objects_v2", Bucket=bucket, Prefix=prefix, **arguments)
            yield page
            if not page.get("IsTruncated"):
                return
            arguments["ContinuationToken"] = page["NextContinuationToken"]


async def _drained(body: Any) -> bytes:
    try:
        return await body.read()
    finally:
        body.close()


def _address(path: str) -> dict[str, str]:
    bucket, _, key = path.partition("/")
    return {"Bucket": bucket, "Key": key}


def _file(item: Mapping[str, Any]) -> File:
    return File(item["Size"], item["ETag"])


def _files(page: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, File]]:
    for item in page.get("Contents", []):
        # A name that ends in a slash is how a console draws an empty folder.
        if item["Key"].startswith(prefix) and not item["Key"].endswith("/"):
            yield item["Key"][len(prefix) :], _file(item)
