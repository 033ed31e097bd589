import numpy as np
import pytest
import xarray as xr
from references.sar_problems import CYCLES, PROBLEMS, TARGET, bump
from scipy import optimize

import radarflow as rf

pytestmark = pytest.mark.slow

SMALL = {"pulse_duration": 1e-7, "range_samples": 21, "azimuth_samples": 15}


def eq_10(
    design, range_psd, azimuth_psd, snr_db=0, scr_db=0, clutter_psd=None, noise_psd=None, **_
):
    """From the 2-D spectra of eq. 8, without the paper's separated form."""
    x, m, w = (
        design[name].values for name in ("waveform_spectrum", "range_filter", "azimuth_filter")
    )

    def plane(pair, level_db):
        r, a = (
            np.ones(v.size) if p is None else p
            for p, v in zip(pair or [None] * 2, (x, w), strict=True)
        )
        return np.outer(a, r) / a.sum() / r.sum() * 10 ** (-level_db / 10)

    target, whole, receiver = plane((range_psd, azimuth_psd), 0), np.outer(w, x * m), np.outer(w, m)
    echo = (target + plane(clutter_psd, scr_db)) * abs(whole) ** 2
    return abs(np.sum(target * whole)) ** 2 / np.sum(
        echo + plane(noise_psd, snr_db) * abs(receiver) ** 2
    )


def check_feasible(design, similarity=(10, 12, 12), energy=120, **_):
    x, reference = design.waveform_spectrum, design.reference_spectrum
    offsets = (
        x - reference,
        design.range_filter - reference.conj(),
        design.azimuth_filter - design.reference_azimuth_filter,
    )
    assert float((abs(x) ** 2).sum()) == pytest.approx(energy, abs=1e-6)
    for offset, limit in zip(offsets, similarity, strict=True):
        assert (abs(offset) ** 2).sum() <= limit + 1e-6


