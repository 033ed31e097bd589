"""Power, noise and flags after ``estimate_moments``, on ideal and on flawed arrays."""

import numpy as np
import pytest
import xarray as xr
from builders import decibels, has_flag
from references.reference_scene import NOISE, POSITIONS, RADAR, load_scene, nmse, observe

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

METHODS = ["nl1", "nl2", "fourier", "least_squares", "capon", "mmse", "auto"]
each_method = pytest.mark.parametrize("method", METHODS)


def moments(cube, elevations, method, **options):
    beams = rf.beamform(cube, elevations, method=method)
    return rf.estimate_moments(beams, method="pulse_pair", **options)


def power_errors(fields, scene):
    """In dB, of five-beam means that lie wholly in echo."""
    found = fields.signal_power.fillna(0).mean("range").rolling(elevation=5).mean()
    truth = scene.signal_power.rolling(elevation=5)
    return decibels((found / truth.mean()).where(truth.min() > 1).dropna("elevation").clip(1e-9))


def simulate(scene, cells=40, **metadata):
    metadata = RADAR | {"element_position": POSITIONS, "noise_power": NOISE} | metadata
    repeated = scene.expand_dims(range=1000.0 + np.arange(cells))
    return rf.simulate.simulate_cube(repeated, pulses=20, **metadata).compute()


def even_rain(start, stop, **fields):
    elevations = np.arange(start + 0.05, stop, 0.1)
    fields = {"VRADH": 5.0, "WRADH": 2.0} | fields
    return xr.Dataset(fields).expand_dims(elevation=elevations)


@each_method
@pytest.mark.parametrize("beams", [110, 166])
def test_power_is_within_a_decibel(method, beams):
    scene = load_scene(beams)
    fields = moments(observe(scene, 20, 100)[1], scene.elevation, method, censor=False)
    errors = power_errors(fields, scene)
    assert abs(errors.median()) < 0.3
    assert abs(errors).quantile(0.8) < 1


@each_method
def test_reflectivity_does_not_depend_on_the_grid(method):
    cube = simulate(even_rain(-15, 30, DBZH=40.0), dbz_offset=-15)
    grids = [{"start": -15, "stop": 30, "count": count} for count in (70, 110, 166)]
    if method in ("fourier", "capon"):
        grids += [[3.0], [0, 5, 10], [0, 0.2, 0.4, 2, 7]]
    for grid in grids:
        reflectivity = moments(cube, grid, method).DBZH.sel(elevation=slice(-10, 25))
        assert decibels((10 ** (reflectivity / 10)).mean()) == pytest.approx(40, abs=0.5), grid


@each_method
@pytest.mark.parametrize("known_noise", [True, False])
def test_pure_noise_is_censored(method, known_noise):
    scene = load_scene(110)
    _, cube = observe(scene.assign(signal_power=0 * scene.signal_power), 20, 150)
    fields = moments(
        cube if known_noise else cube.drop_vars("noise_power"), scene.elevation, method
    )
    assert fields.VRADH.notnull().mean() < 1e-3
    assert not has_flag(fields, QualityFlag.INVALID_INPUT | QualityFlag.ECHO_OFF_GRID).any()


@pytest.mark.parametrize("method", ["fourier", "least_squares", "mmse"])
def test_the_stated_noise_is_what_the_beams_hold(method):
    scene = load_scene(110)
    _, cube = observe(scene.assign(signal_power=0 * scene.signal_power), 60, 30)
    beams = rf.beamform(cube, scene.elevation, method=method)
    ratio = (abs(beams.iq) ** 2).mean("pulse") / beams.noise_power
    assert float(ratio.mean()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["nl1", "nl2", "capon"])
def test_weak_even_rain_has_a_fourier_beams_snr(method):
    cube = simulate(even_rain(-15, 30, signal_power=0.03))
    grid = {"start": -15, "stop": 30, "count": 110}
    snr = [(10 ** (moments(cube, grid, m).SNRH / 10)).mean() for m in (method, "fourier")]
    assert abs(decibels(snr[0] / snr[1])) < 1


