"""Questions to an archive of 200 and of 2,000 products, beside plain loops over their arrays."""

import json
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
import zarr
from references.series_files import Sweep, rvp
from timing import best_times, report

import radarflow as rf
from radarflow._storage.arrays import arrays_of, write_blocks
from radarflow._storage.location import Location
from radarflow.pipeline._archive._index import Index

SITE = {"latitude": 40.0, "longitude": -105.0, "altitude": 1600.0}
PLACE = {"latitude": 40.05, "longitude": -104.95}


def archive_of(folder, count, gates):
    """Copies of one product, five minutes apart. No two have the same azimuths, as on a radar."""
    folder.mkdir()
    (folder / "raw").write_bytes(rvp([Sweep(tilt, rays=360, gates=gates) for tilt in (0.5, 9)]))
    rf.batch(
        folder / "raw", out := folder / "out", {"moments": {"method": "pulse_pair"}}, layout=SITE
    )
    index, rng = Index(Location.of(out)), np.random.default_rng(0)
    (first,) = index.entries.values()
    array = arrays_of(json.loads((out / "raw" / "zarr.json").read_text()))["azimuth"]
    azimuth = rf.open_product(out / "raw").azimuth.values
    shared = [path for path in (out / "raw").iterdir() if path.name != "azimuth"]
    for number in range(1, count):
        (copy := out / f"{number}").mkdir()
        for path in shared:
            (copy / path.name).symlink_to(path)
        jittered = azimuth + rng.normal(0, 0.05, azimuth.size)
        write_blocks(Location.of(copy), array.blocks(jittered, {}))
        start, end = (at + number * 300 * 10**9 for at in (first.start, first.end))
        index.add(first._replace(name=f"{number}", start=start, end=end))
    index.flush()
    return out


def race(what, folder, question, plain, repeats):
    """The archive is opened anew each time, so that it keeps nothing. The opening is counted."""
    paths = [folder / name / "DBZH" for name in rf.open_archive(folder)["product"].values]
    ours, theirs = best_times(
        lambda: question(rf.open_archive(folder)).compute(),
        lambda: [plain(zarr.open_array(path, mode="r")) for path in paths],
        repeats=repeats,
        clock=time.process_time,
    )
    what = f"{what}, {len(paths)} products"
    report(f"{what}: per product", 1e3 * ours / len(paths), unit="ms")
    report(f"{what}: time, against the loop", ours / theirs)


def gate(archive):
    return archive.DBZH.isel(elevation=0, azimuth=40, range=30)


def point(archive):
    return archive.radarflow.at(**PLACE).DBZH


def series(folder, repeats):
    race("One gate", folder, gate, lambda array: array[0, 40, 30], repeats)
    race("The series at a place", folder, point, lambda array: array[0, 40, 30], repeats)
    lazy = gate(archive := rf.open_archive(folder))
    tasks = len(dict(dask.optimize(lazy)[0].__dask_graph__()))
    report(
        f"One gate, {archive.sizes['time']} products: tasks",
        tasks / archive.sizes["time"],
        unit="a product",
    )


def sweeps(folder):
    def profile(archive):
        return archive.DBZH.isel(elevation=1).mean("azimuth")

    def accumulation(archive):
        return (10 ** (archive.DBZH.isel(elevation=0) / 16)).sum("time")

    race("A quasi-vertical profile", folder, profile, lambda array: np.nanmean(array[1], 0), 2)
    race("An accumulation", folder, accumulation, lambda array: 10 ** (array[0] / 16), 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        series(archive_of(Path(scratch) / "few", 200, gates=40), 2)
        series(archive_of(Path(scratch) / "many", 2000, gates=40), 1)
        sweeps(archive_of(Path(scratch) / "large", 200, gates=500))
