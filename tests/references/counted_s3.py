"""moto's S3 on loopback, with a log of its requests, any of which can be refused."""

import logging
import os
import threading
from contextlib import contextmanager
from unittest import mock

import fsspec
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

KEY, SECRET = "dummy-key-id", "dummy-secret-value"
_CODES = {403: "AccessDenied", 503: "SlowDown"}


class CountedS3:
    """The bucket is ``radar``. ``rule(number)`` may return a status for that request of the log."""

    def __init__(self):
        self.log, self.rule, self.options = [], lambda _: None, {}
        self._moto, self._lock = DomainDispatcherApplication(create_backend_app), threading.Lock()

    def __call__(self, request, respond):
        is_listing = "list-type" in request["QUERY_STRING"]
        kind = (
            "LIST"
            if is_listing
            else "COPY"
            if "HTTP_X_AMZ_COPY_SOURCE" in request
            else request["REQUEST_METHOD"]
        )
        # One at a time, since moto's conditional writes are not atomic.
        with self._lock:
            self.log.append(kind)
            if not (status := self.rule(len(self.log) - 1)):
                return list(self._moto(request, respond))
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond(f"{status} Refused", [])
        return [f"<Error><Code>{_CODES[status]}</Code></Error>".encode()]

    def counted(self, work):
        """The kinds of the requests that the work makes."""
        self.log.clear()
        work()
        return list(self.log)


@contextmanager
def counted_s3():
    s3 = CountedS3()
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, s3, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    s3.options = {"key": KEY, "secret": SECRET, "endpoint_url": f"http://127.0.0.1:{server.port}"}
    try:
        with mock.patch.dict(os.environ, AWS_EC2_METADATA_DISABLED="true"):
            s3.files = fsspec.filesystem("s3", use_listings_cache=False, **s3.options)
            s3.files.mkdir("radar")
            yield s3
    finally:
        server.shutdown()
