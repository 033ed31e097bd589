"""The commands that process and describe stores."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Output, Overwrite, Scheduler, Workers, print_place

RecipeFile = Annotated[
    Path | None,
    typer.Option(help="A YAML file of the steps. By default only the moments are estimated."),
]
LayoutFile = Annotated[
    Path | None,
    typer.Option(
        help="A YAML file that describes raw files, or adds to and corrects what they state."
    ),
]


def process(
    cube: Annotated[
        str, typer.Argument(help="A raw file, a stored cube, or a product to add steps to.")
    ],
    output: Output,
    recipe: RecipeFile = None,
    layout: LayoutFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn one raw file or cube into a product."""
    rf.process(
        cube,
        output,
        recipe,
        layout=layout,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        progress=True,
    )
    print_place(output)


def batch(
    inputs: Annotated[
        list[str],
        typer.Argument(
            help="Raw files or cubes, given as paths, URLs, patterns, folders, tar or zip files, "
            "or list files."
        ),
    ],
    output: Annotated[str, typer.Option("--output", "-o", help="The folder for the products.")],
    recipe: RecipeFile = None,
    layout: LayoutFile = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Make all products again, even finished ones.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only list the work, and estimate its time.")
    ] = False,
    update: Annotated[
        bool,
        typer.Option("--update", help="Redo products whose input, recipe or layout has changed."),
    ] = False,
    start: Annotated[
        str | None, typer.Option(help="Take only volumes that began at this UTC time or later.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(help="Take only volumes that began before this UTC time.")
    ] = None,
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="I/N", help="Take only one of N shares of the volumes, for a job array."
        ),
    ] = None,
    settle: Annotated[
        float,
        typer.Option(
            metavar="SECONDS",
            help="Leave files that changed within this many seconds for a later run.",
        ),
    ] = 0,
    export: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FORMAT", help="Also write cfradial1, cfradial2 or odim files. May be repeated."
        ),
    ] = None,
    export_source: Annotated[
        str, typer.Option(help="The radar's identifier in ODIM, such as WMO:47937.")
    ] = "NOD:unknown",
    quicklook: Annotated[
        bool, typer.Option("--quicklook", help="Also draw the lowest sweep of each volume.")
    ] = False,
) -> None:
    """Process many raw files or cubes.

    Volumes that are finished already are skipped.
    """
    report = rf.batch(
        inputs,
        output,
        recipe,
        layout=layout,
        workers=workers,
        scheduler=scheduler,
        overwrite=overwrite,
        dry_run=dry_run,
        update=update,
        start=start,
        end=end,
        shard=shard,
        settle=settle,
        export=export or (),
        export_source=export_source,
        quicklook=quicklook,
        progress=True,
    )
    for volume in report.volumes:
        print(f"{volume.status:8} {volume.source} -> {volume.target}")
    for path, reason in report.passed_over.items():
        print(f"passed over {path}, since {reason}")
    print(report)
    if report.failed:
        raise typer.Exit(1)


def info(
    store: Annotated[
        str, typer.Argument(help="A cube, a product, a raw file, or a folder, tar or zip of them.")
    ],
    layout: LayoutFile = None,
) -> None:
    """Describe a raw file, a cube or a product."""
    print(rf.pipeline.describe(store, layout=layout))


def verify(
    stores: Annotated[list[str], typer.Argument(help="Cubes, products, or folders of them.")],
    clear: Annotated[
        bool, typer.Option("--clear", help="Remove the locks and unfinished stores of killed runs.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check stores against their checksums."""
    findings = rf.verify(stores, clear=clear, workers=workers, scheduler=scheduler)
    for finding in findings:
        print(finding)
    bad = sum(not finding.is_sound for finding in findings)
    print(f"{len(findings) - bad} sound, {bad} not")
    if bad:
        raise typer.Exit(1)


def compile_kernels() -> None:
    """Compile the numerical kernels in advance."""
    rf.pipeline.compile_kernels()


def register(app: typer.Typer) -> None:
    app.command()(process)
    app.command()(batch)
    app.command()(info)
    app.command()(verify)
    app.command("compile")(compile_kernels)
