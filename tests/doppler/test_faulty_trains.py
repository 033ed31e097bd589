"""Faulty samples in each pulse scheme, and under the clutter filter."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, decibels, gate_cube, gaussian_iq, has_flag, white

import radarflow as rf
from radarflow import QualityFlag
from radarflow.doppler._clutter.texture import neighbours_along

pytestmark = pytest.mark.slow

RAIN, CLEAR = {"range": slice(21e3, 59e3)}, {"range": slice(75e3, 148e3)}
each_scheme = pytest.mark.parametrize("scheme", rf.simulate.SCHEMES)


def observed(scheme):
    """Rain of 20 dB at 7 m/s, from 20 to 60 km."""
    gates = np.arange(500, 149e3, 500)
    power = ("range", 100.0 * ((gates > 20e3) & (gates < 60e3)))
    scene = xr.Dataset({"signal_power": power, "VRADH": 7.0, "WRADH": 2.0}, {"range": gates})
    train = rf.simulate.pulse_train(scheme, prt=1e-3, pulses=64)
    radar = {"wavelength": 0.106, "dual_polarization": scheme == "alternating"}
    return rf.simulate.simulate_cube(scene.expand_dims(azimuth=3), **radar, **train).compute()


@each_scheme
@pytest.mark.parametrize("fault", [1e3, 0, np.nan], ids=["hit", "zero", "nan"])
@pytest.mark.parametrize("pulse", [1, 2, 7, 21])
def test_any_pulse_may_be_hit_or_lost(scheme, pulse, fault):
    cube = observed(scheme)
    clean, own = rf.estimate_moments(cube), cube.iq[{"pulse": pulse}]
    cube.iq[{"pulse": pulse}] = fault * white(*own.shape)
    found = rf.estimate_moments(cube)
    assert found.signal_power.sel(CLEAR).notnull().mean() < 0.01
    assert abs((found.VRADH - clean.VRADH).sel(RAIN).mean()) < 0.1
    assert found.VRADH.sel(RAIN).notnull().mean() > 0.97
    assert abs(decibels(found.signal_power.sum() / clean.signal_power.sum())) < 0.5
    assert "LDRH" not in found or found.LDRH.notnull().mean() < 0.01


@each_scheme
def test_rails_and_a_missing_q_are_flagged(scheme):
    cube = observed(scheme)
    clipped = cube.iq.real.clip(-6, 6) + 1j * cube.iq.imag.clip(-6, 6)
    fields = rf.estimate_moments(cube.assign(iq=clipped))
    assert has_flag(fields, QualityFlag.CLIPPED).sel(RAIN).mean() > 0.99
    assert rf.estimate_moments(cube.assign(iq=cube.iq.real + 0j)).VRADH.isnull().all()


def test_an_offset_is_no_cross_polar_echo():
    cube = observed("alternating")
    assert rf.estimate_moments(cube.assign(iq=cube.iq + 3 + 2j)).LDRH.notnull().mean() < 0.01


def filtered(iq):
    return rf.estimate_moments(gate_cube(iq, noise_power=1, doppler_sign=1), clutter="regression")


@pytest.mark.parametrize("pulses", [16, 32])
def test_an_offset_that_the_filter_would_miss_is_removed(pulses):
    fields = filtered(gaussian_iq(1000, pulses, 100, 7 / CYCLE, 2 / CYCLE) + 6 + 4j)
    assert float(fields.VRADH.mean()) == pytest.approx(7, abs=0.15)
    assert abs(decibels(fields.signal_power.mean() / 100)) < 0.3


@pytest.mark.parametrize("pulse", [0, 20, 63])
@pytest.mark.parametrize("clutter", [1e5, 1e7])
def test_interference_is_found_under_stronger_clutter(clutter, pulse):
    iq = gaussian_iq(500, 64, 100, 8 / CYCLE, 1.5 / CYCLE)
    iq += gaussian_iq(500, 64, clutter, 0, 0.25 / CYCLE, noise=0, seed=3)
    clean = filtered(iq)
    iq[:, pulse] += np.sqrt(clutter / 10) * white(500, seed=5)
    found = filtered(iq)
    assert abs(decibels(found.signal_power / clean.signal_power).median()) < 0.5
    assert abs((found.VRADH - clean.VRADH).median()) < 0.1


@pytest.mark.parametrize(("gates", "size"), [(1, 100), (2, 100), (300, 0.7)])
def test_short_rays_and_coarse_noise_lose_no_pulse(gates, size):
    iq = xr.DataArray(size * white(3000 // gates, gates, 64), dims=("azimuth", "range", "pulse"))
    fields = rf.estimate_moments(rf.make_cube(iq.round(), wavelength=0.032, prt=4e-4))
    assert not has_flag(fields, QualityFlag.PULSES_LEFT_OUT).any()


def test_the_last_gate_is_no_neighbour_across_a_gap():
    _, is_in = neighbours_along(np.array([0, 1, 4]), np.array([0]), 5)
    assert np.flatnonzero(is_in[0]).tolist() == [5, 6]
