"""``rf.sar.design`` beside the method of Zhang et al. in cvxpy, and ``focus`` beside NumPy."""

import tracemalloc
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
from references.plain_sar import range_doppler
from references.sar_problems import PROBLEMS, TARGET
from references.signals import white
from timing import best_times, report

import radarflow as rf

REPEATS = 20


def repeated(**problem):
    for _ in range(REPEATS):
        rf.sar.design(**problem)


def focusing():
    system = rf.sar.System.load(Path(__file__).parents[1] / "examples" / "sar" / "radarsat1.yaml")
    raw = white(1536, 2048).astype(np.complex64)
    plain, periodic, opened = best_times(
        partial(range_doppler, raw, system),
        partial(rf.sar.focus, raw, system=system),
        partial(rf.sar.focus, raw, system=system, boundary="open"),
    )
    report("focus: plain NumPy, periodic", plain, unit="s")
    report("focus: periodic, against NumPy", periodic / plain)
    report("focus: open, against NumPy", opened / plain)
    for pulses in (15_360, 153_600):
        strip = dask.array.ones((pulses, 2048), chunks=(1536, -1), dtype=np.complex64) * 1j
        tracemalloc.start()
        abs(rf.sar.focus(strip, system=system, boundary="open")).max().compute(
            scheduler="synchronous"
        )
        report(
            f"focus: peak memory for {pulses} pulses",
            tracemalloc.get_traced_memory()[1] / 1e6,
            unit="MB",
        )
        tracemalloc.stop()


if __name__ == "__main__":
    focusing()
    for name, problem in PROBLEMS.items():
        general, fast = best_times(
            partial(rf.sar.design, **problem, solver="cvxpy"),
            partial(repeated, **problem),
            repeats=3,
        )
        if name == "reference":
            report(f"{name}: cvxpy", general, unit="s")
            report(f"{name}: fast", fast / REPEATS * 1e3, unit="ms")
        report(f"{name}: speed-up", general / (fast / REPEATS))
    (limited,) = best_times(partial(rf.sar.design, **TARGET, max_papr_db=0))
    report("reference at constant modulus: fast", limited * 1e3, unit="ms")
