import numpy as np
import pytest
import xarray as xr
from builders import RADAR, decibels, gaussian_iq, white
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
