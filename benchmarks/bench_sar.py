"""``rf.sar.design``: the fast solver beside the paper's algorithm in cvxpy."""

from functools import partial

from sar_problems import PROBLEMS, TARGET
from timing import best_times, report

import radarflow as rf

REPEATS = 20


def repeated(**problem):
    for _ in range(REPEATS):
        rf.sar.design(**problem)


if __name__ == "__main__":
    for name, problem in PROBLEMS.items():
        paper, fast = best_times(
            partial(rf.sar.design, **problem, solver="cvxpy"),
            partial(repeated, **problem),
            repeats=3,
        )
        if name == "reference":
            report(f"{name}: cvxpy", paper, unit="s")
            report(f"{name}: fast", fast / REPEATS * 1e3, unit="ms")
        report(f"{name}: speed-up", paper / (fast / REPEATS), at_least=300)
    (limited,) = best_times(partial(rf.sar.design, **TARGET, max_papr_db=0))
    report("reference at constant modulus: fast", limited * 1e3, unit="ms")
