"""The ``plot`` command."""

import enum
from pathlib import Path
from typing import Annotated, Any

import typer

import radarflow as rf
from radarflow._errors import check_free
from radarflow.cli._options import Overwrite


class Kind(enum.StrEnum):
    PPI = "ppi"
    RHI = "rhi"
    TIME_HEIGHT = "time-height"
    PROFILE = "profile"
    RANGE_DOPPLER = "range-doppler"
    SPECTRUM = "spectrum"
    PERIODOGRAM = "periodogram"


_OPTIONS = {
    Kind.PPI: ("field", "elevation"),
    Kind.RHI: ("field", "azimuth"),
    Kind.TIME_HEIGHT: ("field", "elevation", "azimuth"),
    Kind.PROFILE: ("field", "elevation", "azimuth"),
    Kind.RANGE_DOPPLER: ("field", "elevation", "azimuth", "recipe", "layout"),
    Kind.SPECTRUM: ("range", "azimuth", "elevation", "recipe", "layout"),
    Kind.PERIODOGRAM: ("range", "azimuth", "recipe", "layout"),
}


def plot(
    stores: Annotated[
        list[str],
        typer.Argument(
            help="A product, or two products to compare. Spectra are drawn from a cube or a raw "
            "file, and a time-height section also from a folder of products."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The picture to write: a .png, .pdf or .svg.")
    ],
    kind: Annotated[
        Kind | None,
        typer.Option(
            case_sensitive=False, help="The kind of picture. By default it suits the scan."
        ),
    ] = None,
    field: Annotated[
        str | None,
        typer.Option(help="The field to draw. The default is DBZH, or else signal_power."),
    ] = None,
    elevation: Annotated[
        float | None, typer.Option(help="Draw the beam nearest to this angle, in degrees.")
    ] = None,
    azimuth: Annotated[
        float | None, typer.Option(help="Draw the beam nearest to this angle, in degrees.")
    ] = None,
    range: Annotated[
        float | None, typer.Option(help="Draw the gate nearest to this range, in m.")
    ] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DIM=VALUE",
            help="Select the nearest value along a dimension, or an index if it has no coordinate.",
        ),
    ] = None,
    recipe: Annotated[
        Path | None,
        typer.Option(help="A recipe that says how to form the beams and fit the spectra."),
    ] = None,
    layout: Annotated[
        Path | None, typer.Option(help="A YAML file that says how to read a raw file.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a field or a Doppler spectrum.

    Fields are drawn from a product, and spectra from a cube or a raw file.
    """
    asked = {
        "field": field,
        "elevation": elevation,
        "azimuth": azimuth,
        "range": range,
        "recipe": recipe,
        "layout": layout,
    }
    options: dict[str, Any] = {name: value for name, value in asked.items() if value is not None}
    is_chosen, kind = kind is not None, kind or Kind.PPI
    if unused := [name for name in options if name not in _OPTIONS[kind]]:
        raise rf.SettingsError(
            f"a {kind} takes no --{unused[0]}; use --{', --'.join(_OPTIONS[kind])}"
        )
    if len(stores) > (2 if kind in (Kind.PPI, Kind.RHI) else 1):
        raise rf.SettingsError("too many stores; give one, or two for a ppi or an rhi")
    check_free([output], overwrite)
    from radarflow.pipeline import draw_stores

    draw_stores(kind.value if is_chosen else None, stores, output, select or [], **options)
    print(output)


def register(app: typer.Typer) -> None:
    app.command()(plot)
