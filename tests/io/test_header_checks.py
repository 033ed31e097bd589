"""Headers that disagree with their pulses."""

import bz2
import gzip

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, decibels
from references.series_files import (
    NOISE_DBM,
    START,
    Sweep,
    iwrf,
    radarkit,
    received,
    rvp,
    rvp_of_pulses,
)

import radarflow as rf

COUNT = 8 * 64
TURN, RAIN = np.arange(COUNT) / 64, slice(20, 40)
IS_H = np.arange(COUNT) % 2 == 0


def moments(cube):
    return rf.estimate_moments(cube, method="pulse_pair").compute().isel(range=RAIN)


def alternating(roles, rain=RAIN, flags=IS_H):
    """With an LDR of -20 dB. The second receiver is 2 dB noisier."""
    echo, samples = received(COUNT, rain, noise=(-300, -300)), received(COUNT, [], seed=1)
    co = np.where(IS_H[:, None], echo[:, 0], echo[:, 1])
    is_first = (IS_H | (roles == "co_cross"))[:, None]
    samples += np.stack([np.where(is_first, co, co / 10), np.where(is_first, co / 10, co)], axis=1)
    return rvp_of_pulses(samples, TURN, info={"iPolarization": 2}, iPolarBits=flags)


@pytest.mark.parametrize("roles", ["fixed", "co_cross"])
def test_the_powers_show_the_receivers_roles(roles, opened):
    cube, warned = opened(alternating(roles))
    assert ("receivers are co_cross" in warned) == bool(warned) == (roles == "co_cross")
    assert float(moments(cube).ZDR.mean()) == pytest.approx(2, abs=0.1)
    noise = NOISE_DBM if roles == "fixed" else NOISE_DBM[:1] * 2
    np.testing.assert_allclose(decibels(cube.noise_power), noise, atol=1e-3)
    stated, warned = opened(alternating(roles), receivers=roles)
    assert not warned
    xr.testing.assert_equal(stated.compute(), cube.compute())


def test_roles_that_nothing_shows_are_asked_for(opened):
    assert "give 'receivers: fixed'" in opened(alternating("co_cross", rain=[]))[1]
    assert "invert_polarization" in opened(alternating("fixed", flags=~IS_H))[1]
    cube, warned = opened(alternating("fixed", flags=~IS_H), invert_polarization=True)
    assert not warned
    assert float(moments(cube).ZDR.mean()) == pytest.approx(2, abs=0.1)


def test_a_cross_polar_channel_in_the_co_polar_ones_place(opened):
    samples = received(COUNT, RAIN, noise=(-300, -300))[:, :1] * [[0.1], [1]]
    content = rvp_of_pulses(samples + received(COUNT, [], seed=1), TURN, info={"iPolarization": 0})
    cube, warned = opened(content)
    assert "swaps the channels" in warned
    assert float(moments(cube).LDRH.median()) == pytest.approx(-20, abs=0.5)


@pytest.mark.parametrize("true", [0.8e-3, 1.25e-3, 2e-3])
def test_a_wrong_prt_gives_way_to_a_clock_of_milliseconds(true, opened):
    clock = START + true * np.arange(COUNT)
    cube, warned = opened(rvp_of_pulses(received(COUNT, RAIN, prt=true), TURN, clock=clock))
    assert "PRT of 1 ms, but the pulses' clock shows" in warned
    assert float(moments(cube).VRADH.mean()) == pytest.approx(5, abs=0.3)
    assert float(cube.prt) == pytest.approx(true, rel=4e-3)


def test_the_headers_can_be_trusted_instead(opened):
    clock, info = START + 2e-3 * np.arange(COUNT), {"fNoiseDBm": "-70 -70"}
    content = rvp_of_pulses(received(COUNT, RAIN), TURN, clock=clock, info=info)
    cube, warned = opened(content, trust_headers=True)
    assert not warned + opened(alternating("co_cross"), trust_headers=True)[1]
    np.testing.assert_allclose([cube.prt, cube.noise_power[0]], [1e-3, 1e-7], rtol=1e-5)


