"""The ``sar design`` and ``sar focus`` commands."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow._errors import check_free
from radarflow.cli._options import Output, Overwrite, Scheduler, Workers, print_place


def design(
    job: Annotated[Path, typer.Argument(help="A YAML file that describes the study.")],
    output: Output,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Design waveforms and filters for a study.

    If you run the command again, it skips the designs that are finished.
    """
    from radarflow.pipeline import study_table

    rf.sar.Job.load(job)  # Refuses a bad job before a cluster starts.
    with rf.pipeline.use_cluster(workers=workers, scheduler=scheduler):
        study = rf.sar.study(job, output, overwrite=overwrite)
    print(study_table(study))
    if failed := int((study["error"] != "").sum()):
        raise rf.RadarflowError(
            f"{failed} of {study['error'].size} designs failed; the rest are stored"
        )


def focus(
    echoes: Annotated[str, typer.Argument(help="A file, store or URL of (pulse, sample) echoes.")],
    output: Output,
    system: Annotated[
        Path | None, typer.Option(help="A YAML file that describes the radar.")
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The file's variable that holds the echoes.")
    ] = None,
    design: Annotated[
        str | None, typer.Option(help="Use the filters of this design study.")
    ] = None,
    choose: Annotated[
        list[str] | None,
        typer.Option(
            help="Choose one of the study's designs, as in snr_db=5. This may be repeated."
        ),
    ] = None,
    picture: Annotated[Path | None, typer.Option(help="Also draw the image to this file.")] = None,
    layout: Annotated[
        Path | None, typer.Option(help="A YAML file that says how to read the file.")
    ] = None,
    boundary: Annotated[
        str, typer.Option(help="Give open for recorded echoes, or periodic for simulated ones.")
    ] = "open",
    window: Annotated[
        str, typer.Option(help="The window: rectangular, hann, hamming or blackman.")
    ] = "rectangular",
    looks: Annotated[
        tuple[int, int] | None,
        typer.Option(help="Also store the mean power of this many pixels, in azimuth and range."),
    ] = None,
    estimate_centroid: Annotated[
        bool, typer.Option("--estimate-centroid", help="Take the Doppler centroid from the echoes.")
    ] = False,
    measure: Annotated[
        bool,
        typer.Option("--measure", help="Print the brightest point's resolution and sidelobes."),
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Focus stripmap echoes to a complex image."""
    from matplotlib.figure import Figure

    from radarflow.pipeline import chosen_design, focus_file

    if choose and design is None:
        raise rf.SettingsError("there is no study to choose from; give --design")
    check_free([picture] if picture else [], overwrite)
    filters = chosen_design(design, choose or []) if design else None
    options = {"boundary": boundary, "window": window, "estimate_centroid": estimate_centroid}
    with rf.pipeline.use_cluster(workers=workers, scheduler=scheduler):
        image = focus_file(
            echoes,
            variable,
            layout,
            output,
            overwrite,
            looks,
            design=filters,
            system=system,
            **options,
        )
    print_place(output)
    if measure:
        point = rf.sar.measure_point(image)
        for name, value in point.variables.items():
            if value.ndim == 0:
                print(f"{name}: {float(value):.2f} {value.attrs['units']}")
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
