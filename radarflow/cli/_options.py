"""Options that several commands share."""

from typing import Annotated

import typer

Output = Annotated[str, typer.Option("--output", "-o", help="Where to write: a path or a URL.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
Workers = Annotated[int | None, typer.Option(help="Start a local cluster of this many processes.")]
Scheduler = Annotated[str | None, typer.Option(help="Address of a running Dask scheduler.")]


def print_place(url: str) -> None:
    """Print an output's path or URL, less any credential in it."""
    from radarflow._storage.location import public_text

    print(public_text(url))
