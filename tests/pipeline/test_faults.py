"""Faults on a real scheduler with two worker processes, all on loopback."""

import json
import os
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import psutil
import pytest
from builders import SMALL_GRID, small_array_cube
from distributed import Client, LocalCluster
from distributed.security import Security
from processes import free_port, kill_tree, records, running, snapshot, wait_for

import radarflow as rf
from radarflow.cube import _chunks
from radarflow.pipeline._runner import _cluster

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]

RECIPE = {"beamform": {"elevations": SMALL_GRID}}
PARTS = 40
IN_PROCESS = {
    "processes": False,
    "protocol": "tcp://",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


@pytest.fixture(scope="module")
def cluster():
    """The scheduler's address, and a function that starts a worker."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    local = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")
    with ExitStack() as stack:
        stack.enter_context(running("dask", "scheduler", "--port", port, *local))

        def add_worker():
            return stack.enter_context(
                running("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local)
            )

        workers = [add_worker(), add_worker()]
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        yield client, workers, add_worker


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    """A cube of many parts, its recipe's file, and the files of its product."""
    folder = tmp_path_factory.mktemp("volume")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_chunks, "CHUNK_BYTES", 20_000)
        rf.write_cube(small_array_cube(rays=PARTS), folder / "cube")
    (folder / "recipe.yaml").write_text(json.dumps(RECIPE))
    rf.process(folder / "cube", folder / "product", RECIPE)
    return folder / "cube", folder / "recipe.yaml", snapshot(folder / "product")


def test_a_batch_runs_through_the_cluster(cli, cluster, volume, tmp_path):
    (client, _, _), (cube, recipe, expected) = cluster, volume
    outcome = cli(
        "batch", cube, "-o", tmp_path, "--recipe", recipe, "--scheduler", client.scheduler.address
    )
    assert outcome.status == 0
    assert snapshot(tmp_path / "cube") == expected
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_active_client_is_used(cluster, source, tmp_path):
    client = cluster[0]

    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = executed()
    with Client(client.scheduler.address):
        rf.process(source, tmp_path / "product", RECIPE)
    assert executed() >= before + 12


def test_a_worker_is_killed(cluster, volume, tmp_path):
    (client, workers, add_worker), (cube, _, expected) = cluster, volume
    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            rf.process, cube, tmp_path / "product", RECIPE, scheduler=client.scheduler.address
        )
        wait_for(lambda: len(records(tmp_path / "product")) >= 3)
        kill_tree(workers.pop())
        assert not run.done()
        workers.append(add_worker())
        run.result()
    assert snapshot(tmp_path / "product") == expected
    client.wait_for_workers(2, timeout=120)


def test_the_driver_is_killed(cli, cluster, volume, tmp_path):
    (client, _, _), (cube, recipe, expected) = cluster, volume
    target = tmp_path / "product"
    command = [
        "process",
        cube,
        "-o",
        target,
        "--recipe",
        recipe,
        "--scheduler",
        client.scheduler.address,
    ]
    with running("radarflow", *command) as driver:
        wait_for(lambda: len(records(target)) >= 3)
        kill_tree(driver)
    assert "unfinished" in cli("info", target).out
    outcome = cli(*command)
    assert outcome.status == 0
    assert "resuming" in outcome.err
    assert snapshot(target) == expected


@pytest.mark.parametrize("fault", ["is missing", "fails its checksum"])
def test_a_bad_chunk_is_named(cli, cluster, volume, tmp_path, fault):
    cube = shutil.copytree(volume[0], tmp_path / "cube")
    chunk = cube / "iq/c/2/0/0/0"
    if fault == "is missing":
        chunk.unlink()
    else:
        chunk.write_bytes(bytes(8) + chunk.read_bytes()[8:])
    address = cluster[0].scheduler.address
    outcome = cli(
        "process", cube, "-o", tmp_path / "product", "--recipe", volume[1], "--scheduler", address
    )
    assert outcome.status == 1
    assert f"chunk iq/c/2/0/0/0 of {cube} {fault}" in outcome.err
    with pytest.raises(rf.StoreError, match="iq/c/2/0/0/0"):
        rf.open_cube(cube).compute()


