"""The ``spaceborne`` command."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Overwrite, Scheduler, Workers


def spaceborne(
    job: Annotated[Path, typer.Argument(help="A YAML file that describes the study.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Study the velocity accuracy of a spaceborne radar."""
    from radarflow.pipeline import run_job

    settings = rf.spaceborne.Job.load(job)
    with rf.pipeline.use_cluster(workers=workers, scheduler=scheduler):
        print(run_job(settings, output, overwrite))


def register(app: typer.Typer) -> None:
    app.command()(spaceborne)
