"""After ``radarflow compile``, the usual recipes need no further kernel."""

import subprocess
import sys

import numpy as np
import pytest
from references.series_files import Sweep, iwrf, radarkit, rvp

import radarflow as rf

pytestmark = pytest.mark.slow

# In a process of its own, since other tests have loaded kernels into this one.
PROGRAM = """
import gc, pathlib, sys
import radarflow as rf
from radarflow._numerics.compilation import Kernel
from radarflow.pipeline import compile_kernels

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is Kernel]
    return {(k.__name__, form) for k in kernels for form in k.signatures}

compile_kernels()
before, folder = loaded(), pathlib.Path(sys.argv[1])
for method in ("auto", "pse", "pulse_pair"):
    assert not rf.batch(folder / "raw", folder / method, {"moments": {"method": method}}).failed
for method in ("auto", "nl1"):
    beams = {"method": method, "elevations": {"start": -5, "stop": 30, "count": 24}}
    recipe = {"calibrate": {}, "beamform": beams, "moments": {"method": "auto"}}
    rf.process(folder / "array", folder / f"{method}.zarr", recipe)
assert len(before) > 20 and loaded() == before, loaded() - before
"""


def test_no_kernel_is_left_for_a_worker_to_compile(tmp_path):
    (tmp_path / "raw").mkdir()
    for write in (rvp, iwrf, radarkit):
        (tmp_path / "raw" / write.__name__).write_bytes(write([Sweep(pulses=64, gates=60)]))
    scene = rf.simulate.storm_scene(np.arange(0.5, 24), [40, 44], 15e3 + 250 * np.arange(40))
    radar = {"wavelength": 0.1, "prt": 1e-3, "dbz_offset": -30, "gain_errors": (1, 8)}
    cube = rf.simulate.simulate_cube(
        scene, pulses=20, element_position=0.05 * np.arange(32), **radar
    )
    rf.write_cube(cube, tmp_path / "array")
    run = subprocess.run([sys.executable, "-c", PROGRAM, tmp_path], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
