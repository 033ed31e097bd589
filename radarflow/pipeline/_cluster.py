"""Where tasks run: local threads, a local cluster, or a scheduler that is already up."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from radarflow._errors import RadarflowError, SettingsError
from radarflow._version import __version__
from radarflow.cube._location import public_text

CONNECT_SECONDS = 10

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

            address = scheduler or stack.enter_context(
                LocalCluster(
                    n_workers=workers, threads_per_worker=1, host="127.0.0.1", **_ON_LOOPBACK
                )
            )
            try:
                stack.enter_context(Client(address, timeout=CONNECT_SECONDS))
            except (OSError, ValueError, RuntimeError):
                raise RadarflowError(
                    public_text(
                        f"no scheduler answers at {scheduler}; check its address and TLS settings"
                    )
                ) from None
        yield


@contextmanager
def client_for(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client as :func:`use_cluster` chooses it. Local cores are threads of this process."""
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster, default_client

    with use_cluster(workers=workers, scheduler=scheduler), ExitStack() as stack:
        client = None
        with suppress(ValueError):
            client = default_client()
        if client is None:
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=CPU_COUNT,
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                memory_limit=0,
                **_ON_LOOPBACK,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        _check_workers(client)
        yield client


def version_error(found: str, expected: str) -> RadarflowError:
    return RadarflowError(
        f"a worker has radarflow version {found}, but this program has {expected}; install "
        "the same version on all of them"
    )


def _check_workers(client: Any) -> None:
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
