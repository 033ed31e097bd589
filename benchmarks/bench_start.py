"""The processor time of a whole process that makes one tiny, filtered product."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from references.series_files import Sweep, rvp
from timing import best_times, report

IMPORTS = "import xarray, zarr, numba, dask.array"
RUN = """
import sys, tempfile, radarflow as rf
with tempfile.TemporaryDirectory() as folder:
    recipe = {"moments": {"method": "auto", "clutter": "regression"}}
    rf.process(sys.argv[1], folder + "/product.zarr", recipe)
"""


def children_time():
    times = os.times()
    return times.children_user + times.children_system


def main(folder):
    (folder / "raw").write_bytes(rvp([Sweep(pulses=64, gates=60, clutter=0.5)]))
    # An installed package has its bytecode.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": ""}

    def python(code):
        command = [sys.executable, "-c", code, folder / "raw"]
        return lambda: subprocess.run(command, env=environment, check=True, capture_output=True)

    (first,) = best_times(python(RUN), repeats=1, clock=children_time)
    imports, later = best_times(python(IMPORTS), python(RUN), clock=children_time)
    report("The first run, which compiles", first, unit="s")
    report("Importing xarray, Zarr, Numba and Dask's arrays", imports, unit="s")
    report("A later run, against those imports", later / imports)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
