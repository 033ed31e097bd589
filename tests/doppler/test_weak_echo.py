"""Coherent detection, and what auto takes from the second channel."""

import numpy as np
import pytest
import xarray as xr
from builders import has_flag
from references.dish_scenes import PRT, dish_cube, errors_of, ground, jittered, rain, typical
from scipy.io import loadmat

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

COHERENT = {"method": "pulse_pair", "detection": "coherent"}
RATE = 4e-3


def seen(cube, **options):
    fields = rf.estimate_moments(cube, **{"method": "pulse_pair"} | options)
    return ~has_flag(fields, QualityFlag.NO_SIGNAL | QualityFlag.INVALID_INPUT)


def threshold_db(pulses, width, channels, velocity=7, train=None, **options):
    """The SNR at which half of the gates have echo."""
    snr = np.arange(-11.0, 4)
    echo = rain((snr.size, 800), pulses, snr[:, None], velocity, width, zdr=1)[:channels]
    share = seen(dish_cube(echo, **train or {}), **options).mean("range").values
    return np.interp(0.5, np.maximum.accumulate(share), snr)


@pytest.mark.parametrize(
    ("pulses", "channels", "width", "least"),
    [
        (64, 2, 2, 3.5),
        (16, 2, 2, 2),
        (64, 1, 2, 1.5),
        (64, 2, 25, 1),
        (64, 1, 25, -0.3),
        (8, 1, 25, -0.3),
    ],
)
def test_weaker_echo_is_seen(pulses, channels, width, least):
    plain, coherent = (threshold_db(pulses, width, channels, **o) for o in ({}, COHERENT))
    assert plain - coherent > least


