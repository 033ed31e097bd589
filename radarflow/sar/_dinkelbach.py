"""Algorithms 1 and 2 of Zhang et al. by cvxpy: Dinkelbach's method with a rising penalty.

Each subproblem maximises |row . v|^2 - sum(weights |v|^2). They leave the scale open, which
decides how hard its penalty holds; here the objective is in units of beta over the pulse's energy.
"""

import threading
import warnings
from contextlib import suppress

import numpy as np

from radarflow._errors import RadarflowError
from radarflow.sar._feasible import onto_cap
from radarflow.sar._problem import Problem, Solution

_TOLERANCE = 1e-3
_FIRST_PENALTY, _PENALTY_GROWTH, _MAX_PENALTY = 1.1, 1.5, 1e4
_MAX_STEPS = _MAX_ITERATIONS = 100

# cvxpy keeps global state while it compiles a problem.
_ONE_AT_A_TIME = threading.Lock()


def solve_by_cvxpy(problem: Problem) -> Solution:
    """Algorithm 2."""
    references = [problem.reference, problem.reference.conj(), problem.band + 0j]
    blocks = [
        _Subproblem(reference, distance, is_waveform=index == 0)
        for index, (reference, distance) in enumerate(
            zip(references, problem.similarity, strict=True)
        )
    ]
    point, steps = list(references), []
    history = [problem.correlation(*point)]
    for _ in range(_MAX_ITERATIONS):
        for index, block in enumerate(blocks):
            with _ONE_AT_A_TIME:
                point[index], trace = block.solve(point[index], *_terms(problem, index, *point))
            steps.append(trace)
        history.append(problem.correlation(*point))
        if history[-1] - history[-2] <= _TOLERANCE:
            break
    return Solution(point[0], point[1], point[2].real, history, steps[:3])


def _terms(
    problem: Problem, block: int, x: np.ndarray, m: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Eq. 12 as a function of x, m or w: its row, its weights and its constant."""
    alpha, beta = problem.terms(x, m, w)
    (target, clutter, noise), azimuth = problem.range_psds, problem.azimuth_psds
    passed = azimuth @ np.abs(w) ** 2
    echo, constant = passed[0] * target + passed[1] * clutter, 0.0
    if block == 0:
        row, weights = (azimuth[0] @ w) * target * m, echo * np.abs(m) ** 2
        constant = passed[2] * noise @ np.abs(m) ** 2
    elif block == 1:
        row, weights = (azimuth[0] @ w) * target * x, echo * np.abs(x) ** 2 + passed[2] * noise
    else:
        row = (target @ (x * m)) * azimuth[0]
        weights = np.sum(problem.range_psds * np.abs([x * m, x * m, m]) ** 2, axis=1) @ azimuth
    scale = problem.system.pulse_samples / beta
    return row * np.sqrt(scale), weights * (scale * alpha / beta), constant * scale * alpha / beta


class _Subproblem:
    """P3, P4 or P5, compiled once. A complex vector is its real and imaginary parts in turn."""

    def __init__(self, reference: np.ndarray, distance: float, is_waveform: bool) -> None:
        import cvxpy as cp

        self.reference, self.distance, self.is_waveform = reference, distance, is_waveform
        size, energy = 2 * reference.size, np.vdot(reference, reference).real
        self.variable, self.slack = cp.Variable(size), cp.Variable(nonneg=True)
        self.slope, self.roots, self.last = (cp.Parameter(size) for _ in range(3))
        self.penalty = cp.Parameter(nonneg=True)
        objective = self.slope @ self.variable - cp.sum_squares(
            cp.multiply(self.roots, self.variable)
        )
        constraints = []
        # Norms, since the solver fails on their squares when the feasible set is nearly a point.
        if np.isfinite(distance):
            constraints += [cp.norm(self.variable - reference.view(float)) <= np.sqrt(distance)]
        if is_waveform:
            constraints += [cp.norm(self.variable) <= np.sqrt(energy)]
            constraints += [energy - self.last @ self.variable <= self.slack]
            objective -= self.penalty * self.slack
        self.program = cp.Problem(cp.Maximize(objective), constraints)

    def solve(
        self, point: np.ndarray, row: np.ndarray, weights: np.ndarray, constant: float
    ) -> tuple[np.ndarray, list[tuple[float, float]]]:
        """Algorithm 1. Returns the new point, and each step's objective and surrogate."""

        def objective(v: np.ndarray) -> float:
            return float(abs(row @ v) ** 2 - weights @ np.abs(v) ** 2 - constant)

        start, trace = point, [(objective(point),) * 2]
        self.roots.value, self.penalty.value = np.repeat(np.sqrt(weights), 2), _FIRST_PENALTY
        for _ in range(_MAX_STEPS if self.distance > 0 else 0):
            self.slope.value = (2 * (row @ point) * row.conj()).view(float)
            self.last.value = point.view(float)
            point, previous = self._step(), point
            if not self.is_waveform and np.isinf(self.distance):
                # A free filter would grow without end, and its scale does not matter.
                point *= np.linalg.norm(previous) / np.linalg.norm(point)
            trace.append((objective(point), objective(point) - abs(row @ (point - previous)) ** 2))
            if abs(trace[-1][0] - trace[-2][0]) <= _TOLERANCE:
                break
            self.penalty.value = min(_PENALTY_GROWTH * self.penalty.value, _MAX_PENALTY)
        point = self._feasible(point)
        return point if objective(point) >= trace[0][0] else start, trace

    def _step(self) -> np.ndarray:
        import cvxpy as cp

        with warnings.catch_warnings():
            # The constraints are restored afterwards, and a solve that does not gain is undone.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # P3 has almost no interior, which now and then stalls the interior-point solver.
            for solver in (cp.CLARABEL, cp.SCS):
                with suppress(cp.SolverError):
                    self.program.solve(solver=solver)
                    if self.variable.value is not None:
                        return np.array(self.variable.value).view(complex)
        raise RadarflowError("cvxpy could not solve a step of this design; use solver='fast'")

    def _feasible(self, point: np.ndarray) -> np.ndarray:
        """Remove what the penalty and the solver's tolerance have left of a violation."""
        if self.is_waveform:
            return onto_cap(point, self.reference, self.distance)
        offset = point - self.reference
        squared = np.vdot(offset, offset).real
        return (
            point
            if squared <= self.distance
            else self.reference + offset * np.sqrt(self.distance / squared)
        )
