import numpy as np
import pytest
import xarray as xr
from builders import has_flag
from references.signals import white
from references.trains import NYQUIST, PRT, WAVELENGTH, echo, errors

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow


def sweep(azimuth, prts, velocity):
    rays = [
        echo(prt * np.arange(32), np.full(20, v), 2, 20, n)
        for n, (prt, v) in enumerate(zip(prts, velocity, strict=True))
    ]
    iq = xr.DataArray(
        rays + white(len(rays), 20, 32),
        {"azimuth": azimuth, "range": 1e3 * np.arange(1, 21)},
        ("azimuth", "range", "pulse"),
    )
    return rf.make_cube(iq, wavelength=WAVELENGTH, prt=prts, noise_power=1)


@pytest.mark.parametrize(
    ("pattern", "folds"), [((1, 1.5), 2), ((4 / 3, 1), 3), ((1, 1, 1.25, 1.25), 4)]
)
def test_rays_unfold_one_another_whatever_the_parts(pattern, folds, tmp_path, monkeypatch):
    azimuth = np.arange(360.0)
    truth = 0.9 * folds * NYQUIST * np.sin(np.radians(azimuth + 70))
    cube = sweep(azimuth, PRT * np.resize(pattern, 360), truth)
    fields = rf.estimate_moments(cube, method="pulse_pair")
    assert np.mean(abs(fields.VRADH - truth[:, None]) < 4) > 0.998
    assert (fields.prt_mode, float(fields.nyquist_velocity)) == (
        "dual",
        pytest.approx(folds * NYQUIST),
    )
    xr.testing.assert_equal(
        rf.estimate_moments(cube.chunk(azimuth=7, range=9), method="pulse_pair").compute(), fields
    )
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 300_000)
    rf.write_cube(cube, tmp_path / "cube")
    product = rf.process(
        tmp_path / "cube", tmp_path / "fields", {"moments": {"method": "pulse_pair"}}
    )
    xr.testing.assert_equal(product.compute(), fields)


def test_two_sectors_at_two_prts_are_no_dual_prf():
    fields = rf.estimate_moments(sweep(np.arange(8.0), PRT * np.repeat([1, 1.5], 4), np.full(8, 5)))
    assert fields.nyquist_velocity.dims == ("azimuth",)


@pytest.mark.parametrize("folds", [2, 3])
def test_the_typhoons_winds(data, folds):
    scene = (
        rf.simulate.read_scene(*(data / "typhoon").glob("*.nc"))
        .squeeze()
        .isel(range=slice(0, None, 3))
    )
    prt = 0.053 / (4 * 72 / folds) * np.resize([1, 1 + 1 / folds], scene.sizes["azimuth"])
    cube = rf.simulate.simulate_cube(scene, wavelength=0.053, prt=prt, pulses=32, dbz_offset=-45)
    fields = rf.estimate_moments(cube, method="pulse_pair").compute()
    is_seen = (scene.VRADH.notnull() & (fields.SNRH > 5)).transpose(*fields.VRADH.dims).values
    wrong = ~(abs(errors(fields.VRADH, scene.VRADH.transpose(*fields.VRADH.dims).values, 72)) < 12)
    assert is_seen.sum() > 30_000
    assert wrong[is_seen].mean() < 0.01
    assert 0 < has_flag(fields, QualityFlag.VELOCITY_MENDED).values[is_seen].mean() < 0.1


ONE_ODD = np.where(np.arange(36) == 7, 1.1, np.resize([1, 4 / 3], 36))


@pytest.mark.parametrize("pattern", [(1, 1.25, 1.5), np.repeat([1, 4 / 3], 3), ONE_ODD])
def test_three_prts_longer_turns_and_an_odd_ray_unfold(pattern):
    cube = sweep(np.arange(36.0), PRT * np.resize(pattern, 36), np.full(36, 2.2 * NYQUIST))
    assert np.mean(abs(rf.estimate_moments(cube).VRADH - 2.2 * NYQUIST) < 3) > 0.99


def test_several_rhis_unfold_along_elevation():
    cube = sweep(np.arange(20.0), PRT * np.resize([1, 4 / 3], 20), np.full(20, 2.2 * NYQUIST))
    rhis = cube.rename(azimuth="elevation").expand_dims(azimuth=[10.0, 20.0])
    assert (abs(rf.estimate_moments(rhis).VRADH - 2.2 * NYQUIST) < 3).all()


def test_prts_in_no_pattern_are_warned_of():
    cube = sweep(np.arange(48.0), PRT * np.resize(np.repeat([1, 1.5], 6), 48), np.full(48, 5))
    with pytest.warns(UserWarning, match="no pattern that allows dual-PRF dealiasing"):
        rf.estimate_moments(cube)