def noise(pulses, channels=2, gates=40_000):
    return np.zeros((channels, gates // 1000, 1000, pulses), np.float32)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("pulses", [4, 15, 64, 150])
def test_the_rate_of_false_alarms_holds_for_any_dwell(pulses, channels):
    share = seen(dish_cube(noise(pulses, channels)), false_alarm=RATE, **COHERENT).mean()
    assert 0.5 < share / RATE < 2


def test_the_default_rate_holds():
    assert 0.5 < seen(dish_cube(noise(16, gates=500_000)), **COHERENT).mean() / 1e-4 < 2


@pytest.mark.parametrize(
    ("metadata", "options"),
    [
        ({"noise_power": None}, {}),
        ({}, {"range_average": 4}),
        ({}, {"range_average": 3, "whiten": True}),
        ({}, {"clutter": "mean"}),
        ({}, {"clutter_bins": 3, "method": "dft"}),
        ({"pulse_time": np.cumsum(np.resize([1, 1.5], 32)) * PRT}, {}),
        ({"pulse_polarization": np.resize(["H", "V"], 32)}, {}),
        ({"pulse_polarization": np.full(32, "H")}, {}),
    ],
)
def test_it_holds_with_unequal_noises_and_any_option(metadata, options):
    gain = xr.DataArray(np.float32([1, 30]), {"polarization": ["H", "V"]})
    cube = dish_cube(noise(32), **{"noise_power": gain**2} | metadata)
    share = seen(cube.assign(iq=cube.iq * gain), false_alarm=RATE, **COHERENT | options).mean()
    assert 0.5 < share / RATE < 2


@pytest.mark.parametrize(("pulses", "degrees"), [(64, 0), (24, 0), (64, 0.3)])
def test_it_holds_under_a_clutter_filter(pulses, degrees):
    cube = dish_cube(jittered(ground((30, 1000), pulses, 50), degrees))
    assert 0.5 < seen(cube, false_alarm=RATE, clutter="regression", **COHERENT).mean() / RATE < 2


@pytest.mark.parametrize("pulses", [16, 60])
def test_it_holds_on_recorded_noise(data, pulses):
    samples = loadmat(data / "ipix" / "19980205_185421_IPIX.mat")["sig"].reshape(-1, pulses, 28)
    iq = xr.DataArray(samples, dims=("azimuth", "pulse", "range"))
    cube = rf.make_cube(iq, wavelength=0.032, prt=PRT, noise_power=np.mean(abs(samples) ** 2))
    assert 0.5 < seen(cube, false_alarm=RATE, **COHERENT).mean() / RATE < 2


def test_echo_in_v_alone_is_no_echo():
    echo = rain((4, 1000), 64, 10, 7, 2) * np.array([0, 1])[:, None, None, None]
    assert seen(dish_cube(echo), **COHERENT).mean() < 0.01


@pytest.mark.parametrize("method", ["auto", "pse"])
@pytest.mark.parametrize(("pulses", "snr_db"), [(64, -5), (32, -3)])
def test_added_gates_have_honest_errors_and_no_polarimetry(method, pulses, snr_db):
    cube = dish_cube(rain((2, 1000), pulses, snr_db, -11, 2.5, seed=3))
    fields = rf.estimate_moments(cube, method=method, detection="coherent")
    is_added = has_flag(fields, QualityFlag.WEAK_ECHO).values
    assert is_added.mean() > 0.3
    assert np.isnan(fields.ZDR.values[is_added]).all()
    assert has_flag(fields, QualityFlag.NO_POLARIMETRY).values[is_added].all()
    for name in ("VRADH", "WRADH"):
        ratios = errors_of(fields, snr_db, -11, 2.5)[name] / fields[f"{name}_error"].values
        assert 0.6 < typical(ratios[is_added]) < 1.25


def test_detection_does_not_depend_on_chunks():
    cube = dish_cube(rain((6, 300), 64, -4, 7, 2))
    options = {"method": "auto", "detection": "coherent"}
    lazy = rf.estimate_moments(cube.assign(iq=cube.iq.chunk(azimuth=1)), **options)
    xr.testing.assert_identical(lazy.compute(), rf.estimate_moments(cube, **options))


@pytest.mark.parametrize("snr_db", [0, 6, 13, 30])
def test_auto_gains_from_both_channels(snr_db):
    cube = dish_cube(rain((6, 500), 64, snr_db, 8, 2, seed=snr_db))
    ours, plain = (
        errors_of(rf.estimate_moments(cube, censor=False, **way), snr_db, 8, 2)
        for way in ({"method": "auto"}, {"method": "pulse_pair", "lags": "hybrid"})
    )
    limits = {"ZDR": 1.02, "PHIDP": 1.02, "RHOHV": 1.02}
    limits |= {"VRADH": 0.65, "WRADH": 0.45, "RHOHV": 0.7} if snr_db == 0 else {}
    for name, limit in limits.items():
        assert typical(ours[name]) < limit * typical(plain[name]), name


def sorted_by_size(snr_db):
    """Two peaks that touch, whose ZDR differs by 4 dB, and so V's velocity from that of H."""
    return sum(
        rain((4, 500), 64, snr_db - 3, velocity, 1.4, seed, zdr)
        for seed, (velocity, zdr) in enumerate([(6.6, 0), (9.4, 4)])
    )


@pytest.mark.parametrize("snr_db", [0, 5, 10])
@pytest.mark.parametrize("kind", ["weak V", "dead V", "lost V", "low RHOHV", "ZDR varies"])
def test_the_second_channel_does_no_harm(kind, snr_db):
    more = {"weak V": {"zdr": 15}, "low RHOHV": {"rhohv": 0.4}}.get(kind, {})
    echo = (
        sorted_by_size(snr_db) if kind == "ZDR varies" else rain((4, 500), 64, snr_db, 8, 2, **more)
    )
    cube = dish_cube(echo)
    cube["iq"][1] *= {"dead V": 0, "lost V": np.nan}.get(kind, 1)
    both, alone = (
        errors_of(rf.estimate_moments(one, method="auto"), snr_db, 8, 2)
        for one in (cube, cube.sel(polarization="H", drop=True))
    )
    for name in ("power", "VRADH", "WRADH"):
        assert typical(both[name]) < 1.05 * typical(alone[name]), name
