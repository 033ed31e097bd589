"""Web servers, with folders where they list them.

fsspec brings the session. Its file methods are not used: they take a whole file for the range that
was asked for, any failed request for absence, and a folder's page for a file.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin, urlsplit

import fsspec.asyn

from radarflow._errors import StoreError
from radarflow._storage.backend import File, concurrently
from radarflow._storage.ranges import Answer, WholeFile, read_checked
from radarflow._storage.remote import Remote
from radarflow._storage.retry import StatusError, retried

_SILENT_SECONDS = 120  # Without a byte, after which a request is tried again. Ours.
_DEEPEST = 32  # Folders, past which a server's links count as a loop. Ours.
# Servers that refuse HEAD do it so. A signed URL is good for GET alone.
_NO_HEAD = (400, 403, 405, 501)


class LoopError(StoreError):
    """A server's pages lead on for ever."""


class Response(NamedTuple):
    """``url`` is where any redirection ended."""

    url: str
    headers: Mapping[str, str]
    answer: Answer


def fetch(
    filesystem: Any,
    session: Callable[[], Any],
    method: str,
    url: Any,
    span: str | None = None,
    has_body: bool = True,
    **options: Any,
) -> Response:
    """One request, with the ``Range`` header ``span``. Any failure but 404 and 416 is raised."""
    import aiohttp

    headers = dict(options.pop("headers", None) or {})
    if span or not has_body:
        # Ranges and sizes count the bytes as they are stored.
        headers = {"Accept-Encoding": "identity"} | headers | ({"Range": span} if span else {})
        options["auto_decompress"] = False
    # aiohttp's own limit is on the whole request, which a large file outlasts.
    options["timeout"] = options.get("timeout") or aiohttp.ClientTimeout(
        sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS
    )

    async def request() -> Response:
        async with (await session()).request(method, url, headers=headers, **options) as found:
            status, stated = found.status, found.headers.get("Content-Range")
            body: bytes | WholeFile = b""
            if status >= 300 and status not in (404, 416):
                raise StatusError(status, found.reason)
            if has_body and span and status == 200 and stated is None:
                body = WholeFile()
                async for block in found.content.iter_any():
                    body.append(block)
            elif has_body and status < 300:
                body = await found.read()
            return Response(str(found.url), found.headers, Answer(status, stated, body))

    return retried(lambda: fsspec.asyn.sync(filesystem.loop, request))


def below(url: str, name: str) -> str:
    """The URL of a name in a folder. A query, such as a signature, stays at the end."""
    path, mark, query = url.partition("?") if "=" in url.partition("?")[2] else (url, "", "")
    escaped = name.replace("%", "%25").replace("?", "%3F").replace("#", "%23")
    return f"{path.rstrip('/')}/{escaped}{mark}{query}"


class Http(Remote):
    def read(self, path: str, start: int, stop: int | None) -> bytes | WholeFile | None:
        return read_checked(lambda span: self._fetch("GET", path, span).answer, start, stop)

    def stat(self, path: str) -> File | None:
        try:
            found = self._fetch("HEAD", path, has_body=False)
        except StatusError as error:
            if error.status not in _NO_HEAD:
                raise
            found = None
        if found is None or (found.answer.status == 200 and "Content-Length" not in found.headers):
            found = self._fetch("GET", path, "bytes=0-", has_body=False)
        headers, (status, span, _) = found.headers, found.answer
        is_page = urlsplit(found.url).path.endswith("/") or (_is_html(found) and self._links(path))
        if status == 404 or is_page:
            return None
        size = span.rpartition("/")[2] if span else headers.get("Content-Length", "")
        date, modified = headers.get("Last-Modified", ""), None
        with suppress(ValueError):
            modified = parsedate_to_datetime(date).timestamp()
        stamp = headers.get("ETag") or date or headers.get("Content-MD5", "")
        return File(int(size) if size.isdigit() and status != 416 else 0, stamp, modified)

    def children(self, path: str) -> Iterator[str]:
        return iter(self._links(path))

    def _below(self, path: str, prefix: str) -> Iterator[tuple[str, File]]:
        names = self._links(path)
        files = concurrently(lambda name: self.stat(below(path, name)), names)
        for name, file in zip(names, files, strict=True):
            if file:
                yield prefix + name, file
            else:
                yield from self._below(below(path, name), f"{prefix}{name}/")

    def _links(self, path: str) -> list[str]:
        """The names that a folder's page links to. Links to anywhere else are not followed."""
        folder = below(path, "")
        if urlsplit(folder).path.count("/") > _DEEPEST:
            raise LoopError(
                f"a server's folders go over {_DEEPEST} deep, as if a link led back; give a pattern"
            )
        if not _is_html(self._fetch("GET", folder, has_body=False)):
            return []
        page, parser = self._fetch("GET", folder), _Links()
        parser.feed(bytes(page.answer.body).decode(errors="replace"))  # type: ignore[arg-type]
        here, names = urlsplit(page.url), set[str]()
        for link in (urlsplit(urljoin(page.url, href)) for href in parser.found):
            above, _, name = unquote(link.path).rstrip("/").rpartition("/")
            if (link.netloc, above) == (here.netloc, unquote(here.path).rstrip("/")):
                names.add(name)
        return sorted(names - {"", ".", ".."})

    def _fetch(
        self, method: str, url: str, span: str | None = None, has_body: bool = True
    ) -> Response:
        files = self._filesystem
        options = {"allow_redirects": True, **files.kwargs}
        return fetch(
            files, files.set_session, method, files.encode_url(url), span, has_body, **options
        )


def _is_html(response: Response) -> bool:
    return response.answer.status == 200 and "html" in response.headers.get("Content-Type", "")


class _Links(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.found: list[str] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a" and (href := dict(attrs).get("href")):
            self.found.append(href)
