"""The deployments on a real SLURM of one node, on loopback, for `make test-slurm` as root."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
from builders import ROOT
from processes import free_port, kill_tree, wait_for
from references.series_files import Sweep, rvp

import radarflow as rf

CONFIGURATION = """
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket={folder}/munge.socket
SlurmUser=root
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
ReturnToService=2
KillWait=5
NodeName={node} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=all Nodes={node} Default=YES State=UP
"""
# The script as it is shipped, with the settings that a site would edit.
DRIVER = """
import json, sys
sys.path.insert(0, sys.argv[1])
import slurm
slurm.JOB |= {"cores": 2, "processes": 2, "memory": "4GB", "interface": "lo", "walltime": "1"}
slurm.JOB |= {"job_script_prologue": []} | json.loads(sys.argv[2])
slurm.MAX_JOBS, slurm.POLL_SECONDS = 1, 1
slurm.main("in", "out", "recipe.yaml")
"""
# So that small files outlast a wall time.
SLOWLY = """
import time
from radarflow.pipeline._runner import _tasks
from radarflow.pipeline._runner._sources import read_part
_tasks.read_part = lambda *given: time.sleep({}) or read_part(*given)
"""


def queue():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


def assert_all_listen_on_loopback():
    processes = psutil.Process().children(recursive=True)
    for job in psutil.process_iter(["name"]):
        processes += (
            [job, *job.children(recursive=True)] if job.info["name"] == "slurmstepd" else []
        )
    pids = {process.pid for process in processes}
    sockets = [c for c in psutil.net_connections() if c.status == "LISTEN" and c.pid in pids]
    assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}


@pytest.fixture(scope="module", autouse=True)
def slurm():
    """With its own key, ports and state, so that it meets no other SLURM on this machine."""
    assert shutil.which("slurmctld"), "install slurmctld, slurmd, slurm-client and munge"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.chmod(0o755)
        node, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(node=node, ports=ports, folder=folder)
        )
        stack.enter_context(pytest.MonkeyPatch.context()).setenv(
            "SLURM_CONF", f"{folder}/slurm.conf"
        )

        def start(*command):
            log = stack.enter_context(open(folder / f"{command[0]}.out", "wb"))
            stack.callback(kill_tree, subprocess.Popen(command, stdout=log, stderr=log))

        subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        start("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, 30)
        start("slurmctld", "-D", "-i")
        start("slurmd", "-D")
        state = ["sinfo", "--noheader", "--format=%t"]
        wait_for(lambda: subprocess.run(state, capture_output=True).stdout.strip() == b"idle", 60)
        assert_all_listen_on_loopback()
        yield
        subprocess.run(["scancel", "--me"], check=True)
        wait_for(lambda: not queue())


@pytest.fixture
def archive(tmp_path, monkeypatch):
    def write(count):
        monkeypatch.chdir(tmp_path)
        Path("in").mkdir()
        Path("recipe.yaml").write_text("moments: {method: pulse_pair}")
        for number in range(count):
            Path(f"in/{number}.rvp").write_bytes(rvp([Sweep(rays=2 + number)]))
        # A wall time of one minute is too short to compile the kernels in.
        rf.process("in/0.rvp", "warm", "recipe.yaml")

    return write


@pytest.fixture
def driver():
    def start(*flags, seconds=0, **settings):
        Path("slowly.py").write_text(SLOWLY.format(seconds))
        settings["worker_extra_args"] = ["--preload", os.path.abspath("slowly.py"), *flags]
        command = [sys.executable, "-c", DRIVER, ROOT / "deployments", json.dumps(settings)]
        with open("errors", "wb") as errors:
            process = subprocess.Popen(command, stderr=errors)
        stack.callback(kill_tree, process)
        return process

    with ExitStack() as stack:
        stack.callback(subprocess.run, ["scancel", "--me"], check=True)
        yield start
        wait_for(lambda: not queue(), 60)


def assert_whole(count):
    rays = {path.name: rf.open_product(path).sizes["azimuth"] for path in Path("out").glob("*.rvp")}
    assert rays == {f"{number}.rvp": 2 + number for number in range(count)}
    assert {finding.status for finding in rf.verify("out")} == {"sound"}


def test_a_batch_outlives_its_wall_time_three_times(archive, driver):
    """The workers do not retire, so SLURM kills each job in the middle of a part."""
    archive(60)
    started, run = time.monotonic(), driver(seconds=10)
    wait_for(lambda: any(Path("out").glob("*/VRADH/c")))
    assert_all_listen_on_loopback()
    assert run.wait(1200) == 0, Path("errors").read_text()
    assert time.monotonic() - started > 3 * 60
    assert sum("DUE TO TIME LIMIT" in log.read_text() for log in Path().glob("slurm-*.out")) >= 3
    assert_whole(60)


def test_workers_that_retire_are_replaced(archive, driver):
    archive(20)
    assert driver("--lifetime", "15s", seconds=3).wait(600) == 0, Path("errors").read_text()
    assert len(list(Path().glob("slurm-*.out"))) >= 3
    assert_whole(20)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_fails_and_leaves_no_job(archive, driver, number):
    archive(8)
    run = driver(seconds=5, walltime="30")
    wait_for(lambda: any(Path("out").glob("*/VRADH/c")))
    run.send_signal(number)
    assert run.wait(120) == 128 + number
    assert not json.loads(Path("out/report.json").read_text())["complete"]


def test_jobs_that_never_bring_a_worker_end_the_batch(archive, driver, monkeypatch):
    archive(1)
    monkeypatch.setenv("RADARFLOW_WORKER_SECONDS", "10")
    assert driver(job_script_prologue=["exit 1"]).wait(120) == 1
    assert "has had no worker for 10 s" in Path("errors").read_text()


def test_a_job_array(archive, monkeypatch):
    archive(12)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    small = ["--wait", "--array=0-2", "--cpus-per-task=1", "--mem=2G"]
    script = ROOT / "deployments" / "array.sbatch"
    subprocess.run(["sbatch", *small, script, "in", "out", "recipe.yaml"], check=True, timeout=900)
    reports = [json.loads(path.read_text()) for path in Path("out/reports").iterdir()]
    assert [volume["status"] for report in reports for volume in report["volumes"]] == ["done"] * 12
    assert len(reports) == 3
    assert_whole(12)
