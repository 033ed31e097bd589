import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, folded, gate_cube, gaussian_iq, small_beam_cube, white

import radarflow as rf
from radarflow import QualityFlag

METHODS = ["pse", "ml", "auto", "pulse_pair", "dft", "levin"]


@pytest.mark.parametrize("method", METHODS)
def test_neighbours_count_as_looks_do(method):
    iq = gaussian_iq(30, 32, 100, 0.49, 0.06)
    pooled = rf.estimate_moments(gate_cube(iq, noise_power=1), method=method, range_average=3)
    scans = xr.DataArray(iq.reshape(10, 3, 32), dims=("range", "scan", "pulse"))
    looks = rf.estimate_moments(rf.make_cube(scans, **RADAR, noise_power=1), method=method)
    for name in looks.data_vars:
        found = pooled[name].isel(range=slice(1, None, 3), missing_dims="ignore")
        np.testing.assert_allclose(found, looks[name], rtol=1e-3, err_msg=name)


@pytest.mark.parametrize("count", [2, 5])
def test_censoring_and_standard_errors_match(count):
    options = {"range_average": count, "false_alarm": 0.02}
    noise = rf.estimate_moments(gate_cube(white(40_000, 16), noise_power=1), **options)
    assert float(noise.VRADH.notnull().mean()) == pytest.approx(0.02, rel=0.25)
    rain = gate_cube(gaussian_iq(8000, 32, 30, 0.1, 0.06), noise_power=1, doppler_sign=1)
    fields = rf.estimate_moments(rain, method="ml", **options)
    scatter = float(folded(fields.VRADH - 0.1 * CYCLE).std())
    assert float(fields.VRADH_error.mean()) == pytest.approx(scatter, rel=0.1)


def test_a_bad_gate_stays_bad_and_is_in_no_pool():
    iq = gaussian_iq(5, 32, 100, 0.1, 0.05)
    iq[2, 7] = np.nan
    fields = rf.estimate_moments(gate_cube(iq, noise_power=1), range_average=3)
    assert fields.quality_flag[2] == QualityFlag.INVALID_INPUT
    assert fields.signal_power[1] == pytest.approx(np.mean(np.abs(iq[:2]) ** 2) - 1, rel=1e-5)


def test_each_gate_enters_with_its_own_correction_and_noise():
    iq, correction = gaussian_iq(3, 32, 100, 0.1, 0.05), np.array([1.0, 4.0, 0.5])
    cube = gate_cube(iq, noise_power=xr.DataArray([1.0, 2.0, 3.0], dims="range"))
    fields = rf.estimate_moments(
        cube.assign(power_correction=("range", correction)), range_average=3
    )
    signal = (np.mean(np.abs(iq) ** 2, axis=1) - [1, 2, 3]) * correction
    assert fields.signal_power[1] == pytest.approx(signal.mean(), rel=1e-5)
    assert fields.noise_power[1] == pytest.approx(3.5)


def test_rays_are_not_mixed_whatever_the_chunks(no_compute):
    cube = small_beam_cube()
    with no_compute():
        lazy = rf.estimate_moments(cube.transpose("range", ...).chunk(2), range_average=3)
    xr.testing.assert_identical(lazy.compute(), whole := rf.estimate_moments(cube, range_average=3))
    ray = {"elevation": 1, "azimuth": 2}
    xr.testing.assert_equal(whole.isel(ray), rf.estimate_moments(cube.isel(ray), range_average=3))
    with pytest.raises(rf.DataError, match="needs a 'range' dimension"):
        rf.estimate_moments(cube.isel(range=0), range_average=3)


def test_spectra_are_pooled_too():
    power = np.abs(np.fft.fft(gaussian_iq(3, 32, 100, 0.1, 0.05)) / 32) ** 2
    spectra = xr.DataArray(power, {"velocity": np.arange(32.0)}, ("range", "velocity"))
    pooled = rf.estimate_moments(
        rf.make_spectra(spectra, averages=1, noise_power=1), range_average=3
    )
    mean = rf.estimate_moments(rf.make_spectra(spectra.mean("range"), averages=3, noise_power=1))
    xr.testing.assert_allclose(pooled.isel(range=1), mean, rtol=1e-4)
