import numpy as np
import pytest
import xarray as xr
from references import plain_doppler as plain

import radarflow as rf


def slopes(function, point, step=1e-6):
    return [
        (function(*(point + d)) - function(*(point - d))) / (2 * step)
        for d in step * np.eye(len(point))
    ]


@pytest.mark.parametrize(("pulses", "width", "snr_db"), [(20, 0.05, 30), (33, 0.12, 5)])
def test_the_bound_is_the_slepian_bangs_formula(pulses, width, snr_db):
    def covariance(mean, width, signal):
        return plain.covariance(mean, width, signal, 10 ** (-snr_db / 10), pulses)

    point = np.array([0.2, width, 1])
    parts = [np.linalg.solve(covariance(*point), slope) for slope in slopes(covariance, point)]
    information = 4 * np.array([[np.trace(a @ b).real for a in parts] for b in parts])
    bound = rf.doppler.cramer_rao_bound(pulses, width, snr_db, looks=4)
    expected = np.sqrt(np.diag(np.linalg.inv(information)))[:2]
    np.testing.assert_allclose(bound.to_dataarray(), expected, rtol=1e-4)


def test_the_theoretical_error_is_eq_34_with_numerical_derivatives():
    point = np.array([0.1, 0.04])
    derivatives = slopes(lambda *x: plain.expected_periodogram(*x, 50), point)
    relative = derivatives / (plain.expected_periodogram(*point, 50) + 0.1)
    expected = np.sqrt(np.diag(np.linalg.inv(relative @ relative.T)))
    found = rf.doppler.theoretical_error(50, 0.04, 10, mean=0.1)
    np.testing.assert_allclose(found.to_dataarray(), expected, rtol=1e-4)


@pytest.mark.slow
def test_on_a_long_dwell_the_theoretical_error_of_the_mean_is_the_bound():
    cases = {"pulses": 1024, "width": [0.05, 0.1], "snr_db": [0, 10]}
    bound = rf.doppler.cramer_rao_bound(**cases).mean_error
    assert bound.dims == ("width", "snr_db")
    xr.testing.assert_allclose(rf.doppler.theoretical_error(**cases).mean_error, bound, rtol=0.03)


def test_a_width_in_metres_per_second_is_refused():
    with pytest.raises(rf.SettingsError, match="width"):
        rf.doppler.cramer_rao_bound(64, 2.0, 10)


def test_the_planner_follows_the_papers_rule():
    radar = {"wavelength": 0.0319, "prt": 813.2e-6, "beamwidth": 2.5}
    interval = 0.0319 / (2 * 813.2e-6)
    assert rf.doppler.plan_scan(interval / 40, **radar).pulses == 41
    assert rf.doppler.plan_scan(interval / 40, **radar, pulses=20).pulses == 41
    # The paper's figures, 16 and 68 rpm, come out with the PRT of both polarizations together.
    radar["prt"] /= 2
    for pulses, rate in ((64, 16), (15, 68)):
        plan = rf.doppler.plan_scan(5.0, **radar, pulses=pulses)
        assert plan.rotation_rate == pytest.approx(rate, abs=0.5)


def test_scatterers_have_the_periodogram_of_eq_10():
    iq = rf.simulate.scatterer_signal(
        16, mean=0.2, width=0.05, snr_db=10, trials=4000, scatterers=100
    )
    periodogram = np.mean(np.abs(np.fft.fft(iq, norm="ortho")) ** 2, axis=0)
    np.testing.assert_allclose(
        periodogram, plain.expected_periodogram(0.2, 0.05, 16) + 0.1, rtol=0.07
    )
