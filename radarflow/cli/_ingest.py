"""The ``ingest`` command."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Overwrite, print_place


def ingest(
    files: Annotated[list[Path], typer.Argument(help="Raw files, in the order to join them.")],
    output: Annotated[str | None, typer.Option("--output", "-o", help="The cube to write.")] = None,
    layout: Annotated[Path | None, typer.Option(help="How to read the files, as YAML.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Convert raw files to a cube, or print a layout to start from if they need one."""
    from radarflow.io._ingest import needs_layout

    if layout is None and needs_layout(files[0]):
        print(rf.io.suggest_layout(files[0]))
        if output is not None:
            raise rf.SettingsError(
                "no cube was written; complete this layout and give it as --layout"
            )
        return
    if output is None:
        raise rf.SettingsError("there is nowhere to write the cube; give -o CUBE")
    rf.ingest(files, output, layout, overwrite=overwrite)
    print_place(output)


def register(app: typer.Typer) -> None:
    app.command()(ingest)
