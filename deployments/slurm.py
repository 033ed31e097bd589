"""Reprocess an archive on SLURM: python slurm.py 'CUBES/*.zarr' PRODUCTS recipe.yaml"""

import sys

from dask_jobqueue import SLURMCluster
from distributed import Client

import radarflow as rf

MAX_JOBS = 20
JOB = {
    "cores": 16,
    "processes": 16,
    "memory": "32GB",
    "walltime": "04:00:00",
    # Workers retire before the wall time, a few at a time, and new jobs replace them.
    "worker_extra_args": ["--lifetime", "225m", "--lifetime-stagger", "5m"],
    "job_script_prologue": ["export NUMBA_CACHE_DIR=${TMPDIR:-/tmp}/numba-$USER"],
}

if __name__ == "__main__":
    inputs, products, recipe = sys.argv[1:]
    dashboard = {"dashboard_address": "127.0.0.1:0"}
    with (
        SLURMCluster(**JOB, security=True, scheduler_options=dashboard) as cluster,
        Client(cluster),
    ):
        cluster.adapt(minimum_jobs=1, maximum_jobs=MAX_JOBS)
        report = rf.batch(inputs, products, recipe, progress=True)
    print(report)
    sys.exit(1 if report.failed else 0)
