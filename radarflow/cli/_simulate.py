"""The ``simulate`` command."""

from pathlib import Path
from typing import Annotated

import typer

import radarflow as rf
from radarflow.cli._options import Output, Overwrite, print_place


def simulate(
    output: Output,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="CfRadial files of the scene. The default is the demo's storm."),
    ] = None,
    wavelength: Annotated[float, typer.Option(help="The wavelength, in m.")] = 0.0318,
    prt: Annotated[float, typer.Option(help="The pulse repetition time, in s.")] = 4e-4,
    pulses: Annotated[int, typer.Option(min=1, help="The number of pulses in each ray.")] = 20,
    elements: Annotated[
        int, typer.Option(min=0, help="The number of elements in the array, or 0 for a dish.")
    ] = 0,
    spacing: Annotated[float, typer.Option(help="The element spacing, in m.")] = 0.0165,
    noise_power: Annotated[float, typer.Option(help="The noise power of one sample.")] = 1.0,
    dbz_offset: Annotated[
        float, typer.Option(help="The reflectivity of unit power at 1 km, in dBZ.")
    ] = -30.0,
    sweep: Annotated[int, typer.Option(min=0, help="The sweep to take from the files.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the random numbers.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate the I/Q cube of a scene."""
    from radarflow.pipeline import demo_scene

    cube = rf.simulate.simulate_cube(
        rf.simulate.read_scene(*files, sweep=sweep) if files else demo_scene(),
        wavelength=wavelength,
        prt=prt,
        pulses=pulses,
        noise_power=noise_power,
        dbz_offset=dbz_offset,
        element_position=[spacing * index for index in range(elements)] or None,
        seed=seed,
    )
    rf.write_cube(cube, output, overwrite=overwrite)
    print_place(output)


def register(app: typer.Typer) -> None:
    app.command()(simulate)
