"""Samples that are not weather."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, decibels, gate_cube, gaussian_iq, has_flag, white
from scipy.io import loadmat

import radarflow as rf
from radarflow import QualityFlag


def moments(iq, noise_power=1, **options):
    return rf.estimate_moments(gate_cube(iq, noise_power=noise_power, doppler_sign=1), **options)


def rain(pulses=64, gates=1000, power=100):
    return gaussian_iq(gates, pulses, power, 7 / CYCLE, 1.5 / CYCLE)


@pytest.mark.parametrize("noise_power", [1, None])
@pytest.mark.parametrize(
    ("pulses", "hit", "size"), [(64, [17], 30), (64, [0, 30, 31], 100), (16, [5], 30), (64, [9], 5)]
)
def test_interference_paints_no_echo(pulses, hit, size, noise_power):
    iq = white(1000, pulses)
    iq[:, hit] += size * white(1000, len(hit), seed=1)
    fields = moments(iq, noise_power)
    assert fields.VRADH.notnull().mean() < 0.005
    assert has_flag(fields, QualityFlag.PULSES_LEFT_OUT).mean() > 0.99
    assert float(fields.noise_power) == pytest.approx(1, rel=0.04)


@pytest.mark.parametrize("method", ["pse", "auto", "pulse_pair"])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_rain_is_estimated_without_the_pulse_that_was_hit(method, is_scattered):
    clean = rain()
    iq, hit = clean.copy(), np.random.default_rng(0).integers(64, size=1000) * is_scattered
    iq[np.arange(1000), hit] += 300 * np.exp(1j * np.arange(1000))
    found, expected = (moments(samples, method=method) for samples in (iq, clean))
    assert abs(found.VRADH - expected.VRADH).mean() < 0.04
    assert abs(found.WRADH - expected.WRADH).mean() < 0.08
    assert abs(decibels(found.signal_power / expected.signal_power)).mean() < 0.05


@pytest.mark.parametrize("pulses", [8, 16, 64, 200])
def test_no_clean_gate_changes(pulses):
    kinds = [(0, 0, 0.1), (1e6, 0, 0.002), (1e4, 0, 0.01), (1e3, 0.3, 0.03), (30, -0.1, 0.15)]
    iq = np.vstack([gaussian_iq(4000, pulses, *kind, seed=n) for n, kind in enumerate(kinds)])
    rays = xr.DataArray(iq.reshape(-1, 200, pulses), dims=("azimuth", "range", "pulse"))
    cube = rf.make_cube(rays, noise_power=1, **RADAR)
    xr.testing.assert_equal(
        *(rf.estimate_moments(cube, method="pulse_pair", screen=on) for on in (True, False))
    )


def test_the_input_is_not_changed():
    iq = (rain(gates=50) + 20).astype(np.complex64)
    iq[:, 9] = 1e4
    moments(before := iq.copy())
    np.testing.assert_array_equal(before, iq)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_padding_is_left_out(fill):
    iq = rain()
    iq[:, 40:] = fill
    fields = moments(iq)
    np.testing.assert_array_equal(fields.VRADH, moments(iq[:, :40]).VRADH)
    assert has_flag(fields, QualityFlag.PULSES_LEFT_OUT).all()


def test_a_pulse_that_was_lost_is_bridged():
    iq = rain(power=1e4)
    iq[:, 20] = 0
    assert float(moments(iq, method="pulse_pair").WRADH.mean()) == pytest.approx(1.5, abs=0.08)


@pytest.mark.parametrize("offset", [0.4j, 3 - 4j, 127.5 + 127.5j])
def test_an_offset_is_removed(offset):
    iq = np.vstack([white(300, 64), rain(gates=100)]) + offset
    fields = moments(iq, None)
    assert fields.VRADH[:300].notnull().mean() < 0.01
    assert float(fields.VRADH[300:].mean()) == pytest.approx(7, abs=0.1)
    assert has_flag(fields, QualityFlag.DC_REMOVED)[:300].all()


@pytest.mark.parametrize("rails", [(-128, 127), (-32768, 32767), (-1.0001, 1.0001), (-1.0, 1.0)])
def test_clipping_is_flagged(rails):
    iq = (
        rain(power=rails[1] ** 2 * np.repeat([0.01, 20], 500)[:, None])
        if rails[1] > 2
        else rain() * np.repeat([0.01, 0.5], 500)[:, None]
    )
    is_clipped = has_flag(moments(iq.view(float).clip(*rails).view(complex)), QualityFlag.CLIPPED)
    assert is_clipped[500:].all()
    assert not is_clipped[:500].any()


def test_samples_without_q_have_no_velocity():
    fields = moments(rain().real + 0j)
    assert has_flag(fields, QualityFlag.NO_QUADRATURE).all()
    assert fields.VRADH.isnull().all()


def test_min_sqi_censors_incoherent_power():
    fields = moments(np.vstack([10 * white(200, 64), rain(gates=200)]), min_sqi=0.4)
    assert fields.VRADH[:200].isnull().all()
    assert fields.VRADH[200:].notnull().all()


def test_speckle_goes_and_thin_echo_stays():
    has_echo = np.zeros((36, 30), bool)
    has_echo[5, 5] = has_echo[9, 20:22] = has_echo[20:25, 10:15] = has_echo[
        [35, 0, 1, 0], [3, 3, 3, 4]
    ] = True
    iq = white(36, 30, 32) + has_echo[..., None] * rain(32, 36 * 30).reshape(36, 30, 32)
    rays = xr.DataArray(iq, {"azimuth": 10.0 * np.arange(36)}, ("azimuth", "range", "pulse"))
    fields = rf.estimate_moments(
        rf.make_cube(rays.chunk(azimuth=5), noise_power=1, **RADAR), speckle=True
    ).compute()
    assert np.argwhere(has_flag(fields, QualityFlag.SPECKLE).values & has_echo).tolist() == [
        [5, 5],
        [9, 20],
        [9, 21],
    ]
    assert fields.VRADH.count() == 29


@pytest.mark.parametrize("pulses", [64, 256])
def test_recorded_noise_with_impulses_and_a_dc_line(data, pulses):
    samples = loadmat(data / "ipix" / "19980205_185421_IPIX.mat")["sig"]
    rng = np.random.default_rng(0)
    impulses = (rng.random(samples.shape) < 0.3 / pulses) * 10 ** rng.uniform(1, 3, samples.shape)
    samples = samples + impulses + 1.2 * np.exp(0.7j)
    iq = xr.DataArray(samples[:59904].reshape(-1, pulses, 28), dims=("azimuth", "pulse", "range"))
    cube = rf.make_cube(iq, wavelength=0.032, prt=1e-3)
    assert rf.estimate_moments(cube, screen=False).VRADH.notnull().mean() > 0.2
    assert rf.estimate_moments(cube).VRADH.notnull().mean() < 0.01


def test_two_spikes_in_a_gate_are_both_found():
    iq, rng = white(400, 64), np.random.default_rng(1)
    hit = rng.permuted(np.tile(np.arange(64), (400, 1)), axis=1)[:, :2]
    np.put_along_axis(iq, hit, 6.5 * np.exp(2j * np.pi * rng.random(hit.shape)), axis=1)
    assert moments(iq).signal_power.notnull().mean() < 0.01


@pytest.mark.parametrize("dead", [0 * white(200, 64).real + 5, 0.3 * white(200, 64, seed=3).real])
def test_a_q_that_is_stuck_or_only_noise_gives_no_velocity(dead):
    fields = moments(rain(gates=200).real + 1j * dead)
    assert has_flag(fields, QualityFlag.NO_QUADRATURE).all()
    assert fields.VRADH.isnull().all()


def test_an_offset_is_found_under_strong_interference():
    iq = white(400, 64) + 2
    iq[:, 9] += 1e4 * white(400, seed=1)
    assert moments(iq).signal_power.notnull().mean() < 0.01


def test_a_mended_pulse_keeps_the_polarimetry():
    echo = gaussian_iq(1000, 16, 1e4, 0.2, 0.15, noise=0)[:, None] * [[1], [0.8 * np.exp(2j)]]
    clean = echo + white(1000, 2, 16, seed=7)
    iq = clean + (np.arange(16) == 5) * 1e5 * white(1000, 2, 1, seed=8)
    labels = {"coords": {"polarization": ["H", "V"]}, "dims": ("range", "polarization", "pulse")}
    found, expected = (
        rf.estimate_moments(rf.make_cube(xr.DataArray(samples, **labels), noise_power=1, **RADAR))
        for samples in (iq, clean)
    )
    assert abs(found.RHOHV - expected.RHOHV).mean() < 0.002
    assert abs(found.PHIDP - expected.PHIDP).mean() < 0.2


def test_steady_clutter_in_integers_is_not_taken_for_a_rail():
    clutter = 1000 * np.exp(1j * np.arange(300))[:, None, None] * (np.arange(20) == 3)[:, None]
    iq = xr.DataArray((clutter + white(300, 20, 64)).round(), dims=("azimuth", "range", "pulse"))
    fields = rf.estimate_moments(rf.make_cube(iq, noise_power=1, **RADAR), method="pulse_pair")
    assert not has_flag(fields, QualityFlag.CLIPPED).any()


def test_every_gate_that_touches_a_rail_is_flagged():
    parts = rain().view(float)
    is_clipped = has_flag(moments(parts.clip(-20, 20).view(complex)), QualityFlag.CLIPPED)
    np.testing.assert_array_equal(is_clipped, (abs(parts) >= 20).any(axis=1))


@pytest.mark.parametrize("hit", [[0], [7], [4, 5]])
def test_a_fit_is_nearly_as_precise_across_mended_pulses(hit):
    clean = gaussian_iq(2000, 32, 1000, 7 / CYCLE, 3 / CYCLE)
    found, expected = moments(clean + 1e5 * np.isin(np.arange(32), hit)), moments(clean)
    for name, truth in (("VRADH", 7), ("WRADH", 3)):
        assert ((found[name] - truth) ** 2).mean() < 1.3 * ((expected[name] - truth) ** 2).mean()