@pytest.mark.parametrize("method", ["nl1", "nl2"])
@pytest.mark.parametrize("gain", [1e-4, 1e-2, 1e3])
@pytest.mark.parametrize("kind", ["reference", "steep"])
def test_automatic_weights_hold_on_other_scenes(method, gain, kind):
    scene = load_scene(110)
    if kind == "steep":
        power = 10 ** np.interp(scene.elevation, [-15, -5, 5, 15, 30], [5, 5.5, 3, 0, -2])
        scene = scene.assign(signal_power=("elevation", power), VRADH=8 + scene.elevation / 3)
    truth, cube = observe(scene.assign(signal_power=gain * scene.signal_power), 20, 20)
    automatic, papers = (
        nmse(rf.beamform(cube, scene.elevation, method=method, weights=w).iq.values, truth).mean()
        for w in ("auto", "paper")
    )
    assert automatic < 1.05 * papers


@pytest.mark.parametrize("method", ["nl1", "mmse", "fourier"])
@pytest.mark.parametrize("flaw", ["uneven", "thinned", "gains"])
def test_real_arrays_with_unknown_noise(method, flaw):
    rng = np.random.default_rng(0)
    metadata = {
        "uneven": {"element_position": POSITIONS + rng.uniform(-0.004, 0.004, 128)},
        "thinned": {"element_position": np.sort(rng.choice(POSITIONS, 105, replace=False))},
        "gains": {"element_gain": rng.uniform(0.7, 1.3, 128) * np.exp(6j * rng.random(128))},
    }[flaw]
    scene = load_scene(110)
    cube = simulate(scene, **metadata).isel(pulse=slice(19))
    fields, informed = (
        moments(c, scene.elevation, method) for c in (cube.drop_vars("noise_power"), cube)
    )
    assert abs(power_errors(fields, scene).median()) < 0.5
    assert abs((fields.SNRH - informed.SNRH).median()) < 0.3
    assert not has_flag(fields, QualityFlag.ECHO_OFF_GRID).any()


@each_method
@pytest.mark.parametrize("how", ["declared", "zero", "nan"])
def test_dead_elements_are_left_out(method, how):
    scene, dead = load_scene(110), [0, 17, 18, 90]
    cube = simulate(scene, cells=3)
    expected = rf.beamform(cube.drop_isel(element=dead), scene.elevation, method=method)
    cube.iq[:, dead] = {"declared": 1e4, "zero": 0, "nan": np.nan}[how]
    if how == "declared":
        cube["element_gain"] = ("element", np.where(np.isin(np.arange(128), dead), 0, 1))
    xr.testing.assert_equal(rf.beamform(cube, scene.elevation, method=method), expected)


def test_small_calibration_errors_are_absorbed():
    rng, scene = np.random.default_rng(0), load_scene(110)
    gains = 10 ** (0.5 / 20 * rng.normal(size=128)) * np.exp(
        1j * np.radians(5) * rng.normal(size=128)
    )
    cube = simulate(scene, element_gain=gains).drop_vars("element_gain")
    for method in ("nl1", "mmse"):
        assert abs(power_errors(moments(cube, scene.elevation, method), scene)).quantile(0.9) < 1


@pytest.mark.parametrize("method", ["nl1", "nl2", "least_squares", "mmse"])
def test_a_narrow_or_coarse_grid_is_flagged(method):
    scene = load_scene(110)
    cube = simulate(scene, cells=20)
    narrow = [moments(cube, scene.elevation[cut:], method) for cut in (3, 8, 40)]
    with pytest.warns(UserWarning, match="too coarse"):
        coarse = moments(cube, {"start": -15, "stop": 30, "count": 31}, method)
    for fields in [*narrow, coarse]:
        assert has_flag(fields, QualityFlag.ECHO_OFF_GRID).all()
        assert fields.signal_power.isnull().all()


def test_a_coarse_grid_that_cannot_be_checked_is_refused():
    cube = simulate(load_scene(110), cells=1, element_position=POSITIONS[::4] * 1.01)
    with pytest.raises(rf.SettingsError, match="too coarse"):
        rf.beamform(cube, {"start": -30, "stop": 45, "count": 55})


def test_empty_cells_are_skipped_only_when_asked():
    scene = load_scene(110)
    _, cube = observe(scene.assign(signal_power=0 * scene.signal_power), 20, 3)
    assert not rf.beamform(cube, scene.elevation).iq.any()
    assert rf.beamform(cube, scene.elevation, skip_empty=False).beamformer_iterations.all()
    assert rf.beamform(cube, scene.elevation, weights="paper").beamformer_iterations.all()
