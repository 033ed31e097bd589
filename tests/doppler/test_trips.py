"""Batch mode, split cuts and phase codes: echo from beyond the unambiguous range."""

import warnings

import numpy as np
import pytest
import xarray as xr
from builders import decibels, gate_cube, gaussian_iq, has_flag
from references import plain_doppler
from references.trains import (
    NYQUIST,
    PRT,
    TRIP,
    WAVELENGTH,
    echo,
    errors,
    ray,
    rms,
    sz_phases,
    two_trips,
    white,
)

import radarflow as rf
from radarflow import QualityFlag

EVEN = PRT * np.arange(64)
CODES = {"sz": sz_phases(), "random": np.random.default_rng(4).uniform(0, 2 * np.pi, 65)}


def winds(gates, seed):
    return np.random.default_rng(seed).uniform(-NYQUIST, NYQUIST, gates)


def coded(ratio, widths, code="sz", strong_trip=0, gates=1000, clutter=-200, **metadata):
    """The cube, and the velocities of the two trips. The weak one has an SNR of 20 dB."""
    truth, order = [winds(gates, 1), winds(gates, 2)], slice(None, None, 1 - 2 * strong_trip)
    trips = [
        echo(EVEN, v, w, snr, seed)
        for v, w, snr, seed in zip(
            truth, widths[::1][order], (20 + ratio, 20)[order], (3, 4), strict=True
        )
    ]
    trips[0] += echo(EVEN, np.zeros(gates), 0.28, clutter, seed=5)
    iq = two_trips(*trips, CODES[code])
    return ray(iq, transmit_phase=np.degrees(CODES[code][1:]), **metadata), truth


def by_trip(fields):
    gates = fields.sizes["range"] // 2
    return [fields.isel(range=slice(n * gates, (n + 1) * gates)) for n in range(2)]


@pytest.mark.slow
@pytest.mark.parametrize("strong_trip", [0, 1])
@pytest.mark.parametrize(
    ("ratio", "widths"), [(5, (2, 3)), (20, (4, 4)), (35, (2, 2)), (35, (4, 4))]
)
def test_sz_recovers_the_weak_trip_better_than_the_plain_notch(ratio, widths, strong_trip):
    cube, truth = coded(ratio, widths, strong_trip=strong_trip)
    fields = rf.estimate_moments(cube)
    np.testing.assert_allclose(fields.range[1000:], cube.range + TRIP)
    strong, weak = by_trip(fields)[:: 1 - 2 * strong_trip]
    phases = (CODES["sz"][1:], CODES["sz"][:-1])[:: 1 - 2 * strong_trip]
    notched = plain_doppler.sz_notch(
        cube.iq.values * np.exp(-1j * phases[0]), np.exp(1j * (phases[0] - phases[1]))
    )
    own, plain = (
        errors(v, truth[1 - strong_trip], NYQUIST) for v in (weak.VRADH, -2 * NYQUIST * notched)
    )
    assert np.isfinite(own).mean() > 0.9
    assert rms(own) < min(1.6, rms(plain))
    assert rms(errors(strong.VRADH, truth[strong_trip], NYQUIST)) < 0.9
    assert abs(decibels(float(weak.signal_power.mean()) / 100)) < 0.6
    assert abs(decibels(float(strong.signal_power.mean())) - 20 - ratio) < 0.4
    assert float(strong.WRADH.mean()) == pytest.approx(widths[0], abs=0.3)


def test_random_phase_recovers_both_trips():
    cube, truth = coded(25, (2, 2), "random", noise_power=None)
    for trip, velocity in zip(by_trip(rf.estimate_moments(cube)), truth, strict=True):
        assert trip.VRADH.notnull().mean() > 0.9
        assert rms(errors(trip.VRADH, velocity, NYQUIST)) < 1.6


@pytest.mark.parametrize("strong_trip", [0, 1])
def test_both_trips_under_clutter_in_the_first(strong_trip):
    cube, truth = coded(15, (2, 2), strong_trip=strong_trip, gates=400, clutter=60)
    trips = by_trip(rf.estimate_moments(cube, clutter="regression"))
    assert has_flag(trips[0], QualityFlag.CLUTTER_FILTERED).mean() > 0.95
    for trip, velocity in zip(trips, truth, strict=True):
        assert trip.VRADH.notnull().mean() > 0.85
        assert rms(errors(trip.VRADH, velocity, NYQUIST)) < 1.6


