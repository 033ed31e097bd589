"""The commands that process and describe stores."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Output, Overwrite, Scheduler, Workers

RecipeFile = Annotated[
    Path | None, typer.Option(help="The steps, as YAML. A beam cube needs none.")
]


def process(
    cube: Annotated[str, typer.Argument(help="A stored cube.")],
    output: Output,
    recipe: RecipeFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn one cube into a product."""
    rf.process(
        cube,
        output,
        recipe,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    print(output)


def info(store: Annotated[str, typer.Argument(help="A cube or a product.")]) -> None:
    """Describe a cube or a product."""
    print(rf.pipeline.describe(store))


def register(app: typer.Typer) -> None:
    app.command()(process)
    app.command()(info)