@pytest.mark.parametrize("stated", [1e-3, np.where(IS_H, 1.5e-3, 1e-3)])
def test_a_fine_clock_shows_a_stagger_and_its_order(stated, opened):
    true = np.where(IS_H, 1e-3, 1.5e-3)
    times, samples = np.cumsum(true) - true, received(COUNT, RAIN, prt=true, velocity=20)
    nano = np.rint(times * 1e9) + 2e6
    cube, warned = opened(rvp_of_pulses(samples, TURN, prt=stated, iNanoUTC=nano))
    assert "clock shows 1 and 1.5 ms" in warned
    assert float(moments(cube).VRADH.median()) == pytest.approx(20, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "clock",
    [
        lambda t: t * 1.015,
        lambda t: t // 0.064 * 0.064,
        lambda t: t // 0.0156 * 0.0156,
        lambda t: t + np.random.default_rng(0).exponential(4e-4, t.size),
        lambda t: t + 5 * (t > 0.25),
        lambda t: t + 0.01 * (t // 0.064),
        lambda t: 0 * t,
    ],
)
@pytest.mark.parametrize("prt", [1e-3, 0.7e-3])
def test_a_poor_clock_changes_no_prt(clock, prt, opened):
    times = clock(prt * np.arange(COUNT))
    for fine in ({}, {"iNanoUTC": times % 1 * 1e9 + 1e6}):
        content = rvp_of_pulses(received(COUNT, []), TURN, prt=prt, clock=START + times, **fine)
        cube, warned = opened(content)
        assert "which is taken" not in warned
        assert float(cube.prt) == pytest.approx(prt, rel=1e-4)


@pytest.mark.parametrize("error", [-10, -3, 3, 10])
@pytest.mark.parametrize("rain", [slice(0), slice(10, 40)])
def test_a_wrong_noise_gives_way_to_the_clear_gates(error, rain, opened):
    stated = {"fNoiseDBm": f"{NOISE_DBM[0] + error} {NOISE_DBM[1] + 1}"}
    content = rvp_of_pulses(received(COUNT, rain), TURN, info=stated)
    cube, warned = opened(content)
    assert "H's clear gates" in warned
    np.testing.assert_allclose(decibels(cube.noise_power), np.add(NOISE_DBM, [0, 1]), atol=0.25)
    cube, warned = opened(content, noise_db=-70)
    assert not warned
    np.testing.assert_allclose(decibels(cube.noise_power), -70, atol=1e-4)


@pytest.mark.parametrize(
    ("gain", "width", "channels"), [(1, 1.5, 1), (0.06, 1.5, 1), (1, 6, 1), (1, 30, 2)]
)
def test_echo_in_every_gate_is_not_taken_for_noise(gain, width, channels, opened):
    echo = received(COUNT, slice(None), width=width, noise=(-300, -300))
    samples = (gain * echo + received(COUNT, [], seed=1))[:, :channels]
    assert not opened(rvp_of_pulses(samples, TURN))[1]


def test_a_clock_that_wraps_at_midnight_runs_on(tmp_path):
    midnight, elapsed = START // 86400 * 86400, 86399.75 + 1e-3 * np.arange(2 * COUNT)
    paths = [tmp_path / "a", tmp_path / "b"]
    for path, own, start in zip(paths, np.split(elapsed, 2), (0, 8), strict=True):
        path.write_bytes(
            rvp_of_pulses(received(COUNT, []), TURN + start, clock=midnight + own % 86400)
        )
    seconds = rf.open_cube(paths).time.values.ravel().astype(float) / 1e9 - midnight
    np.testing.assert_allclose(seconds, elapsed.reshape(-1, 64).mean(axis=1), atol=2e-3)

    np.savez(tmp_path / "raw.npz", iq=np.ones((4, 3, 8), complex), time=[86398, 86399, 0, 1])
    time = {"variable": "time", "offset": midnight}
    layout = {"samples": "iq", "dims": ["azimuth", "range", "pulse"], "time": time, **RADAR}
    times = rf.open_cube(tmp_path / "raw.npz", layout=layout).time.values
    assert (times.astype("M8[s]").astype(int) - midnight).tolist() == [86398, 86399, 86400, 86401]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_an_empty_or_header_only_file_is_called_that(pack, tmp_path, cli):
    whole = rvp([Sweep()])
    contents = [
        (b"", "is empty"),
        (whole[: whole.index(b"rvp8PulseHdr")], "only headers"),
        (iwrf([Sweep()])[:1324], "only headers"),
        (radarkit([Sweep()])[:4096], "only headers"),
    ]
    (good := tmp_path / "good").write_bytes(whole)
    for content, message in contents:
        (path := tmp_path / "file").write_bytes(pack(content))
        for command in (
            ["info"],
            ["ingest", "-o", tmp_path / "x"],
            ["process", "-o", tmp_path / "y"],
        ):
            assert message in cli(command[0], path, *command[1:]).err
        with pytest.warns(UserWarning, match=f"file (has )?{message}"):
            assert rf.open_cube([path, good]).sizes["azimuth"] == 8