@pytest.mark.parametrize(("ratio", "width"), [(55, 2), (35, 7), (45, 5), (35, 5.5)])
def test_what_cannot_be_recovered_is_censored(ratio, width):
    cube, truth = coded(ratio, (width, 3))
    weak = by_trip(rf.estimate_moments(cube))[1]
    assert np.mean(abs(errors(weak.VRADH, truth[1], NYQUIST)) > 6) < 0.02
    assert (weak.VRADH.notnull() | has_flag(weak, QualityFlag.OVERLAID)).mean() > 0.99


@pytest.mark.parametrize("width", [1, 4, 7])
@pytest.mark.parametrize("trip", [0, 1])
def test_one_trip_paints_nothing_into_the_other(trip, width):
    alone = echo(EVEN, winds(1000, 1), width, np.linspace(5, 55, 1000))
    iq = two_trips(*(alone, 0)[:: 1 - 2 * trip], CODES["sz"])
    trips = by_trip(rf.estimate_moments(ray(iq, transmit_phase=np.degrees(CODES["sz"][1:]))))
    assert trips[trip].VRADH.notnull().mean() > 0.98
    assert trips[1 - trip].signal_power.notnull().mean() < 0.01


@pytest.mark.parametrize("stated", [1, None])
def test_samples_that_are_cohered_already(stated):
    cube, _ = coded(15, (2, 2), gates=100)
    iq = cube.iq * np.exp(-1j * CODES["sz"][1:])
    radar = {"wavelength": WAVELENGTH, "prt": PRT, "noise_power": 1, "cohered": stated}
    cohered = rf.make_cube(iq, transmit_phase=cube.transmit_phase, **radar)
    np.testing.assert_allclose(
        rf.estimate_moments(cohered).VRADH, rf.estimate_moments(cube).VRADH, atol=0.02
    )


def test_each_trip_has_its_own_polarimetry():
    gains = 10 ** (-np.array([1, 3]) / 20) * np.exp(1j * np.radians([20, 100]))
    trips = [echo(EVEN, winds(500, n), 2, snr, n) for n, snr in ((1, 35), (2, 25))]
    both = [
        two_trips(*(t * g for t, g in zip(trips, gain, strict=True)), CODES["sz"])
        for gain in ((1, 1), gains)
    ]
    fields = rf.estimate_moments(ray(np.stack(both, 1), transmit_phase=np.degrees(CODES["sz"][1:])))
    for trip, expected in zip(by_trip(fields), ((1, 20, 1), (3, 100, 1)), strict=True):
        found = [trip[name].median() for name in ("ZDR", "PHIDP", "RHOHV")]
        np.testing.assert_allclose(found, expected, rtol=0.03)


def three_trips():
    """SNR and velocity over 300 gates: a cell in each trip, and two that overlay others."""
    snr, velocity = np.full(300, -200.0), np.zeros(300)
    for gates, level, wind in (
        (10, 30, 5),
        (130, 25, -12),
        (250, 25, 18),
        (70, 40, 9),
        (170, 18, -7),
        (85, 25, 3),
        (285, 25, -3),
    ):
        snr[gates : gates + 10], velocity[gates : gates + 10] = level, wind
    return TRIP * (np.arange(300) + 0.5) / 100, snr, velocity


def folded_dwell(velocity, snr, pulses, seed):
    iq = echo(PRT * np.arange(pulses), velocity, 2, snr, seed).reshape(3, 100, -1).sum(axis=0)
    return np.pad(iq, ((0, 200), (0, 0)), constant_values=np.nan)


def check_placed(fields, snr, velocity):
    has_echo = snr > 0
    assert (fields.signal_power.notnull() == has_echo).mean() > 0.99
    for first in (10, 130, 250, 70):
        assert abs(fields.VRADH[first : first + 10] - velocity[first]).mean() < 1
    assert fields.VRADH[~has_echo].isnull().all()
    assert fields.VRADH[170:180].isnull().all()
    assert has_flag(fields, QualityFlag.OVERLAID)[170:180].all()
    assert not (abs(fields.VRADH - velocity) > 4).any()


@pytest.mark.parametrize("noise_power", [1, None])
@pytest.mark.parametrize("long_first", [True, False])
def test_batch_puts_each_velocity_in_its_trip(long_first, noise_power):
    ranges, snr, velocity = three_trips()
    blocks = [echo(3.1 * PRT * np.arange(12), velocity, 2, snr), folded_dwell(velocity, snr, 48, 2)]
    steps = [np.full(12, 3.1 * PRT), np.full(48, PRT)]
    iq, steps = (np.concatenate(both[:: 2 * long_first - 1], axis=-1) for both in (blocks, steps))
    cube = ray(iq, ranges, pulse_time=np.cumsum(steps) - steps, noise_power=noise_power)
    fields = rf.estimate_moments(cube)
    check_placed(fields, snr, velocity)
    assert (fields.prt_mode, float(fields.nyquist_velocity)) == ("batch", pytest.approx(NYQUIST))


