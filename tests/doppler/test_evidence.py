"""A guess needs evidence, and a repair does no harm."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, decibels, gate_cube, gaussian_iq, has_flag, white
from references.trains import NYQUIST, PRT, TRIP, WAVELENGTH, echo, sz_phases
from references.weather_rays import Weather

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

RADAR_S = {"wavelength": WAVELENGTH, "noise_power": 1}
ONE_PRT = PRT * np.arange(64)


def rays_at(azimuth, elevation, seconds, velocity):
    """Rays along time, at two PRTs that take turns."""
    prts = PRT * np.resize([1, 1.5], len(azimuth))
    iq = [
        echo(prt * np.arange(32), np.full(20, v), 1, 20, seed)
        for seed, (prt, v) in enumerate(zip(prts, velocity, strict=True))
    ]
    coords = {
        "time": np.datetime64("2024-05-01", "ms") + (1000 * seconds).astype(int),
        "azimuth": ("time", azimuth),
        "elevation": ("time", elevation),
    }
    iq = xr.DataArray(iq + white(len(iq), 20, 32), coords, ("time", "range", "pulse"))
    return rf.make_cube(iq, prt=xr.DataArray(prts, dims="time"), **RADAR_S)


STEPS = np.arange(24.0)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "pace", "is_dual"),
    [
        (STEPS, 1 + 0 * STEPS, 0.1, True),
        (15 * STEPS, 1 + 0 * STEPS, 0.1, True),
        (0 * STEPS, STEPS / 5, 0.1, True),
        (0 * STEPS, 90 + 0 * STEPS, 2, True),
        (0 * STEPS, 90 + 0 * STEPS, 600, False),
        (np.resize([0.0, 0, 90], 24), np.resize([90.0, 75, 75], 24), 5, False),
        (90 * STEPS % 360, 75 + 0 * STEPS, 5, False),
    ],
    ids=["ppi", "coarse", "rhi", "vertical", "slow", "three beams", "four beams"],
)
def test_rays_unfold_one_another_only_if_they_see_the_same_air(azimuth, elevation, pace, is_dual):
    truth = np.full(24, 1.5 * NYQUIST) if is_dual else np.random.default_rng(0).uniform(-15, 15, 24)
    fields = rf.estimate_moments(rays_at(azimuth, elevation, pace * STEPS, truth))
    assert (abs(fields.VRADH - truth[:, None]) < 2).mean() > 0.99
    assert ("prt_mode" in fields) == is_dual


def split_cut(**coords):
    weather = Weather("split_cut", "H only", 1, has_far_cell=True)
    return weather, weather.cube().assign_coords(coords)


def times(*starts):
    seconds = np.add.outer(starts, np.arange(4))
    return ("elevation", "azimuth"), np.datetime64("2024-05-01", "ns") + seconds * 10**9


@pytest.mark.parametrize(
    ("coords", "is_merged"),
    [
        ({"elevation": [0.48, 0.55], "time": times(0, 20)}, True),
        ({"ray_azimuth": (("elevation", "azimuth"), np.add.outer([0, 2], [0, 4, 8, 12]))}, True),
        ({"elevation": [0.5, 0.9]}, False),
        ({"time": times(0, 900)}, False),
        ({"ray_azimuth": (("elevation", "azimuth"), np.add.outer([0, 90], np.arange(4)))}, False),
    ],
    ids=["jitter", "interleaved", "another tilt", "much later", "another sector"],
)
def test_sweeps_are_a_split_cut_only_if_they_see_the_same_air(coords, is_merged):
    weather, cube = split_cut(**coords)
    short = rf.estimate_moments(cube).isel(elevation=1)
    assert (abs(short.VRADH[:, 8:20] - weather.velocity[8]) < 2).all()
    assert short.DBZH[:, 172:180].notnull().all() == is_merged


def test_the_tilts_of_a_fine_scan_are_no_split_cuts():
    cube = split_cut()[1].isel(elevation=[0, 1] * 3).assign_coords(elevation=0.1 * np.arange(6))
    assert rf.estimate_moments(cube).DBZH[1::2, :, 172:180].isnull().all()


def test_min_sqi_leaves_a_surveillance_cut_its_power():
    weather = Weather("split_cut", "H only")
    weather.width = 5.0
    long, short = (
        rf.estimate_moments(weather.cube(), min_sqi=0.4)
        .isel(range=slice(8, 48))
        .groupby(xr.DataArray([0, 1], dims="elevation"))
    )
    assert short[1].VRADH.notnull().all()
    assert long[1].DBZH.notnull().all()
    assert has_flag(long[1], QualityFlag.NO_VELOCITY).mean() > 0.8


@pytest.mark.parametrize("offsets", [(0, 8 - 6j), (3j, 0), (2, -1 + 1j)])
@pytest.mark.parametrize("joint", [60, 200, 340])
def test_each_stretch_of_a_ray_loses_its_own_offset(offsets, joint):
    iq = white(400, 64) + np.where(np.arange(400) < joint, *offsets)[:, None]
    fields = rf.estimate_moments(gate_cube(iq, noise_power=1))
    assert fields.signal_power.notnull().mean() < 0.01
    has_none = np.where(np.arange(400) < joint, *offsets) == 0
    assert (has_flag(fields, QualityFlag.DC_REMOVED) != has_none).mean() > 0.99


@pytest.mark.parametrize("hit", [[0], [1], [0, 1]], ids=["H", "V", "both"])
@pytest.mark.parametrize("width", [0.04, 0.15])
def test_pulses_that_are_hit_in_either_channel_keep_the_correlation(hit, width):
    h, other = (gaussian_iq(1000, 32, 1e3, 0.2, width, 0, seed) for seed in (1, 2))
    clean = np.stack([h, (0.99 * h + 0.141 * other) * 0.8j], 1) + white(1000, 2, 32, seed=7)
    iq = clean.copy()
    iq[:, hit, 5:25:7] += 1e5 * white(1000, len(hit), 3, seed=8)
    labels = {"coords": {"polarization": ["H", "V"]}, "dims": ("range", "polarization", "pulse")}
    found, expected = (
        rf.estimate_moments(rf.make_cube(xr.DataArray(samples, **labels), noise_power=1, **RADAR))
        for samples in (iq, clean)
    )
    assert abs((found.RHOHV - expected.RHOHV).mean()) < 0.002
    assert abs((found.ZDR - expected.ZDR).mean()) < 0.03


@pytest.mark.parametrize("is_sz", [True, False])
@pytest.mark.parametrize(("degrees", "width", "snr"), [(1, 2, 40), (1, 4, 55), (3, 4, 40)])
def test_phase_noise_paints_no_weak_trip(is_sz, degrees, width, snr):
    rng = np.random.default_rng(0)
    phases = np.tile(sz_phases()[1:], (8, 1)) if is_sz else rng.uniform(0, 2 * np.pi, (8, 64))
    sent = np.exp(1j * (phases + np.radians(rng.normal(0, degrees, (8, 64)))))
    iq = echo(ONE_PRT, np.full(400, 5.0), width, snr).reshape(8, 50, 64) * sent[:, None]
    coords = {"range": TRIP * (np.arange(50) + 0.5) / 50}
    cube = rf.make_cube(
        xr.DataArray(iq + white(8, 50, 64, seed=5), coords, ("azimuth", "range", "pulse")),
        prt=PRT,
        cohered=0,
        transmit_phase=xr.DataArray(np.degrees(phases), dims=("azimuth", "pulse")),
        **RADAR_S,
    )
    fields = rf.estimate_moments(cube)
    assert fields.VRADH[:, :50].notnull().mean() > 0.98
    assert fields.signal_power[:, 50:].notnull().mean() < 0.03


def test_gates_that_a_blind_range_cuts_short_are_flagged():
    iq = white(200, 16)
    iq[:20] = 0
    gates = rf.compress_pulses(
        gate_cube(iq, noise_power=1), replica=np.exp(0.1j * np.arange(12) ** 2)
    )
    is_flagged = has_flag(rf.estimate_moments(gates), QualityFlag.PARTIAL_ECHO)
    assert np.flatnonzero(is_flagged).tolist() == list(range(20))


def filled_sweep(width, snr_db, is_dual, clear_rays, pulses=32):
    """Rain fills each ray but the last ``clear_rays``. V's noise is 2, and H's 1."""
    h, other = (gaussian_iq(3600, pulses, 1, 0.1, width, 0, seed) for seed in (1, 2))
    rain = np.stack([h, 0.99 * h + 0.141 * other]).reshape(2, 12, 300, pulses)
    rain *= 10 ** (np.linspace(snr_db + 8, snr_db, 300)[:, None] / 20)
    rain[:, 12 - clear_rays :] = 0
    iq = (rain + white(2, 12, 300, pulses, seed=3)) * np.sqrt([1, 2])[:, None, None, None]
    iq = xr.DataArray(
        iq, {"polarization": ["H", "V"]}, ("polarization", "azimuth", "range", "pulse")
    )
    return rf.make_cube(iq if is_dual else iq.isel(polarization=0, drop=True), **RADAR)


@pytest.mark.parametrize("width", [0.06, 0.14, 0.19, 0.25])
@pytest.mark.parametrize("snr_db", [6, 18, 40])
@pytest.mark.parametrize(("is_dual", "clear_rays"), [(False, 0), (False, 2), (True, 0), (True, 2)])
def test_the_noise_under_rain_is_right_or_flagged(width, snr_db, is_dual, clear_rays):
    fields = rf.estimate_moments(filled_sweep(width, snr_db, is_dual, clear_rays))
    is_flagged = has_flag(fields, QualityFlag.NOISE_UNCERTAIN).any("range")
    assert ((abs(decibels(fields.noise_power)) < 1.5) | is_flagged).mean() > 0.9
    if clear_rays or (is_dual and snr_db < 20 and width < 0.2) or (width < 0.1 and snr_db < 20):
        assert not is_flagged.any()
        assert fields.VRADH[:10].notnull().mean() > 0.97
    if is_dual:
        assert float(fields.RHOHV[:10].median()) == pytest.approx(0.99, abs=0.025)


def test_each_sweep_has_its_own_noise_whatever_the_parts(tmp_path, monkeypatch):
    sweep = filled_sweep(0.19, 25, False, 2)
    cube = sweep.assign(iq=sweep.iq * xr.DataArray(np.float32([1, 10]), dims="elevation"))
    fields = rf.estimate_moments(cube)
    np.testing.assert_allclose(
        decibels(fields.noise_power), np.repeat([[0], [20]], 12, 1), atol=0.3
    )
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 200_000)
    rf.write_cube(cube, tmp_path / "cube")
    xr.testing.assert_equal(rf.process(tmp_path / "cube", tmp_path / "fields").compute(), fields)


def test_the_fitted_spectrum_is_of_the_samples_as_they_are_prepared():
    phases = np.arange(64) * 100.0 % 360
    iq = gaussian_iq(200, 64, 100, 7 / CYCLE, 2 / CYCLE) * np.exp(1j * np.radians(phases))
    iq[:, 9] += 1e4 * white(200, seed=4)
    cube = gate_cube(iq, noise_power=1, doppler_sign=1, transmit_phase=phases, cohered=0)
    spectra = rf.doppler.fitted_spectrum(cube).mean("range")
    assert float(spectra.observed.idxmax()) == pytest.approx(7, abs=1)
    assert abs(decibels(spectra.observed / spectra.fitted)).max() < 2.5
