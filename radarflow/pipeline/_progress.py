"""Progress on standard error: a bar on a terminal, and a few lines in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

_LOGGED_STEPS = 10


@contextmanager
def progress_bar(unit: str, enabled: bool) -> Iterator[Callable[[int, int], None]]:
    """Yields a function that takes how many units are done, and how many there are."""
    if not enabled:
        yield lambda _done, _total: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    is_live = console.is_terminal or console.is_jupyter
    logged = 0

    def update(done: int, total: int) -> None:
        nonlocal logged
        bar.update(task, completed=done, total=total)
        if not is_live and (step := done * _LOGGED_STEPS // total) > logged:
            logged = step
            print(f"{done} of {total} {unit} ({done / total:.0%})", file=sys.stderr)

    bar = Progress(console=console, redirect_stdout=False)
    task = bar.add_task(unit, total=None)
    with bar if is_live else nullcontext():
        yield update
