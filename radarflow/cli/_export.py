"""The ``export`` command."""

from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Overwrite, print_place


def export(
    product: Annotated[str, typer.Argument(help="The path or the URL of the product.")],
    output: Annotated[
        str, typer.Option("--output", "-o", help="The file to write: a path or a URL.")
    ],
    format: Annotated[
        str, typer.Option(help="The format: cfradial1, cfradial2 or odim.")
    ] = "cfradial1",
    source: Annotated[
        str, typer.Option(help="The radar's identifier in ODIM, such as WMO:47937.")
    ] = "NOD:unknown",
    latitude: Annotated[
        float | None, typer.Option(help="The radar's latitude, in degrees north.")
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(help="The radar's longitude, in degrees east.")
    ] = None,
    altitude: Annotated[
        float | None, typer.Option(help="The antenna's height above sea level, in m.")
    ] = None,
    time: Annotated[
        str | None, typer.Option(help="The volume's time, such as 2024-05-01T12:00Z.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a product as CfRadial or ODIM.

    A position or a time that you give here replaces the product's own.
    """
    site = {"latitude": latitude, "longitude": longitude, "altitude": altitude, "time": time}
    rf.export(product, output, format=format, source=source, site=site, overwrite=overwrite)
    print_place(output)


def register(app: typer.Typer) -> None:
    app.command()(export)
