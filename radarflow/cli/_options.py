"""Options that several commands share."""

from typing import Annotated

import typer

Output = Annotated[str, typer.Option("--output", "-o", help="The path or the URL of the output.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output.")]
Workers = Annotated[int | None, typer.Option(help="Start a local cluster of this many processes.")]
Scheduler = Annotated[
    str | None, typer.Option(help="Run on the Dask cluster whose scheduler has this address.")
]


def print_place(url: str) -> None:
    """Print an output's path or URL, less any credential in it."""
    from radarflow._storage.location import public_text

    print(public_text(url))
