import numpy as np
import pytest
import xarray as xr
from builders import decibels
from references.blurred_scenes import (
    BEAM,
    SINUSOID,
    blur,
    detailed_scene,
    measure,
    rms_db,
    rms_error_db,
    share_within_half_db,
    smoothed,
    typhoon,
)
from scipy.linalg import circulant
from scipy.optimize import minimize

import radarflow as rf
from radarflow.deconvolution import antenna_pattern

pytestmark = pytest.mark.slow

METHODS = ["map", "adaptive", "tikhonov", "sir"]
each_method = pytest.mark.parametrize("method", METHODS)
SKEWED = np.array([0.0, 0.1, 0.3, 1.0, 0.8, 0.6, 0.4])
MATRIX = circulant(np.roll(np.pad(SKEWED / SKEWED.sum(), (0, 33)), -3))
BUMP = 1 + 30 * np.exp(-0.5 * ((np.arange(40) - 17) / 1.5) ** 2)


def line(values, azimuth=None):
    return xr.DataArray(values, None if azimuth is None else {"azimuth": azimuth}, "azimuth")


def test_map_is_scipys_optimum():
    y = measure(BUMP, SKEWED, 0.1, 1).values[0]

    def cost(u):
        predicted, bends = MATRIX @ np.exp(u), np.roll(u, 1) - 2 * u + np.roll(u, -1)
        return np.sum(y / predicted + np.log(predicted)) / 0.1**2 + 5 / 2 * bends @ bends

    optimum = np.exp(minimize(cost, np.log(y), method="BFGS", jac="3-point").x)
    np.testing.assert_allclose(
        rf.deconvolve(line(y), SKEWED, kp=0.1, strength=5), optimum, rtol=0.01
    )


def test_sir_is_its_formula():
    y = measure(BUMP, SKEWED, 0.1, 1).values[0]
    a = np.full(40, y.mean())
    for _ in range(12):
        f = (MATRIX @ a)[:, None]
        d = np.sqrt(y[:, None] / f)
        u = np.where(d >= 1, 1 / ((1 - 1 / d) / (2 * f) + 1 / (a * d)), f * (1 - d) / 2 + a * d)
        a = (MATRIX * u).sum(axis=0) / MATRIX.sum(axis=0)
    np.testing.assert_allclose(rf.deconvolve(line(y), SKEWED, method="sir", strength=12), a)


@pytest.mark.parametrize(
    ("method", "kp", "share"), [("adaptive", 0.1, 0.88), ("map", 0.1, 0.97), ("map", None, 0.97)]
)
@pytest.mark.parametrize("seed", [1, 2])
def test_scatterometer_accuracy(method, kp, share, seed):
    sharp = rf.deconvolve(measure(SINUSOID, BEAM, 0.1, 300, seed), BEAM, method=method, kp=kp)
    assert share_within_half_db(sharp, SINUSOID) >= share


@pytest.mark.parametrize(("kp", "limit"), [(0.05, 1.45), (0.15, 1.70)])
def test_typhoon_accuracy(data, kp, limit):
    scene, pattern = typhoon(data)
    sharp = rf.deconvolve(measure(scene, pattern, kp, seed=3), pattern, kp=kp)
    assert (sharp > 0).all()
    assert rms_db(sharp, scene) <= limit


@each_method
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_a_skewed_pattern_neither_shifts_nor_mirrors(method, boundary):
    y = measure(BUMP, SKEWED, 0.01, 1)
    sharp = rf.deconvolve(y, SKEWED, method=method, kp=0.01, boundary=boundary).values[0]
    assert sharp.argmax() == 17
    assert np.linalg.norm(sharp - BUMP) < 0.3 * np.linalg.norm(y.values[0] - BUMP)


@pytest.mark.parametrize("method", ["map", "sir"])
def test_an_open_edge_does_not_reach_the_other(method):
    scene = 10 ** np.linspace(0, 4, 120)
    y = line(blur(scene, BEAM)[10:-10])
    sharp = rf.deconvolve(y, BEAM, method=method, kp=0.02, boundary="open")
    assert np.abs(decibels(sharp / scene[10:-10])).max() < 1


@each_method
def test_gaps_stay_gaps_and_do_not_spread(method):
    y = measure(SINUSOID, BEAM, 0.02, 4)
    y[0, 50:56], y[1, 3], y[2], y[3] = np.nan, np.inf, np.nan, 0
    sharp = rf.deconvolve(y, BEAM, method=method, kp=0.02)
    np.testing.assert_array_equal(sharp.isnull(), ~np.isfinite(y))
    assert abs(decibels(sharp[:2] / SINUSOID)).max() < 1.5
    assert not sharp[3].any()


