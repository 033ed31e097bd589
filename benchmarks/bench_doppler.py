"""``rf.estimate_moments`` beside SciPy's optimiser, at 64 pulses."""

import numpy as np
import plain_doppler as plain
import xarray as xr
from timing import best_times, report

import radarflow as rf

GATES = 100_000
PLAIN_GATES = 100

# With this wavelength and PRT, 40 m/s is one cycle per pulse.
rng = np.random.default_rng(0)
scene = xr.Dataset(
    {
        "signal_power": ("range", 10 ** rng.uniform(1, 3, GATES)),
        "VRADH": ("range", rng.uniform(-20, 20, GATES)),
        "WRADH": ("range", rng.uniform(1, 4, GATES)),
    }
)
cube = rf.simulate.simulate_cube(scene, wavelength=0.032, prt=4e-4, pulses=64).compute()

if __name__ == "__main__":
    few = cube.iq.values[:PLAIN_GATES].astype(complex)
    scipy_time, our_time = best_times(
        lambda: [plain.pse(iq, 1.0) for iq in few], lambda: rf.estimate_moments(cube, method="pse")
    )
    report("pse: SciPy's L-BFGS-B, per gate", scipy_time / PLAIN_GATES * 1e3, unit="ms")
    report("pse: radarflow, per gate", our_time / GATES * 1e6, unit="us")
    report("pse: speed-up", scipy_time / PLAIN_GATES / (our_time / GATES), at_least=1000)
