"""What the threads of one process share: imports, warnings, and libraries that are not safe."""

import json
import subprocess
import sys
import threading
import time
import warnings

import pytest
from numba.core.errors import WarningsFixer

import radarflow as rf
from radarflow.pipeline._runner import _tasks, _workers

pytestmark = pytest.mark.slow

RECIPE = {"moments": {"method": "pulse_pair"}}
# A new process, so that all that radarflow and Dask import late is imported by racing threads.
CROWDED = """
import json, sys, threading, time
import radarflow as rf
from radarflow.pipeline._runner import _workers

begun = threading.Event()

def dawdle(event, arguments):
    if event == "import" and arguments[0] == "distributed.actor":
        begun.set()
        time.sleep(2)

assert "distributed" not in sys.modules
sys.addaudithook(dawdle)
threading.Thread(target=__import__, args=["distributed"]).start()
assert begun.wait(120)
sys.setswitchinterval(1e-4)
_workers.CPU_COUNT = 8
report = rf.batch(
    *sys.argv[1:3],
    json.loads(sys.argv[3]),
    layout={"latitude": 40, "longitude": -105, "altitude": 1600},
    export=["cfradial1", "cfradial2", "odim"],
    quicklook=True,
)
print(json.dumps([vars(volume) for volume in report.volumes]))
"""


def truncated(raw, count):
    """Every other file is cut short, and so has warnings."""
    for number in range(count):
        path = raw(f"in/{number:02}.rvp", 3 + number)
        path.write_bytes(path.read_bytes()[: -700 if number % 2 else None])


def assert_each_has_its_own(warned):
    for number, texts in enumerate(warned):
        cut = [text.rpartition(": ")[2].split()[0] for text in texts if "truncated" in text]
        assert cut == [f"{number:02}.rvp"] * (number % 2)


def test_many_threads_with_every_export_in_a_new_process(raw, tmp_path):
    import xradar

    truncated(raw, 6)
    command = [sys.executable, "-c", CROWDED, tmp_path / "in", tmp_path / "out", json.dumps(RECIPE)]
    volumes = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert [volume["error"] for volume in volumes] == [None] * 6
    assert_each_has_its_own(volume["warnings"] for volume in volumes)
    for volume in volumes:
        exported = xradar.io.open_cfradial1_datatree(volume["files"][0])["sweep_0"]
        assert exported.sizes["azimuth"] == rf.open_product(volume["target"]).sizes["azimuth"]


def test_warnings_stay_with_their_volume_while_numba_compiles(raw, tmp_path, monkeypatch):
    compiler, plan = threading.Lock(), _tasks.plan_stages

    def compiling(*arguments):
        fixer = WarningsFixer(UserWarning)
        with compiler:
            with fixer.catch_warnings("kernel.py", 1):
                time.sleep(0.05)
            fixer.flush()
        return plan(*arguments)

    monkeypatch.setattr(_tasks, "plan_stages", compiling)
    monkeypatch.setattr(_workers, "CPU_COUNT", 4)
    truncated(raw, 12)
    usual = warnings.showwarning
    report = rf.batch(tmp_path / "in", tmp_path / "out", RECIPE)
    assert_each_has_its_own(volume.warnings for volume in report.volumes)
    assert warnings.showwarning is usual
