"""Collect the warnings of one thread, so that each volume is told its own."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from radarflow._numerics.sharing import SharedContext

_here = threading.local()


@contextmanager
def _routing() -> Iterator[None]:
    usual = warnings.showwarning

    def show(message: Any, category: type[Warning], *place: Any, **named: Any) -> None:
        found = getattr(_here, "found", None)
        if found is None or category is not UserWarning:
            usual(message, category, *place, **named)
        elif (text := " ".join(str(message).split())) not in found:
            found.append(text)

    with warnings.catch_warnings():
        # By default a warning shows once, and the second volume would go without.
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


# A process has one route for warnings.
routing_warnings = SharedContext(_routing)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yields a list that takes the texts of this thread's ``UserWarning``s, in place of showing."""
    outer = getattr(_here, "found", None)
    with routing_warnings():
        _here.found = []
        try:
            yield _here.found
        finally:
            _here.found = outer
