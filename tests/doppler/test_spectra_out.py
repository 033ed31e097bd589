"""Doppler spectra as a product, and the shape of their peaks."""

import numpy as np
import pytest
import xarray as xr
from builders import decibels, has_flag
from references.dish_scenes import CYCLE, PHIDP, RHOHV, ZDR, dish_cube, ground, rain
from references.weather_rays import MODES, Weather
from scipy import signal

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

GAINS = xr.DataArray([-30.0, -27], {"polarization": ["H", "V"]})


def test_the_spectrum_is_scipys_periodogram():
    cube = dish_cube(rain((2, 30), 64, 20, 8, 2))
    spectra = rf.doppler_spectra(cube, window="rectangular")
    frequency, power = signal.periodogram(cube.iq.values, detrend=False, return_onesided=False)
    order = np.argsort(-frequency)
    np.testing.assert_allclose(spectra.velocity, -frequency[order] * CYCLE)
    found = spectra.spectrum.transpose("polarization", ...)
    np.testing.assert_allclose(found, power[..., order] / 64, rtol=2e-3, atol=1e-5)


def test_each_peak_has_its_own_calibrated_polarimetry():
    echo = rain((1, 200), 64, 30, -12, 1.5, 0, 0, -40) + rain((1, 200), 64, 24, 10, 1.5, 1, 4, 70)
    cube = dish_cube(echo, dbz_offset=GAINS, system_phidp=10)
    spectra = rf.doppler_spectra(cube, range_average=9)
    for velocity, zdr, phidp in ((-12, 0, -40), (10, 4, 70)):
        peak = (
            spectra.sel(velocity=velocity, method="nearest").drop_vars("polarization_mode").median()
        )
        assert float(peak.spectral_ZDR) == pytest.approx(zdr - 3, abs=0.2)
        assert float(peak.spectral_PHIDP) == pytest.approx(phidp - 10, abs=1.5)
        assert float(peak.spectral_RHOHV) == pytest.approx(RHOHV, abs=0.01)
    assert spectra.spectral_ZDR.sel(velocity=24, method="nearest").notnull().mean() < 0.02
    summed = (10 ** (spectra.spectral_DBZ / 10)).sum("velocity") * CYCLE / 64
    fields = rf.estimate_moments(cube, range_average=9, extra_fields=["DBZV"])
    for channel in "HV":
        difference = decibels(summed.sel(polarization=channel)) - fields[f"DBZ{channel}"]
        assert abs(difference.mean()) < 0.2


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "metadata",
    [{}, {"doppler_sign": 1, "system_phidp": 20}, {"phidp_sign": -1, "zdr_offset": 0.7}, None],
)
def test_the_moments_of_the_spectra_are_those_of_the_samples(mode, metadata):
    cube = Weather("uniform", mode, 3).cube((1, 9), **metadata or {})
    cube = cube.rename(dbz_offset="noise_dbz") if metadata is None else cube
    options = {"method": "pse", "extra_fields": ["DBZV", "VRADV"] * (mode in MODES[1::2])}
    expected = rf.estimate_moments(cube, window="rectangular", **options)
    found = rf.estimate_moments(rf.doppler_spectra(cube, window="rectangular"), **options)
    names = {"DBZH", "DBZV", "VRADH", "VRADV", "WRADH", "SNRH", "ZDR", "PHIDP", "RHOHV", "LDRH"}
    assert names & set(found) == names & set(expected)
    for name in names & set(expected):
        is_same = np.isclose(found[name], expected[name], rtol=0, atol=0.05, equal_nan=True)
        assert is_same.mean() > 0.99, name


@pytest.mark.parametrize("velocity", [1, 9])
def test_the_samples_are_screened_and_filtered_first(velocity):
    cube = dish_cube(rain((4, 150), 64, 25, velocity, 3) + ground((4, 150), 64, 65), noise_power=1)
    cube["iq"][:, 0, :, 30] += 3e4
    spectra = rf.doppler_spectra(cube, clutter="regression")
    fields = rf.estimate_moments(spectra, method="auto")
    assert has_flag(fields, QualityFlag.CLUTTER_FILTERED).mean() > 0.98
    assert has_flag(fields, QualityFlag.PULSES_LEFT_OUT)[0].all()
    rest = fields.isel(azimuth=slice(1, None))
    direct = rf.estimate_moments(cube.isel(azimuth=slice(1, None)), clutter="regression")
    assert abs(decibels(rest.signal_power.mean() / direct.signal_power.mean())) < 0.7
    for name, truth, limit in (("VRADH", velocity, 0.3), ("ZDR", ZDR, 0.2), ("PHIDP", PHIDP, 1.5)):
        assert float(rest[name].median()) == pytest.approx(truth, abs=limit)


