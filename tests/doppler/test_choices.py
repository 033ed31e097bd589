"""What the estimators choose for each gate: pse its taper, and auto its method."""

import numpy as np
import pytest
from builders import CYCLE, decibels, folded, gate_cube, gaussian_iq, has_flag
from references import plain_doppler as plain
from scipy import optimize

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

HYBRID = {"method": "pulse_pair", "lags": "hybrid"}
METHODS = ["pse", "ml", "auto", "pulse_pair", "dft", "levin"]
SHAPES = {
    "two peaks": [(0.75, 0.2, 0.03), (0.25, 0.0, 0.02)],
    "skirt": [(0.96, -0.3, 0.025), (0.04, -0.3, 0.14)],
}


def moments(iq, **options):
    cube = gate_cube(iq, noise_power=1, doppler_sign=1)
    return rf.estimate_moments(cube, censor=False, **options)


def rms_errors(fields, mean, width):
    errors = folded(fields.VRADH.values / CYCLE - mean, 0.5), fields.WRADH.values / CYCLE - width
    return np.sqrt(np.mean(np.square(errors), axis=1))


def mixture(parts, pulses, power):
    iq = sum(
        gaussian_iq(2000, pulses, power * share, mean, width, noise=seed == 0, seed=seed)
        for seed, (share, mean, width) in enumerate(parts)
    )
    shares, means, widths = np.transpose(parts)
    mean = shares @ means
    return iq, mean, np.sqrt(shares @ (widths**2 + (means - mean) ** 2))


@pytest.mark.parametrize("pulses", [20, 45, 128])
@pytest.mark.parametrize("snr_db", [10, 22, 35])
@pytest.mark.parametrize("width", [0.035, 0.06, 0.13])
def test_on_a_gaussian_pse_and_auto_stay_near_ml(pulses, snr_db, width):
    iq = gaussian_iq(3000, pulses, 10 ** (snr_db / 10), -0.27, width, seed=snr_db)
    ml, pse, auto = (rms_errors(moments(iq, method=m), -0.27, width) for m in ("ml", "pse", "auto"))
    assert (pse < 1.45 * ml).all()
    assert (auto < 1.35 * ml).all()


def test_pse_with_a_given_window_reaches_the_peak_of_that_windows_likelihood():
    iq = gaussian_iq(12, 40, 30, 0.31, 0.06)
    hann = np.sqrt(8 / 3) * np.sin(np.pi * (np.arange(40) + 0.5) / 40) ** 2
    fields = moments(iq, window="hann")
    for index, gate in enumerate(iq):
        found = fields.isel(range=index)
        known = gate, hann, float(found.signal_power), 1
        best = optimize.minimize(
            lambda x, known=known: -plain.tapered_log_likelihood(*x, *known),
            [0.31, 0.06],
            method="Nelder-Mead",
        )
        assert float(found.log_likelihood) == pytest.approx(-best.fun, abs=0.01)
        np.testing.assert_allclose([found.VRADH / CYCLE, found.WRADH / CYCLE], best.x, atol=1e-3)


def test_a_taper_lets_clutter_bins_hold_back_real_clutter():
    iq = gaussian_iq(1000, 64, 100, 0.2, 0.05) + gaussian_iq(1000, 64, 3e3, 0, 0.006, 0, seed=5)
    tapered, bare = (moments(iq, clutter_bins=5, window=w) for w in (None, "rectangular"))
    assert (rms_errors(tapered, 0.2, 0.05) < 0.3 * rms_errors(bare, 0.2, 0.05)).all()


@pytest.mark.parametrize("pulses", [20, 64, 128])
@pytest.mark.parametrize("snr_db", [15, 30])
@pytest.mark.parametrize("width", [0.01, 0.02])
def test_auto_stays_near_ml_on_a_narrow_gaussian(pulses, snr_db, width):
    iq = gaussian_iq(3000, pulses, 10 ** (snr_db / 10), 0.4, width, seed=pulses)
    ml, auto = (rms_errors(moments(iq, method=m), 0.4, width) for m in ("ml", "auto"))
    assert (auto < 1.35 * ml).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("pulses", "snr_db"), [(20, 10), (20, 20), (32, 20), (48, 30), (64, 10), (64, 30), (128, 30)]
)
def test_auto_is_as_safe_as_the_pulse_pair(shape, pulses, snr_db):
    iq, *truth = mixture(SHAPES[shape], pulses, 10 ** (snr_db / 10))
    auto, hybrid = moments(iq, method="auto"), moments(iq, **HYBRID)
    assert (rms_errors(auto, *truth) < 1.15 * rms_errors(hybrid, *truth)).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pulses", [64, 128])
