"""Requests to object storage and their price, on emulators; and opening a large archive."""

import subprocess
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from bench_series import HalfRain
from references.object_stores import object_store
from references.series_files import Sweep, rvp
from timing import report

import radarflow as rf
from radarflow._storage.location import Location
from radarflow.pipeline._archive._index import Index

RECIPE = {"moments": {"method": "pulse_pair"}}
# Dollars a request, as S3 Standard lists them for us-east-1. Deleting is free.
PRICES = {
    "PUT": 5e-6,
    "COPY": 5e-6,
    "POST": 5e-6,
    "LIST": 5e-6,
    "GET": 4e-7,
    "HEAD": 4e-7,
    "DELETE": 0,
}
NIGHT, YEAR, VOLUMES = 288, 365 * 288, 100_000
OPEN = """
import re, sys, time, dask.array, radarflow as rf
rf.open_archive
began = time.perf_counter()
steps = rf.open_archive(sys.argv[1], start=sys.argv[2], end=sys.argv[3]).sizes["time"]
print(steps, time.perf_counter() - began, re.search(r"VmHWM:\\s*(\\d+)",
open("/proc/self/status").read())[1])
"""


def requests(cloud):
    def counted(what, work):
        kinds = Counter(cloud.counted(work))
        report(f"{what}: requests to {cloud.url.partition(':')[0]}", kinds.total())
        return sum(PRICES[kind] * count for kind, count in kinds.items())

    def batch(name):
        assert not rf.batch(
            f"{cloud.url}/{name}", f"{cloud.url}/{name}-out", RECIPE, storage_options=cloud.options
        ).failed

    cloud.put("small/0", rvp([Sweep()]))
    counted("A small volume, from raw", partial(batch, "small"))
    # Each at its own PRT, and so with its own times.
    for n in range(1, 12):
        cloud.put(f"small/{n}", rvp([Sweep(prt=1e-3 + n * 1e-4)]))
    batch("small")
    counted("A night with nothing new, over 12 volumes", partial(batch, "small"))
    counted(
        "Opening their archive",
        partial(rf.open_archive, f"{cloud.url}/small-out", storage_options=cloud.options),
    )
    cloud.put("sweep/0", rvp([HalfRain(start=0, rays=360, pulses=64, gates=1000)]))
    price = counted("A sweep of 360 x 1000 x 64 x 2, from raw", partial(batch, "sweep"))
    if not cloud.url.startswith("s3"):
        return
    for span, count in (
        ("a thousand such sweeps", 1000),
        ("a night of 288", NIGHT),
        ("a year of them", YEAR),
    ):
        report(f"The requests' price for {span}", price * count, unit="dollars")


def large_archive(folder):
    """One real product, and an index and empty folders for the rest, five minutes apart."""
    (folder / "raw").write_bytes(rvp([Sweep()]))
    rf.batch(folder / "raw", folder / "out", RECIPE)
    index = Index(Location.of(folder / "out"))
    (first,) = index.entries.values()
    for number in range(1, VOLUMES):
        shift = number * 300 * 10**9
        name = f"volume-{number:06}"
        index.add(
            first._replace(
                name=name,
                source=f"raw/{name}",
                stamp=f"{shift:016x}",
                start=first.start + shift,
                end=first.end + shift,
            )
        )
        if number == 288 * 100:
            (folder / "out" / name).symlink_to(folder / "out" / first.name)
        else:
            (folder / "out" / name).mkdir()
    index.flush()
    for span, end in (("a day", "2024-08-10T11:59"), ("eight months", "2025-12-31")):
        command = [sys.executable, "-c", OPEN, folder / "out", "2024-08-09T11:59", end]
        steps, seconds, peak = subprocess.run(
            command, check=True, capture_output=True
        ).stdout.split()
        report(f"Opening {span} ({int(steps)} volumes) of {VOLUMES}", float(seconds), unit="s")
        report(f"The process's peak memory for {span}", int(peak) / 1e3, unit="MB")


if __name__ == "__main__":
    for scheme in ("s3", "gs", "abfs"):
        with object_store(scheme) as server:
            requests(server)
    with tempfile.TemporaryDirectory() as scratch:
        large_archive(Path(scratch))
