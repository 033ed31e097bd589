"""The ``demo`` command."""

from pathlib import Path
from typing import Annotated

import typer

from radarflow.cli._options import Overwrite


def demo(
    directory: Annotated[Path, typer.Argument(help="Where to write.")] = Path("radarflow-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Simulate a storm seen by a phased array, process it, and draw the result."""
    from radarflow.pipeline import run_demo

    print(run_demo(directory, overwrite))


def register(app: typer.Typer) -> None:
    app.command()(demo)
