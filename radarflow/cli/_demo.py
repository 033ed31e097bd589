"""The ``demo`` command."""

from pathlib import Path
from typing import Annotated

import typer

from radarflow.cli._options import Overwrite


def demo(
    directory: Annotated[Path, typer.Argument(help="Where to write.")] = Path("radarflow-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Simulate, process and draw a storm.

    The storm is seen by a phased array, and three chains of methods are compared on it.
    """
    from radarflow.pipeline import run_demo

    print(run_demo(directory, overwrite))


def register(app: typer.Typer) -> None:
    app.command()(demo)
