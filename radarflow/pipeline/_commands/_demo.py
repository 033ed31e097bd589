"""The demo: a model storm, as an imperfect array sees it, through the usual chain and ours."""

from pathlib import Path

import numpy as np
import xarray as xr
import yaml

from radarflow._errors import check_free
from radarflow.beamforming import ElevationGrid
from radarflow.cube import open_cube, write_cube
from radarflow.pipeline._recipe import apply_recipe
from radarflow.pipeline._runner._process import process
from radarflow.plot import comparison_figure, field_errors
from radarflow.simulate import bin_scene, simulate_cube, storm_scene

_GRID = {"start": -2, "stop": 43, "count": 110}
_FINER = 3
_SECTION_AZIMUTH, _SWEEP_ELEVATION = 45.0, 2.7
# Lower beams look at the ground, and no chain is judged there.
_LEAST_JUDGED = 2.0
_BASELINE = {
    "beamform": {"method": "fourier", "taper": "hann", "elevations": _GRID},
    "moments": {"method": "pulse_pair", "lags": "hybrid"},
}
_WINDOWED = {"beamform": {"method": "nl1", "window": "hann", "elevations": _GRID}}
_AUTO = {
    "calibrate": {},
    "beamform": {"method": "auto", "elevations": _GRID},
    "moments": {"method": "auto"},
}


def demo_scene(elevations: np.ndarray | None = None) -> xr.Dataset:
    if elevations is None:
        elevations = ElevationGrid(start=0, stop=45, count=110).centres()
    azimuth = np.arange(12.6, 90, 1.2)
    scene = storm_scene(elevations, azimuth, np.arange(7000, 34000, 200.0))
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

    scene = demo_scene(ElevationGrid(**_GRID | {"count": _FINER * _GRID["count"]}).centres())
    write_cube(_observe(scene), cube_path, overwrite=overwrite)
    recipe_path.write_text(yaml.safe_dump(_AUTO, sort_keys=False), encoding="utf-8")
    auto = process(cube_path, product_path, recipe_path, overwrite=overwrite).compute()
    # The other chains get the gains that ours found, so that the methods alone are compared.
    cube = open_cube(cube_path)
    gains = auto["element_gain_amplitude"] * np.exp(1j * np.radians(auto["element_gain_phase"]))
    calibrated = cube.assign(element_gain=gains.variable)
    products = {
        "Hann + pulse pair": apply_recipe(calibrated, _BASELINE).compute(),
        "Windowed NL-I + PSE": apply_recipe(calibrated, _WINDOWED).compute(),
        "auto + auto": auto,
    }
    truth = bin_scene(scene, _FINER, nyquist_velocity=float(auto["nyquist_velocity"]))
    truth = truth.assign_coords(elevation=auto["elevation"])
    figure = comparison_figure(truth, products, _SECTION_AZIMUTH, _SWEEP_ELEVATION, _LEAST_JUDGED)
    figure.savefig(picture_path, dpi=90)

    rows = {"Hann, uncalibrated": apply_recipe(cube, _BASELINE).compute()} | products
    lines = [f"{'RMS error':22}{'DBZH':>9}{'VRADH':>11}{'WRADH':>11}{'false echo':>13}"]
    for title, product in rows.items():
        errors = field_errors(truth, product, _LEAST_JUDGED)
        lines.append(
            f"{title:22}{errors['DBZH']:6.1f} dB{errors['VRADH']:7.2f} m/s"
            f"{errors['WRADH']:7.2f} m/s{errors['false_echo']:13.1%}"
        )
    return "\n".join([*lines, *map(str, paths)])


def _observe(scene: xr.Dataset) -> xr.Dataset:
    """By the radar of Kitahara et al. A Fourier beam sees 5 dBZ at 30 km."""
    return simulate_cube(
        scene,
        wavelength=0.0318,
        prt=4e-4,
        pulses=20,
        noise_power=2.5,
        element_position=0.0165 * np.arange(128),
        boresight=20.5,
        dbz_offset=-12.0,
        gain_errors=(1, 8),
        # 60 dB over a beam's noise in the first gate.
        clutter_power=2e4 * (scene["range"] / 7000) ** -3,
    )
