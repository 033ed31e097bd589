import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, SMALL_ARRAY, decibels, folded, small_scene

import radarflow as rf
from radarflow.simulate import read_scene, simulate_cube, storm_scene


def uniform(gates, power, velocity, width):
    fields = {"signal_power": power, "VRADH": velocity, "WRADH": width}
    return xr.Dataset(fields).expand_dims(range=1.0 + np.arange(gates))


@pytest.mark.slow
@pytest.mark.parametrize("width", [0, 0.002, 0.03, 0.2])
@pytest.mark.parametrize("sign", [-1, 1])
def test_covariance_is_gaussian_at_every_lag(width, sign):
    scene = uniform(40_000, 4.0, 0.1 * CYCLE, width * CYCLE)
    iq = simulate_cube(scene, **RADAR, pulses=48, noise_power=0.5, doppler_sign=sign).iq.values
    lags = np.arange(48)[:, None] - np.arange(48)
    theory = 4 * np.exp(sign * 0.2j * np.pi * lags - 2 * (np.pi * width * lags) ** 2)
    # The sampling error of each entry is 0.0225.
    np.testing.assert_allclose(iq.T @ iq.conj() / len(iq), theory + 0.5 * np.eye(48), atol=0.09)
    assert abs(np.mean(iq[1:] * iq[:-1].conj())) < 0.09


def test_an_array_sees_a_plane_wave():
    scene = uniform(1, 1.0, 0.0, 1.0).expand_dims(elevation=[25.0])
    cube = simulate_cube(
        scene, **RADAR, pulses=4, noise_power=0, element_position=SMALL_ARRAY, boresight=5
    )
    wave = np.exp(-2j * np.pi * SMALL_ARRAY * np.sin(np.radians(20)) / RADAR["wavelength"])
    np.testing.assert_allclose((cube.iq / cube.iq.isel(element=0))[0, :, 0], wave, atol=1e-5)


@pytest.mark.parametrize("array", [None, SMALL_ARRAY])
def test_only_the_seed_changes_the_samples(array, no_compute):
    scene, options = small_scene(), RADAR | {"pulses": 7, "element_position": array}
    with no_compute():
        cube = simulate_cube(scene, **options)
        shuffled = simulate_cube(scene.transpose("range", ...).chunk(3), **options)
    assert shuffled.iq.data.npartitions > 1
    xr.testing.assert_identical(shuffled.compute(), cube.compute())
    assert not np.any(simulate_cube(scene, **options, seed=1).iq == cube.iq)


def test_a_scene_in_dbz_comes_back_through_an_array():
    scene = storm_scene(np.arange(0.25, 30, 0.5), [45], np.arange(18e3, 23e3, 50))
    cube = simulate_cube(
        scene, **RADAR, pulses=32, element_position=0.016 * np.arange(96), dbz_offset=-15
    )
    fields = rf.estimate_moments(rf.beamform(cube, scene.elevation))
    core = scene.DBZH > 40
    assert abs(decibels((10 ** ((fields.DBZH - scene.DBZH) / 10)).where(core).mean())) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pse", "pulse_pair"])
def test_the_typhoon_comes_back_folded(data, method):
    scene = read_scene(*(data / "typhoon").glob("*.nc")).isel(azimuth=slice(None, None, 4))
    with xr.open_dataset(data / "typhoon" / "velocity.nc") as original:
        np.testing.assert_array_equal(scene.VRADH[0], original.VEL[::4])
    cube = simulate_cube(scene, wavelength=0.056, prt=5.6e-4, pulses=64, dbz_offset=-45)
    fields = rf.estimate_moments(cube, method=method).compute()
    strong = (fields.SNRH > 15) & (scene.WRADH > 1)
    assert (strong & (abs(scene.VRADH) > 25)).sum() > 5000
    assert abs(fields.VRADH).max() <= 25
    assert abs(folded(fields.VRADH - scene.VRADH, 25)).where(strong).quantile(0.95) < 1.2
    assert abs((fields.WRADH - scene.WRADH).where(strong).median()) < 0.2
    assert abs(decibels((10 ** ((fields.DBZH - scene.DBZH) / 10)).where(strong).mean())) < 0.1
    assert fields.DBZH.notnull().where(scene.DBZH.isnull()).mean() < 1e-3


def test_bad_scenes_are_refused(tmp_path):
    with pytest.raises(rf.DataError, match="no WRADH"):
        simulate_cube(small_scene().drop_vars("WRADH"), **RADAR, pulses=4)
    with pytest.raises(rf.DataError, match="dbz_offset"):
        simulate_cube(small_scene().rename(signal_power="DBZH"), **RADAR, pulses=4)
    small_scene().to_netcdf(tmp_path / "plain.nc")
    with pytest.raises(rf.DataError, match="CfRadial"):
        read_scene(tmp_path / "plain.nc")


def test_gain_errors_and_clutter_have_the_stated_sizes():
    empty = xr.Dataset({"signal_power": 0.0, "VRADH": 0.0, "WRADH": 1.0})
    scene = empty.expand_dims(elevation=[10.0], range=np.arange(1.0, 201))
    array = {"element_position": 0.016 * np.arange(400), "gain_errors": (1, 8), "pulses": 8}
    ground = {"clutter_power": 50, "clutter_width": 0.5, "clutter_elevation": -1}
    cube = rf.simulate.simulate_cube(scene, **RADAR, **array, **ground, noise_power=0)
    assert "element_gain" not in cube
    iq = cube.iq.values * np.exp(1j * np.pi * np.arange(400) * np.sin(np.radians(-1)))[:, None]
    gains = iq[0, :, 0] / iq[0, :, 0].mean()
    assert np.std(20 * np.log10(abs(gains))) == pytest.approx(1, rel=0.1)
    assert np.std(np.angle(gains, deg=True)) == pytest.approx(8, rel=0.1)
    assert np.mean(abs(iq) ** 2) == pytest.approx(50, rel=0.2)
    change = np.mean(abs(np.diff(iq)) ** 2) / np.mean(abs(iq) ** 2)
    assert change == pytest.approx((2 * np.pi * 0.5 / 40) ** 2, rel=0.25)


def test_a_binned_scene_has_the_moments_of_each_bins_echo():
    fine = {
        "DBZH": ("elevation", [10, 10, 20, np.nan, np.nan, np.nan]),
        "VRADH": ("elevation", [18, -16, 5, np.nan, np.nan, np.nan]),
        "WRADH": ("elevation", [4, 4, 1, np.nan, np.nan, np.nan]),
    }
    scene = xr.Dataset(fine, {"elevation": np.arange(6.0)})
    binned = rf.simulate.bin_scene(scene, 2, nyquist_velocity=20)
    np.testing.assert_allclose(binned.elevation, [0.5, 2.5, 4.5])
    expected = [[10, 16.99, np.nan], [-19, 5, np.nan], [5, 1, np.nan]]
    np.testing.assert_allclose(binned[list(fine)].to_dataarray(), expected, atol=0.01)
