"""Each method against the paper's equations, solved another way."""

import cvxpy as cp
import numpy as np
import pytest
import xarray as xr
from builders import RADAR, decibels, white
from references import plain_beamforming as plain
from references.reference_scene import NOISE, load_scene, nmse, observe, steering

import radarflow as rf

pytestmark = pytest.mark.slow

EVEN = 0.016 * np.arange(8) + 0.3
UNEVEN = 0.016 * np.array([0, 1.1, 2, 3.4, 4, 5.9, 7, 7.6])
ELEVATIONS = np.linspace(-40, 40, 11)


def small_case(positions, pulses):
    a = plain.steering(positions, ELEVATIONS, RADAR["wavelength"])
    spectra = white(pulses, ELEVATIONS.size, seed=3)
    spectra[:2] = spectra[:, 7:] = 0
    y = a @ plain.to_pulses(5 * spectra) + 0.3 * white(len(positions), pulses)
    iq = xr.DataArray(y, dims=("element", "pulse"))
    return a, y, rf.make_cube(iq, **RADAR, element_position=positions, noise_power=0.09)


def convex_optimum(method, a, y, weights, groups):
    """Eq. 43 or eq. 54, as written."""
    shape = pulses, beams = y.shape[1], a.shape[1]
    xi1, xi2 = np.broadcast_to(weights[0], shape), np.broadcast_to(weights[1], shape[::-1]).T
    index = np.arange(pulses * beams).reshape(shape)
    last = beams - groups[1] + 1
    families = [
        (np.stack([np.roll(index, -n, 0).ravel() for n in range(groups[0])]), xi1.ravel()),
        (
            np.stack([index[:, n : n + last].ravel() for n in range(groups[1])]),
            xi2[:, :last].ravel(),
        ),
    ]
    u = cp.Variable(index.size, complex=True)
    cost = cp.sum_squares(plain.to_spectra(y).ravel() - np.kron(np.eye(pulses), a) @ u) / 2
    constraints = []
    for members, xi in families:
        z = cp.Variable(members.shape, complex=True)
        cost += xi @ cp.norm(cp.vstack([cp.real(z), cp.imag(z)]), axis=0)
        copy, flat = np.eye(index.size)[members.ravel()], cp.vec(z, order="C")
        constraints.append(copy @ u == flat if method == "nl1" else copy.T @ flat == u)
    cp.Problem(cp.Minimize(cost), constraints).solve(solver=cp.CLARABEL)
    return plain.to_pulses(u.value.reshape(shape))


@pytest.mark.parametrize("method", ["nl1", "nl2"])
@pytest.mark.parametrize(
    ("positions", "pulses", "weights"),
    [
        (EVEN, 6, (0.5, 0.3)),
        (UNEVEN, 7, (0.5, 0.3)),
        (EVEN, 5, (6.0, 3.0)),
        (EVEN, 7, (0.2 + abs(white(7, 11)), 0.2 + abs(white(11, 7)))),
    ],
    ids=["even", "uneven", "heavy", "matrices"],
)
def test_nonlinear_methods_reach_cvxpys_optimum(method, positions, pulses, weights):
    a, y, cube = small_case(positions, pulses)
    optimum = convex_optimum(method, a, y, weights, (3, 4))
    options = {"method": method, "weights": weights, "doppler_group": 3, "elevation_group": 4}
    assert nmse(rf.beamform(cube, ELEVATIONS, **options).iq.values, optimum) ** 0.5 < 0.03
    tight = rf.beamform(cube, ELEVATIONS, **options, tolerance=1e-6, max_iterations=20_000)
    assert nmse(tight.iq.values, optimum) ** 0.5 < 1e-3


@pytest.mark.parametrize("method", ["nl1", "nl2"])
def test_the_baselines_reach_it_too(method):
    a, y, _ = small_case(UNEVEN, 7)
    found = getattr(plain, method)(a, y, (0.5, 0.3), (3, 4), gamma=3, stop=1e-7, iterations=20_000)
    assert nmse(found, convex_optimum(method, a, y, (0.5, 0.3), (3, 4))) ** 0.5 < 1e-3


