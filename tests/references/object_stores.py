"""Emulators of S3, GCS and Azure on loopback, behind a log of requests that can refuse any one."""

import base64
import http.client
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from unittest import mock
from urllib.parse import parse_qs

import fsspec
from processes import free_port, is_listening, kill_tree, wait_for
from werkzeug.serving import WSGIRequestHandler, make_server

from radarflow._storage.location import Location

ACCOUNT, KEY, SECRET = "account", "dummy-key-id", base64.b64encode(b"dummy-secret-value").decode()
AZURITE = shutil.which(
    "azurite-blob", path=f"{sys.prefix}/node_modules/.bin{os.pathsep}{os.environ['PATH']}"
)
# No client may look for credentials, or ask a real service about a bucket.
_OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "NO_GCE_CHECK": "true",
    "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
}
_CODES = {403: "AccessDenied", 503: "SlowDown"}


class Counted:
    """``url`` is a bucket's. ``rule(number)`` may return a status for that request of the log."""

    def __init__(self, scheme):
        self.url, self.log, self.options = f"{scheme}://radar", [], {}
        self.rule = lambda _: None
        self.service, self._lock = None, threading.Lock()

    def __call__(self, request, respond):
        query, kind = request["QUERY_STRING"], request["REQUEST_METHOD"]
        if "list-type" in query or "comp=list" in query or "prefix=" in query:
            kind = "LIST"
        elif "HTTP_X_AMZ_COPY_SOURCE" in request:
            kind = "COPY"
        # One at a time, since moto's conditional writes are not atomic.
        with self._lock:
            self.log.append(kind)
            if not (status := self.rule(len(self.log) - 1)):
                return list(self.service(request, respond))
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond(f"{status} Refused", [("Content-Type", "application/xml")])
        return [f"<Error><Code>{_CODES[status]}</Code><Message>No</Message></Error>".encode()]

    def put(self, key, content):
        """Not by fsspec: GCS's emulator changes the line ends in the uploads that gcsfs makes."""
        Location.of(f"{self.url}/{key}", self.options).write(content)

    def counted(self, work):
        """The kinds of the requests that the work makes."""
        self.log.clear()
        work()
        return list(self.log)


class _Handler(WSGIRequestHandler):
    def make_environ(self):
        # WSGI drops headers with an underscore, which Azure's signatures cover.
        return super().make_environ() | {"headers": dict(self.headers)}


def _forwarding(port):
    def forward(request, respond):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        body = request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        headers = request["headers"]
        connection.request(request["REQUEST_METHOD"], request["RAW_URI"], body or None, headers)
        answer = connection.getresponse()
        content, own = answer.read(), {"connection", "transfer-encoding", "date", "server"}
        connection.close()
        if "maxResults" in (query := parse_qs(request["QUERY_STRING"])) and answer.status == 200:
            content, own = _gcs_page(json.loads(content), query), own | {"content-length"}
        headers = [(name, text) for name, text in answer.getheaders() if name.lower() not in own]
        respond(f"{answer.status} {answer.reason}", headers)
        return [content]

    return forward


def _gcs_page(listing, query):
    """The emulator lists everything at once, where the service goes by pages."""
    items = {item["name"]: item for item in listing["items"]}
    names = sorted(n for n in [*items, *listing["prefixes"]] if n > query.get("pageToken", [""])[0])
    page = names[: int(query["maxResults"][0])]
    listing["items"] = [items[name] for name in page if name in items]
    listing["prefixes"] = [name for name in page if name not in items]
    return json.dumps(listing | ({"nextPageToken": page[-1]} if page != names else {})).encode()


def _s3(endpoint, _stack):
    from moto.server import DomainDispatcherApplication, create_backend_app

    options = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
    return DomainDispatcherApplication(create_backend_app), options


def _gcs(endpoint, stack):
    from gcp_storage_emulator.server import create_server

    logging.getLogger("gcp_storage_emulator").setLevel(logging.CRITICAL)
    server = create_server("127.0.0.1", port := free_port(), in_memory=True)
    # It would dump all that it holds at each write, to be restarted from.
    server._storage._write_config_to_file = lambda: None
    server.start()
    stack.callback(server.stop)
    return _forwarding(port), {"token": "anon", "project": "dummy", "endpoint_url": endpoint}


def _azure(endpoint, stack):
    port = free_port()
    flags = ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck", "--silent"]
    process = subprocess.Popen(
        [AZURITE, "--blobHost", "127.0.0.1", "--blobPort", str(port), *flags],
        cwd=stack.enter_context(tempfile.TemporaryDirectory()),
        env=os.environ | {"AZURITE_ACCOUNTS": f"{ACCOUNT}:{SECRET}"},
        stdout=subprocess.DEVNULL,
    )
    stack.callback(kill_tree, process)
    wait_for(lambda: is_listening(port))
    account = f"AccountName={ACCOUNT};AccountKey={SECRET};BlobEndpoint={endpoint}/{ACCOUNT}"
    return _forwarding(port), {"connection_string": f"DefaultEndpointsProtocol=http;{account}"}


@contextmanager
def object_store(scheme):
    """For ``s3``, ``gs`` or ``abfs``. Its ``files`` are fsspec's own view of it."""
    store = Counted(scheme)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, _OFFLINE))
        server = make_server("127.0.0.1", 0, store, threaded=True, request_handler=_Handler)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stack.callback(server.shutdown)
        start = {"s3": _s3, "gs": _gcs, "abfs": _azure}[scheme]
        store.service, store.options = start(f"http://127.0.0.1:{server.port}", stack)
        store.files = fsspec.filesystem(scheme, use_listings_cache=False, **store.options)
        # moto keeps its buckets for the life of the process.
        with suppress(FileExistsError):
            store.files.mkdir("radar")
        yield store
