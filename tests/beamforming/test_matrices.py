"""The adaptive beamformers' kernels against NumPy, at sizes that fill no whole vector or tile."""

import numpy as np
import pytest

from radarflow.beamforming import _matrices as matrices
from radarflow.beamforming._minimum_variance import model_of, scratch_for, unit_gain_weights


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 1), (5, 0, 3), (13, 37, 40)])
def test_the_product_is_numpys(rows, inner, columns, is_transposed):
    rng = np.random.default_rng(rows)
    left, right = rng.normal(size=(rows, inner)), rng.normal(size=(inner, columns))
    out = matrices.as_matrix(np.ones((rows + 1, columns)))
    given = matrices.as_matrix(left.T if is_transposed else left)
    matrices.product(given, is_transposed, matrices.as_matrix(right), out, rows, inner, 0)
    np.testing.assert_allclose(out[:rows, :columns], left @ right, atol=1e-4)
    assert np.all(out[rows, :columns] == 1)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("rank", [2, 16, 17, 41])
def test_weights_have_the_least_variance_at_unit_gain(rank, is_complex):
    rng, beams = np.random.default_rng(rank), 2 * rank + 1
    rows = rng.normal(size=(beams + 3, rank))
    rows = rows + 1j * rng.normal(size=rows.shape) if is_complex else rows
    model = model_of(rows, beams)
    scratch, found = scratch_for(model), matrices.zero_matrix(len(model.columns), beams)
    # The scratch of one cell must not reach the next.
    for lit in (0.9, 0.3, 0):
        power = (10 ** rng.uniform(-2, 2, len(rows)) * (rng.random(len(rows)) < lit)).astype("f4")
        unit_gain_weights(model, power, 0.5, scratch, found)
        covariance = rows.conj().T * power @ rows + 0.5 * np.eye(rank)
        expected = rows[:beams] @ np.linalg.inv(covariance)
        expected /= np.vecdot(rows[:beams], expected)[:, None]
        np.testing.assert_allclose(found[:, :beams].T, matrices.real_rows(expected), atol=1e-4)
