"""The ``sar design`` and ``sar focus`` commands."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow._errors import check_free
from radarflow.cli._options import Output, Overwrite, Scheduler, Workers, print_place


def design(
    job: Annotated[Path, typer.Argument(help="The study, as YAML.")],
    output: Output,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Design waveforms and filters for each case of a job. A rerun skips the finished ones."""
    from radarflow.pipeline._sar import study_table

    rf.sar.Job.load(job)  # Refuses a bad job before a cluster starts.
    with rf.pipeline.use_cluster(workers=workers, scheduler=scheduler):
        study = rf.sar.study(job, output, overwrite=overwrite)
    print(study_table(study))
    if failed := int((study["error"] != "").sum()):
        raise rf.RadarflowError(
            f"{failed} of {study['error'].size} designs failed; the rest are stored"
        )


def focus(
    echoes: Annotated[Path, typer.Argument(help="A file of complex (pulse, sample) echoes.")],
    output: Output,
    system: Annotated[Path | None, typer.Option(help="The radar, as YAML.")] = None,
    variable: Annotated[str | None, typer.Option(help="The echoes' name in the file.")] = None,
    design: Annotated[str | None, typer.Option(help="A study whose filters to use.")] = None,
    choose: Annotated[
        list[str] | None,
        typer.Option(help="Which of its designs, as in snr_db=5. May be repeated."),
    ] = None,
    picture: Annotated[Path | None, typer.Option(help="Also draw the image to this file.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Focus stripmap echoes to a complex image."""
    from matplotlib.figure import Figure

    from radarflow.pipeline._sar import chosen_design, focus_file

    if choose and design is None:
        raise rf.SettingsError("there is no study to choose from; give --design")
    check_free([picture] if picture else [], overwrite)
    filters = chosen_design(design, choose or []) if design else None
    image = focus_file(echoes, variable, filters, system, output, overwrite)
    print_place(output)
    if picture is not None:
        figure = Figure(figsize=(10, 8), layout="constrained")
        rf.plot.sar_image(image, ax=figure.subplots())
        picture.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(picture, dpi=150)
        print(picture)


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Design SAR waveforms, and focus echoes.", no_args_is_help=True, rich_markup_mode=None
    )
    group.command()(design)
    group.command()(focus)
    app.add_typer(group, name="sar")
