"""The ``export`` command."""

from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Overwrite


def export(
    product: Annotated[str, typer.Argument(help="A product: a path or a URL.")],
    output: Annotated[str, typer.Option("--output", "-o", help="The file to write.")],
    format: Annotated[str, typer.Option(help="cfradial1, cfradial2 or odim.")] = "cfradial1",
    source: Annotated[str, typer.Option(help="ODIM's name for the radar.")] = "NOD:unknown",
    overwrite: Overwrite = False,
) -> None:
    """Write a product as CfRadial or ODIM."""
    rf.export(product, output, format=format, source=source, overwrite=overwrite)
    print(output)


def register(app: typer.Typer) -> None:
    app.command()(export)
