"""The recipes in examples/, each on the radar that it is for."""

import re

import numpy as np
import pytest
import xarray as xr
from builders import ROOT, decibels
from references.dish_scenes import dish_cube, ground, jittered, rain
from references.series_files import Sweep, iwrf, rvp

import radarflow as rf

RECIPES = ROOT / "examples" / "recipes"


def test_an_operational_dish():
    echo = rain((4, 150), 64, np.where(np.arange(150) < 100, 20, -4), 8, 2)
    echo[:, :, :60] += ground((4, 60), 64, 70)
    fields = dish_cube(jittered(echo, 0.3)).radarflow.apply_recipe(
        RECIPES / "operational-dish.yaml"
    )
    assert (abs(fields.VRADH - 8) < 3).mean() > 0.93


def test_a_research_dish():
    slabs = rain((8, 304), 32, 30, 8, 2)
    cube = dish_cube(sum(slabs[:, :, n : n + 300] for n in range(5)) / np.sqrt(5))
    fields = cube.radarflow.apply_recipe(RECIPES / "research-dish.yaml")
    plain = rf.estimate_moments(cube, method="auto", range_average=5)
    assert decibels(fields.signal_power).std() < 0.75 * decibels(plain.signal_power).std()


@pytest.mark.slow
def test_a_phased_array():
    scene = rf.simulate.storm_scene(np.arange(0, 40, 0.2), [44, 45], 18e3 + 250 * np.arange(24))
    radar = {"wavelength": 0.032, "prt": 2e-4, "pulses": 20, "dbz_offset": -30}
    array = {"element_position": 0.0165 * np.arange(128), "gain_errors": (1, 8)}
    cube = rf.simulate.simulate_cube(scene, **array, **radar)
    fields = cube.compute().radarflow.apply_recipe(RECIPES / "phased-array.yaml")
    truth = scene.VRADH.interp(elevation=fields.elevation)
    assert fields.VRADH.notnull().mean() > 0.3
    assert abs(fields.VRADH - truth).median() < 1
    assert float(fields.element_gain_phase.std()) == pytest.approx(8, rel=0.2)


def test_a_vertically_pointing_radar():
    snow = xr.Dataset({"signal_power": 1e3, "VRADH": -0.2, "WRADH": 0.3}).expand_dims(range=200)
    cube = rf.simulate.simulate_cube(snow, wavelength=0.0086, prt=2e-4, pulses=512)
    fields = cube.radarflow.apply_recipe(RECIPES / "vertically-pointing.yaml").compute()
    assert float(fields.VRADH.mean()) == pytest.approx(-0.2, abs=0.02)
    assert float(fields.kurtosis.median()) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("sweep", "name"),
    [
        (Sweep(), "operational-dish"),
        (Sweep(spacing=30.0), "research-dish"),
        (Sweep(elevation=90.0, step=0.0), "vertically-pointing"),
    ],
)
def test_info_suggests_one(sweep, name, tmp_path, cli):
    (tmp_path / "raw").write_bytes(iwrf([sweep], processing={88: ("f", 1.0)}))
    assert f"examples/recipes/{name}.yaml" in cli("info", tmp_path / "raw").out
    assert (RECIPES / f"{name}.yaml").exists()


@pytest.mark.parametrize(
    ("layout", "lacking"),
    [
        ("{}", "latitude, longitude, altitude"),
        ("{latitude: 40, longitude: -105}", "altitude"),
        ("{latitude: 40, longitude: -105, altitude: 1600}", None),
    ],
)
def test_info_names_what_an_export_will_lack(layout, lacking, tmp_path, cli):
    (tmp_path / "raw").write_bytes(rvp([Sweep()]))
    (tmp_path / "site.yaml").write_text(layout)
    shown = cli("info", tmp_path / "raw", "--layout", tmp_path / "site.yaml").out
    assert re.findall(r"not in the file: (.*) \(", shown) == ([lacking] if lacking else [])


def test_info_gives_the_nyquist_velocity_and_names_the_channels(data, cli):
    """LROSE's file has a wavelength of 10.68 cm, and PRTs of 1 and 1.5 ms."""
    shown = cli("info", data / "lrose" / "stagger_sim.iwrf").out
    assert "staggered, Nyquist velocity 53.4 m/s" in shown
    assert "dbz_offset: H 33.25 dB, V 33.25 dB" in shown
