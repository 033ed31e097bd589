"""The fast solver: projected gradient ascent in the waveform, with the best filters for each."""

from collections.abc import Callable
from functools import partial

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.sar._feasible import onto_cap, onto_sendable
from radarflow.sar._filters import fit_filters
from radarflow.sar._options import SolverOptions
from radarflow.sar._problem import Problem, Solution
from radarflow.sar._system import chirp, to_samples, to_spectrum

Projection = Callable[[np.ndarray], np.ndarray]

_MAX_STEPS, _MAX_RETREATS = 2000, 12
# The ascent ends when this many steps together gain less than this share.
_PATIENCE, _LEAST_GAIN = 3, 1e-7


def solve_fast(problem: Problem, is_matched: bool = False) -> Solution:
    project = partial(onto_cap, reference=problem.reference, distance=problem.similarity[0])
    return _ascend(problem, problem.reference, project, is_matched)


def solve_sendable(
    problem: Problem, options: SolverOptions, free: Solution, is_matched: bool = False
) -> Solution:
    """With the transmitter's limits. It is not convex, so two starts are tried."""
    pulse = chirp(problem.system)
    peak = 1e100 if options.max_papr_db is None else 10 ** (options.max_papr_db / 20)
    limits = problem.similarity[0], peak, options.max_leakage or 0.0

    def project(spectrum: np.ndarray) -> np.ndarray:
        return to_spectrum(onto_sendable(to_samples(spectrum), pulse, *limits))

    starts = problem.reference, project(free.waveform)
    found = (_ascend(problem, start, project, is_matched) for start in starts)
    return max(found, key=lambda solution: solution.history[-1])


def _ascend(problem: Problem, x: np.ndarray, project: Projection, is_matched: bool) -> Solution:
    fixed = (problem.range_psds, problem.azimuth_psds, problem.reference, problem.band)

    def fit(x: np.ndarray, w: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        return fit_filters(x, w, *fixed, problem.similarity, is_matched)

    history = [problem.correlation(problem.reference, problem.reference.conj(), problem.band)]
    value, slope, m, w = fit(x, problem.band)
    step = 0.1 * _unit_step(x, slope)
    for _ in range(_MAX_STEPS):
        for _ in range(_MAX_RETREATS):
            trial = project(x + step * slope)
            fitted = fit(trial, w)
            if fitted[0] >= value:
                break
            step /= 4
        else:
            break
        move, change = trial - x, fitted[1] - slope
        x, (value, slope, m, w) = trial, fitted
        history.append(value)
        if len(history) > _PATIENCE + 1 and value - history[-1 - _PATIENCE] <= _LEAST_GAIN * value:
            break
        # Barzilai and Borwein's step, from the curvature along the last move.
        curvature = -np.vdot(move, change).real
        step = np.vdot(move, move).real / curvature if curvature > 0 else 4 * step
        step = min(step, 1e3 * _unit_step(x, slope))
    return Solution(x, m, w, [*history, problem.correlation(x, m, w)])


@kernel
def _unit_step(x: np.ndarray, slope: np.ndarray) -> float:
    """The step that moves ``x`` by its own length."""
    return np.sqrt(np.vdot(x, x).real / (np.vdot(slope, slope).real + 1e-200))
