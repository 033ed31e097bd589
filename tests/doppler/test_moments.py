import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, folded, gate_cube, gaussian_iq, has_flag, small_beam_cube, white
from references import plain_doppler as plain

import radarflow as rf
from radarflow import QualityFlag

METHODS = ["pse", "ml", "pulse_pair", "dft", "levin", "auto"]


@pytest.mark.parametrize("method", ["pse", "ml", "pulse_pair", "auto"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_tone_gives_its_velocity_and_reflectivity(method, sign):
    iq = 10 * np.exp(2j * np.pi * 0.11 * np.arange(32)) * np.ones((10, 1))
    cube = gate_cube(iq, noise_power=0.01, doppler_sign=sign, dbz_offset=-7)
    gate = rf.estimate_moments(cube, method=method, window="rectangular").sel(range=10_000)
    assert float(gate.VRADH) == pytest.approx(sign * 0.11 * CYCLE, abs=0.01)
    assert gate.WRADH < 0.05
    assert float(gate.DBZH) == pytest.approx(20 + 20 - 7, abs=0.01)
    assert float(gate.SNRH) == pytest.approx(40, abs=0.01)
    assert float(gate.SQIH) == pytest.approx(1)


def test_pulse_pair_matches_numpy():
    iq = gaussian_iq(200, 33, 50, -0.3, 0.08)
    fields = rf.estimate_moments(gate_cube(iq, noise_power=1), method="pulse_pair")
    signal, mean, width = plain.pulse_pair(iq, 1)
    np.testing.assert_allclose(fields.signal_power, signal, rtol=1e-5)
    np.testing.assert_allclose(fields.VRADH, -mean * CYCLE, atol=1e-4)
    np.testing.assert_allclose(fields.WRADH, width * CYCLE, atol=1e-3)
    assert "DBZH" not in fields


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pulses", "power", "mean", "width"),
    [(64, 16, 0.1, 0.05), (64, 1000, 0.49, 0.033), (21, 100, -0.2, 0.1), (128, 2, 0, 0.15)],
)
def test_pse_finds_scipys_optimum(pulses, power, mean, width):
    iq = gaussian_iq(60, pulses, power, mean, width)
    cube = gate_cube(iq, noise_power=1, doppler_sign=1)
    fields = rf.estimate_moments(cube, censor=False, window="rectangular")
    means, widths, likelihoods = np.transpose([plain.pse(gate, 1) for gate in iq])
    assert np.all(fields.log_likelihood > likelihoods - 0.01)
    same_peak = fields.log_likelihood.values < likelihoods + 0.01
    assert same_peak.mean() > 0.9
    assert np.abs(folded(fields.VRADH / CYCLE - means, 0.5))[same_peak].max() < 2e-3
    assert np.abs(fields.WRADH / CYCLE - widths)[same_peak].max() < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0])
def test_a_bad_gate_harms_no_other(method, bad):
    iq = gaussian_iq(40, 32, 100, 0.1, 0.05)
    good = rf.estimate_moments(gate_cube(iq, noise_power=1), method=method)
    iq[7, slice(None) if bad == 0 else 3] = bad
    for censor in (True, False):
        fields = rf.estimate_moments(gate_cube(iq, noise_power=1), method=method, censor=censor)
        assert fields.quality_flag[7] == QualityFlag.INVALID_INPUT
        assert (
            fields[["signal_power", "VRADH", "WRADH", "SNRH"]]
            .isel(range=7)
            .to_dataarray()
            .isnull()
            .all()
        )
        xr.testing.assert_equal(fields.drop_isel(range=7), good.drop_isel(range=7))


@pytest.mark.parametrize("noise", [3.0, None])
def test_noise_is_censored_and_flagged(noise):
    cube = gate_cube(np.sqrt(3) * white(20_000, 32), noise_power=noise)
    fields = rf.estimate_moments(cube)
    assert fields.VRADH.notnull().mean() < 1e-3
    xr.testing.assert_equal(fields.VRADH.isnull(), has_flag(fields, QualityFlag.NO_SIGNAL))
    assert rf.estimate_moments(cube, censor=False).VRADH.notnull().all()


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("known_noise", [True, False])
def test_chunks_and_order_change_nothing(method, known_noise, no_compute):
    cube = small_beam_cube() if known_noise else small_beam_cube().drop_vars("noise_power")
    before = cube.copy(deep=True)
    with no_compute():
        lazy = rf.estimate_moments(cube.transpose("pulse", "range", ...).chunk(3), method=method)
    xr.testing.assert_identical(lazy.compute(), rf.estimate_moments(cube, method=method))
    assert lazy.VRADH.dims == ("elevation", "azimuth", "range")
    xr.testing.assert_identical(cube, before)


def test_unknown_choices_list_the_valid_ones():
    with pytest.raises(rf.SettingsError, match=r"valid: pse.*pulse_pair"):
        rf.estimate_moments(small_beam_cube(), method="best")
    with pytest.raises(rf.SettingsError, match="did you mean 'censor'"):
        rf.estimate_moments(small_beam_cube(), sensor=False)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("method", "segments"), [("pse", 1), ("pse", 2), ("levin", 2)])
def test_the_fitted_spectrum_is_the_one_whose_likelihood_is_reported(sign, method, segments):
    iq = gaussian_iq(5, 32 * segments, 100, 0.2, 0.05)
    cube = gate_cube(iq, noise_power=1, doppler_sign=sign)
    spectra = rf.doppler.fitted_spectrum(cube, method=method, segments=segments)
    likelihood = -(np.log(np.pi * spectra.fitted) + spectra.observed / spectra.fitted).sum(
        "velocity"
    )
    fields = rf.estimate_moments(cube, method=method, segments=segments)
    np.testing.assert_allclose(segments * likelihood, fields.log_likelihood, atol=0.01)
    np.testing.assert_allclose(spectra.fitted.idxmax("velocity"), fields.VRADH, atol=CYCLE / 64)
    assert float(spectra.VRADH.mean()) == pytest.approx(sign * 0.2 * CYCLE, abs=1)
