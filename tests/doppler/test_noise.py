import numpy as np
import pytest
import xarray as xr
from builders import RADAR, SMALL_ARRAY, SMALL_GRID, decibels, gaussian_iq, white
from scipy.io import loadmat

import radarflow as rf


def noise_db(iq, method):
    cube = rf.make_cube(xr.DataArray(3 * iq, dims=("azimuth", "range", "pulse")), **RADAR)
    return decibels(rf.estimate_moments(cube, method="pulse_pair", noise=method).noise_power / 9)


def rain(snr_db, width, pulses=64):
    iq = gaussian_iq(1200, pulses, 10 ** (snr_db / 10), 0, width, seed=4)
    means = np.random.default_rng(0).uniform(-0.5, 0.5, (1200, 1))
    return (iq * np.exp(2j * np.pi * means * np.arange(pulses))).reshape(12, 100, pulses)


@pytest.mark.parametrize("method", ["echo_free", "percentile", "hildebrand_sekhon"])
@pytest.mark.parametrize(("rainy_gates", "tolerance"), [(0, 0.2), (50, 0.4), (100, 0.8)])
def test_every_choice_finds_the_noise(method, rainy_gates, tolerance):
    iq = rain(25, 0.05)
    iq[:, rainy_gates:] = white(12, 100 - rainy_gates, 64, seed=5)
    assert abs(noise_db(iq, method).mean()) < tolerance


@pytest.mark.parametrize(
    ("snr_db", "width", "pulses"),
    [(-5, 0.05, 64), (0, 0.05, 64), (20, 0.1, 64), (45, 0.04, 64), (20, 0.06, 20)],
)
def test_the_default_holds_on_every_ray_full_of_rain(snr_db, width, pulses):
    found = noise_db(rain(snr_db, width, pulses), "echo_free")
    assert abs(found.mean()) < 0.3
    assert abs(found).max() < 1


def test_a_lone_gate_always_gets_an_estimate():
    assert noise_db(rain(30, 0.19).reshape(-1, 1, 64), "echo_free").notnull().all()


def test_flat_spectra_are_no_noise_where_some_gates_are_empty():
    iq = rain(15, 0.35)
    iq[:, 70:] = white(12, 30, 64, seed=5)
    assert abs(noise_db(iq, "echo_free")).max() < 0.4


@pytest.mark.parametrize("pulses", [16, 64, 256])
def test_recorded_noise_is_censored(data, pulses):
    samples = loadmat(data / "ipix" / "19980205_185421_IPIX.mat")["sig"]
    dwells = samples[: len(samples) // pulses * pulses].reshape(-1, pulses, 28)
    iq = xr.DataArray(dwells, dims=("azimuth", "pulse", "range"))
    fields = rf.estimate_moments(rf.make_cube(iq, wavelength=0.0319, prt=1e-3))
    assert fields.VRADH.notnull().mean() < 0.002
    assert float(fields.noise_power.mean()) == pytest.approx(2.0, rel=0.02)


GATES = np.arange(400)
PROFILES = {
    "recovering": -15 * np.exp(-GATES / 12),
    "blanked": np.where(GATES < 10, -30, 0),
    "hot at first": 10 * np.exp(-GATES / 15),
    "short and long pulse": np.where(GATES < 120, 9, 0),
    "a step under the echo": np.where(GATES < 230, 0, 3),
    "rolling off": -12 * np.clip((GATES - 350) / 50, 0, 1) ** 2,
    "corrected for range": 20 * np.log10(1 + GATES / 8),
    "a quiet stretch": np.where(abs(GATES - 80) < 6, -6, 0),
}


@pytest.mark.slow
@pytest.mark.parametrize("pulses", [16, 64])
@pytest.mark.parametrize("name", PROFILES)
def test_noise_that_is_not_flat_paints_no_echo(name, pulses):
    has_echo = abs(GATES - 230) < 50
    echo = gaussian_iq(20 * 400, pulses, 100, 0.2, 0.05, noise=0).reshape(20, 400, pulses)
    iq = (white(20, 400, pulses, seed=2) + echo * has_echo[:, None]) * 10 ** (
        PROFILES[name][:, None] / 20
    )
    cube = rf.make_cube(xr.DataArray(iq, dims=("azimuth", "range", "pulse")), **RADAR)
    fields = rf.estimate_moments(cube, method="pulse_pair")
    assert fields.VRADH[:, ~has_echo].notnull().mean() < 0.005
    assert fields.VRADH[:, has_echo].notnull().mean() > 0.99
    assert abs(decibels(fields.gate_noise_power) - PROFILES[name])[:, ~has_echo].median() < 0.6


@pytest.mark.parametrize("method", ["fourier", "auto", "nl1"])
@pytest.mark.parametrize("name", ["recovering", "short and long pulse"])
def test_beams_follow_the_noise_too(name, method):
    iq = white(400, 20, 16) * 10 ** (PROFILES[name][:, None, None] / 20)
    cube = rf.make_cube(
        xr.DataArray(iq, dims=("range", "element", "pulse")), element_position=SMALL_ARRAY, **RADAR
    )
    fields = rf.estimate_moments(rf.beamform(cube, SMALL_GRID, method=method), method="pulse_pair")
    assert fields.VRADH.notnull().mean() < 0.005
