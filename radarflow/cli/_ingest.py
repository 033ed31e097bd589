"""The ``ingest`` command."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Overwrite, print_place


def ingest(
    files: Annotated[
        list[str], typer.Argument(help="Raw files or their URLs, in the order to join them.")
    ],
    output: Annotated[str | None, typer.Option("--output", "-o", help="The cube to write.")] = None,
    layout: Annotated[
        Path | None, typer.Option(help="A YAML file that says how to read the files.")
    ] = None,
    compact: Annotated[
        bool, typer.Option("--compact", help="Keep 16-bit samples as they are, in half the space.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Convert raw files to a stored cube.

    If the files need a layout and none is given, print their variables and a layout to complete.
    """
    from radarflow.io import needs_layout

    if layout is None and needs_layout(files):
        print(rf.io.suggest_layout(files[0]))
        if output is not None:
            raise rf.SettingsError(
                "no cube was written; complete this layout and give it as --layout"
            )
        return
    if output is None:
        raise rf.SettingsError("there is nowhere to write the cube; give -o CUBE")
    rf.ingest(files, output, layout, compact=compact, overwrite=overwrite)
    print_place(output)


def register(app: typer.Typer) -> None:
    app.command()(ingest)
