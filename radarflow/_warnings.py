"""Collect the warnings of one task, so that each volume is told its own.

Python has one set of filters and one way to show warnings for all threads, and libraries change
both as they work. Numba, while it compiles, records every thread's warnings and repeats them in
its own. So ours go through ``warn``, which takes them before any of that can lose or move one.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from radarflow._numerics.sharing import SharedContext

# Dask hands a context on to the threads that compute for it.
_found: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def _is_taken(message: Any, category: type[Warning] | None) -> bool:
    found = _found.get()
    kind = type(message) if isinstance(message, Warning) else category or UserWarning
    if found is None or kind is not UserWarning:
        return False
    if (text := " ".join(str(message).split())) not in found:
        found.append(text)
    return True


def warn(message: str, stacklevel: int = 1) -> None:
    """As ``warnings.warn``, unless a task is collecting its warnings."""
    if not _is_taken(message, UserWarning):
        warnings.warn(message, stacklevel=stacklevel + 1)


@contextmanager
def _routing() -> Iterator[None]:
    usual_show = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **named: Any) -> None:
        # Other packages' warnings first meet the filters that those packages set.
        if not _is_taken(message, category):
            usual_show(message, category, *place, **named)

    with warnings.catch_warnings():
        # By default a warning shows once, and the second volume would go without.
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


# A process has one route for warnings.
routing_warnings = SharedContext(_routing)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yields a list that takes the texts of this task's ``UserWarning``s, in place of showing."""
    with routing_warnings():
        token = _found.set(found := list[str]())
        try:
            yield found
        finally:
            _found.reset(token)
