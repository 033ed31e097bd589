import numpy as np
import pytest

from radarflow.simulate import SignalStream, rice_signal


def gaussian(lags, width, mean=0):
    return np.exp(2j * np.pi * mean * lags - 2 * (np.pi * width * lags) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("width", [0.004, 0.05, 0.3])
def test_rice_has_the_correlation_at_every_lag(fixed, width):
    x = rice_signal(30, width=width, mean=0.2, trials=20_000, fixed_amplitude=fixed)
    lags = np.subtract.outer(np.arange(30), np.arange(30))
    np.testing.assert_allclose(x.T @ x.conj() / len(x), gaussian(lags, width, 0.2), atol=0.03)


def test_fixed_amplitudes_steady_the_power():
    spread = [
        np.std(np.mean(abs(rice_signal(2000, width=0.05, trials=200, fixed_amplitude=f)) ** 2, 1))
        for f in (False, True)
    ]
    assert spread[1] < spread[0] / 3


@pytest.mark.parametrize("envelope", ["trigonometric", "linear"])
def test_the_joins_follow_eq_15(envelope):
    stream = SignalStream(width=0.03, mean=0.1, steady=4, transition=8, envelope=envelope)
    x = stream.read(0, 12 * 40_000 + 2)
    grown = np.minimum(np.arange(14) / 8, 1)
    b = np.sin(np.pi / 2 * grown) if envelope == "trigonometric" else grown
    a = np.sqrt(1 - b**2)
    eq15 = a[:10] * a[2:12] + b[:10] * b[2:12]
    found = (x[2:] * x[:-2].conj()).reshape(-1, 12).mean(axis=0)
    np.testing.assert_allclose(found[:10], eq15 * gaussian(2, 0.03, 0.1), atol=0.02)
    np.testing.assert_allclose((abs(x[:-2]) ** 2).reshape(-1, 12).mean(axis=0), 1, atol=0.02)
    assert stream.envelope_error(2) == pytest.approx(1 - eq15.min(), abs=0.003)


@pytest.mark.parametrize("noise_width", [None, 0.1])
def test_noise_has_its_colour_and_any_stretch_can_be_read(noise_width):
    stream = SignalStream(width=0.07, power=0, noise_power=2, noise_width=noise_width)
    x = np.concatenate(list(stream.blocks(300_000)))
    assert np.mean(abs(x) ** 2) == pytest.approx(2, rel=0.02)
    expected = 2 * gaussian(1, noise_width) if noise_width else 0
    assert np.mean(x[1:] * x[:-1].conj()) == pytest.approx(expected, abs=0.03)
    np.testing.assert_allclose(stream.read(131_000, 100), x[131_000:131_100], atol=1e-5)
