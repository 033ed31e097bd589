"""Gates that are finer than the pulse."""

import numpy as np
import pytest
import xarray as xr
from builders import decibels, white
from references.dish_scenes import dish_cube, errors_of, ground, rain

import radarflow as rf

POOLED = {"method": "pulse_pair", "range_average": 5}


def blurred(samples, pulse):
    """Along range, with the shape of a pulse."""
    pulse, gates = np.array(pulse) / np.linalg.norm(pulse), samples.shape[2] - len(pulse) + 1
    return sum(weight * samples[:, :, n : n + gates] for n, weight in enumerate(pulse))


def fine_cube(snr_db, pulse=(1,) * 5, pulses=32, **metadata):
    slabs = rain((12, 299 + len(pulse)), pulses, 0, 8, 2)
    return dish_cube(blurred(slabs, pulse) * 10 ** (np.array(snr_db)[..., None] / 20), **metadata)


def gains(cube, snr_db, gates=slice(None), **options):
    """The RMS errors with whiten over those without, and its bias in dB."""
    plain, whitened = (
        rf.estimate_moments(cube, **POOLED | options, whiten=whiten).isel(range=gates)
        for whiten in (False, True)
    )
    before, after = (errors_of(fields, snr_db, 8, 2) for fields in (plain, whitened))
    ratios = {n: np.sqrt(np.nanmean(after[n] ** 2) / np.nanmean(before[n] ** 2)) for n in before}
    return ratios, float(decibels(whitened.signal_power.mean() / plain.signal_power.mean()))


@pytest.mark.parametrize("pulse", [(1,) * 5, np.exp(0.7j * np.arange(5))])
@pytest.mark.parametrize("snr_db", [25, 45])
def test_strong_echo_scatters_less(pulse, snr_db):
    ratios, bias = gains(fine_cube(snr_db, pulse), snr_db)
    assert max(ratios[name] for name in ("power", "VRADH", "ZDR", "PHIDP")) < 0.72
    assert abs(bias) < 0.2


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [-1, 4, 9, 15])
@pytest.mark.parametrize("method", ["pulse_pair", "auto"])
def test_weak_echo_is_no_worse(snr_db, method):
    cube = fine_cube(np.where(np.arange(300) < 100, 30, snr_db))
    ratios, bias = gains(cube, snr_db, slice(115, None), method=method)
    assert max(ratios[name] for name in ("power", "VRADH", "WRADH", "ZDR", "PHIDP")) < 1.03
    assert ratios["RHOHV"] < 1.1
    assert abs(bias) < 0.2


@pytest.mark.parametrize("count", [4, 5])
def test_independent_gates_are_no_worse(count):
    ratios, bias = gains(fine_cube(20, (1,)), 20, range_average=count)
    assert max(ratios.values()) < 1.03
    assert abs(bias) < 0.05


@pytest.mark.parametrize("noise", [1, None])
def test_the_correlations_of_echo_and_of_noise_are_learnt(noise):
    cube = fine_cube(np.where(np.arange(300) < 130, 25, -np.inf), noise_power=noise)
    receiver = blurred(white(2, 12, 301, 32, seed=9), (1, 1))
    cube["iq"] += receiver - white(*receiver.shape, seed=5000)
    fields = rf.estimate_moments(cube, whiten=True, **POOLED)
    np.testing.assert_allclose(fields.range_correlation, [1, 0.8, 0.6, 0.4, 0.2], atol=0.04)
    np.testing.assert_allclose(fields.noise_range_correlation, [1, 0.5, 0, 0, 0], atol=0.02)
    assert abs(decibels(fields.signal_power[:, :120].mean()) - 25) < 0.2
    assert fields.VRADH[:, 150:].notnull().mean() < 0.003


def test_filtered_gates_are_averaged_plainly():
    cube = fine_cube(25, pulses=64)
    cube["iq"][:, :, :100] += blurred(ground((12, 104), 64, 65), (1,) * 5)
    ratios, bias = gains(cube, 25, slice(90), clutter="regression")
    assert max(ratios.values()) < 1.03
    assert abs(bias) < 0.1
    assert gains(cube, 25, slice(120, None), clutter="regression")[0]["power"] < 0.72


def test_it_is_learnt_once_for_a_volume(tmp_path, monkeypatch, no_compute):
    cube, recipe = fine_cube(25), {"moments": POOLED | {"whiten": True}}
    expected = rf.estimate_moments(cube, **recipe["moments"])
    with no_compute():
        lazy = cube.assign(iq=cube.iq.chunk(azimuth=5)).radarflow.apply_recipe(recipe)
    xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-4)
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 400_000)
    rf.write_cube(cube.assign_coords(elevation=0.5), tmp_path / "cube")
    product = rf.process(tmp_path / "cube", tmp_path / "fields", recipe)
    xr.testing.assert_allclose(product.drop_vars("elevation").compute(), expected, rtol=1e-4)
    site = {
        "latitude": 50,
        "longitude": 7,
        "altitude": 90,
        "time": np.datetime64("2024-05-01", "ns"),
    }
    assert rf.to_datatree(product.assign_coords(site))["sweep_0"].DBZH.shape == (12, 300)


@pytest.mark.parametrize("count", [1, 33])
def test_it_needs_a_pool(count):
    with pytest.raises(rf.SettingsError, match="needs a range_average of 2 to 32"):
        rf.estimate_moments(fine_cube(20), range_average=count, whiten=True)
