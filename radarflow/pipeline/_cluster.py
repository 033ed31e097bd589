"""Where graphs run: local threads, a local cluster, or a scheduler that is already up."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from radarflow._errors import RadarflowError, SettingsError

CONNECT_SECONDS = 10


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
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    silence_logs=logging.ERROR,
                )
            )
            try:
                stack.enter_context(Client(address, timeout=CONNECT_SECONDS))
            except (OSError, ValueError) as error:
                raise RadarflowError(
                    f"no scheduler answers at {scheduler}; check the address, and that it is up"
                ) from error
        yield
