"""A progress bar on standard error for whatever Dask computes, on any scheduler."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.diagnostics import ProgressBar


@contextmanager
def show_progress(enabled: bool) -> Iterator[None]:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if not enabled:
        yield
    elif client is None:
        with ProgressBar(minimum=0.5, dt=0.1 if sys.stderr.isatty() else 1, out=sys.stderr):
            yield
    else:
        from contextlib import redirect_stdout

        from distributed import progress

        def get(graph: Any, keys: Any, **options: Any) -> Any:
            futures = client.get(graph, keys, sync=False, **options)
            with redirect_stdout(sys.stderr):
                progress(futures, notebook=False)
            return client.gather(futures)

        with dask.config.set(scheduler=get):
            yield