@pytest.mark.slow
def test_split_cuts_through_parts(tmp_path, monkeypatch):
    ranges, snr, velocity = three_trips()
    long, short = (
        echo(3.1 * PRT * np.arange(48), velocity, 2, snr),
        folded_dwell(velocity, snr, 48, 2),
    )
    iq = np.stack([long, short] * 3)[:, None] + white(6, 4, 300, 48)
    coords = {
        "elevation": np.repeat([0.5, 1.5, 2.5], 2),
        "azimuth": np.arange(4.0),
        "range": ranges,
    }
    prt = xr.DataArray([3.1 * PRT, PRT] * 3, dims="elevation")
    cube = rf.make_cube(
        xr.DataArray(iq, coords, (*coords, "pulse")), wavelength=WAVELENGTH, prt=prt, noise_power=1
    )
    fields = rf.estimate_moments(cube)
    check_placed(fields.isel(elevation=3, azimuth=2), snr, velocity)
    np.testing.assert_array_equal(fields.signal_power[1], fields.signal_power[0])
    assert rf.estimate_moments(cube, unfold=False).VRADH[1, :, 130:140].isnull().all()
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 300_000)
    monkeypatch.setattr("radarflow.pipeline._runner._planning.PART_CELLS", 1200)
    rf.write_cube(cube, tmp_path / "cube")
    xr.testing.assert_equal(rf.process(tmp_path / "cube", tmp_path / "fields").compute(), fields)


@pytest.mark.slow
@pytest.mark.parametrize("dim", ["elevation", "sweep"])
def test_one_surveillance_cut_serves_two_doppler_cuts(dim, tmp_path, monkeypatch):
    ranges, snr, velocity = three_trips()
    long = echo(3.1 * PRT * np.arange(48), velocity, 2, snr)
    iq = np.stack([long, *(folded_dwell(velocity, snr, 48, seed) for seed in (2, 3))])
    coords = {"elevation": (dim, [0.5] * 3), "azimuth": np.arange(4.0), "range": ranges}
    iq = xr.DataArray(
        iq[:, None] + white(3, 4, 300, 48), coords, (dim, "azimuth", "range", "pulse")
    )
    prt = xr.DataArray([3.1 * PRT, PRT, PRT], dims=dim)
    cube = rf.make_cube(iq, wavelength=WAVELENGTH, prt=prt, noise_power=1)
    fields = rf.estimate_moments(cube)
    check_placed(fields.isel({dim: 2, "azimuth": 1}), snr, velocity)
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 300_000)
    monkeypatch.setattr("radarflow.pipeline._runner._planning.PART_CELLS", 1200)
    rf.write_cube(cube, tmp_path / "cube")
    xr.testing.assert_equal(rf.process(tmp_path / "cube", tmp_path / "fields").compute(), fields)


@pytest.mark.parametrize(
    "train",
    [
        {"transmit_phase": np.degrees(CODES["sz"][1:])},
        {"transmit_phase": np.degrees(CODES["random"][1:]), "cohered": 0},
        {"pulse_time": PRT * np.append(0, np.cumsum(np.repeat([3, 1], [8, 55])))},
    ],
)
def test_an_offset_is_no_echo_on_any_train(train):
    fields = rf.estimate_moments(ray(np.full((200, 64), 3 + 1j), **train))
    assert fields.signal_power.notnull().mean() < 0.01
    assert has_flag(fields, QualityFlag.DC_REMOVED)[:200].all()


@pytest.mark.parametrize("scheme", ["sz", "random_phase"])
@pytest.mark.parametrize(
    ("factor", "cure"),
    [(-1, "sign; negate it$"), (np.pi / 180, "radians; give"), (-np.pi / 180, "radians, with")],
)
def test_phases_in_the_wrong_sense_or_unit_are_named(scheme, factor, cure):
    phases = rf.simulate.pulse_train(scheme, prt=4e-4, pulses=64)["transmit_phase"]
    rain = gaussian_iq(100, 64, 30, 0.1, 0.05, noise=0) * (np.arange(100) % 5 == 0)[:, None]
    iq = rain * np.exp(1j * np.radians(phases)) + white(100, 64, seed=3)
    with warnings.catch_warnings(action="error"):
        rf.estimate_moments(gate_cube(iq, transmit_phase=phases))
    with pytest.warns(UserWarning, match=cure):
        rf.estimate_moments(gate_cube(iq, transmit_phase=factor * phases))
