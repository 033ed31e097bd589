"""The demo: a model storm through the classical chain and through ours."""

from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from radarflow._errors import check_free
from radarflow.beamforming._options import ElevationGrid
from radarflow.cube import open_cube, write_cube
from radarflow.pipeline._process import process
from radarflow.pipeline._recipe import apply_recipe
from radarflow.plot._comparison import comparison_figure, field_errors
from radarflow.simulate import simulate_cube, storm_scene

_GRID = {"start": 0, "stop": 45, "count": 110}
_SECTION_AZIMUTH = 45.0
_SWEEP_ELEVATION = 2.7


def demo_scene() -> xr.Dataset:
    azimuth = np.arange(12.6, 90, 1.2)
    scene = storm_scene(ElevationGrid(**_GRID).centres(), azimuth, np.arange(7000, 34000, 200.0))
    seconds = np.round(azimuth / 360 * 30e9).astype("timedelta64[ns]")
    return scene.assign_coords(
        time=("azimuth", np.datetime64("2024-07-01T15:00", "ns") + seconds),
        latitude=35.0,
        longitude=135.5,
        altitude=100.0,
    )


def run_demo(directory: Path, overwrite: bool) -> str:
    """Write the cube, the recipe, the product and the picture. Returns a report."""
    paths = [directory / name for name in ("cube.zarr", "recipe.yaml", "product.zarr", "demo.png")]
    cube_path, recipe_path, product_path, picture_path = paths
    check_free(paths, overwrite)
    directory.mkdir(parents=True, exist_ok=True)

    scene = demo_scene()
    # The radar of Kitahara et al.; a Fourier beam sees 5 dBZ at 30 km.
    cube = simulate_cube(
        scene,
        wavelength=0.0318,
        prt=4e-4,
        pulses=20,
        noise_power=2.5,
        element_position=0.0165 * np.arange(128),
        boresight=22.5,
        dbz_offset=-12.0,
    )
    write_cube(cube, cube_path, overwrite=overwrite)
    recipe = {"beamform": {"method": "nl1", "elevations": _GRID}, "moments": {"method": "pse"}}
    recipe_path.write_text(yaml.safe_dump(recipe, sort_keys=False), encoding="utf-8")
    classical = {
        "beamform": {"method": "fourier", "elevations": _GRID},
        "moments": {"method": "pulse_pair"},
    }
    products = {
        "Fourier + pulse pair": apply_recipe(open_cube(cube_path), classical).compute(),
        "NL-I + PSE": process(
            cube_path, product_path, recipe_path, overwrite=overwrite, progress=True
        ).compute(),
    }
    figure = comparison_figure(scene, products, _SECTION_AZIMUTH, _SWEEP_ELEVATION)
    figure.savefig(picture_path, dpi=100)

    lines = [f"{'RMS error':22}{'DBZH':>9}{'VRADH':>11}{'WRADH':>11}{'false echo':>13}"]
    for title, product in products.items():
        errors = field_errors(scene, product)
        lines.append(
            f"{title:22}{errors['DBZH']:6.1f} dB{errors['VRADH']:7.2f} m/s"
            f"{errors['WRADH']:7.2f} m/s{errors['false_echo']:13.1%}"
        )
    return "\n".join([*lines, *map(str, paths)])