@each_method
@pytest.mark.parametrize("kp", [None, "array"])
def test_chunks_order_and_scale_change_nothing(method, kp, no_compute):
    y = measure(SINUSOID, BEAM, 0.1, 7).assign_coords(line=list("abcdefg")).assign_attrs(units="1")
    kp = kp and xr.DataArray(np.linspace(0.08, 0.12, 7), dims="line")
    before = y.copy(deep=True)
    with no_compute():
        lazy = rf.deconvolve(y.T.chunk(3), BEAM, method=method, kp=kp)
    eager = rf.deconvolve(y, BEAM, method=method, kp=kp)
    xr.testing.assert_allclose(lazy.T.compute(), eager, rtol=1e-9)
    np.testing.assert_allclose(
        rf.deconvolve(y * 1e-14, 5 * BEAM, method=method, kp=kp), eager * 1e-14, rtol=1e-6
    )
    assert eager.deconvolution_strength.dims == ("line",)
    xr.testing.assert_identical(y, before)


def test_scans_may_start_anywhere_run_backwards_and_jitter():
    measured = {"offsets": np.arange(-3, 4), "gains": SKEWED}
    azimuth = (340 + np.arange(40.0)) % 360
    y = line(blur(BUMP, SKEWED), azimuth)

    def run(values):
        return rf.deconvolve(values, measured, kp=0.02, boundary="open")

    expected = rf.deconvolve(y, SKEWED, kp=0.02, boundary="open")
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, 40)
    np.testing.assert_allclose(run(y[::-1])[::-1], expected, rtol=0.02)
    np.testing.assert_allclose(run(y.sortby("azimuth")).sel(azimuth=azimuth), expected, rtol=1e-6)
    assert run(y.assign_coords(azimuth=azimuth + jitter)).argmax("azimuth") == 17
    with pytest.raises(rf.DataError, match="not evenly spaced"):
        run(y.drop_isel(azimuth=[10, 11, 12]))


@pytest.mark.parametrize("shape", ["gaussian", "rectangular", "sinc_squared"])
def test_patterns_have_their_half_power_width(shape):
    gains = antenna_pattern(0.01, shape=shape, beamwidth=2.005)
    assert np.count_nonzero(gains > gains.max() / 2) == 201
    assert gains.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("power", "options", "message"),
    [
        (line(SINUSOID * 30).assign_attrs(units="dBZ"), {}, "is in dBZ"),
        (line(SINUSOID * 30 - 20), {}, "like decibels"),
        (line(-10 * SINUSOID), {"kp": None}, "like decibels"),
        (line(SINUSOID), {"kp": -1}, "kp"),
        (line(SINUSOID), {"kp": [0.1, 0.2]}, "kp does not fit"),
        (line(SINUSOID), {"pattern": [0, -3, 0]}, "linear power"),
        (line(SINUSOID), {"pattern": {"beamwidth": 1}}, "coordinate"),
        (line(SINUSOID), {"dim": "ray"}, "no dimension 'ray'"),
        (line(SINUSOID), {"method": "wiener"}, "valid: map, adaptive"),
        (line(SINUSOID), {"boundary": "wrap"}, "periodic"),
        (line(SINUSOID), {"method": "sir", "strength": 0.5}, "iterations"),
    ],
)
def test_bad_input_is_refused(power, options, message):
    with pytest.raises(ValueError, match=message):
        rf.deconvolve(power, **({"pattern": BEAM, "kp": 0.05} | options))


@pytest.mark.parametrize("seed", [1, 2])
def test_on_a_scene_with_detail_map_beats_the_best_smoother(seed):
    scene, beam = detailed_scene(), np.ones(9)
    measured = measure(scene, beam, 0.05, 200, seed)
    smoother = min(rms_error_db(values, scene) for values in smoothed(measured))
    found = {
        method: rms_error_db(rf.deconvolve(measured, beam, method=method, kp=0.05), scene)
        for method in ("map", "sir", "adaptive", "tikhonov")
    }
    assert list(found.values()) == sorted(found.values())
    assert found["map"] < 0.65 * smoother
    assert found["tikhonov"] < smoother


@pytest.mark.filterwarnings("error")
def test_a_narrow_beam_warns_without_kp():
    power = xr.DataArray(2 + np.cos(np.arange(360) / 9), {"azimuth": np.arange(360.0)})
    for pattern in ({"beamwidth": 2.8}, {"beamwidth": 1.0}, np.ones(2)):
        with pytest.warns(UserWarning, match="samples wide.*give kp"):
            rf.deconvolve(power, pattern, method="tikhonov")
        rf.deconvolve(power, pattern, method="tikhonov", kp=0.05)
        rf.deconvolve(power, pattern, method="tikhonov", strength=0.1)
    for shape in ("gaussian", "rectangular", "sinc_squared"):
        rf.deconvolve(power, {"beamwidth": 3.0, "shape": shape}, method="tikhonov")
