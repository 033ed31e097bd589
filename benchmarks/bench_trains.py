"""Each pulse scheme beside a uniform PRT with as many pulses, by the same kind of estimator."""

from functools import partial

import numpy as np
import xarray as xr
from timing import best_times, report

import radarflow as rf

RAYS, GATES, PRT = 100, 600, 1e-3


def rain(scheme, pulses, trips=1, **more):
    rng, dims, shape = np.random.default_rng(0), ("azimuth", "range"), (RAYS, GATES * trips)
    fields = {
        "signal_power": 10 ** rng.uniform(2, 3.5, shape),
        "VRADH": np.full(shape, 9.0),
        "WRADH": rng.uniform(1, 4, shape),
    }
    coords = {"azimuth": np.arange(RAYS), "range": 249.827 * (np.arange(shape[1]) + 0.5)}
    scene = xr.Dataset({name: (dims, values) for name, values in fields.items()}, coords)
    train = (
        rf.simulate.pulse_train(scheme, prt=PRT, pulses=pulses)
        if scheme
        else {"prt": PRT, "pulses": pulses}
    )
    return rf.simulate.simulate_cube(scene, wavelength=0.1064, **train | more).compute()


def compare(name, cube, method, uniform, uniform_method=None):
    own, even = best_times(
        partial(rf.estimate_moments, cube, method=method),
        partial(rf.estimate_moments, uniform, method=uniform_method or method),
        repeats=9,
    )
    report(f"{name}, `{method}`: per gate", own / (RAYS * GATES) * 1e6, unit="us")
    report(f"{name}, `{method}`: against a uniform PRT's `{uniform_method or method}`", own / even)


if __name__ == "__main__":
    short, uniform = rain(None, 48), rain(None, 64)
    compare("Staggered", rain("staggered", 48), "pulse_pair", short)
    compare("Staggered", rain("staggered", 48), "pse", short, "ml")
    compare("Dual PRF", rain(None, 64, prt=PRT * np.resize([1, 1.5], RAYS)), "pulse_pair", uniform)
    compare("Batch", rain("batch", 64), "pulse_pair", uniform)
    compare(
        "Alternating", rain("alternating", 64), "pulse_pair", rain(None, 64, dual_polarization=True)
    )
    compare("SZ(8/64), two trips", rain("sz", 64, trips=2), "pse", uniform)
