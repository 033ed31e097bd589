"""Fields against the truth, beside a Hann taper with the hybrid pulse pair."""

import numpy as np
import pytest
from builders import SMALL_GRID, small_array_cube
from references import plain_beamforming as plain
from references.array_scenes import AUTO, BASELINE, Array, even

import radarflow as rf

JITTER = np.random.default_rng(5).uniform(-0.005, 0.005, 80)
ARRAYS = {
    "the paper's": Array(seed=3),
    "small": Array(even(32), beams=30, gate=200, seed=4),
    "large": Array(even(256), beams=200, pulses=16, azimuths=(44,), seed=5),
    "uneven": Array(even(80) + JITTER, beams=72, pulses=41, seed=6),
}
STANDARD = ARRAYS["the paper's"]
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("array fields")]


@pytest.mark.parametrize("has_clutter", [False, True])
@pytest.mark.parametrize("name", ARRAYS)
def test_auto_beats_the_baseline(name, has_clutter):
    array = ARRAYS[name]
    cube, above = array.observe(), -90
    if has_clutter:
        cube, above = array.observe(clutter_db=60).drop_vars("noise_power"), 256 / cube.element.size
    baseline, ours = (array.score(cube, chain, above) for chain in (BASELINE, AUTO))
    assert ours["DBZH"] <= baseline["DBZH"]
    assert ours["VRADH"] <= 0.85 * baseline["VRADH"]
    assert ours["WRADH"] <= 0.7 * baseline["WRADH"]
    assert ours["kept"] >= 0.99
    assert ours["false"] <= 0.005


def test_auto_parts_layers_that_a_taper_merges():
    assert STANDARD.dip(AUTO) > 3
    assert STANDARD.dip(BASELINE) < 0


def test_autos_beams_nearly_minimise_the_spread_of_their_leakage():
    """The reference is told the true powers, and solves in the whole array for each beam."""
    array = Array(even(48), beams=44, pulses=64, azimuths=(45,), gate=1500)
    cube, fine = array.observe().isel(azimuth=0), array.grid(4) - 20.5
    power = 10 ** (array.scene.DBZH / 10 + 1.2) / (array.scene.range / 1e3) ** 2 * np.diff(fine)[0]
    power = power.fillna(0).isel(azimuth=0).transpose("range", ...).values
    best = [
        plain.spread_weighted(array.positions / 0.0318, fine, cell, array.grid() - 20.5, 2.5) @ y
        for cell, y in zip(power, cube.iq.values, strict=True)
    ]
    is_strong = np.mean(np.abs(best) ** 2, axis=-1) > 10
    assert is_strong.sum() > 100

    def distance(**options):
        beams = rf.beamform(cube, array.grid(), **options).iq.values
        return np.median(
            (np.linalg.norm(beams - best, axis=-1) / np.linalg.norm(best, axis=-1))[is_strong]
        )

    assert distance(method="auto") < 0.7 * min(distance(method="mmse"), distance(**BASELINE[0]))


@pytest.mark.parametrize("method", ["nl1", "nl2"])
def test_a_window_beats_the_baselines_width_and_keeps_the_power(method):
    cube = STANDARD.observe()
    windowed = STANDARD.score(cube, ({"method": method, "window": "hann"}, {}))
    assert windowed["WRADH"] < STANDARD.score(cube, BASELINE)["WRADH"]
    assert windowed["DBZH"] <= STANDARD.score(cube, ({"method": method}, {}))["DBZH"]


def window_ratio(array):
    """Of nl1's power error with a window to that without."""
    cube = array.observe()
    errors = [array.score(cube, ({"window": w}, {}))["DBZH"] for w in ("hann", "rectangular")]
    return errors[0] / errors[1]


@pytest.mark.parametrize(("roughness", "most"), [(3, 1), (6, 1.02), (10, 1.02)])
def test_a_window_keeps_the_power_of_a_rough_scene(roughness, most):
    assert window_ratio(Array(roughness=roughness, seed=7)) <= most


def test_a_window_keeps_the_power_of_the_typhoon(data):
    assert window_ratio(Array(typhoon=data, seed=8)) <= 1


def test_the_beam_cube_records_its_window(tmp_path):
    beams = rf.beamform(small_array_cube(), SMALL_GRID, window="hann")
    rf.write_cube(beams, tmp_path / "beams")
    hann = np.sqrt(8 / 3) * np.sin(np.pi * (np.arange(16) + 0.5) / 16) ** 2
    np.testing.assert_allclose(rf.open_cube(tmp_path / "beams").pulse_window, hann, rtol=1e-5)
    with pytest.raises(rf.SettingsError, match="has windowed these pulses"):
        rf.estimate_moments(beams, segments=2)
    with pytest.raises(rf.DataError, match="select pulses before beamforming"):
        rf.estimate_moments(beams.isel(pulse=slice(5)))
