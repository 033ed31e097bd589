import json
import shutil
import threading

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq, small_beam_cube

import radarflow as rf
from radarflow.pipeline._batches import _schedule, _volume_job

RECIPE = {"moments": {"method": "pulse_pair"}}
START = np.datetime64("2024-05-01T12:00", "ns")


def write_volume(path, minute=0, **changes):
    times = START + np.timedelta64(minute, "m") + np.arange(4).astype("m8[s]")
    rf.write_cube(small_beam_cube(seed=minute, time=times).assign_coords(changes), path)
    return path


def statuses(report):
    return [volume.status for volume in report.volumes]


def test_one_bad_volume_does_not_stop_the_rest(cli, tmp_path):
    for minute in range(3):
        write_volume(tmp_path / "in" / f"{minute}.zarr", minute)
    shutil.rmtree(tmp_path / "in" / "1.zarr" / "iq" / "c")
    (tmp_path / "in" / "3.zarr").write_text("not a cube")
    outcome = cli("batch", tmp_path / "in" / "*.zarr", tmp_path / "gone", "-o", tmp_path / "out")
    volumes = json.loads((tmp_path / "out" / "report.json").read_text())["volumes"]
    assert outcome.status == 1
    assert [volume["status"] for volume in volumes] == [
        "done",
        "failed",
        "done",
        "failed",
        "failed",
    ]
    assert "chunk iq/c/0/0/0/0" in volumes[1]["error"]
    assert "check the path" in volumes[4]["error"]
    assert rf.open_product(tmp_path / "out" / "2.zarr").VRADH.notnull().any()


@pytest.mark.slow
def test_reruns_are_incremental_and_names_do_not_collide(tmp_path):
    sources = [write_volume(tmp_path / site / "vol é.zarr", n) for n, site in enumerate("abc")]
    first = rf.batch(sources[1:], tmp_path / "out", RECIPE)
    (tmp_path / "list.txt").write_text("# sites\r\na/vol é.zarr\r\n\r\nc\r\nb/*\r\nc\r\n", "utf-16")
    second = rf.batch(tmp_path / "list.txt", tmp_path / "out", RECIPE)
    assert (statuses(first), statuses(second)) == (["done"] * 2, ["done", "skipped", "skipped"])
    assert first.volumes[0].target == str(tmp_path / "out" / "vol é.zarr")
    for volume in second.volumes:
        expected = rf.pipeline.apply_recipe(rf.open_cube(volume.source), RECIPE)
        xr.testing.assert_equal(rf.open_product(volume.target).compute(), expected.compute())
    assert statuses(rf.batch(sources, tmp_path / "out")) == ["failed"] * 3


def test_raw_files_and_a_dry_run(cli, tmp_path):
    for name in "ab":
        np.save(tmp_path / f"{name}.npy", gaussian_iq(50, 32, 100, 0.1, 0.02))
    layout = RADAR | {"samples": "data", "dims": ["range", "pulse"], "noise_power": 1}
    (tmp_path / "layout.yaml").write_text(json.dumps(layout))
    command = [
        "batch",
        tmp_path / "*.npy",
        "-o",
        tmp_path / "out",
        "--layout",
        tmp_path / "layout.yaml",
    ]
    rehearsal = cli(*command, "--dry-run")
    assert "2 pending; estimated time" in rehearsal.out
    assert not (tmp_path / "out").exists()
    assert cli(*command).status == 0
    assert float(rf.open_product(tmp_path / "out" / "b.npy").VRADH.mean()) == pytest.approx(
        -4, abs=0.2
    )
    assert "2 skipped" in cli(*command, "--dry-run").out


def test_volumes_in_flight_are_bounded(tmp_path, monkeypatch):
    lock, active, peaks = threading.Lock(), [], []

    def run(volume, _workers, on_progress):
        on_progress(0, 1)
        with lock:
            active.append(volume)
            peaks.append(len(active))
        threading.Event().wait(0.3)
        active.remove(volume)
        return rf.pipeline.Outcome("", "", "done")

    monkeypatch.setattr(_volume_job.VolumeJob, "run", run)
    monkeypatch.setattr(_schedule, "MAX_IN_FLIGHT", 3)
    assert (
        statuses(rf.batch([tmp_path / str(n) for n in range(9)], tmp_path / "out")) == ["done"] * 9
    )
    assert max(peaks) == 3


def test_an_archive_opens_along_time(tmp_path):
    write_volume(tmp_path / "in" / "a", 10, azimuth=[90.2, 180.1, 269.8, 359.9])
    write_volume(tmp_path / "in" / "b", 5)
    rf.batch(tmp_path / "in", tmp_path / "out", RECIPE)
    archive = rf.open_archive(tmp_path / "out")
    assert archive.DBZH.dims == ("time", "elevation", "azimuth", "range")
    assert archive.DBZH.chunks is not None
    assert list(archive.time.dt.minute) == [5, 10]
    later = rf.open_product(tmp_path / "out" / "a")
    np.testing.assert_array_equal(archive.DBZH[1].sel(azimuth=0), later.DBZH.sel(azimuth=359.9))
