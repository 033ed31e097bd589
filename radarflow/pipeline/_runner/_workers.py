"""Run tasks on threads or on a cluster, and bring failures back as one line without credentials."""

import logging
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import dask
from dask.system import CPU_COUNT

import radarflow
from radarflow._errors import RadarflowError
from radarflow._numerics.sharing import SharedContext
from radarflow._storage.location import Location
from radarflow._warnings import routing_warnings
from radarflow.pipeline._runner._cluster import (
    WORKER_SECONDS,
    NoWorkersError,
    check_workers,
    seconds_from,
    use_cluster,
    version_error,
)

Result = TypeVar("Result")
Task = Callable[[], Any]

REMINDER_SECONDS = 60.0  # Between the lines that say that there is no worker. Ours.

logger = logging.getLogger("radarflow")


class Pool(Protocol):
    def threads(self) -> int:
        """How many tasks can run at once."""

    def results(self, name: str, tasks: Sequence[Task], priority: int) -> Any:
        """A generator of each task's result as it finishes. Closing it cancels the rest."""


@dataclass(frozen=True)
class Workers:
    """A pool as one volume uses it. The credentials of ``places`` are kept out of its errors."""

    pool: Pool
    places: Sequence[Location]
    priority: int = 0

    def map(self, function: Callable[..., Result], *arguments: Any, over: Iterable[Any]) -> Any:
        """A generator of ``function(*arguments, item)``. The first failure cancels the rest."""
        return self._run(function, [(*arguments, item) for item in over])

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        (result,) = self._run(function, [arguments])
        return result

    def _run(
        self, function: Callable[..., Result], calls: list[tuple[Any, ...]]
    ) -> Iterator[Result]:
        guarded = partial(_guarded, radarflow.__version__, self.places, function)
        tasks = [partial(guarded, *arguments) for arguments in calls]
        with closing(self.pool.results(function.__name__, tasks, self.priority)) as results:
            for result in results:
                if isinstance(result, RadarflowError):
                    raise result
                yield result


def as_one_line(error: Exception, places: Iterable[Location]) -> RadarflowError:
    is_ours = isinstance(error, RadarflowError)
    message = " ".join((str(error) if is_ours else f"{type(error).__name__}: {error}").split())
    for place in places:
        message = place.scrub(message)
    return (type(error) if isinstance(error, RadarflowError) else RadarflowError)(message)


def _guarded(
    version: str, places: Sequence[Location], function: Callable[..., Any], *arguments: Any
) -> Any:
    """Failures are returned, since a worker would log a raised one with all that it quotes."""
    if radarflow.__version__ != version:
        return version_error(radarflow.__version__, version)
    try:
        return function(*arguments)
    except Exception as error:
        return as_one_line(error, places)


@contextmanager
def pool_for(workers: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """A pool as ``use_cluster`` chooses it. Local cores are threads of this process."""
    with use_cluster(workers=workers, scheduler=scheduler):
        if (client := _asked_of_distributed("default_client")) is not None:
            check_workers(client)
            yield _Cluster(client)
            return
        # The route is set from here, since setting it is not safe while other threads run.
        with routing_warnings(), ThreadPoolExecutor(CPU_COUNT, "radarflow-part") as executor:
            try:
                yield _Threads(executor)
            finally:
                executor.shutdown(wait=False, cancel_futures=True)


def _asked_of_distributed(question: str) -> Any:
    """What ``distributed``'s function of this name returns, or None if it has no answer."""
    # A program that has not imported distributed has no cluster, and is spared the import.
    if "distributed" in sys.modules:
        # Another thread may be halfway through importing it, which only an import waits for.
        import distributed

        with suppress(ValueError):
            return getattr(distributed, question)()
    return None


# Dask has one configuration for the whole process.
_synchronous = SharedContext(lambda: dask.config.set(scheduler="synchronous"))


def computing_here() -> AbstractContextManager[None]:
    """Keep what a task computes on its own worker, where its files are open."""
    return nullcontext() if _asked_of_distributed("get_worker") is None else _synchronous()


@dataclass(frozen=True)
class _Threads:
    executor: ThreadPoolExecutor

    def threads(self) -> int:
        return CPU_COUNT

    def results(self, name: str, tasks: Sequence[Task], priority: int) -> Iterator[Any]:
        finished: queue.SimpleQueue = queue.SimpleQueue()
        futures = [self.executor.submit(task) for task in tasks]
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in futures:
                yield finished.get().result()
        finally:
            # No part may still be writing when its volume's lock is given up.
            wait([future for future in futures if not future.cancel()])


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._lock = threading.Lock()
        self._threads, self._counted, self._reminded = 0, -float("inf"), -float("inf")
        self._patience = seconds_from("RADARFLOW_WORKER_SECONDS", WORKER_SECONDS)
        self._empty_since: float | None = None

    def threads(self) -> int:
        with self._lock:
            now = time.monotonic()
            if now - self._counted > 1 and self._client.status == "running":
                with suppress(OSError):
                    self._threads, self._counted = sum(self._client.nthreads().values()), now
                self._empty_since = None if self._threads else self._empty_since or now
                if not self._threads and now - self._reminded > REMINDER_SECONDS:
                    self._reminded = now
                    logger.warning("the cluster has no workers; waiting for one to join")
            if self._empty_since and self._counted - self._empty_since > self._patience:
                raise NoWorkersError(
                    f"the cluster has had no worker for {self._patience:g} s; see why they do not "
                    "start, or raise RADARFLOW_WORKER_SECONDS, and run again to resume"
                )
            return self._threads

    def results(self, name: str, tasks: Sequence[Task], priority: int) -> Iterator[Any]:
        from distributed import KilledWorker

        name = f"{name}-{uuid.uuid4().hex}"
        finished: queue.SimpleQueue = queue.SimpleQueue()
        keys = [f"{name}-{index}" for index in range(len(tasks))]
        futures = self._client.map(
            _call, list(map(_Named, tasks, keys)), key=keys, priority=priority
        )
        try:
            for future in futures:
                future.add_done_callback(finished.put)
            for _ in futures:
                yield self._next(finished).result()
        except KilledWorker:
            raise RadarflowError("one part killed several workers; give each more memory") from None
        except CancelledError:
            raise RadarflowError(
                "the connection to the cluster was lost; run again to resume"
            ) from None
        finally:
            for future in futures:
                future.release()

    def _next(self, finished: queue.SimpleQueue) -> Any:
        while self._client.status == "running":
            try:
                return finished.get(timeout=1)
            except queue.Empty:
                self.threads()
        raise CancelledError


class _Named:
    """Dask would hash all that a task holds, which took a third of the driver's time."""

    def __init__(self, task: Task, key: str) -> None:
        self.task, self.key = task, key

    def __dask_tokenize__(self) -> str:
        return self.key


def _call(named: _Named) -> Any:
    return named.task()


def has_client() -> bool:
    return _asked_of_distributed("default_client") is not None
