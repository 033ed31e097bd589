"""Doppler spectra as input."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, folded, gaussian_iq, has_flag
from scipy.signal import windows

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

METHODS = ["pse", "levin", "dft"]
BIN = 0.18874


def averaged(iq, looks):
    """On an ascending axis from -20 m/s, positive for a rising phase."""
    power = np.abs(np.fft.fft(iq.reshape(-1, looks, 64)) / 64) ** 2
    velocity = np.fft.fftshift(np.fft.fftfreq(64)) * CYCLE
    values = np.fft.fftshift(power.mean(axis=1), axes=-1)
    return xr.DataArray(values, {"velocity": velocity}, ("range", "velocity"))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, -1])
def test_spectra_give_what_their_iq_gives(method, step):
    iq = gaussian_iq(8 * 30, 64, 10, 0.47, 0.05)
    samples = xr.DataArray(iq.reshape(30, 8, 64), dims=("range", "scan", "pulse"))
    cube = rf.make_cube(samples, **RADAR, noise_power=1, doppler_sign=1)
    spectra = rf.make_spectra(averaged(iq, 8)[:, ::step], averages=8, noise_power=1)
    found, expected = (
        rf.estimate_moments(x, method=method, window="rectangular") for x in (spectra, cube)
    )
    assert abs(folded(found.VRADH - expected.VRADH)).max() < 0.02
    for name in {"signal_power", "WRADH", "SNRH", "log_likelihood", "VRADH_error"} & set(found):
        np.testing.assert_allclose(found[name], expected[name], rtol=0.02)
    assert found.nyquist_velocity == pytest.approx(20)


@pytest.mark.parametrize("width", [0.015, 0.05, 0.1])
@pytest.mark.parametrize("averages", [4, 40])
def test_auto_keeps_the_fit_of_a_gaussian_however_well_averaged(width, averages):
    spectrum = averaged(gaussian_iq(averages * 200, 64, 10, 0.1, width), averages)
    spectra = rf.make_spectra(spectrum, averages=averages, noise_power=1)
    auto, fit = (rf.estimate_moments(spectra, method=method) for method in ("auto", "pse"))
    auto_error, fit_error = (((f.WRADH / CYCLE - width) ** 2).mean() ** 0.5 for f in (auto, fit))
    assert auto_error < 1.35 * fit_error
    assert has_flag(auto, QualityFlag.NOT_GAUSSIAN).mean() < 0.05


def test_auto_gives_the_moments_of_two_peaks():
    iq = gaussian_iq(4000, 64, 75, 0.2, 0.03) + gaussian_iq(4000, 64, 25, 0, 0.03, 0, seed=1)
    spectra = rf.make_spectra(averaged(iq, 40), averages=40, noise_power=1)
    fields = rf.estimate_moments(spectra, method="auto")
    assert has_flag(fields, QualityFlag.NOT_GAUSSIAN).all()
    assert float(fields.VRADH.mean()) / CYCLE == pytest.approx(0.15, abs=0.01)
    assert float(fields.WRADH.mean()) / CYCLE == pytest.approx(0.0917, abs=0.005)


@pytest.mark.parametrize("noise", ["echo_free", "percentile", "hildebrand_sekhon"])
def test_noise_is_found_in_each_spectrum(noise):
    levels = np.repeat([1.0, 100.0], 100)
    spectrum = averaged(gaussian_iq(20 * 200, 64, 1, 0.1, 0.03), 20) * levels[:, None]
    fields = rf.estimate_moments(rf.make_spectra(spectrum, averages=20), noise=noise)
    assert float((fields.noise_power / levels).mean()) == pytest.approx(1, abs=0.06)


def test_noise_and_bad_spectra_are_flagged():
    spectrum = averaged(gaussian_iq(20 * 4, 64, 10, 0.1, 0.03), 20)
    spectrum[1], spectrum[2], spectrum[3, 5] = 1 / 64, np.nan, -1
    fields = rf.estimate_moments(rf.make_spectra(spectrum, averages=20, noise_power=1))
    assert list(fields.quality_flag) == [0, 2, 1, 1]
    assert list(fields.VRADH.notnull()) == [True, False, False, False]


def test_empty_bins_show_that_the_noise_was_removed():
    velocity = np.arange(64) * 0.25
    spectrum = xr.DataArray(np.maximum(9 - (velocity - 7) ** 2, 0), {"velocity": velocity})
    gate = rf.estimate_moments(rf.make_spectra(spectrum, averages=10), method="dft")
    np.testing.assert_allclose([gate.signal_power, gate.VRADH], [spectrum.sum(), 7], rtol=1e-6)
    assert gate.SNRH.isnull()


def test_clutter_bins_are_found_on_an_axis_that_starts_at_zero():
    velocity = np.arange(64) * 0.25
    shape = np.exp(-0.5 * (folded(velocity - 1.0, 8) / 0.8) ** 2)
    spectrum = xr.DataArray(100 * shape / shape.sum() + 1 / 64, {"velocity": velocity})
    spectrum[[-1, 0, 1]] += 1e4
    cube = rf.make_spectra(spectrum, averages=100, noise_power=1)
    gate = rf.estimate_moments(cube, method="levin", clutter_bins=3)
    np.testing.assert_allclose(
        [gate.VRADH, gate.WRADH, gate.signal_power / 100], [1, 0.8, 1], atol=0.01
    )


def test_stored_spectra_are_processed_and_plotted(tmp_path):
    cube = rf.make_spectra(averaged(gaussian_iq(40, 64, 10, 0.1, 0.05), 8), averages=8)
    rf.write_cube(cube, tmp_path / "spectra.zarr")
    product = rf.process(tmp_path / "spectra.zarr", tmp_path / "product.zarr")
    xr.testing.assert_allclose(product.VRADH, rf.estimate_moments(cube).VRADH)
    fit = rf.doppler.fitted_spectrum(cube)
    assert float(abs(np.log(fit.observed / fit.fitted)).mean()) < 0.4
    assert len(rf.plot.spectrum(cube).lines) == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.assign_attrs(units="dBZ"), "linear powers"),
        (lambda s: s.drop_vars("velocity"), "no 'velocity' axis"),
        (lambda s: s.drop_isel(velocity=7), "not evenly spaced"),
        (lambda s: s.assign_coords(velocity=s.velocity.assign_attrs(units="Hz")), "is in 'Hz'"),
    ],
)
def test_spectra_that_would_be_misread_are_refused(change, message):
    with pytest.raises(rf.DataError, match=message):
        rf.make_spectra(change(averaged(gaussian_iq(8, 64, 10, 0.1, 0.05), 8)), averages=8)


def test_steps_that_need_iq_say_so():
    cube = rf.make_spectra(averaged(gaussian_iq(8, 64, 10, 0.1, 0.05), 8), averages=8)
    for options in ({"method": "ml"}, {"clutter": "regression"}):
        with pytest.raises(rf.SettingsError, match="needs I/Q"):
            rf.estimate_moments(cube, **options)
    with pytest.raises(rf.DataError, match="needs I/Q"):
        rf.beamform(cube, [0, 1])


@pytest.fixture(scope="module")
def rain(data):
    recorded = xr.load_dataset(data / "mrrpro" / "20230323_103000.nc")
    power = 10 ** (recorded.spectrum_reflectivity.values / 10)
    spectrum = xr.DataArray(
        power, {"velocity": -BIN * np.arange(64)}, ("time", "range", "velocity")
    )
    return recorded, rf.make_spectra(spectrum, averages=1, noise_power=0)


def spread(values, chosen):
    return np.percentile(values[chosen], [5, 95]).round(2)


@pytest.mark.parametrize("method", [*METHODS, "auto"])
def test_rain_spectra_match_the_instruments_moments(rain, method):
    recorded, cube = rain
    fields = rf.estimate_moments(cube, method=method)
    chosen = (recorded.SNR > 0).values & (abs(np.arange(128) - 10) <= 7)
    low, high = spread(-fields.VRADH.values - recorded.VEL.values, chosen)
    # The limits are those of a first moment, or of a least-squares Gaussian, in plain NumPy.
    assert max(-low, high) <= (0.23 if method == "dft" else 0.37)
    assert high - low <= (0.37 if method == "dft" else 0.49)
    low, high = spread(fields.WRADH.values - np.sqrt(recorded.WIDTH.values), chosen)
    assert high - low <= 0.27
    assert method == "dft" or max(-low, high) <= 0.15


@pytest.mark.parametrize("method", METHODS)
def test_spectra_that_wrap_round_are_not_split(rain, method):
    recorded, cube = rain
    fields = rf.estimate_moments(cube, method=method)
    power = cube.spectrum.fillna(0)
    ends = np.minimum(power[..., :8].sum("velocity"), power[..., -8:].sum("velocity"))
    wraps = (ends > 0.2 * power.sum("velocity")).values & (recorded.SNR > 0).values
    assert wraps.sum() > 100
    assert not has_flag(fields, QualityFlag.INVALID_INPUT).any()
    # Taken as they lie, these spectra would have their mean mid-axis, and a width of 5 m/s.
    assert np.percentile(abs(folded(fields.VRADH.values[wraps], 32 * BIN)), 95) < 1
    assert np.median(fields.WRADH.values[wraps]) < 1


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize(
    "empty", [[32], [31, 32, 33], [0, 1, 2, 3, 61, 62, 63], [32, *range(52, 64)]]
)
def test_a_notch_or_padding_does_not_mean_that_noise_was_removed(empty, fill):
    velocity = 0.2 * (np.arange(64) - 32)
    peak = 30 * np.exp(-0.5 * ((velocity - 0.3) / 0.8) ** 2) * (np.arange(400) >= 200)[:, None]
    power = (1 + peak) * np.random.default_rng(0).gamma(40, 1 / 40, (400, 64))
    power[:, empty] = fill
    spectra = xr.DataArray(power, {"velocity": velocity}, ("range", "velocity"))
    fields = rf.estimate_moments(rf.make_spectra(spectra, averages=40))
    assert fields.VRADH[:200].notnull().mean() < 0.02
    assert float(fields.VRADH[200:].mean()) == pytest.approx(0.3, abs=0.03)
    assert float(fields.signal_power[200:].mean()) == pytest.approx(peak[-1].sum(), rel=0.05)


def recorded(width, window, power=100, bins=128, looks=60, gates=40):
    """Averaged spectra of rain at 0.2 cycles, on an axis of 40 m/s."""
    weights = windows.get_window(window, bins)
    iq = gaussian_iq(gates * looks, bins, power, 0.2, width) * weights / np.sqrt(weights @ weights)
    values = np.mean(np.abs(np.fft.fft(iq.reshape(gates, looks, bins))) ** 2, axis=1) / bins
    velocity = np.fft.fftshift(np.fft.fftfreq(bins)) * CYCLE
    return xr.DataArray(np.fft.fftshift(values, -1), {"velocity": velocity}, ("range", "velocity"))


@pytest.mark.parametrize("window", ["boxcar", "hann", "hamming", "blackman"])
@pytest.mark.parametrize(("width", "power"), [(0.012, 100), (0.012, 1), (0.06, 1000), (0.1, 3)])
@pytest.mark.parametrize("is_stated", [True, False])
def test_auto_allows_for_the_instruments_window(window, width, power, is_stated):
    stated = {"window": window.replace("boxcar", "rectangular")} if is_stated else {}
    spectra = rf.make_spectra(recorded(width, window, power), averages=60, noise_power=1, **stated)
    fields = rf.estimate_moments(spectra, method="auto")
    assert has_flag(fields, QualityFlag.NOT_GAUSSIAN).mean() < 0.15
    assert float(fields.WRADH.median()) / CYCLE == pytest.approx(width, rel=0.04)


@pytest.mark.parametrize("method", ["pse", "dft"])
def test_a_stated_window_is_stored_and_used(method, tmp_path):
    spectra = rf.make_spectra(recorded(0.008, "hann", 1000), averages=60, window="Hann")
    rf.write_cube(spectra, tmp_path / "spectra")
    fields = rf.process(tmp_path / "spectra", tmp_path / "fields", {"moments": {"method": method}})
    assert float(fields.WRADH.mean().compute()) / CYCLE == pytest.approx(0.008, rel=0.08)
    with pytest.raises(rf.SettingsError, match="made with a hann window"):
        rf.estimate_moments(spectra, window="blackman")


def test_dft_gives_no_width_of_zero():
    spectra = rf.make_spectra(recorded(0.008, "hann", 1, gates=200), averages=60, noise_power=1)
    fields = rf.estimate_moments(spectra, method="dft")
    assert (fields.WRADH > 0).all()


@pytest.mark.parametrize("fill", [np.nan, 0, -9999, 9.96921e36, 1e-20])
@pytest.mark.parametrize("noise", [None, 0, 1])
@pytest.mark.parametrize("method", ["auto", "dft"])
def test_emptied_bins_lose_no_rain(fill, noise, method):
    spectrum = recorded(0.03, "hann", 300, gates=10)
    kept = spectrum if noise else spectrum - 1 / 128
    cleaned = kept.where(spectrum > 2 / 128, fill)
    spectra = rf.make_spectra(cleaned, averages=60, noise_power=noise, window="hann")
    fields = rf.estimate_moments(spectra, method=method)
    np.testing.assert_allclose(fields.VRADH, 0.2 * CYCLE, atol=0.15)
    np.testing.assert_allclose(fields.WRADH, 0.03 * CYCLE, rtol=0.1)
    np.testing.assert_allclose(fields.signal_power, spectrum.sum("velocity") - 1, rtol=0.01)


@pytest.mark.parametrize("fill", [np.nan, 0, -9999])
def test_a_few_emptied_bins_amid_noise_are_bridged(fill):
    whole = recorded(0.03, "hann", 3, gates=10)
    holed = whole.copy()
    holed[:, [20, 21, 40, 90]] = fill
    fields, expected = (
        rf.estimate_moments(rf.make_spectra(s, averages=60), method="auto") for s in (holed, whole)
    )
    for name in ("signal_power", "noise_power", "VRADH", "WRADH"):
        np.testing.assert_allclose(fields[name], expected[name], rtol=0.04)
    assert has_flag(fields, QualityFlag.DC_REMOVED).all()


def test_a_file_of_spectra_gets_a_layout_for_spectra(tmp_path):
    recorded(0.03, "hann", gates=6).rename(velocity="doppler").to_netcdf(path := tmp_path / "a.nc")
    text = (
        rf.io.suggest_layout(path)
        .replace("averages: ", "averages: 60")
        .replace("# window", "window")
    )
    (tmp_path / "layout.yaml").write_text(text)
    spectra = rf.open_cube(path, layout=tmp_path / "layout.yaml")
    assert spectra.spectral_window == "hann"
    np.testing.assert_allclose(rf.estimate_moments(spectra).VRADH, 0.2 * CYCLE, atol=0.15)


def test_one_profile_is_drawn_and_its_extremes_are_told(tmp_path, cli):
    spectrum = recorded(0.03, "hann", gates=5) * xr.DataArray([2, 1, np.nan, 9, 3], dims="range")
    rf.write_cube(rf.make_spectra(spectrum, averages=60), tmp_path / "spectra")
    power = rf.process(tmp_path / "spectra", tmp_path / "fields").signal_power.values
    assert f"{power[1]:.6g} to {power[3]:.6g}" in cli("info", tmp_path / "fields").out
    assert cli("plot", tmp_path / "fields", "-o", tmp_path / "profile.png").status == 0
    ax = rf.plot.profile(rf.open_product(tmp_path / "fields"))
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), power)
