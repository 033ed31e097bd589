import numpy as np
import pytest
import xarray as xr
from scipy.linalg import circulant
from scipy.optimize import brentq

import radarflow as rf


def test_adaptive_solves_eq_8_at_morozovs_alpha():
    pattern, kp, length = np.array([1.0, 3, 2, 0.5]), 0.05, 48
    blur = circulant(np.roll(np.pad(pattern / pattern.sum(), (0, length - 4)), -2))
    scene = 1 + 0.4 * np.sin(2 * np.pi * 3 * np.arange(length) / length)
    y = blur @ scene * (1 + kp * np.random.default_rng(0).standard_normal(length))
    gram = blur.T @ blur

    def solve(alpha):
        return np.linalg.solve(gram @ gram + alpha * np.eye(length), gram @ blur.T @ y)

    alpha = brentq(
        lambda a: np.sum((blur @ solve(a) - y) ** 2) - kp**2 / (1 + kp**2) * y @ y, 1e-9, 9
    )
    sharp = rf.deconvolve(xr.DataArray(y, dims="azimuth"), pattern, method="adaptive", kp=kp)
    assert sharp.values == pytest.approx(solve(alpha), rel=1e-4)
