"""Azure Blob Storage, through the client of adlfs."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import fsspec.asyn

from radarflow._storage.backend import File, concurrently
from radarflow._storage.buckets import Buckets, Page
from radarflow._storage.ranges import Answer
from radarflow._storage.retry import http_status, retried

# Retrying is left to us, so that the waits do not multiply.
_ONCE = {"retry_total": 0}
# How Data Lake storage and adlfs mark a folder's own blob.
_FOLDER_MARKS = ("hdi_isfolder", "is_directory")


class Azure(Buckets):
    def _get(self, bucket: str, key: str, span: str | None) -> Answer:
        first, _, last = (span or "bytes=-").removeprefix("bytes=").partition("-")
        start = int(first) if first else None
        length = int(last) + 1 - int(first) if last else None

        async def request(container: Any) -> Answer:
            # The client joins the answers to several requests, and believes what each says.
            stated: list[str] = []

            def note(answer: Any) -> None:
                stated.extend(filter(None, [answer.http_response.headers.get("Content-Range")]))

            stream = await container.download_blob(
                key, start, length, raw_response_hook=note, **_ONCE
            )
            body = await stream.readall()
            if span is None:
                return Answer(200, None, body)
            return Answer(
                206, f"{stated[0].partition('-')[0]}-{stated[-1].partition('-')[2]}", body
            )

        try:
            return self._call(bucket, request)
        except Exception as error:
            if (status := http_status(error)) in (404, 416):
                return Answer(status)
            raise

    def _put(self, bucket: str, key: str, content: bytes) -> None:
        options = {"overwrite": True, "validate_content": True, **_ONCE}
        self._call(bucket, lambda container: container.upload_blob(key, content, **options))

    def _remove(self, bucket: str, keys: list[str]) -> None:
        from azure.core.exceptions import ResourceNotFoundError

        def remove(key: str) -> None:
            with suppress(ResourceNotFoundError):
                self._call(bucket, lambda container: container.delete_blob(key, **_ONCE))

        concurrently(remove, keys)

    def _page(
        self, bucket: str, prefix: str, by_folder: bool, limit: int | None, token: str | None
    ) -> Page:
        async def request(container: Any) -> Page:
            listing = container.walk_blobs if by_folder else container.list_blobs
            pages = listing(prefix, ["metadata"], results_per_page=limit, **_ONCE).by_page(token)
            files, folders = [], []
            async for item in await anext(pages):
                if not hasattr(item, "size"):
                    folders.append(item.name)
                elif not any(
                    name.lower() in _FOLDER_MARKS and value == "true"
                    for name, value in (item.metadata or {}).items()
                ):
                    # A listing leaves out the quotes that the blob's own header has.
                    etag = '"{}"'.format(item.etag.strip('"'))
                    files.append((item.name, File(item.size, etag, item.last_modified.timestamp())))
            return Page(files, folders, pages.continuation_token)

        return self._call(bucket, request)

    def _call(self, bucket: str, request: Callable[[Any], Awaitable[Any]]) -> Any:
        async def once() -> Any:
            return await request(self._filesystem.service_client.get_container_client(bucket))

        return retried(lambda: fsspec.asyn.sync(self._filesystem.loop, once))
