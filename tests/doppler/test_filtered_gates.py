"""What is estimated under a clutter filter, and a transmitter that is not perfect."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, decibels, gate_cube, gaussian_iq, has_flag, white
from references import plain_doppler as plain
from references.weather_rays import SCHEMES, Weather
from scipy import optimize
from scipy.io import loadmat
from scipy.signal import windows

import radarflow as rf
from radarflow import QualityFlag
from radarflow.doppler._estimators.filtered_likelihood import first_fit
from radarflow.doppler._estimators.restricted_likelihood import refined_fit

pytestmark = pytest.mark.slow

FILTERED = {"method": "auto", "clutter": "regression"}


@pytest.mark.parametrize(("pulses", "order"), [(64, 9), (33, 6), (100, 12)])
@pytest.mark.parametrize(("mean", "width"), [(0.15, 0.04), (0.02, 0.07), (-0.4, 0.1)])
def test_both_fits_reach_the_optimum_of_their_plain_likelihood(pulses, order, mean, width):
    notch = windows.dpss(pulses, 1.1, order, norm=2)
    iq = gaussian_iq(10, pulses, 100, mean, width, seed=pulses)
    left, orders = (iq - iq @ notch.T @ notch).astype(np.complex64), np.full(10, order)
    first = first_fit(left, np.ones(10), notch, orders)
    exact = refined_fit(left, first, notch, orders)[0]
    taper = windows.tukey(2 * pulses + 1, 0.5)[1::2]
    costs = (
        lambda gate, *x: plain.filtered_cost(gate, notch, taper / np.sqrt(np.mean(taper**2)), *x),
        lambda gate, *x: plain.restricted_cost(gate, notch, *x),
    )
    for fits, cost, most in zip((first, exact), costs, (0.02, 0.25), strict=True):
        excess = []
        for gate, fit in zip(iq, fits.astype(float), strict=True):

            def of(x, gate=gate, cost=cost):
                return cost(gate, x[0], x[1], np.exp(x[2]))

            ours = [fit[0], np.sqrt(fit[1]), fit[2] + np.log(fit[-2])]
            excess.append(of(ours) - optimize.minimize(of, ours, method="Nelder-Mead").fun)
        assert np.mean(excess) < most


def cluttered(pulses=64, rain=100, ratio=1e6, gates=120, degrees=0, db=0, is_shared=True, seed=0):
    """Eight rays of rain at 8 m/s, with clutter of up to 100 ``ratio`` in the first ``gates``."""
    rng, shape = np.random.default_rng(seed), (8, 200, pulses)
    iq = gaussian_iq(1600, pulses, rain, 8 / CYCLE, 1.5 / CYCLE, 0, seed).reshape(shape)
    ground = gaussian_iq(1600, pulses, 100 * ratio, 0, 0.2 / CYCLE, 0, seed + 1).reshape(shape)
    iq[:, :gates] += (ground * 10 ** rng.uniform(-0.5, 0, (8, 200, 1)))[:, :gates]
    errors = rng.standard_normal((2, 8, 1 if is_shared else 200, pulses))
    iq *= np.exp(1j * np.radians(degrees * errors[0])) * 10 ** (db * errors[1] / 20)
    samples = xr.DataArray(
        iq + white(*shape, seed=seed + 2),
        {"range": 150.0 * np.arange(1, 201)},
        ("azimuth", "range", "pulse"),
    )
    radar = {"wavelength": 0.032, "prt": 4e-4, "doppler_sign": 1, "dbz_offset": -30}
    return rf.make_cube(samples, noise_power=1, **radar)


def is_wrong(fields):
    return (abs(fields.VRADH - 8) > 3) | (abs(fields.WRADH - 1.5) > 3)


@pytest.mark.parametrize("method", ["pse", "ml", "auto"])
@pytest.mark.parametrize("pulses", [32, 64, 128])
@pytest.mark.parametrize("rain", [5, 3000])
def test_filtered_gates_have_honest_standard_errors(method, pulses, rain):
    cube = cluttered(pulses, rain, 1e5, 200)
    fields = rf.estimate_moments(cube, method=method, clutter="regression")
    assert fields.VRADH_error.notnull().mean() > 0.93
    for name, truth in (("VRADH", 8), ("WRADH", 1.5)):
        ratios = abs(fields[name] - truth) / fields[f"{name}_error"]
        assert 0.85 < ratios.quantile(0.68) < 1.35


@pytest.mark.parametrize("method", ["auto", "pulse_pair"])
@pytest.mark.parametrize("pulses", [32, 64])
@pytest.mark.parametrize(
    ("degrees", "db", "ratio"),
    [(0.1, 0, 1e6), (1, 0, 1e4), (1, 0, 1e6), (0, 0.05, 1e6), (0.3, 0.03, 1e6)],
)
def test_a_transmitters_jitter_is_removed_and_reported(method, pulses, degrees, db, ratio):
    cube = cluttered(pulses, ratio=ratio, degrees=degrees, db=db)
    fields = rf.estimate_moments(cube, method=method, clutter="regression").isel(range=slice(120))
    assert fields.VRADH.notnull().mean() > 0.97
    assert is_wrong(fields).mean() < 0.03
    assert float(fields.phase_noise.mean()) == pytest.approx(degrees, rel=0.15, abs=0.04)
    assert float(fields.amplitude_jitter.mean()) == pytest.approx(db, rel=0.15, abs=0.01)


@pytest.mark.parametrize(("degrees", "db"), [(0.3, 0), (0, 0.05), (0.3, 0.045)])
@pytest.mark.parametrize(("gates", "is_shared"), [(120, False), (120, True), (3, True)])
def test_spread_clutter_is_never_weather(degrees, db, gates, is_shared):
    if gates == 3 and degrees and db:
        # Equal errors in phase and amplitude favour no phase, and three gates show no trend.
        degrees = 1
    cube = cluttered(rain=0, gates=gates, degrees=degrees, db=db, is_shared=is_shared)
    fields = rf.estimate_moments(cube, **FILTERED).isel(range=slice(gates))
    assert fields.VRADH.notnull().mean() < 0.05
    assert has_flag(fields, QualityFlag.CLUTTER_ONLY).mean() > 0.95
    assert fields.DBTH.notnull().all()


def test_rain_above_a_floor_that_cannot_be_removed_is_kept_and_right():
    cube = cluttered(degrees=0.05, is_shared=False)
    fields = rf.estimate_moments(cube, **FILTERED).isel(range=slice(120))
    assert fields.VRADH.notnull().mean() > 0.8
    assert is_wrong(fields).mean() < 0.01
    assert abs(decibels(fields.signal_power.mean() / 100)) < 0.7


@pytest.mark.parametrize("gates", [0, 1])
def test_without_clutter_or_with_a_lone_gate_no_sample_is_turned(gates):
    cube = cluttered(gates=gates, degrees=0.5 * (gates == 0))
    fields, plain = rf.estimate_moments(cube, **FILTERED), rf.estimate_moments(cube, method="auto")
    is_clean = ~has_flag(fields, QualityFlag.CLUTTER_FILTERED)
    assert is_clean[:, gates:].mean() > 0.995
    xr.testing.assert_equal(fields.VRADH.where(is_clean), plain.VRADH.where(is_clean))
    assert abs(decibels(fields.signal_power[:, 0].mean() / 100)) < 2
    assert not (fields.phase_noise > 0.02).any()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_jitter_is_removed_on_every_scheme(scheme):
    weather = Weather(scheme, "simultaneous", 2, clutter=85, jitter=(0.02, 0.3))
    fields = rf.estimate_moments(weather.cube(), **FILTERED).isel(elevation=-1)
    rain = fields.isel(range=slice(8, 30))
    errors = abs(rain.VRADH - weather.velocity[10])
    assert errors.notnull().mean() > 0.9
    assert (errors > 4).mean() < 0.05
    assert errors.median() < 1
    assert abs(rain.SNRH.median() - weather.snr[10]) < 1.5
    assert float(fields.phase_noise.median()) == pytest.approx(0.3, rel=0.25)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("options", [{"clutter": "regression"}, {"clutter": "mean"}])
def test_the_total_reflectivity_is_the_unfiltered_one(scheme, options):
    cube = Weather(scheme, "H only", 4, clutter=60, clutter_width=0.0).cube()
    fields, unfiltered = (
        rf.estimate_moments(cube, method="pulse_pair", **more).isel(elevation=-1, range=slice(48))
        for more in (options, {})
    )
    # Batch mode's total is of the short pulses where they give the power, and so of other samples.
    is_alike = abs(fields.DBTH - unfiltered.DBZH) < (3 if scheme == "batch" else 0.3)
    assert is_alike[:, :30].mean() > 0.9
    assert fields.DBZH[:, :8].isnull().mean() > 0.95
    assert fields.DBTH[:, :8].notnull().all()
    np.testing.assert_allclose(fields.DBZH[:, 8:], (fields.DBTH + fields.CCORH)[:, 8:], atol=1e-3)
    assert fields.CCORH[:, 8:30].median() < -15
    assert abs(fields.CCORH[:, 30:].median()) < 0.2


def test_every_gate_can_be_filtered():
    iq = gaussian_iq(600, 64, 100, 8 / CYCLE, 2 / CYCLE) + gaussian_iq(600, 64, 10, 0, 0.005, 0, 3)
    cube = gate_cube(iq, noise_power=1, doppler_sign=1)
    every, found = (
        rf.estimate_moments(cube, method="pulse_pair", clutter="regression", clutter_gates=gates)
        for gates in ("all", "detected")
    )
    assert has_flag(every, QualityFlag.CLUTTER_FILTERED).all()
    assert not has_flag(found, QualityFlag.CLUTTER_FILTERED).all()
    assert abs(every.VRADH.mean() - 8) < 0.1
    assert (every.CCORH <= 0).all()


@pytest.mark.parametrize("pulses", [24, 64])
@pytest.mark.parametrize(("velocity", "width"), [(8, 2), (3, 1.5), (16, 3)])
def test_rain_that_is_alike_in_its_gates_is_no_jitter(pulses, velocity, width):
    iq = gaussian_iq(600, pulses, 1000, velocity / CYCLE, width / CYCLE)
    cube = gate_cube(iq, noise_power=1, doppler_sign=1)
    fields = rf.estimate_moments(cube, **FILTERED, clutter_gates="all")
    assert abs(fields.VRADH.median() - velocity) < 0.2
    assert abs(decibels(fields.signal_power.mean() / 1000)) < 0.5


def test_bins_that_are_left_out_leave_the_polarimetry_too():
    weather = Weather("uniform", "simultaneous", 1, clutter=55, clutter_width=0.0)
    rain = rf.estimate_moments(weather.cube(), clutter_bins=3).isel(range=slice(8, 30))
    assert abs(rain.ZDR - 1.5).median() < 0.5
    assert rain.RHOHV.median() > 0.97


def test_jitter_that_is_added_to_recorded_clutter_is_found(data):
    recorded = loadmat(data / "mountaintop" / "t38pre01v1_cpi_6.mat")["cpi1"].reshape(16, 403, 14)
    iq = recorded[:, :200].transpose(2, 1, 0)
    # The emulated motion of the platform gives the mountain a Doppler shift, which comes off here.
    iq = iq * np.exp(-1j * np.angle(np.vdot(iq[..., :-1], iq[..., 1:])) * np.arange(16))
    errors = np.random.default_rng(0).normal(0, 8, (14, 1, 16))
    found = []
    for samples in (iq, iq * np.exp(1j * np.radians(errors))):
        rays = xr.DataArray(samples, dims=("azimuth", "range", "pulse"))
        cube = rf.make_cube(rays, wavelength=0.689, prt=1.6e-3, noise_power=10**4.8)
        options = {"clutter_width": 3, "clutter_gates": "all"}
        found.append(float(rf.estimate_moments(cube, **FILTERED, **options).phase_noise.median()))
    assert not found[0] > 3
    assert np.sqrt(found[1] ** 2 - np.nan_to_num(found[0]) ** 2) == pytest.approx(8, rel=0.25)
