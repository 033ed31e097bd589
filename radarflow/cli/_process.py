"""The commands that process and describe stores."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Output, Overwrite, Scheduler, Workers, print_place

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
    print_place(output)


def batch(
    inputs: Annotated[
        list[str],
        typer.Argument(help="Cubes or raw files: paths, URLs, patterns, folders, list files."),
    ],
    output: Annotated[str, typer.Option("--output", "-o", help="The folder for the products.")],
    recipe: RecipeFile = None,
    layout: Annotated[Path | None, typer.Option(help="How to read raw files, as YAML.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="List the work and estimate its time.")
    ] = False,
) -> None:
    """Process an archive, skipping the volumes that are finished."""
    report = rf.batch(
        inputs,
        output,
        recipe,
        layout=layout,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        dry_run=dry_run,
        progress=True,
    )
    for volume in report.volumes:
        print(f"{volume.status:8} {volume.source} -> {volume.target}")
    print(report)
    if report.failed:
        raise typer.Exit(1)


def info(store: Annotated[str, typer.Argument(help="A cube or a product.")]) -> None:
    """Describe a cube or a product."""
    print(rf.pipeline.describe(store))


def register(app: typer.Typer) -> None:
    app.command()(process)
    app.command()(batch)
    app.command()(info)
