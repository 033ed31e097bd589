"""Amazon S3, through the client of s3fs."""

from collections.abc import Mapping
from typing import Any

import fsspec.asyn

from radarflow._storage.backend import File
from radarflow._storage.buckets import Buckets, Page
from radarflow._storage.ranges import Answer
from radarflow._storage.retry import http_status, retried

_MOST_DELETES = 1000  # Keys in one request. S3's limit.


def without_retries(options: Mapping[str, Any]) -> dict[str, Any]:
    """Options for a client that leaves retrying to us, so that the waits do not multiply."""
    config = {"retries": {"total_max_attempts": 1}, **options.get("config_kwargs", {})}
    return {**options, "config_kwargs": config}


class S3(Buckets):
    def __init__(self, filesystem: Any) -> None:
        super().__init__(filesystem)
        filesystem.retries = 1

    def _get(self, bucket: str, key: str, span: str | None) -> Answer:
        def request() -> Answer:
            ranged = {"Range": span} if span else {}
            found = self._filesystem.call_s3("get_object", Bucket=bucket, Key=key, **ranged)
            body = fsspec.asyn.sync(self._filesystem.loop, _drained, found["Body"])
            return Answer(
                found["ResponseMetadata"]["HTTPStatusCode"], found.get("ContentRange"), body
            )

        try:
            return retried(request)
        except OSError as error:
            if (status := http_status(error)) in (404, 416):
                return Answer(status)
            raise

    def _put(self, bucket: str, key: str, content: bytes) -> None:
        self._call("put_object", Bucket=bucket, Key=key, Body=content)

    def _remove(self, bucket: str, keys: list[str]) -> None:
        for first in range(0, len(keys), _MOST_DELETES):
            listed = [{"Key": key} for key in keys[first : first + _MOST_DELETES]]
            answer = self._call(
                "delete_objects", Bucket=bucket, Delete={"Objects": listed, "Quiet": True}
            )
            # The request succeeds even if a key is refused.
            if refused := answer.get("Errors"):
                raise OSError(f"{refused[0].get('Code')} for {refused[0].get('Key')}")

    def _page(
        self, bucket: str, prefix: str, by_folder: bool, limit: int | None, token: str | None
    ) -> Page:
        asked = {"Delimiter": "/" * by_folder, "MaxKeys": limit, "ContinuationToken": token}
        page = self._call(
            "list_objects_v2", Bucket=bucket, Prefix=prefix, **{k: v for k, v in asked.items() if v}
        )
        return Page(
            [
                (item["Key"], File(item["Size"], item["ETag"], item["LastModified"].timestamp()))
                for item in page.get("Contents", [])
            ],
            [item["Prefix"] for item in page.get("CommonPrefixes", [])],
            page["NextContinuationToken"] if page.get("IsTruncated") else None,
        )

    def _call(self, method: str, **arguments: Any) -> Any:
        return retried(lambda: self._filesystem.call_s3(method, **arguments))


async def _drained(body: Any) -> bytes:
    try:
        return await body.read()
    finally:
        body.close()