def test_a_write_fails_and_the_rerun_finishes(cluster, volume, tmp_path):
    client, (cube, _, expected) = cluster[0], volume

    def limit_file_size(size):
        import resource

        resource.setrlimit(
            resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1])
        )

    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            rf.process, cube, tmp_path / "product", RECIPE, scheduler=client.scheduler.address
        )
        wait_for(lambda: records(tmp_path / "product"))
        client.run(limit_file_size, 200)
        try:
            with pytest.raises(rf.StoreError, match=r"cannot write .*too large"):
                run.result()
        finally:
            client.run(limit_file_size, -1)
    rf.process(cube, tmp_path / "product", RECIPE, scheduler=client.scheduler.address)
    assert snapshot(tmp_path / "product") == expected


def process_on(address, cli, volume, folder):
    source, recipe = volume[:2]
    return cli(
        "process", source, "-o", folder / "product", "--recipe", recipe, "--scheduler", address
    )


def test_workers_of_another_version_are_refused(cli, cluster, volume, tmp_path):
    def set_version(version):
        import radarflow

        radarflow.__version__ = version

    client = cluster[0]
    client.run(set_version, "0.0.0", workers=list(client.nthreads())[:1])
    try:
        outcome = process_on(client.scheduler.address, cli, volume, tmp_path)
    finally:
        client.run(set_version, rf.__version__)
    assert outcome.status == 1
    assert "version 0.0.0" in outcome.err
    assert not (tmp_path / "product").exists()


def test_an_unreachable_scheduler_is_reported(cli, volume, tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        outcome = process_on(address, cli, volume, tmp_path)
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert f"no scheduler answers at {address}" in outcome.err


def test_a_cluster_without_workers_is_not_waited_for_ever(cli, raw, tmp_path, monkeypatch):
    monkeypatch.setenv("RADARFLOW_WORKER_SECONDS", "1")
    raw("in/a.rvp"), raw("in/b.rvp")
    with LocalCluster(n_workers=0, **IN_PROCESS) as empty:
        outcome = cli(
            "batch", tmp_path / "in", "-o", tmp_path / "out", "--scheduler", empty.scheduler_address
        )
    assert outcome.status == 1
    assert outcome.err.splitlines()[-1].startswith("error: the cluster has had no worker for 1 s")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (report["complete"], report["volumes"]) == (False, [])


def test_a_batch_runs_over_tls(cli, raw, tmp_path):
    security = Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    files = {"ca-file": "cert.pem", "client.cert": "cert.pem", "client.key": "key.pem"}
    settings = {f"distributed.comm.tls.{k}": str(tmp_path / name) for k, name in files.items()}
    secure = IN_PROCESS | {"protocol": "tls://", "security": security}
    with LocalCluster(n_workers=1, threads_per_worker=2, **secure) as cluster:
        address = cluster.scheduler_address
        assert address.startswith("tls://127.0.0.1")
        command = "batch", raw("a.rvp"), "-o", tmp_path / "out", "--scheduler", address
        for slip in ({}, {"distributed.comm.tls.ca-file": str(tmp_path / "absent.pem")}):
            with dask.config.set(slip):
                outcome = cli(*command)
            assert (outcome.status, outcome.err.count("\n")) == (2, 1)
            assert "needs TLS" in outcome.err
        with dask.config.set(settings):
            assert cli(*command).status == 0
        assert all(worker.state.executed_count for worker in cluster.workers.values())
    assert dask.config.get("scheduler", None) is None


def test_local_clusters_listen_on_loopback():
    with rf.pipeline.use_cluster(workers=1):
        own = psutil.Process(os.getpid())
        sockets = [
            c for p in [own, *own.children()] for c in p.net_connections() if c.status == "LISTEN"
        ]
    assert {connection.laddr.ip for connection in sockets} == {"127.0.0.1"}
