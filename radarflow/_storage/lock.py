"""One writer to a store at a time, by locks that a killed run does not leave behind."""

import errno
import os
import random
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from radarflow._errors import StoreError
from radarflow._storage.disk import create
from radarflow._storage.location import Location

# The start of the name of every lock and lease.
LOCK = "lock"
HEARTBEAT_SECONDS = 3.0  # Between renewals of a lease. Ours: GCS takes one write a second.
_MISSED_BEATS = 4  # Renewals, after which a holder counts as dead. Ours: it outlasts the retries.

_MOUNTS = "/proc/self/mounts"
# Mount options of Lustre, NFS and CIFS.
_BY_NODE = {"localflock", "nolock", "local_lock=flock", "local_lock=all", "nobrl"}

# Leases that this process gave up but could not remove. Nobody need wait for those.
_abandoned: set[str] = set()


class BusyError(StoreError):
    """Another run holds the lock."""


def _busy(store: Location) -> BusyError:
    return BusyError(f"another run is writing {store}; wait for it, or choose another output")


@contextmanager
def locked(store: Location, folder: Location) -> Iterator[Callable[[], None]]:
    """Hold the lock in ``folder`` for ``store``. Yields a check that raises if it has been lost."""
    has_flock = store.is_local and os.name == "posix" and not _locks_by_node(store.url)
    if has_flock and os.environ.get("RADARFLOW_LOCKS", "").lower() != "lease":
        with store.failing("write"):
            descriptor = _flock(store, (folder / LOCK).url)
        if descriptor is not None:
            with open(descriptor, "rb"):
                try:
                    yield lambda: None
                finally:
                    folder.delete([LOCK])
            return
    lease = _Lease(store, folder)
    try:
        lease.take()
        yield lease.check
    except BaseException:
        with suppress(StoreError):
            lease.give_up()
        raise
    lease.give_up()


def _locks_by_node(path: str) -> bool:
    """Whether the file system is mounted so that ``flock`` binds this machine's processes alone."""
    real, options = f"{os.path.realpath(path)}/", ""
    with suppress(OSError), open(_MOUNTS, errors="replace") as file:
        mounts = [line.split() for line in file]
        # Of mounts in one place, the last is the one in use.
        for _, place, _, stated, *_ in sorted(mounts, key=lambda mount: len(mount[1])):
            if real.startswith(place.replace("\\040", " ").rstrip("/") + "/"):
                options = stated
    return not _BY_NODE.isdisjoint(options.split(","))


def _flock(store: Location, path: str) -> int | None:
    """The system frees this lock when the process ends. None where it offers no locks."""
    import fcntl

    while True:
        descriptor = create(path, os.O_RDWR)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            os.close(descriptor)
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                raise _busy(store) from None
            # File systems say "no locks here" in many ways: Cray's with errno 524.
            with suppress(FileNotFoundError):
                os.remove(path)
            return None
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), os.stat(path)):
                return descriptor
        os.close(descriptor)


class _Lease:
    """A file of its own for each run, which holds the lease if it then lists no other.

    Of two runs, the later to list must see the other's file, so both cannot hold it. That asks
    only that a listing shows what was written before it. The holder keeps changing its file, and
    one that stands still is a dead run's.
    """

    def __init__(self, store: Location, folder: Location) -> None:
        self._store, self._folder = store, folder
        self._name = f"{LOCK}-{uuid.uuid4().hex}"
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._renewed = 0.0

    def take(self) -> None:
        while True:
            self._renew()
            found = self._leases()
            if found == {self._name}:
                break
            self._folder.delete([self._name])
            self._outlast(found - {self._name})
        self._heart.start()

    def check(self) -> None:
        # A rival's file may show for a moment, but it removes ours before it goes ahead.
        if self._name not in self._leases():
            raise _busy(self._store)

    def give_up(self) -> None:
        self._released.set()
        if self._heart.is_alive():
            self._heart.join()
        _abandoned.add(self._name)
        self._folder.delete([self._name])
        _abandoned.discard(self._name)

    def _leases(self) -> set[str]:
        return {n for n in self._folder.children() if n.startswith(LOCK) and "." not in n}

    def _renew(self) -> None:
        started = time.monotonic()
        (self._folder / self._name).write(uuid.uuid4().hex.encode())
        self._renewed = started

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS):
            try:
                # After a long silence the lease may be another's, and must not be written back.
                if time.monotonic() - self._renewed > 2 * HEARTBEAT_SECONDS:
                    self.check()
                self._renew()
            except BusyError:
                return
            except StoreError:
                continue  # The holder checks its lease before it publishes.

    def _outlast(self, rivals: set[str]) -> None:
        """Return when the rivals have withdrawn, or are dead and removed. Raise if one lives."""
        deadline = time.monotonic() + _MISSED_BEATS * HEARTBEAT_SECONDS
        seen: dict[str, bytes | None] = {}
        waiting = rivals - _abandoned
        while waiting:
            is_last_look = time.monotonic() > deadline
            # Two that withdrew from each other must not come back together.
            time.sleep(HEARTBEAT_SECONDS * random.uniform(0.05, 0.4))
            for name in sorted(waiting):
                content = (self._folder / name).read()
                if content is None:
                    # It may come back under this name, so it is not ours to remove.
                    waiting.remove(name)
                    rivals.remove(name)
                elif seen.setdefault(name, content) != content:
                    raise _busy(self._store)
            if is_last_look:
                break
        self._folder.delete(rivals)
