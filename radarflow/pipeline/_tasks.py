"""Submit work to a cluster, and bring its failures back as one line without credentials."""

import queue
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import radarflow
from radarflow._errors import RadarflowError
from radarflow.cube._location import Location
from radarflow.pipeline._cluster import version_error


def as_one_line(error: Exception, places: Iterable[Location]) -> RadarflowError:
    is_ours = isinstance(error, RadarflowError)
    message = " ".join((str(error) if is_ours else f"{type(error).__name__}: {error}").split())
    for place in places:
        message = place.scrub(message)
    return (type(error) if isinstance(error, RadarflowError) else RadarflowError)(message)


def _guarded(version: str, function: Callable[..., Any], job: Any, *arguments: Any) -> Any:
    """Failures are returned, since a worker would log a raised one with all that it quotes."""
    if radarflow.__version__ != version:
        return version_error(radarflow.__version__, version)
    try:
        return function(job, *arguments)
    except Exception as error:
        return as_one_line(error, [job.source, job.work])


def run_tasks(
    client: Any, function: Callable[..., Any], job: Any, items: list[Any], priority: int
) -> Iterator[Any]:
    """Yield ``function(job, item)`` as each finishes. The first failure cancels the rest."""
    from distributed import KilledWorker

    name = f"{function.__name__}-{uuid.uuid4().hex}"
    finished: queue.SimpleQueue = queue.SimpleQueue()
    futures = client.map(
        _guarded,
        *([argument] * len(items) for argument in (radarflow.__version__, function, job)),
        items,
        key=[f"{name}-{index}" for index in range(len(items))],
        priority=priority,
    )
    try:
        for future in futures:
            future.add_done_callback(finished.put)
        for _ in futures:
            result = _next(finished, client).result()
            if isinstance(result, RadarflowError):
                raise result
            yield result
    except KilledWorker:
        raise RadarflowError("one part killed several workers; give each more memory") from None
    except CancelledError:
        raise RadarflowError("the cluster went away; run again to resume") from None
    finally:
        for future in futures:
            future.release()


def _next(finished: queue.SimpleQueue, client: Any) -> Any:
    while client.status == "running":
        try:
            return finished.get(timeout=1)
        except queue.Empty:
            continue
    raise CancelledError
