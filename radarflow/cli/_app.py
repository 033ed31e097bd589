"""The list of commands, and how their errors reach the user."""

import logging
import os
import sys
import warnings
from typing import Annotated

import typer

from radarflow._errors import RadarflowError, SettingsError
from radarflow._version import __version__
from radarflow.cli import (
    _demo,
    _export,
    _ingest,
    _plot,
    _process,
    _sar,
    _schema,
    _simulate,
    _spaceborne,
)

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in (_demo, _ingest, _process, _export, _plot, _simulate, _sar, _spaceborne, _schema):
    _module.register(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"radarflow {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Turn archives of raw radar I/Q into weather fields.

    A cube holds I/Q samples, and a product holds the fields that were made from them. On disk,
    each is a Zarr store.
    """


def _report(label: str, message: object) -> None:
    print(f"{label}: {' '.join(str(message).split())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 on failure, and 2 on bad usage or settings."""
    logger, handler = logging.getLogger("radarflow"), logging.StreamHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            app(arguments, prog_name="radarflow")
    except (RadarflowError, OSError) as error:
        if os.environ.get("RADARFLOW_TRACEBACK"):
            raise
        _report("error", error)
        sys.exit(2 if isinstance(error, SettingsError) else 1)
    finally:
        logger.removeHandler(handler)
