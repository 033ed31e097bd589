import numpy as np
import pytest
import xarray as xr

import radarflow as rf

PRT, WAVELENGTH, TRIP = 1e-3, 0.1, 149896.229
RANGES = TRIP / 20 * (np.arange(60) + 0.5)


def heard(scheme, gate, width=0.0, rays=1, pulses=16, **more):
    """The samples of one echo that recedes at 7 m/s, as (ray, gate, pulse), and the train."""
    fields = {
        "signal_power": ("range", 1.0 * (np.arange(60) == gate)),
        "VRADH": 7.0,
        "WRADH": width,
    }
    scene = xr.Dataset(fields, {"range": RANGES}).expand_dims(azimuth=np.arange(rays) / 20)
    train = rf.simulate.pulse_train(scheme, prt=PRT, pulses=pulses)
    cube = rf.simulate.simulate_cube(scene, wavelength=WAVELENGTH, noise_power=1e-9, **train | more)
    return cube.iq.transpose("azimuth", "range", ...).values, train


def test_staggered_samples_have_the_gaussians_correlation_at_their_own_times():
    iq, train = heard("staggered", 3, width=4.0, rays=6000, pulses=6)
    lags = np.subtract.outer(train["pulse_time"], train["pulse_time"]) / WAVELENGTH
    expected = np.exp(-4j * np.pi * 7 * lags - 8 * (np.pi * 4 * lags) ** 2)
    np.testing.assert_allclose(iq[:, 3].T @ iq[:, 3].conj() / 6000, expected, atol=0.05)


def test_a_far_echo_follows_the_long_pulses_and_lands_in_the_short_ones_wake():
    (iq,), _ = heard("staggered", 24)
    assert len(iq) == 30
    assert np.isnan(iq[20:, ::2]).all()
    # Sent before a short interval, it comes back after the next pulse, one trip nearer.
    expected = np.zeros((30, 16), bool)
    expected[[4, 24], 1::2] = True
    np.testing.assert_array_equal(np.abs(iq) > 1e-3, expected)


@pytest.mark.parametrize("scheme", ["sz", "random_phase"])
@pytest.mark.parametrize("trip", [0, 1, 2])
def test_each_trip_carries_the_phase_of_the_pulse_that_made_it(scheme, trip):
    (iq,), train = heard(scheme, 5 + 20 * trip, pulses=64)
    cohered = iq[5] * np.exp(-1j * np.radians(np.roll(train["transmit_phase"], trip)))
    steps = np.angle(cohered[1:] * cohered[:-1].conj())
    np.testing.assert_allclose(steps, -4 * np.pi * 7 * PRT / WAVELENGTH, atol=0.01)


def test_sz_spreads_the_other_trip_into_eight_lines():
    phases = np.radians(rf.simulate.pulse_train("sz", prt=PRT, pulses=64)["transmit_phase"])
    lines = np.abs(np.fft.fft(np.exp(1j * (np.roll(phases, 1) - phases)))) ** 2 / 64**2
    np.testing.assert_allclose(lines, np.where(np.arange(64) % 8, 0, 1 / 8), atol=1e-9)


def test_a_batch_hears_a_second_trip_in_place_and_then_folded():
    (iq,), _ = heard("batch", 25, pulses=32)
    assert (np.abs(iq[25, 1:6]) > 1e-3).all()
    assert (np.abs(iq[5, 1:6]) < 1e-3).all()
    assert (np.abs(iq[5, 7:]) > 1e-3).all()
    assert np.isnan(iq[25, 6:]).all()
