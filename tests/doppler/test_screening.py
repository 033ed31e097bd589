"""Samples that are not weather."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, decibels, gate_cube, gaussian_iq, has_flag, white
from scipy.io import loadmat
from scipy.ndimage import uniform_filter1d

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize("is_rain_hit", [False, True])
def test_a_pulse_hit_in_clear_air_is_left_out_of_stronger_rain_only_if_hit_there(is_rain_hit):
    clean = np.vstack([white(300, 16), rain(16, 300)])
    iq = clean.copy()
    iq[: 300 * (1 + is_rain_hit), 3] += 6 * white(300 * (1 + is_rain_hit), seed=4)
    found, expected = (
        moments(x, method="pulse_pair").isel(range=slice(320, None)) for x in (iq, clean)
    )
    assert (has_flag(found, QualityFlag.PULSES_LEFT_OUT) == is_rain_hit).mean() > 0.95
    assert abs(found.WRADH.median() - expected.WRADH.median()) < 0.1


def test_every_third_pulse_may_be_hit():
    iq = white(500, 64) + 20 * white(500, 64, seed=1) * (np.arange(64) % 3 == 0)
    assert moments(iq).signal_power.notnull().mean() < 0.01


@pytest.mark.parametrize("run", [slice(16), slice(24, 40), slice(48, 64)])
def test_a_run_of_mended_pulses_keeps_the_power_and_the_velocity(run):
    clean = gaussian_iq(1000, 64, 1e4, 5 / CYCLE, 1 / CYCLE)
    iq = clean.copy()
    iq[:, run] += 1e4 * white(1000, 16, seed=2)
    found, expected = (moments(samples, method="pulse_pair") for samples in (iq, clean))
    assert abs(decibels(found.signal_power.mean() / expected.signal_power.mean())) < 0.3
    assert abs((found.VRADH - expected.VRADH).mean()) < 0.05


@pytest.mark.parametrize("gap", [slice(40, 64), slice(8), 20], ids=["last", "first", "one"])
@pytest.mark.parametrize(("offset", "fill"), [(0, -127.5 - 127.5j), (5, 0), (9j, 9j), (0, np.nan)])
def test_a_gap_may_hold_any_one_value(offset, fill, gap):
    iq = np.vstack([white(300, 64), rain(gates=300)]) + offset
    iq[:, gap] = fill
    fields = moments(iq)
    assert fields.signal_power[:300].notnull().mean() < 0.01
    assert abs(decibels(fields.signal_power[300:].mean(skipna=False) / 100)) < 0.3
    assert has_flag(fields, QualityFlag.PULSES_LEFT_OUT).all()


def test_zeros_in_some_gates_are_a_gap_unless_they_are_rounded_noise():
    iq = np.vstack([(0.8 * white(1000, 64)).round(), rain()])
    iq[1500:, 44:] = 0
    fields = moments(iq)
    assert (has_flag(fields, QualityFlag.PULSES_LEFT_OUT) == (np.arange(2000) >= 1500)).all()
    assert abs(decibels(fields.signal_power[1500:].mean() / 100)) < 0.3


@pytest.mark.parametrize("pulses", [16, 64])
@pytest.mark.parametrize(("copied", "offset"), [(1, 0), (0, 32768j), (0, 128 + 128j)])
def test_a_q_that_is_a_copy_or_stuck_far_out_gives_no_velocity(copied, offset, pulses):
    real = np.vstack([white(100, pulses), rain(pulses, 100)]).real
    assert moments(real * (1 + 1j * copied) + offset).VRADH.isnull().all()


def test_a_slow_target_that_spans_many_gates_has_its_q():
    target = gaussian_iq(300, 16, 1e4, 0, 0.2 / CYCLE, noise=0)[:, None]
    iq = white(300, 100, 16) + target * np.pad(np.resize([1, -1, -1], 30), 35)[:, None]
    cube = rf.make_cube(xr.DataArray(iq, dims=("azimuth", "range", "pulse")), **RADAR)
    fields = rf.estimate_moments(cube, method="pulse_pair")
    assert has_flag(fields, QualityFlag.NO_QUADRATURE).mean() < 0.005


def test_gates_that_overlap_share_no_offset():
    iq = gaussian_iq(60000, 16, 1e3, 0, 0.3 / CYCLE).reshape(300, 200, 16)
    iq = xr.DataArray(uniform_filter1d(iq, 8, axis=1), dims=("azimuth", "range", "pulse"))
    fields = rf.estimate_moments(rf.make_cube(iq, **RADAR), method="pulse_pair")
    assert has_flag(fields, QualityFlag.DC_REMOVED).mean() < 0.005


def test_a_slow_test_signal_is_no_offset():
    fields = moments(np.tile(10 * np.exp(2j * np.pi * 0.1 / CYCLE * np.arange(32)), (40, 1)))
    np.testing.assert_allclose(decibels(fields.signal_power), 20, atol=0.5)
