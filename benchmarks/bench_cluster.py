"""A full volume of a 128-element array on one and two workers, and then many small volumes.

Needs 4 GB in the temporary folder. To save time, the volume repeats ten simulated rays.
"""

import os
import re
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from distributed import default_client
from references.reference_scene import NOISE, POSITIONS, RADAR, load_scene
from timing import report

import radarflow as rf

RAYS = int(sys.argv[1]) if len(sys.argv) > 1 else 300
GRID = {"start": -15, "stop": 30, "count": 110}
RECIPE = {"beamform": {"method": "auto", "elevations": GRID}, "moments": {"method": "auto"}}
QUICK = {
    "beamform": {"method": "fourier", "elevations": GRID},
    "moments": {"method": "pulse_pair"},
}
SCAN_SECONDS = 30


def simulate(rays, gates):
    scene = load_scene(110).expand_dims(
        azimuth=np.arange(rays), range=100.0 * np.arange(1, gates + 1)
    )
    return rf.simulate.simulate_cube(
        scene, **RADAR, pulses=20, noise_power=NOISE, element_position=POSITIONS, dbz_offset=0
    ).compute()


def peak_kilobytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def timed_batch(inputs, folder, recipe=RECIPE):
    started = time.perf_counter()
    outcome = rf.batch(inputs, folder, recipe)
    seconds = time.perf_counter() - started
    assert not outcome.failed
    shutil.rmtree(folder)
    return seconds, outcome


def driver_seconds(folder):
    """An upper bound on the driver's processor time for the volume, publishing included.

    The scheduler and the client share this process. A scheduler also spends some on watching
    itself, so the same parts go through quick steps.
    """
    with rf.pipeline.use_cluster(workers=2):
        timed_batch(folder / "small", folder / "warm", QUICK)
        before = time.process_time()
        timed_batch(folder / "volume", folder / "out", QUICK)
        return time.process_time() - before


def full_volume(folder, small):
    rays = simulate(10, 600).chunk(azimuth=2)
    volume = xr.concat([rays] * (RAYS // 10), "azimuth", data_vars="minimal")
    rf.write_cube(volume.assign_coords(azimuth=np.arange(RAYS) * 360 / RAYS), folder / "volume")
    del rays, volume
    os.sync()
    times = {}
    for workers in (1, 2):
        with rf.pipeline.use_cluster(workers=workers):
            timed_batch(small[:6], folder / "warm")
            times[workers], outcome = timed_batch(folder / "volume", folder / "out")
            peak = max(default_client().run(peak_kilobytes).values())
        spent = outcome.volumes[0].worker_seconds
        report(f"{workers} worker(s): the volume", times[workers], unit="s")
        report(
            f"{workers} worker(s): share of their time in the steps",
            100 * spent["compute"] / (workers * times[workers]),
            unit="%",
        )
        report(f"{workers} worker(s): peak memory of one", peak / 1e6, unit="GB")
    report("two workers against one", times[1] / times[2])
    report(
        f"cores to keep up with a scan of {SCAN_SECONDS} s",
        2 * times[2] * 300 / RAYS / SCAN_SECONDS,
    )
    driver = driver_seconds(folder)
    report("driver and scheduler: processor time for the volume, at most", driver, unit="s")
    report("estimate: workers that they feed at half load, at least", times[2] / driver)


def many_volumes(folder, small):
    with rf.pipeline.use_cluster(workers=2):
        timed_batch(small[:20], folder / "warm")
        for count in (20, 200):
            before = time.process_time()
            seconds, _ = timed_batch(small[:count], folder / "out")
            report(
                f"{count} small volumes: the driver's processor time for each",
                (time.process_time() - before) / count,
                unit="s",
            )
            report(f"{count} small volumes: time for each", seconds / count, unit="s")
            report(
                f"{count} small volumes: the driver's memory after",
                psutil.Process().memory_info().rss / 1e6,
                unit="MB",
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rf.write_cube(simulate(2, 20), folder / "small")
        small = [shutil.copytree(folder / "small", folder / f"small{n}") for n in range(200)]
        full_volume(folder, small)
        many_volumes(folder, small)
