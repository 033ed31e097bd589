import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from builders import SMALL_GRID, small_array_cube, small_beam_cube

import radarflow as rf

TIMES = np.datetime64("2024-05-01T12:00") + np.arange(4).astype("m8[s]")


@pytest.fixture(autouse=True)
def no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def centre_of_largest(ax):
    mesh = ax.collections[0]
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    return mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1))


def test_a_gate_is_drawn_where_it_lies():
    coords = {
        "elevation": [10.0, 30, 31, 32],
        "azimuth": (np.arange(360.0) + 200) % 360,
        "range": 1e3 * np.arange(1, 12),
    }
    product = xr.DataArray(np.zeros((4, 360, 11)), coords).to_dataset(name="DBZH")
    product.DBZH.loc[31, 90, 10e3] = 50
    assert centre_of_largest(rf.plot.ppi(product, elevation=31.2)).tolist() == pytest.approx(
        [8.57, 0], abs=0.02
    )
    assert centre_of_largest(rf.plot.rhi(product, azimuth=450)).tolist() == pytest.approx(
        [8.57, 5.15], abs=0.02
    )


def test_every_axis_has_its_unit():
    beams = rf.beamform(small_array_cube(time=TIMES), SMALL_GRID)
    product = rf.estimate_moments(beams)
    figures = [
        rf.plot.ppi(product, "vradh").figure,
        rf.plot.rhi(product, "signal_power").figure,
        rf.plot.time_height(product, "WRADH").figure,
        rf.plot.compare(product, product, azimuth=90),
        rf.plot.spectrum(beams, range=3000).figure,
        rf.plot.periodogram(beams).figure,
    ]
    for ax in (ax for figure in figures for ax in figure.axes):
        assert ax.get_ylabel().endswith(")")
        assert ax.get_label() == "<colorbar>" or ax.get_xlabel().endswith(")")


def test_the_periodogram_has_the_sign_of_the_velocity():
    scene = xr.Dataset({"signal_power": 1e4, "VRADH": 10, "WRADH": 0}).expand_dims(elevation=[5.0])
    cube = rf.simulate.simulate_cube(scene, wavelength=0.032, prt=4e-4, pulses=16)
    assert centre_of_largest(rf.plot.periodogram(cube)).tolist() == pytest.approx([10, 5])


@pytest.mark.slow
def test_the_command(cli, tmp_path):
    cube, product, picture = tmp_path / "cube", tmp_path / "out" / "product", tmp_path / "a.png"
    rf.write_cube(small_beam_cube(time=TIMES), cube)
    rf.process(cube, product)
    for arguments in [
        (product,),
        (product, product, "--kind", "RHI", "--field", "VRADH"),
        (product.parent, "--kind", "time-height"),
        (cube, "--kind", "spectrum", "--range", 2000),
        (cube, "--kind", "periodogram"),
    ]:
        assert cli("plot", *arguments, "-o", picture).status == 0, arguments
        assert cli("plot", *arguments, "-o", picture).status == 1
        assert picture.read_bytes().startswith(b"\x89PNG")
        picture.unlink()
    assert "did you mean 'VRADH'" in cli("plot", product, "--field", "VRAD", "-o", picture).err


def test_steps_chain_on_the_accessor():
    cube = small_array_cube(rays=36)
    chained = (
        cube.radarflow.beamform(SMALL_GRID)
        .radarflow.estimate_moments()
        .radarflow.deconvolve(beamwidth=20)
    )
    recipe = {"beamform": {"elevations": SMALL_GRID}, "deconvolve": {"beamwidth": 20}}
    xr.testing.assert_identical(chained, cube.radarflow.apply_recipe(recipe))


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["xarray, radarflow", "radarflow, xarray"])
def test_the_accessor_comes_in_either_order(imports):
    subprocess.run(
        [sys.executable, "-c", f"import {imports}; xarray.Dataset().radarflow"], check=True
    )


@pytest.mark.parametrize("elevations", [[0.5, 5, 12], [12, 5, 0.5], [5, 0.5, 12, -2]])
def test_a_quick_look_is_of_the_lowest_sweep_above_the_horizon(elevations):
    axes = {"elevation": elevations, "azimuth": np.arange(0.0, 360, 10), "range": [1e3, 2e3]}
    grid = xr.DataArray(0.0, axes, list(axes))
    figure = rf.plot.quicklook(xr.Dataset({"DBZH": grid + grid.elevation}))
    assert figure.axes[0].collections[0].get_array().max() == 0.5
