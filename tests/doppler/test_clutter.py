import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, decibels, folded, gate_cube, gaussian_iq, has_flag, white

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow


def weather(velocity, width, gates=600, pulses=64):
    return gaussian_iq(gates, pulses, 100, velocity / CYCLE, width / CYCLE, seed=11)


def clutter(power, width, gates=600, pulses=64):
    return gaussian_iq(gates, pulses, power, 0, width / CYCLE, noise=0, seed=12)


def moments(iq, **options):
    return rf.estimate_moments(gate_cube(iq, noise_power=1, doppler_sign=1), **options)


@pytest.mark.parametrize("method", ["pse", "ml", "auto", "pulse_pair", "dft"])
@pytest.mark.parametrize("clutter_width", [0, 0.3])
@pytest.mark.parametrize(("velocity", "width"), [(2, 1), (-4, 2), (8, 4), (-15, 1.5)])
def test_weather_survives_clutter_40_db_stronger(method, clutter_width, velocity, width):
    iq = weather(velocity, width) + clutter(1e6, clutter_width)
    fields = moments(iq, method=method, clutter="regression")
    assert fields.VRADH.notnull().mean() > 0.98
    assert abs(folded(fields.VRADH - velocity).mean()) < 0.4
    assert abs(decibels(fields.signal_power.mean() / 100)) < 0.5
    assert has_flag(fields, QualityFlag.CLUTTER_FILTERED).all()


def test_a_short_dwell_misses_no_clutter_that_fades_at_zero():
    iq = weather(4, 2, 5000, 20) + clutter(1e6, 0.28, 5000, 20)
    fields = moments(iq, method="pulse_pair", clutter="regression")
    assert abs(decibels(fields.signal_power.mean() / 100)) < 1.5


def test_the_weather_in_the_notch_is_restored():
    iq = weather(0, 3) + clutter(1e6, 0.3)
    # The notch takes about half of this spectrum.
    assert abs(decibels(moments(iq, clutter="regression").signal_power.mean() / 100)) < 1


@pytest.mark.parametrize(("velocity", "width"), [(0, 2.5), (4, 2), (12, 1)])
def test_gates_without_clutter_are_left_alone(velocity, width):
    iq = weather(velocity, width)
    filtered, plain = moments(iq, clutter="regression"), moments(iq)
    untouched = ~has_flag(filtered, QualityFlag.CLUTTER_FILTERED)
    assert untouched.mean() > 0.99
    assert filtered[list(plain)].where(untouched).equals(plain.where(untouched))


@pytest.mark.parametrize("power", [100, 1e6])
def test_clutter_alone_is_censored(power):
    fields = moments(gaussian_iq(1000, 64, power, 0, 0.25 / CYCLE), clutter="regression")
    assert fields.VRADH.notnull().mean() < 0.005


@pytest.mark.parametrize("options", [{"method": "levin"}, {"range_average": 3}, {"segments": 2}])
def test_a_fit_of_restored_samples_states_no_standard_error(options):
    fields = moments(weather(8, 2, 20) + clutter(1e5, 0.2, 20), clutter="regression", **options)
    assert fields.VRADH.notnull().all()
    assert fields.VRADH_error.isnull().all()


@pytest.mark.parametrize("method", ["pse", "ml", "auto", "pulse_pair", "dft", "levin"])
def test_mean_removal_takes_out_a_steady_echo(method):
    iq = weather(7, 2.5)
    fields, clean = (
        moments(iq + (300 - 400j), method=method, clutter="mean"),
        moments(iq, method=method),
    )
    assert abs((fields.VRADH - clean.VRADH).mean()) < 0.15
    assert abs((fields.WRADH - clean.WRADH).mean()) < 0.15
    assert abs(decibels(fields.signal_power.mean() / 100)) < 0.2


@pytest.mark.parametrize("method", ["pse", "levin"])
def test_bins_left_out_do_not_count_and_their_power_is_restored(method):
    iq = weather(2, 3)
    lines = 1000 * np.exp(2j * np.pi * np.outer([-1, 0, 1], np.arange(64)) / 64).sum(axis=0)
    fields, clean = (moments(x, method=method, clutter_bins=3) for x in (iq + lines, iq))
    np.testing.assert_allclose(fields.VRADH, clean.VRADH, atol=0.02)
    assert abs(fields.VRADH.mean() - 2) < 0.15
    assert abs(decibels(fields.signal_power.mean() / 100)) < 0.3


