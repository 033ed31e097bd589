"""Each estimator against a plain transcription, theory, or the truth."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, folded, gate_cube, gaussian_iq
from references import plain_doppler as plain
from scipy import optimize

import radarflow as rf


def moments(iq, **options):
    cube = gate_cube(iq, noise_power=1, doppler_sign=1)
    return rf.estimate_moments(cube, censor=False, **options)


def errors(fields, mean, width):
    return folded(fields.VRADH.values / CYCLE - mean, 0.5), fields.WRADH.values / CYCLE - width


def rms(values):
    return np.sqrt(np.mean(values**2))


def scans(iq, looks):
    samples = xr.DataArray(iq.reshape(-1, looks, iq.shape[-1]), dims=("range", "scan", "pulse"))
    return rf.make_cube(samples, **RADAR, noise_power=1, doppler_sign=1)


@pytest.mark.parametrize("pulses", [32, 33])
@pytest.mark.parametrize("window", ["rectangular", "hann"])
def test_dft_unfolds_round_the_peak(pulses, window):
    iq = gaussian_iq(50, pulses, 100, 0.48, 0.05)
    taper = np.sqrt(8 / 3) * np.sin(np.pi * (np.arange(pulses) + 0.5) / pulses) ** 2
    means, widths = np.transpose([plain.dft(g, 1, taper if window == "hann" else 1) for g in iq])
    fields = moments(iq, method="dft", window=window)
    np.testing.assert_allclose(errors(fields, means, widths), 0, atol=1e-4)


def test_a_window_removes_the_width_that_leakage_adds():
    iq = gaussian_iq(2000, 64, 1000, 0.1, 0.03)
    bias = {
        w: errors(moments(iq, method="dft", window=w), 0.1, 0.03)[1].mean()
        for w in ("rectangular", "hamming", "blackman")
    }
    assert bias["rectangular"] > 0.008
    assert max(abs(bias["hamming"]), abs(bias["blackman"])) < 0.002


@pytest.mark.parametrize("lags", [(0, 1), (1, 2), (1, 3), "hybrid"])
def test_each_pair_of_lags_finds_the_width_of_a_long_dwell(lags):
    fields = moments(gaussian_iq(300, 512, 10, -0.2, 0.06), method="pulse_pair", lags=lags)
    assert abs(errors(fields, -0.2, 0.06)[1].mean()) < 0.001


@pytest.mark.parametrize("width", [0.015, 0.04, 0.08, 0.12, 0.25])
def test_the_hybrid_stays_near_the_best_pair_of_lags(width):
    iq = gaussian_iq(2000, 48, 10, 0.3, width, seed=3)
    *pairs, hybrid = (
        rms(errors(moments(iq, method="pulse_pair", lags=lags), 0.3, width)[1])
        for lags in ((0, 1), (1, 2), (1, 3), "hybrid")
    )
    assert hybrid < 1.2 * min(pairs)


def test_levin_reaches_a_peak_of_its_likelihood():
    iq = gaussian_iq(20, 48, 30, 0.47, 0.07)
    fields = moments(iq, method="levin")
    for index, gate in enumerate(iq):
        found = fields.isel(range=index)
        known = np.abs(np.fft.fft(gate, norm="ortho")) ** 2, float(found.signal_power), 1
        best = optimize.minimize(
            lambda x, known=known: -plain.levin_log_likelihood(*x, *known),
            [0.47, 0.07],
            method="Nelder-Mead",
        )
        assert float(found.log_likelihood) == pytest.approx(-best.fun, abs=0.01)
        np.testing.assert_allclose(errors(found, *best.x), 0, atol=1e-3)


@pytest.mark.parametrize(("pulses", "looks"), [(21, 1), (32, 3), (80, 1)])
def test_ml_reaches_the_peak_of_the_exact_likelihood(pulses, looks):
    iq = gaussian_iq(6 * looks, pulses, 100, -0.3, 0.06)
    fields = rf.estimate_moments(scans(iq, looks), method="ml")
    for index, gate in enumerate(iq.reshape(6, looks, pulses)):
        best = optimize.minimize(
            lambda x, gate=gate: -plain.exact_log_likelihood(*x[:2], np.exp(x[2]), gate, 1),
            [-0.3, 0.06, np.log(100)],
            method="Nelder-Mead",
        )
        found = fields.isel(range=index)
        assert float(found.log_likelihood) == pytest.approx(-best.fun, abs=0.02)
        np.testing.assert_allclose(errors(found, *best.x[:2]), 0, atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("snr_db", [12, 30])
@pytest.mark.parametrize("pulses", [32, 64, 128])
@pytest.mark.parametrize("width", ["two bins", 0.09, 0.15])
def test_ml_comes_within_a_quarter_of_the_bound(pulses, width, snr_db):
    width = 2 / pulses if width == "two bins" else width
    iq = gaussian_iq(4000, pulses, 10 ** (snr_db / 10), 0.37, width, seed=pulses + snr_db)
    mean_errors, width_errors = errors(moments(iq, method="ml"), 0.37, width)
    bound = rf.doppler.cramer_rao_bound(pulses, width, snr_db)
    assert 0.9 < rms(mean_errors) / bound.mean_error < 1.25
    assert 0.9 < rms(width_errors) / bound.width_error < 1.25


def test_phase_noise_does_not_pull_mls_width():
    iq = gaussian_iq(500, 64, 1e4, 0.1, 0.03)
    iq *= np.exp(1j * np.radians(3) * np.random.default_rng(0).standard_normal(iq.shape))
    assert rms(errors(moments(iq, method="ml"), 0.1, 0.03)[1]) < 0.005


@pytest.mark.slow
def test_ml_holds_its_precision_on_a_long_narrow_dwell():
    fields = moments(gaussian_iq(300, 512, 1000, 0.2, 1 / 256), method="ml")
    bound = rf.doppler.cramer_rao_bound(512, 1 / 256, 30)
    assert rms(errors(fields, 0.2, 1 / 256)[1]) < 1.25 * bound.width_error


@pytest.mark.parametrize(
    ("method", "pulses", "width", "snr_db"),
    [
        (method, *case)
        for method in ("pse", "ml")
        for case in [(64, 0.05, 12), (64, 0.033, 30), (32, 0.1, 20)]
    ]
    + [("levin", 256, 0.1, 10)],
)
def test_standard_errors_cover_the_truth(method, pulses, width, snr_db):
    fields = moments(gaussian_iq(4000, pulses, 10 ** (snr_db / 10), -0.11, width), method=method)
    stated = fields.VRADH_error.values / CYCLE, fields.WRADH_error.values / CYCLE
    for error, sigma in zip(errors(fields, -0.11, width), stated, strict=True):
        assert np.mean(np.abs(error) < sigma) == pytest.approx(0.683, abs=0.08)
        assert np.mean(np.abs(error) < 1.96 * sigma) == pytest.approx(0.95, abs=0.08)


@pytest.mark.parametrize("method", ["pse", "ml", "auto", "pulse_pair", "dft", "levin"])
def test_scans_are_combined(method):
    iq = gaussian_iq(9 * 400, 32, 16, 0.45, 0.07)
    one, nine = moments(iq, method=method), rf.estimate_moments(scans(iq, 9), method=method)
    assert nine.VRADH.dims == ("range",)
    assert nine.averages == 9
    assert float(nine.signal_power.mean()) == pytest.approx(16, rel=0.02)
    gain = rms(errors(one, 0.45, 0.07)[0]) / rms(errors(nine, 0.45, 0.07)[0])
    assert gain == pytest.approx(3, rel=0.2)
    if method in ("pse", "ml"):
        stated = float(nine.VRADH_error.mean()) / CYCLE
        assert stated == pytest.approx(rms(errors(nine, 0.45, 0.07)[0]), rel=0.15)


@pytest.mark.parametrize("method", ["pse", "ml", "dft", "levin"])
def test_segments_are_looks(method):
    iq = gaussian_iq(30, 96, 16, 0.1, 0.07)
    split = moments(iq, method=method, segments=3)
    looks = rf.estimate_moments(scans(iq.reshape(90, 32), 3), method=method)
    np.testing.assert_allclose(split.VRADH, looks.VRADH, atol=0.02)
    np.testing.assert_allclose(split.WRADH, looks.WRADH, atol=0.02)


def test_segments_that_do_not_divide_the_dwell_still_reach_its_end():
    iq = gaussian_iq(1, 100, 16, 0.1, 0.07)
    changed = iq.copy()
    changed[0, -1] *= -1
    assert (
        moments(iq, method="dft", segments=3).WRADH
        != moments(changed, method="dft", segments=3).WRADH
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "pulse_pair", "lags": (2, 3)}, rf.SettingsError, r"\[1, 3\] or hybrid"),
        ({"method": "pulse_pair", "segments": 2}, rf.SettingsError, "unknown key for method"),
        ({"method": "dft", "window": "kaiser"}, rf.SettingsError, "valid: rectangular"),
        ({"clutter_bins": 2}, rf.SettingsError, "odd"),
        ({"segments": 1000}, rf.DataError, "3000 or more"),
        ({"method": "ml"}, rf.DataError, "set segments to 2"),
        ({"clutter": "regression"}, rf.DataError, "up to 1024 pulses"),
    ],
)
def test_options_that_cannot_work_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        moments(np.ones((1, 2000), complex), **options)
