"""Reprocess an archive on SLURM: python slurm.py 'CUBES/*.zarr' PRODUCTS recipe.yaml

Run it in a folder that the nodes see, since the workers read their TLS keys from there.
"""

import os
import signal
import subprocess
import sys
import threading
import uuid
from contextlib import contextmanager, suppress

from dask_jobqueue import SLURMCluster
from distributed import Client

import radarflow as rf

MAX_JOBS = 20
JOB = {
    "cores": 16,
    "processes": 16,
    "memory": "32GB",
    "walltime": "04:00:00",
    # Workers retire before the wall time, a few at a time.
    "worker_extra_args": ["--lifetime", "225m", "--lifetime-stagger", "5m"],
    "job_script_prologue": ["export NUMBA_CACHE_DIR=${TMPDIR:-/tmp}/numba-$USER"],
}
POLL_SECONDS = 30
# With no worker for so long, the batch gives up. Jobs may wait in the queue for hours.
WORKER_SECONDS = 12 * 3600


def top_up(script, name):
    """Ask SLURM itself, since dask-jobqueue never replaces a job of several workers."""
    queued = subprocess.check_output(["squeue", "--noheader", "--me", "--name", name])
    for _ in range(MAX_JOBS - len(queued.splitlines())):
        subprocess.run(["sbatch", "--quiet"], input=script, text=True, check=True)


@contextmanager
def jobs_running(cluster):
    """Keep MAX_JOBS jobs queued or running, and cancel them at the end."""
    script, is_over = cluster.job_script(), threading.Event()

    def keep():
        while not is_over.wait(POLL_SECONDS):
            # A busy controller, or a limit on jobs, may pass. SLURM's commands say which it is.
            with suppress(subprocess.CalledProcessError):
                top_up(script, cluster.job_name)

    keeper = threading.Thread(target=keep)
    try:
        # Settings that SLURM refuses end the run here.
        top_up(script, cluster.job_name)
        keeper.start()
        yield
    finally:
        is_over.set()
        if keeper.is_alive():
            keeper.join()
        subprocess.run(["scancel", "--me", "--name", cluster.job_name], check=False)


def main(inputs, products, recipe):
    # Importing dask-jobqueue makes an interrupt exit with 0, and SIGTERM would leave jobs behind.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    os.environ.setdefault("RADARFLOW_WORKER_SECONDS", str(WORKER_SECONDS))
    # One script serves every job, so each names its own workers.
    own = ["--name", "$SLURM_JOB_ID", "--dashboard-address", "127.0.0.1:0"]
    settings = JOB | {
        "job_name": f"radarflow-{uuid.uuid4().hex[:8]}",
        "worker_extra_args": [*JOB["worker_extra_args"], *own],
        "security": True,
        "shared_temp_directory": os.getcwd(),
        "scheduler_options": {"dashboard_address": "127.0.0.1:0"},
    }
    with SLURMCluster(**settings) as cluster, Client(cluster), jobs_running(cluster):
        try:
            report = rf.batch(inputs, products, recipe, progress=True)
        except rf.RadarflowError as error:
            sys.exit(f"error: {error}")
    print(report)
    sys.exit(1 if report.failed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