@pytest.mark.parametrize(
    "options", [{"clutter": "regression"}, {"clutter": "mean", "method": "ml"}]
)
def test_bad_gates_pass_through_the_filter_flagged(options):
    iq = weather(8, 2, 4) + clutter(1e5, 0.2, 4)
    iq[1, 5], iq[2] = np.nan, 0
    fields = moments(iq, **options)
    assert list(has_flag(fields, QualityFlag.INVALID_INPUT)) == [False, True, True, False]
    assert list(fields.VRADH.notnull()) == [True, False, False, True]


def short_dwell(pulses, width, ground, is_dual, cycle=CYCLE, clutter_width=0.2):
    """The share of gates that are filtered, of rain near zero velocity with clutter in some."""
    rain, other = (gaussian_iq(2000, pulses, 100, 0.003, width / cycle, 0, seed) for seed in (1, 2))
    iq = np.stack([rain, (0.99 * rain + 0.14 * other) * (0.8 + 0.4j)], 1) + white(2000, 2, pulses)
    for channel in range(2):
        unit = gaussian_iq(2000, pulses, 1, 0, clutter_width / cycle, 0, seed=5 + channel)
        iq[:, channel] += unit * np.sqrt(
            ground[:, None] / np.mean(abs(unit) ** 2, axis=1, keepdims=True)
        )
    samples = xr.DataArray(iq, {"polarization": ["H", "V"]}, ("range", "polarization", "pulse"))
    cube = rf.make_cube(
        samples if is_dual else samples.isel(polarization=0, drop=True),
        noise_power=1,
        wavelength=2e-3 * cycle,
        prt=1e-3,
    )
    fields = rf.estimate_moments(cube, method="pulse_pair", clutter="regression")
    return has_flag(fields, QualityFlag.CLUTTER_FILTERED).values


@pytest.mark.parametrize("pulses", [16, 32])
@pytest.mark.parametrize("cycle", [22, 35, 50])
@pytest.mark.parametrize(
    ("width", "is_dual"), [(0.7, False), (1, False), (1.5, False), (0.5, True), (1, True)]
)
def test_neighbours_tell_narrow_rain_from_clutter(pulses, cycle, width, is_dual):
    assert short_dwell(pulses, width, np.zeros(2000), is_dual, cycle).mean() < 0.05
    rng = np.random.default_rng(0)
    for ground in (1000.0 * (rng.random(2000) < 0.1), 1000 * 10 ** rng.uniform(0, 3, 2000)):
        assert short_dwell(pulses, width, ground, is_dual, cycle)[ground > 0].mean() > 0.95


@pytest.mark.parametrize("pulses", [16, 32])
@pytest.mark.parametrize(("velocity", "width"), [(0, 1), (5, 2)])
def test_clutter_without_texture_is_found_by_its_shape(pulses, velocity, width):
    iq = weather(velocity, width, 3000, pulses) + clutter(1000, 0.3, 3000, pulses)
    fields = moments(iq, method="pulse_pair", clutter="regression")
    assert has_flag(fields, QualityFlag.CLUTTER_FILTERED).mean() > 0.95


@pytest.mark.parametrize("pulses", [16, 32])
@pytest.mark.parametrize(("swing", "scale"), [(0.5, 25), (1.2, 12)])
def test_rain_with_shear_and_a_core_is_not_filtered(pulses, swing, scale):
    gates = np.arange(3000)[:, None]
    drift = np.exp(2j * np.pi * np.arange(pulses) * 1.5 / CYCLE * np.sin(gates / 15))
    rain = gaussian_iq(3000, pulses, 1, 0, 0.7 / CYCLE, 0, seed=4) * drift
    iq = rain * 10 ** (1 + swing + swing * np.sin(gates / scale)) + white(3000, pulses)
    fields = moments(iq, method="pulse_pair", clutter="regression")
    assert has_flag(fields, QualityFlag.CLUTTER_FILTERED).mean() < 0.05


@pytest.mark.parametrize("gates", [6, 10, 14])
@pytest.mark.parametrize(("pulses", "velocity"), [(16, 10), (32, 0), (32, 10), (64, 5)])
def test_a_patch_of_clutter_in_rain_is_no_crest_of_it(pulses, velocity, gates):
    is_in = np.arange(4000) % 80 < gates
    iq = weather(velocity, 1, 4000, pulses) + clutter(1e5, 0.25, 4000, pulses) * is_in[:, None]
    fields = moments(iq, method="pulse_pair", clutter="regression")
    assert has_flag(fields, QualityFlag.CLUTTER_FILTERED)[is_in].mean() > 0.95