def test_the_reference_problem_has_its_known_figures():
    design = rf.sar.design(**TARGET)
    assert float(design.history[0]) == pytest.approx(0.355, abs=5e-4)
    assert float(design.correlation) == pytest.approx(0.677, abs=5e-4)
    assert float(design.papr_db) == pytest.approx(3.7, abs=0.06)
    assert float(design.mutual_information) == pytest.approx(-np.log(1 - design.correlation))
    assert int(design.reference_azimuth_filter.sum()) == 189
    assert np.all(np.diff(design.range_frequency) > 0)
    np.testing.assert_allclose(
        np.fft.fft(design.waveform, norm="ortho"),
        np.fft.ifftshift(design.waveform_spectrum),
        atol=1e-12,
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_fast_is_feasible_and_at_least_as_good_as_the_paper(name):
    problem = PROBLEMS[name]
    fast, paper = rf.sar.design(**problem), rf.sar.design(**problem, solver="cvxpy")
    for design in (fast, paper):
        check_feasible(design, **problem)
        assert float(design.correlation) == pytest.approx(eq_10(design, **problem), rel=1e-9)
        assert np.all(np.diff(design.history) >= -1e-9)
    assert paper.history[0] < paper.correlation <= fast.correlation < paper.correlation + 0.01


def test_the_papers_surrogates_lie_under_their_objectives():
    design = rf.sar.design(**TARGET, solver="cvxpy")
    assert (design.step_surrogate <= design.step_objective).sum() == design.step_objective.count()
    # Eq. 12 is zero at its own point.
    np.testing.assert_allclose(design.step_objective[:, 0], 0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_a_general_solver_over_complex_spectra_finds_nothing_better(seed):
    rng = np.random.default_rng(seed)
    problem = {
        "range_psd": rng.random(21) ** 3,
        "azimuth_psd": rng.random(15) ** 3,
        "snr_db": rng.uniform(-10, 10),
    }
    similarity = rng.uniform(0.2, 5, 3)
    design = rf.sar.design(**problem, similarity=similarity, system=SMALL)
    check_feasible(design, similarity, 12)
    reference = design.reference_spectrum.values
    start = np.concatenate([reference, reference.conj(), design.reference_azimuth_filter])

    def parts(values):
        return np.split(values.view(complex), [21, 42])

    def cost(values):
        names = "waveform_spectrum", "range_filter", "azimuth_filter"
        return -eq_10(
            {n: xr.Variable("f", v) for n, v in zip(names, parts(values), strict=True)}, **problem
        )

    constraints = [
        {"type": "eq", "fun": lambda v: np.sum(v[:42] ** 2) - 12},
        {
            "type": "ineq",
            "fun": lambda v: (
                similarity - [np.sum(abs(p) ** 2) for p in parts(v - start.view(float))]
            ),
        },
    ]
    best = optimize.minimize(
        cost, start.view(float), constraints=constraints, method="SLSQP", tol=1e-9
    )
    assert float(design.correlation) == pytest.approx(-best.fun, abs=1e-5)


def test_without_limits_the_filters_are_wieners():
    flat = np.ones(256)
    design = rf.sar.design(TARGET["range_psd"], flat, similarity=(0, np.inf, np.inf))
    target, power = (
        TARGET["range_psd"] / TARGET["range_psd"].sum(),
        abs(design.reference_spectrum.values) ** 2,
    )
    best = np.sum(target**2 * power / ((target + 1 / 256) * power + 1 / 256))
    assert float(design.correlation) == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("solver", ["fast", "cvxpy"])
def test_no_freedom_gives_the_classic_system(solver):
    design = rf.sar.design(**TARGET, similarity=0, solver=solver)
    check_feasible(design, (0, 0, 0))
    assert float(design.correlation) == pytest.approx(float(design.history[0]))


@pytest.mark.parametrize("seed", range(12))
def test_odd_problems_stay_feasible(seed):
    rng = np.random.default_rng(seed)
    psds = [
        np.maximum(bump(rng.uniform(-0.5, 0.5), rng.uniform(0.002, 0.1)) - 0.01, 0)
        for _ in range(6)
    ]
    problem = {
        "range_psd": psds[0] * 10.0 ** rng.integers(-200, 200),
        "azimuth_psd": psds[1],
        "clutter_psd": psds[2:4],
        "noise_psd": psds[4:] if seed % 2 else None,
        "snr_db": rng.uniform(-60, 60),
        "similarity": rng.choice([0, 1e-4, 10, 120, 189, 1000, np.inf], 3),
    }
    for limits in ({}, {"max_papr_db": 0}):
        design = rf.sar.design(**problem, **limits)
        check_feasible(design, **problem)
        assert design.history[0] - 1e-9 <= design.correlation <= 1


@pytest.mark.parametrize(("papr_db", "leakage"), [(0, None), (1, None), (None, 0), (2, 1e-4)])
def test_the_transmitters_limits_hold_and_their_cost_is_reported(papr_db, leakage):
    design = rf.sar.design(**TARGET, max_papr_db=papr_db, max_leakage=leakage)
    power = abs(np.fft.ifft(np.fft.ifftshift(design.waveform_spectrum), norm="ortho")) ** 2
    check_feasible(design)
    assert 10 * np.log10(power.max()) == pytest.approx(float(design.papr_db), abs=1e-9)
    assert papr_db is None or design.papr_db <= papr_db + 1e-6
    assert power[120:].sum() / 120 <= (leakage or 0) + 1e-9
    assert papr_db != 0 or np.allclose(power[:120], 1, atol=1e-6)
    free, fixed = (rf.sar.design(**TARGET, similarity=(e, 12, 12)).correlation for e in (10, 0))
    assert fixed < eq_10(design, **TARGET) < free
    assert float(design.correlation_cost) == pytest.approx(float(free) - eq_10(design, **TARGET))


def test_the_five_systems_rank_as_in_the_paper():
    for snr_db, scr_db in ((0, 0), (-10, 10), (15, -5)):
        systems = rf.sar.compare(**TARGET, snr_db=snr_db, scr_db=scr_db)
        joint, weighted, suboptimal, classic, nlfm = systems.correlation.values
        assert joint > weighted > suboptimal > max(classic, nlfm)
    matched = systems.sel(system="suboptimal")
    np.testing.assert_array_equal(matched.range_filter, matched.waveform_spectrum.conj())
    assert float(systems.papr_db.sel(system="nlfm")) == pytest.approx(0, abs=1e-9)
    assert systems.range_pslr.sel(system="nlfm") < -30


def test_the_classic_response_is_a_sinc():
    classic = rf.sar.compare(**TARGET).sel(system="classic")
    assert float(classic.range_resolution) == pytest.approx(0.886 * 1.499, rel=0.01)
    assert float(classic.azimuth_resolution) == pytest.approx(1.0, rel=0.01)
    np.testing.assert_allclose([classic.range_pslr, classic.azimuth_pslr], -13.26, atol=0.1)
    np.testing.assert_allclose([classic.range_islr, classic.azimuth_islr], -9.68, atol=0.2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"range_psd": CYCLES}, rf.DataError, "range_psd has negative values"),
        ({"range_psd": []}, rf.DataError, "range_psd is empty"),
        ({"range_psd": None}, rf.DataError, "not a 1-D array"),
        ({"azimuth_psd": np.zeros(256)}, rf.DataError, "all zero"),
        ({"azimuth_psd": np.ones(100)}, rf.DataError, "length 100, but the system has 256"),
        ({"azimuth_psd": np.full(256, np.nan)}, rf.DataError, "NaN"),
        ({"noise_psd": np.ones(256)}, rf.DataError, "not a pair"),
        ({"clutter_psd": (np.ones(5), None)}, rf.DataError, "range part of clutter_psd"),
        ({"similarity": (-1, 1, 1)}, rf.SettingsError, "similarity"),
        ({"similarity": (np.nan, 1, 1)}, rf.SettingsError, "similarity"),
        ({"solver": "best"}, rf.SettingsError, "valid: fast, cvxpy"),
        ({"solver": "cvxpy", "max_papr_db": 1}, rf.SettingsError, "use the fast solver"),
        ({"system": {"bandwidth": 100}}, rf.SettingsError, "in Hz"),
        (
            {"system": {"pulse_duration": 1e-5}},
            rf.SettingsError,
            "raise the system's range_samples",
        ),
    ],
)
def test_bad_problems_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        rf.sar.design(**TARGET | change)
