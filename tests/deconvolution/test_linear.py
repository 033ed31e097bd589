"""The operators and the linear methods against dense matrices."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from scipy.linalg import convolution_matrix
from scipy.optimize import brentq

import radarflow as rf
from radarflow.deconvolution._blur import adjoint, forward, make_blur, scratch_for

PATTERN = np.array([1.0, 3, 2, 0.5])
LENGTH = 90


def dense(pattern, length, boundary):
    """Eq. 4 or eq. 3, and the unknowns that lie under the samples."""
    pattern, centre = pattern / pattern.sum(), len(pattern) // 2
    if boundary == "periodic":
        rows = (gain * np.roll(np.eye(length), k - centre, 0) for k, gain in enumerate(pattern))
        return sum(rows), slice(None)
    lead = len(pattern) - 1 - centre
    return convolution_matrix(pattern, length + len(pattern) - 1, "valid"), slice(
        lead, lead + length
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(4, 30), st.integers(1, 40), st.sampled_from(["periodic", "open"]))
def test_the_operator_is_the_papers_and_has_its_adjoint(length, taps, boundary):
    rng = np.random.default_rng(taps)
    pattern = rng.uniform(0.1, 1, taps)
    blur = make_blur(pattern, length, boundary == "periodic")
    x, y = rng.normal(size=blur.unknowns), rng.normal(size=length)
    hx, hty, scratch = np.empty_like(y), np.empty_like(x), scratch_for(blur)
    forward(blur, x, hx, scratch)
    adjoint(blur, y, hty, scratch)
    assert hx @ y == pytest.approx(x @ hty)
    assert hx == pytest.approx(dense(pattern, length, boundary)[0] @ x)


@pytest.mark.parametrize("method", ["tikhonov", "adaptive"])
@pytest.mark.parametrize("boundary", ["periodic", "open"])
@pytest.mark.parametrize("gaps", [[], [5, 6, 40]])
@pytest.mark.parametrize("alpha", [None, 1e-4])
def test_linear_methods_solve_eqs_7_and_8(method, boundary, gaps, alpha):
    matrix, inside = dense(PATTERN, LENGTH, boundary)
    scene = 1 + 0.4 * np.sin(2 * np.pi * 3 * np.arange(matrix.shape[1]) / LENGTH)
    y = matrix @ scene * (1 + 0.05 * np.random.default_rng(0).standard_normal(LENGTH))
    y[gaps] = np.nan
    h, data = matrix[np.isfinite(y)], y[np.isfinite(y)]
    gram, identity = h.T @ h, np.eye(h.shape[1])

    def solve(a):
        if method == "tikhonov":
            return np.linalg.solve(gram + a * identity, h.T @ data)
        return np.linalg.solve(gram @ gram + a * identity, gram @ h.T @ data)

    allowed = 0.05**2 / (1 + 0.05**2) * data @ data
    chosen = alpha or brentq(lambda a: np.sum((h @ solve(a) - data) ** 2) - allowed, 1e-9, 9)
    sharp = rf.deconvolve(
        xr.DataArray(y, dims="azimuth"),
        PATTERN,
        method=method,
        kp=0.05,
        boundary=boundary,
        strength=alpha,
    )
    np.testing.assert_allclose(sharp, solve(chosen)[inside] + 0 * y, atol=1e-5)
    assert float(sharp.deconvolution_strength) == pytest.approx(chosen, rel=1e-4)