@pytest.mark.parametrize("positions", [EVEN, UNEVEN, EVEN[:7]], ids=["even", "uneven", "odd"])
@pytest.mark.parametrize("pulses", [5, 45])
def test_linear_methods_match_their_equations(positions, pulses):
    a, y, cube = small_case(positions, pulses)
    covariance = y @ y.conj().T / pulses
    loaded = covariance + 0.5 * np.mean(np.abs(y) ** 2) * np.eye(len(y))
    cases = [
        ({"method": "fourier"}, a.conj().T @ y / len(y)),
        ({"method": "least_squares"}, np.linalg.pinv(a, 0.005 / np.linalg.norm(a, 2)) @ y),
        ({"method": "capon", "loading": 0.5}, plain.unit_gain_weights(a, loaded).conj().T @ y),
        ({"method": "mmse", "tolerance": 1e-6}, plain.mmse(a, y, 0.09, 1e-6)),
    ]
    if pulses > len(y):
        unloaded = plain.unit_gain_weights(a, covariance).conj().T @ y
        cases.append(({"method": "capon", "loading": 0}, unloaded))
    for options, expected in cases:
        assert nmse(rf.beamform(cube, ELEVATIONS, **options).iq.values, expected) < 1e-8, options


def test_default_stopping_is_within_two_percent_at_full_size():
    scene = load_scene(110)
    _, cube = observe(scene, 20, 2)
    weights = plain.paper_weights("nl1", 128, 3, 5)
    optimum = [plain.nl1(steering(scene), y, weights, (3, 5), stop=1e-3) for y in cube.iq.values]
    found = rf.beamform(cube, scene.elevation, weights="paper").iq.values
    assert nmse(found, np.array(optimum)).max() ** 0.5 < 0.02
    expected = plain.mmse(steering(scene), cube.iq.values[0].astype(complex), NOISE)
    assert nmse(rf.beamform(cube, scene.elevation, method="mmse").iq.values[0], expected) < 1e-5


# Monte Carlo figures, good to a few percent, from a separate prototype of the paper's methods.
METHODS = ["least_squares", "fourier", "capon", "mmse", "nl1", "nl2"]
PROTOTYPE_NMSE = {
    (110, 20): [0.61, 1.11, None, 0.78, 0.42, 0.43],
    (110, 60): [0.61, 1.11, None, 0.80, 0.39, 0.39],
    (110, 256): [0.63, 1.11, 0.91, 0.83, 0.36, 0.37],
    (166, 20): [0.71, 2.17, None, 1.67, 0.63, 0.64],
    (166, 60): [0.70, 2.20, None, 1.76, 0.59, 0.59],
    (166, 256): [0.70, 2.20, 1.35, 1.79, 0.58, 0.59],
}


@pytest.mark.parametrize(("beams", "pulses"), PROTOTYPE_NMSE)
def test_errors_on_the_reference_scene(beams, pulses):
    scene = load_scene(beams)
    truth, cube = observe(scene, pulses, 3000 // pulses)

    def error(**options):
        return nmse(rf.beamform(cube, scene.elevation, **options).iq.values, truth).mean()

    for method, expected in zip(METHODS, PROTOTYPE_NMSE[beams, pulses], strict=True):
        if method in ("nl1", "nl2"):
            with_papers = error(method=method, weights="paper")
            assert with_papers == pytest.approx(expected, rel=0.05), method
            assert error(method=method) < 1.05 * with_papers, method
        elif expected:
            options = {"loading": 0} if method == "capon" else {}
            assert error(method=method, **options) == pytest.approx(expected, rel=0.05), method


@pytest.mark.parametrize(
    ("taper", "sidelobe_db"),
    [
        ("uniform", -13.3),
        ("hann", -31.5),
        ("hamming", -42.6),
        ("blackman", -58.1),
        ("taylor", -35.2),
    ],
)
def test_tapers_have_their_textbook_sidelobes(taper, sidelobe_db):
    iq = xr.DataArray(np.ones((128, 4), complex), dims=("element", "pulse"))
    cube = rf.make_cube(iq, **RADAR, element_position=0.016 * np.arange(128), noise_power=1e-9)
    beams = rf.beamform(cube, np.arange(0, 12, 0.02), method="fourier", taper=taper)
    pattern = decibels(np.abs(beams.iq.values[:, 0]) ** 2 + 1e-30)
    first_null = np.argmax(np.diff(pattern) > 0)
    assert pattern[0] == pytest.approx(0, abs=1e-4)
    assert pattern[first_null:].max() == pytest.approx(sidelobe_db, abs=0.3)
