import numpy as np
import pytest
import xarray as xr
from builders import decibels, has_flag
from references import plain_doppler
from references.trains import (
    NYQUIST,
    PRT,
    TRIP,
    WAVELENGTH,
    echo,
    errors,
    ray,
    rms,
    staggered_times,
    white,
)
from scipy import optimize

import radarflow as rf
from radarflow import QualityFlag

TIMES = staggered_times()


def spread(gates, folds=2):
    return np.linspace(-0.999, 0.999, gates) * folds * NYQUIST


@pytest.mark.parametrize("folds", [2, 3, 4])
def test_pulse_pair_follows_the_classical_table(folds):
    times = staggered_times(1 + 1 / folds)
    cube = ray(echo(times, 0.95 * spread(500, folds), 2, 20), pulse_time=times)
    fields = rf.estimate_moments(cube, method="pulse_pair")
    expected = -2 * NYQUIST * plain_doppler.stagger_rules(cube.iq.values, 1 + 1 / folds)
    np.testing.assert_allclose(fields.VRADH, expected, atol=1e-3)
    assert float(fields.nyquist_velocity) == pytest.approx(folds * NYQUIST)
    assert float(fields.WRADH.mean()) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("method", ["pse", "auto"])
@pytest.mark.parametrize("width", [2, 4, 6])
def test_the_likelihood_beats_the_rules(method, width):
    truth = spread(4000)
    cube = ray(echo(TIMES, truth, width, 20), pulse_time=TIMES)
    fields = rf.estimate_moments(cube, method=method)
    own = errors(fields.VRADH, truth, 2 * NYQUIST)
    rules = errors(-2 * NYQUIST * plain_doppler.stagger_rules(cube.iq.values, 1.5), truth, NYQUIST)
    assert np.mean(~(abs(own) < 12)) < 0.001
    assert rms(own) < 0.8 * rms(rules)
    assert float(fields.WRADH.mean()) == pytest.approx(width, rel=0.04)
    assert float(fields.VRADH_error.mean()) == pytest.approx(rms(own), rel=0.2)
    assert float(fields.goodness_of_fit.mean()) == pytest.approx(0.9, abs=0.25)


def test_the_fit_is_the_optimum_of_the_plain_likelihood():
    cube = ray(echo(TIMES, spread(12), 3, 18), pulse_time=TIMES)
    fields = rf.estimate_moments(cube)
    for gate in range(12):
        found = fields.isel(range=gate)
        floor = 2 ** np.rint(-np.log2(float(found.signal_power)))

        def cost(moments, iq=cube.iq.values[gate], floor=floor):
            return plain_doppler.uneven_cost(iq, TIMES / PRT, *moments / (2 * NYQUIST), floor)

        best = optimize.minimize(cost, [-float(found.VRADH) + 0.3, 3], method="Nelder-Mead")
        # Widths are tabulated 30% apart, which may cost a part of the standard error.
        moments = np.array([-found.VRADH, found.WRADH])
        np.testing.assert_allclose(moments, best.x, atol=0.5 * float(found.VRADH_error))
        assert cost(moments) < best.fun + 0.5
        assert -float(found.log_likelihood) == pytest.approx(best.fun, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 4, 6])
def test_clutter_leaves_no_blind_speed(width):
    truth = spread(1500)
    iq = echo(TIMES, truth, width, 20) + echo(TIMES, 0 * truth, 0.28, 60, seed=5)
    fields = rf.estimate_moments(ray(iq, pulse_time=TIMES), clutter="regression")
    own = errors(fields.VRADH, truth, 2 * NYQUIST)
    assert np.mean(~(abs(own) < 8)) < 0.01
    is_blind = abs(errors(truth, 0, 0.4 * NYQUIST)) < 2
    assert rms(own[abs(own) < 8]) < 1
    assert rms(own[is_blind & (abs(own) < 8)]) < 1
    assert abs(decibels(float(fields.signal_power.mean()) / 100)) < 0.5


