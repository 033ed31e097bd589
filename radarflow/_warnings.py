"""Collect the warnings of one thread, so that each volume is told its own."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_here = threading.local()


class _Routing:
    """A process has one route for warnings: the first in sets it, the last out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._undo = ExitStack()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._install()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._undo.close()

    def _install(self) -> None:
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **named: Any) -> None:
            found = getattr(_here, "found", None)
            if found is None or category is not UserWarning:
                usual(message, category, *place, **named)
            elif (text := " ".join(str(message).split())) not in found:
                found.append(text)

        self._undo.enter_context(warnings.catch_warnings())
        # By default a warning shows once, and the second volume would go without.
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show


routing_warnings = _Routing()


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
