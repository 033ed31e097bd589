"""Where tasks run: local threads, a local cluster, or a scheduler that is already up."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from radarflow._errors import RadarflowError, SettingsError
from radarflow._storage.location import public_text
from radarflow._version import __version__

CONNECT_SECONDS = 120  # For a scheduler. Ours: its pod may start well after the job's.
WORKER_SECONDS = 3600  # Without any worker. Ours: a job's wait in a queue that is not busy.

_ON_LOOPBACK: dict[str, Any] = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.ERROR}


class NoWorkersError(RadarflowError):
    """The cluster has had no worker for too long."""


@contextmanager
def use_cluster(*, workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Run the Dask work of a ``with`` block on a cluster.

    Parameters
    ----------
    workers
        The number of local worker processes to start. By default the active Dask client is used, or
        else all local cores.
    scheduler
        The address of a running Dask cluster, in place of ``workers``.
    """
    if workers is not None and scheduler is not None:
        raise SettingsError("both workers and scheduler are given; choose one")
    if workers is not None and workers < 1:
        raise SettingsError(f"workers is {workers}; give 1 or more")
    with ExitStack() as stack:
        if workers is not None or scheduler is not None:
            from distributed import Client, LocalCluster

            patience = seconds_from("RADARFLOW_CONNECT_SECONDS", CONNECT_SECONDS)
            if scheduler is not None:
                _check_tls(scheduler)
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


def seconds_from(variable: str, default: float) -> float:
    given = os.environ.get(variable, default)
    with suppress(ValueError):
        if (seconds := float(given)) > 0:
            return seconds
    raise SettingsError(f"{variable} is '{given}'; give a number of seconds above 0")


def _check_tls(address: str) -> None:
    from distributed.security import Security

    problem = "but Dask has no TLS settings"
    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except (OSError, ValueError) as error:
        context, problem = None, f"but Dask's TLS files cannot be used ({error})"
    if context is None and address.startswith(("tls://", "wss://")):
        raise SettingsError(
            f"{public_text(address)} needs TLS, {problem}; set "
            "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, ..._TLS__CLIENT__CERT and ..._TLS__CLIENT__KEY"
        )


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