def test_auto_flags_the_gates_where_the_model_fails(shape, pulses):
    auto = moments(mixture(SHAPES[shape], pulses, 1000)[0], method="auto")
    failed = has_flag(auto, QualityFlag.NOT_GAUSSIAN)
    assert failed.mean() > 0.9
    assert auto.VRADH_error[failed].isnull().all()


def test_auto_moves_the_short_way_round_the_nyquist_velocity():
    iq, mean, width = mixture(SHAPES["skirt"], 32, 100)
    turned = iq * np.exp(2j * np.pi * (0.5 - mean) * np.arange(32))
    middle, edge = moments(iq, method="auto"), moments(turned, method="auto")
    assert (abs(edge.VRADH) <= CYCLE / 2).all()
    np.testing.assert_allclose(rms_errors(edge, 0.5, width), rms_errors(middle, mean, width), 0.01)


def test_auto_seldom_flags_a_gaussian():
    fields = moments(gaussian_iq(3000, 64, 300, 0.1, 0.05), method="auto")
    assert has_flag(fields, QualityFlag.NOT_GAUSSIAN).mean() < 0.04


@pytest.mark.parametrize("method", ["pse", "ml", "auto", "levin"])
def test_goodness_of_fit_follows_the_shape_and_not_the_power(method):
    iq = gaussian_iq(1000, 64, 10, 0.1, 0.08)
    plain_fit = moments(iq, method=method).goodness_of_fit
    louder = rf.estimate_moments(gate_cube(1e3 * iq, noise_power=1e6), method=method, censor=False)
    np.testing.assert_allclose(louder.goodness_of_fit, plain_fit, rtol=0.01)
    assert 0.6 < plain_fit.mean() < 1.1
    assert (
        moments(mixture(SHAPES["two peaks"], 64, 30)[0], method=method).goodness_of_fit.mean() > 1.5
    )


def test_auto_takes_a_dwell_too_long_for_ml():
    fields = moments(gaussian_iq(20, 1500, 100, 0.1, 0.05), method="auto")
    assert (rms_errors(fields, 0.1, 0.05) < 0.003).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_allows_for_a_beamformers_window(method):
    hann = np.sqrt(8 / 3) * np.sin(np.pi * (np.arange(24) + 0.5) / 24) ** 2
    iq = gaussian_iq(8 * 300, 24, 1000, 0.2, 0.04) * hann
    cube = gate_cube(iq, noise_power=1, doppler_sign=1).assign(pulse_window=("pulse", hann))
    fields = rf.estimate_moments(cube, method=method, range_average=8)
    # The window alone would make it 0.0466.
    assert float(fields.WRADH.mean()) / CYCLE == pytest.approx(0.04, abs=0.002)
    assert abs(decibels(fields.signal_power.mean() / 1000)) < 0.2
    noise = cube.assign(iq=cube.iq.copy(data=gaussian_iq(2400, 24, 0, 0, 0.1) * hann))
    assert rf.estimate_moments(noise, method=method, false_alarm=0.01).VRADH.count() < 50


@pytest.mark.parametrize("clutter", ["mean", "regression"])
def test_clutter_filters_allow_for_a_beamformers_window(clutter):
    hann = np.sqrt(8 / 3) * np.sin(np.pi * (np.arange(64) + 0.5) / 64) ** 2
    ground = gaussian_iq(500, 64, 1e6, 0, 0.007 * (clutter == "regression"), 0, seed=3)
    iq = (gaussian_iq(500, 64, 100, 0.25, 0.05) + ground) * hann
    cube = gate_cube(iq, noise_power=1, doppler_sign=1).assign(pulse_window=("pulse", hann))
    fields = rf.estimate_moments(cube, clutter=clutter)
    assert (rms_errors(fields, 0.25, 0.05) < 0.015).all()