@pytest.mark.parametrize("scheme", ["staggered", "batch", "sz", "alternating", "dual_prf"])
def test_other_schemes_are_refused(scheme):
    with pytest.raises(
        rf.DataError, match=r"have no single Doppler spectrum|differ in Nyquist velocity"
    ):
        rf.doppler_spectra(Weather(scheme, "simultaneous").cube())


@pytest.mark.parametrize("channels", [1, 2])
def test_spectra_are_a_product_and_an_input(channels, tmp_path, monkeypatch, cli, no_compute):
    cube = dish_cube(rain((6, 80), 32, 20, 8, 2)[:channels], noise_power=None)
    cube["iq"][{"azimuth": 2}] = np.nan
    recipe = {"spectra": {"segments": 2, "clutter": "mean"}}
    expected = rf.doppler_spectra(cube, **recipe["spectra"])
    with no_compute():
        rf.doppler_spectra(cube.assign(iq=cube.iq.chunk(azimuth=2)))
    monkeypatch.setattr("radarflow.cube._chunks.CHUNK_BYTES", 50_000)
    rf.write_cube(cube, tmp_path / "cube.zarr")
    for status in ("done", "skipped"):
        report = rf.batch(tmp_path / "cube.zarr", tmp_path / "out", recipe, quicklook=True)
        assert [volume.status for volume in report.volumes] == [status]
    (store,) = (tmp_path / "out").glob("*.zarr")
    xr.testing.assert_allclose(rf.open_product(store).compute(), expected)
    assert cli("verify", tmp_path / "out").status == 0
    assert cli("plot", store, "-o", tmp_path / "ray.png").status == 0
    fields = rf.estimate_moments(expected)
    xr.testing.assert_allclose(rf.estimate_moments(rf.open_cube(store)).compute(), fields)
    xr.testing.assert_allclose(rf.process(store, tmp_path / "fields").compute(), fields)
    with pytest.raises(rf.SettingsError, match="hold no spectra"):
        rf.batch(tmp_path / "cube.zarr", tmp_path / "out", recipe, export="odim")


@pytest.mark.parametrize("other", [{"moments": {"method": "auto"}}, {"kdp": {}}])
def test_a_recipe_gives_spectra_or_fields(other):
    with pytest.raises(rf.SettingsError, match="takes the place of the moments"):
        rf.Recipe.load({"spectra": {}} | other)


def test_the_range_doppler_picture_shows_the_wind():
    wind = np.linspace(-20, 20, 50)
    cube = dish_cube(rain((2, 50), 64, 30, np.stack([wind, -wind]), 0.5))
    mesh = rf.plot.range_doppler(cube, azimuth=1.4).collections[0]
    edges = mesh.get_coordinates()[0, :, 0]
    peaks = ((edges[1:] + edges[:-1]) / 2)[mesh.get_array().argmax(axis=1)]
    np.testing.assert_allclose(peaks, -wind, atol=2)
    ax = rf.plot.range_doppler(rf.doppler_spectra(cube), "spectral_zdr")
    assert np.ma.median(ax.collections[0].get_array()) == pytest.approx(ZDR, abs=0.3)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("share", [0, 0.25])
@pytest.mark.parametrize("is_of_spectra", [False, True])
def test_skewness_and_kurtosis_are_those_of_the_mixture(sign, share, is_of_spectra):
    peaks = [(1 - share, 20, 1.5), (share, 24, 2.0)]
    echo = sum(rain((1, 400), 128, 35, v, w, n) * p**0.5 for n, (p, v, w) in enumerate(peaks))
    velocity = np.linspace(0, 40, 2000)
    density = sum(p / w * np.exp(-0.5 * ((velocity - v) / w) ** 2) for p, v, w in peaks)
    apart = velocity - np.average(velocity, weights=density)
    second, third, fourth = (np.average(apart**n, weights=density) for n in (2, 3, 4))
    cube = dish_cube(echo if sign < 0 else echo.conj(), doppler_sign=sign)
    source = rf.doppler_spectra(cube) if is_of_spectra else cube
    fields = rf.estimate_moments(source, range_average=15, extra_fields=["skewness", "kurtosis"])
    assert float(fields.skewness.mean()) == pytest.approx(third / second**1.5, abs=0.07)
    assert float(fields.kurtosis.mean()) == pytest.approx(fourth / second**2, abs=0.2)


def test_a_line_has_no_shape_and_staggered_pulses_no_spectrum():
    fields = rf.estimate_moments(dish_cube(rain((1, 99), 32, 30, 8, 0.01)), extra_fields="skewness")
    assert has_flag(fields, QualityFlag.NO_SHAPE).mean() > 0.9
    is_explained = has_flag(fields, QualityFlag.NO_SHAPE | QualityFlag.NO_SIGNAL)
    assert (is_explained == fields.skewness.isnull()).all()
    with pytest.raises(rf.SettingsError, match="staggered pulses have no spectrum"):
        rf.estimate_moments(Weather("staggered", "H only").cube(), extra_fields="kurtosis")
