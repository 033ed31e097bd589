import numpy as np
import pytest

from radarflow._numerics import simd
from radarflow._numerics.gemm import multiply, pack
from radarflow._numerics.jit import kernel
from radarflow._screening.noise import detection_threshold, noise_floor


@kernel
def exp_and_log(values):
    exps, logs = np.empty_like(values), np.empty_like(values)
    for at in range(0, values.size, simd.LANES):
        simd.store(exps, at, simd.exp(simd.load(values, at)))
        simd.store(logs, at, simd.log(simd.load(exps, at)))
    return exps, logs


def test_exp_and_log_match_numpy():
    values = np.linspace(-80, 80, 4096, dtype=np.float32)
    exps, logs = exp_and_log(values)
    np.testing.assert_allclose(exps, np.exp(values.astype(float)), rtol=5e-6)
    np.testing.assert_allclose(logs, np.log(exps.astype(float)), rtol=2e-7, atol=2e-7)


@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (7, 33, 18), (40, 112, 64)])
def test_product_matches_numpy(rows, inner, columns):
    rng = np.random.default_rng(0)
    left = rng.standard_normal((simd.padded(rows, 5), inner), np.float32)
    right = rng.standard_normal((inner, columns))
    out = np.zeros((len(left), simd.padded(columns)), np.float32)
    multiply(left.ravel(), rows, inner, 1, pack(right), out.ravel())
    np.testing.assert_allclose(out[:rows, :columns], left[:rows] @ right, atol=1e-4)


def test_threshold_gives_its_false_alarm_rate():
    means = np.random.default_rng(0).exponential(size=(200_000, 8)).mean(axis=1)
    assert np.mean(means > detection_threshold(8, 0.01)) == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("echo_share", [0, 0.7])
def test_noise_floor_ignores_echo_and_gaps(echo_share):
    rng = np.random.default_rng(0)
    level = np.where(rng.random(50_000) < echo_share, 3000, 3.0)
    power = np.append(level * rng.exponential(size=level.size), [np.nan, np.inf, 0] * 5000)
    assert noise_floor(power, 1) == pytest.approx(3, rel=0.04)
