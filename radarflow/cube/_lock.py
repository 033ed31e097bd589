"""One writer to a store at a time, by locks that a killed run does not leave behind."""

import errno
import os
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from radarflow._errors import StoreError
from radarflow.cube._location import Location

HEARTBEAT_SECONDS = 3.0
_MISSED_BEATS = 4


def _busy(store: Location) -> StoreError:
    return StoreError(f"another run is writing {store}; wait for it, or choose another output")


@contextmanager
def locked(store: Location, lock: Location) -> Iterator[Callable[[], None]]:
    """Hold ``lock`` for ``store``. Yields a check that raises if it has been lost."""
    descriptor = _lock_file(store, lock) if store.is_local and os.name == "posix" else None
    if descriptor is None:
        with _lease(store, lock) as check:
            yield check
        return
    try:
        yield lambda: None
    finally:
        lock.remove()
        os.close(descriptor)


def _lock_file(store: Location, lock: Location) -> int | None:
    """The system frees this lock when the process ends. None where it offers no locks."""
    import fcntl

    os.makedirs(os.path.dirname(lock.url), exist_ok=True)
    descriptor = os.open(lock.url, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # The last holder may have removed the file between our opening and locking it.
        if os.path.samestat(os.fstat(descriptor), os.stat(lock.url)):
            return descriptor
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            os.close(descriptor)
            return None
    os.close(descriptor)
    raise _busy(store)


@contextmanager
def _lease(store: Location, lock: Location) -> Iterator[Callable[[], None]]:
    """A file that its holder keeps changing. One that stands still is a dead run's."""

    def read() -> dict | None:
        with suppress(ValueError):
            return lock.read_json()
        return None

    def check() -> None:
        if (read() or {}).get("holder") != holder:
            raise _busy(store)

    def beat() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            # A missed beat is harmless: the holder checks its lease before it publishes.
            with suppress(Exception):
                check()
                lock.write_json({"holder": holder, "beat": uuid.uuid4().hex})

    found = read()
    for _ in range(_MISSED_BEATS if found else 0):
        time.sleep(HEARTBEAT_SECONDS)
        if read() not in (found, None):
            raise _busy(store)
    holder, released = uuid.uuid4().hex, threading.Event()
    lock.write_json({"holder": holder})
    check()
    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        yield check
    finally:
        released.set()
        heart.join()
        with suppress(StoreError):
            check()
            lock.remove()
