"""Where tasks run: local threads, a local cluster, or a scheduler that is already up."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from radarflow._errors import RadarflowError, SettingsError
from radarflow._storage.location import public_text
from radarflow._version import __version__

# A scheduler's pod may start well after the job's.
CONNECT_SECONDS = 120

_ON_LOOPBACK: dict[str, Any] = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}


@contextmanager
def use_cluster(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Run the Dask work of a ``with`` block on a cluster.

    ``workers`` starts that many single-threaded processes here; ``scheduler`` is the address of a
    running cluster. With neither, the active client is used, or else all local cores.
    """
    if workers is not None and scheduler is not None:
        raise SettingsError("both workers and scheduler are given; choose one")
    if workers is not None and workers < 1:
        raise SettingsError(f"workers is {workers}; give 1 or more")
    with ExitStack() as stack:
        if workers is not None or scheduler is not None:
            from distributed import Client, LocalCluster

            patience = _patience()
            address = scheduler or stack.enter_context(
                LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", **_ON_LOOPBACK
                )
            )
            try:
                client = stack.enter_context(Client(address, timeout=patience))
            except (OSError, ValueError, RuntimeError):
                raise RadarflowError(
                    public_text(
                        f"no scheduler answers at {scheduler}; check its address and TLS settings"
                    )
                ) from None
            if workers is not None:
                stack.callback(_hush_workers, client)
        yield


def _patience() -> float:
    given = os.environ.get("RADARFLOW_CONNECT_SECONDS", CONNECT_SECONDS)
    try:
        return float(given)
    except ValueError:
        raise SettingsError(f"RADARFLOW_CONNECT_SECONDS is '{given}'; give a number") from None


def _hush_workers(client: Any) -> None:
    """A worker that is being closed may find its heartbeat cut off, and log that as an error."""
    with suppress(Exception):
        client.run(logging.disable, logging.CRITICAL, on_error="ignore")


def version_error(found: str, expected: str) -> RadarflowError:
    return RadarflowError(
        f"a worker has radarflow version {found}, but this program has {expected}; install "
        "the same version on all of them"
    )


def check_workers(client: Any) -> None:
    # Nested, so that it is sent by value to workers that may lack the package.
    def installed() -> str:
        try:
            import radarflow
        except ImportError:
            return "none"
        return radarflow.__version__

    for found in client.run(installed, on_error="ignore").values():
        if found != __version__:
            raise version_error(found, __version__)
