"""Google Cloud Storage's JSON interface, through the session of gcsfs."""

import base64
import json
from datetime import datetime
from typing import Any
from urllib.parse import quote

import google_crc32c

from radarflow._storage.backend import File, concurrently
from radarflow._storage.buckets import Buckets, Page
from radarflow._storage.http import fetch
from radarflow._storage.ranges import Answer
from radarflow._storage.retry import StatusError


class Gcs(Buckets):
    def _get(self, bucket: str, key: str, span: str | None) -> Answer:
        # Unless gzip is accepted, an object that was stored so is unpacked, and sent whole.
        headers = {"Accept-Encoding": "gzip"}
        return self._request("GET", "download/", bucket, key, span, headers, alt="media")

    def _put(self, bucket: str, key: str, content: bytes) -> None:
        # The service refuses an upload that does not agree with this.
        crc = base64.b64encode(google_crc32c.value(content).to_bytes(4, "big")).decode()
        headers = {"Content-Type": "application/octet-stream", "X-Goog-Hash": f"crc32c={crc}"}
        _document(
            self._request(
                "POST", "upload/", bucket, "", None, headers, content, uploadType="media", name=key
            )
        )

    def _remove(self, bucket: str, keys: list[str]) -> None:
        concurrently(lambda key: self._request("DELETE", "", bucket, key), keys)

    def _page(
        self, bucket: str, prefix: str, by_folder: bool, limit: int | None, token: str | None
    ) -> Page:
        asked: Any = {
            "delimiter": "/" if by_folder else None,
            "maxResults": limit,
            "pageToken": token,
        }
        page = _document(self._request("GET", "", bucket, "", prefix=prefix, **asked))
        files = [(item["name"], _file(item)) for item in page.get("items", [])]
        return Page(files, page.get("prefixes", []), page.get("nextPageToken"))

    def _request(
        self,
        method: str,
        service: str,
        bucket: str,
        key: str,
        span: str | None = None,
        headers: dict[str, str] | None = None,
        data: bytes | None = None,
        **query: Any,
    ) -> Answer:
        files = self._filesystem
        root = files.base.removesuffix("storage/v1/")
        url = f"{root}{service}storage/v1/b/{quote(bucket)}/o/{quote(key, safe='')}".rstrip("/")
        return fetch(
            files,
            files._set_session,
            method,
            url,
            span,
            headers=files._get_headers(headers),
            params=files._get_params(query),
            data=data,
            timeout=files.requests_timeout,
        ).answer


def _document(answer: Answer) -> Any:
    if not (answer.status == 200 and isinstance(answer.body, bytes)):
        raise StatusError(answer.status, "no such bucket")
    return json.loads(answer.body)


def _file(item: dict[str, Any]) -> File:
    return File(
        int(item["size"]), item["etag"], datetime.fromisoformat(item["updated"]).timestamp()
    )