@pytest.mark.parametrize(
    ("steps", "folds"), [((3, 5), 3), ((1.5, 1), 2), ((4, 5, 6), 4), ((1, 1.37), 1 / 0.37)]
)
def test_other_ratios_and_orders(steps, folds):
    times = np.append(0, np.cumsum(np.resize(steps, 47))) * PRT / min(steps)
    truth = 0.9 * spread(300, folds)
    cube = ray(echo(times, truth, 1.5, 25), pulse_time=1.7e9 + times, noise_power=None)
    for method in ("pse", "pulse_pair"):
        fields = rf.estimate_moments(cube, method=method)
        assert float(fields.nyquist_velocity) == pytest.approx(folds * NYQUIST, rel=0.002)
        assert rms(fields.VRADH - truth) < 0.7


@pytest.mark.parametrize(
    "axis", [TIMES, np.rint(TIMES * 1e6).astype(int), np.rint(TIMES * 1e9).astype("m8[ns]")]
)
def test_uneven_times_of_any_type_are_not_read_as_even(axis):
    iq = xr.DataArray(echo(TIMES, [35], 1, 60)[0], {"pulse": axis}, "pulse")
    fields = rf.estimate_moments(rf.make_cube(iq, wavelength=WAVELENGTH, prt=PRT, noise_power=1))
    assert float(fields.VRADH) == pytest.approx(35, abs=1)


@pytest.mark.parametrize("noise_power", [1, None])
def test_power_reaches_the_long_range_and_its_overlay_is_no_echo(noise_power):
    ranges = TRIP * (np.arange(900) + 0.5) / 600
    snr = np.full(900, -200.0)
    snr[200:400], snr[700:900] = 30, 20
    truth = echo(TIMES, np.full(900, 33.0), 3, snr)
    iq = truth.copy()
    iq[:300, 1::2] += truth[600:, :-1:2]
    iq[600:, ::2] = np.nan
    cube = ray(iq, ranges, pulse_time=TIMES, noise_power=noise_power)
    fields = rf.estimate_moments(cube)
    assert fields.signal_power[:200].notnull().mean() < 0.01
    assert float(fields.signal_power[700:].mean()) == pytest.approx(100, rel=0.08)
    assert float(fields.signal_power[200:300].mean()) == pytest.approx(1000, rel=0.1)
    assert rms(fields.VRADH[300:400] - 33) < 0.6
    assert abs(fields.VRADH[200:300] - 33).median() < 0.6
    assert fields.VRADH[600:].isnull().all()
    assert has_flag(fields, QualityFlag.OVERLAID)[700:].all()
    assert float(fields.unambiguous_range) == pytest.approx(1.5 * TRIP)


@pytest.mark.parametrize(
    ("metadata", "options", "message"),
    [
        ({"pulse_time": TIMES}, {"method": "dft"}, "dft needs evenly spaced"),
        ({"pulse_time": np.cumsum(np.linspace(1, 2, 48)) * PRT, "prt": None}, {}, "irregular"),
        ({"pulse_polarization": list("HHVV" * 12)}, {}, "HHVV"),
        (
            {"pulse_polarization": list("HV" * 24), "pulse_time": TIMES},
            {},
            "alternating.*staggered",
        ),
    ],
)
def test_what_cannot_be_processed_is_refused_by_name(metadata, options, message):
    with pytest.raises(rf.RadarflowError, match=message):
        rf.estimate_moments(ray(white(3, 48), **metadata), **options)


@pytest.mark.parametrize("steps", [(1, 1.5), (1, 1.25)])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_noise_is_found_under_rain_that_fills_the_ray(steps, snr_db):
    times = PRT * np.append(0, np.cumsum(np.resize(steps, 47)))
    iq = echo(times, np.full(300, 20.0), 2, snr_db)
    fields = rf.estimate_moments(ray(iq, pulse_time=times, noise_power=None))
    assert abs(decibels(fields.noise_power)) < 1
    assert fields.VRADH.notnull().all()
