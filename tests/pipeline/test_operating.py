"""What an operator asks of ``batch`` and ``verify``."""

import json
import shutil
import time
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import xradar
from builders import ROOT, small_beam_cube
from processes import Killed
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow.pipeline._batches import _schedule, _volume_job

RECIPE = {"moments": {"method": "pulse_pair"}}
SITE = {"latitude": 40, "longitude": -105, "altitude": 1600}
OLD = ROOT / "tests" / "samples" / "release-0.1"


@pytest.fixture
def days(tmp_path):
    for day in (1, 2, 3):
        cube = small_beam_cube(time=f"2024-05-0{day}T12:00", **SITE)
        rf.write_cube(cube, tmp_path / "in" / "2024" / "05" / f"0{day}" / "volume.zarr")
    return tmp_path / "in"


@pytest.mark.slow
def test_dated_folders_times_exports_and_pictures(cli, days, tmp_path):
    command = [
        "batch",
        days,
        "-o",
        tmp_path / "out",
        "--start",
        "2024-05-02",
        "--end",
        "2024-05-03",
    ]
    assert cli(*command, "--export", "cfradial1", "--quicklook").status == 0
    (volume,) = json.loads((tmp_path / "out" / "report.json").read_text())["volumes"]
    assert (volume["time"], volume["warnings"]) == ("2024-05-02T12:00:00Z", [])
    assert volume["started"] <= volume["ended"]
    radar, picture = (tmp_path / file for file in volume["files"])
    made = radar.stat().st_mtime_ns
    picture.unlink()
    report = rf.batch(days, tmp_path / "out", export=["cfradial1"], quicklook=True)
    assert [volume.status for volume in report.volumes] == ["done", "skipped", "done"]
    assert picture.exists()
    assert radar.stat().st_mtime_ns == made


@pytest.mark.slow
def test_update_redoes_only_what_differs(days, tmp_path):
    rf.batch(days, tmp_path / "out")
    assert "--update" in rf.batch(days, tmp_path / "out", RECIPE).failed[0].error
    assert str(rf.batch(days, tmp_path / "out", RECIPE, update=True, end="2024-05-02")) == "1 done"
    assert str(rf.batch(days, tmp_path / "out", RECIPE, update=True)) == "1 skipped, 2 done"
    rf.write_cube(
        small_beam_cube(seed=1, time="2024-05-03"), days / "2024/05/03/volume.zarr", overwrite=True
    )
    assert str(rf.batch(days, tmp_path / "out", RECIPE, update=True)) == "2 skipped, 1 done"


def test_a_truncated_file_is_done_with_a_warning_that_stays(tmp_path):
    (tmp_path / "a.rvp").write_bytes(rvp([Sweep()])[:-700])
    for status in ("done", "skipped"):
        (volume,) = rf.batch(tmp_path / "a.rvp", tmp_path / "out").volumes
        assert (volume.status, any("truncated" in text for text in volume.warnings)) == (
            status,
            True,
        )
    assert rf.open_product(volume.target).attrs["radarflow_warnings"] == volume.warnings


def test_a_killed_batch_leaves_a_report(days, tmp_path, monkeypatch):
    run = _volume_job.VolumeJob.run

    def dying(job, *arguments):
        if job.found.name.startswith("2024_05_02"):
            raise Killed
        return run(job, *arguments)

    monkeypatch.setattr(_volume_job.VolumeJob, "run", dying)
    monkeypatch.setattr(_schedule, "MAX_IN_FLIGHT", 1)
    with pytest.raises(Killed):
        rf.batch(days, tmp_path / "out", RECIPE)
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (report["complete"], [v["status"] for v in report["volumes"]]) == (False, ["done"])


def test_a_wrong_recipe_stops_at_the_first_volumes(tmp_path):
    for number in range(9):
        (tmp_path / f"{number}.rvp").write_bytes(rvp([Sweep(rays=2)]))
    with pytest.raises(rf.SettingsError, match=r"suits none.*beam cube"):
        rf.batch(tmp_path / "*.rvp", tmp_path / "out", {"beamform": {"elevations": [0]}})
    assert len(json.loads((tmp_path / "out" / "report.json").read_text())["volumes"]) == 3


@pytest.mark.slow
def test_verify_finds_damage_and_clears_what_was_left(cli, days, tmp_path, interrupt):
    first, second, third = (
        tmp_path / v.target for v in rf.batch(days, tmp_path / "out", RECIPE).volumes
    )
    assert cli("verify", tmp_path / "out", days).status == 0
    chunk = next((first / "VRADH" / "c").rglob("0/0/0"))
    chunk.write_bytes(b"x" + chunk.read_bytes()[1:])
    shutil.copy(third / "WRADH/c/0/0/0", second / "VRADH/c/0/0/0")
    interrupt(0, days / "2024/05/01/volume.zarr", tmp_path / "out" / "cut.zarr")
    assert [f.status for f in rf.verify(tmp_path / "out")] == [
        "damaged",
        "damaged",
        "sound",
        "unfinished",
    ]
    outcome = cli("verify", tmp_path / "out", "--clear")
    assert (outcome.status, "VRADH/c/0/0/0 fails its checksum" in outcome.out) == (1, True)
    assert not (tmp_path / "out" / "cut.zarr").exists()


def test_what_release_0_1_made(tmp_path):
    """Its products of cubes are still finished. Those of time series are wrong, and are named."""
    shutil.copytree(OLD, tmp_path, dirs_exist_ok=True)
    assert str(rf.batch(tmp_path / "cubes", tmp_path / "products", RECIPE)) == "1 skipped"
    assert [finding.status for finding in rf.verify(tmp_path / "products")] == ["sound", "misread"]
    assert rf.open_cube(tmp_path / "series.zarr").doppler_sign == 1
    with pytest.warns(UserWarning, match="release 0.1"):
        rf.process(tmp_path / "series.zarr", tmp_path / "again")
    assert [finding.status for finding in rf.verify(tmp_path / "again")] == ["misread"]
    product, raw = tmp_path / "products" / "series.rvp", tmp_path / "series.rvp"
    with pytest.warns(UserWarning, match=r"series\.rvp, were made by release 0\.1"):
        assert rf.open_archive(product).VRADH.mean() < -4
    raw.write_bytes(rvp([Sweep(rays=2, gates=3)]))
    root = json.loads((product / "zarr.json").read_text())
    root["attributes"]["radarflow_source"] = str(raw)
    (product / "zarr.json").write_text(json.dumps(root))
    assert "release 0.1" in rf.batch(raw, product.parent, RECIPE).failed[0].error
    assert str(rf.batch(raw, product.parent, RECIPE, update=True)) == "1 done"
    np.testing.assert_allclose(rf.open_product(product).VRADH, 5, atol=1.5)


def test_a_folder_named_iq_is_no_store_and_a_dead_link_is_reported(tmp_path):
    (tmp_path / "raw" / "day" / "iq").mkdir(parents=True)
    (tmp_path / "raw" / "day" / "iq" / "a.rvp").write_bytes(rvp([Sweep()]))
    (tmp_path / "raw" / "other day").symlink_to(tmp_path / "unmounted")
    report = rf.batch(tmp_path / "raw", tmp_path / "out", RECIPE)
    assert str(report) == "1 done, 1 failed"
    assert "unmounted" in report.failed[0].error


def test_a_folders_files_are_read_by_their_numbers(tmp_path):
    (folder := tmp_path / "raw" / "volume").mkdir(parents=True)
    for number in (1, 2, 10):
        (folder / f"cut{number}").write_bytes(rvp([Sweep(elevation=number)]))
    product = rf.process(folder, tmp_path / "out", RECIPE, layout={"volume": "folder"})
    assert product.attrs["source_files"] == ["cut1", "cut2", "cut10"]


@pytest.mark.slow
@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_product_that_is_made_again_takes_its_exports_along(
    is_interrupted, tmp_path, monkeypatch
):
    (raw := tmp_path / "a.rvp").write_bytes(rvp([Sweep()]))
    formats = ["cfradial1", "cfradial2", "odim"]
    extras = {"export": formats, "export_source": "WMO:47937", "quicklook": True}
    (first,) = rf.batch(raw, tmp_path / "out", layout=SITE, **extras).volumes
    kept, deleted, odim, picture = map(Path, first.files)
    before, drawn = xr.load_dataset(kept).DBZH, picture.read_bytes()
    deleted.unlink()
    update = partial(
        rf.batch, raw, tmp_path / "out", layout=SITE | {"dbz_correction": 2}, update=True
    )
    if is_interrupted:
        with monkeypatch.context() as patch:
            patch.setattr("radarflow.pipeline._batches._exports.write_radar_file", None)
            assert update().failed
    assert not update().failed
    assert float((xr.load_dataset(kept).DBZH - before).mean()) == pytest.approx(2, abs=1e-3)
    assert picture.read_bytes() != drawn
    assert not deleted.exists()
    with h5py.File(odim) as file:
        assert file["what"].attrs["source"] == b"WMO:47937"
    highest = xradar.io.open_odim_datatree(odim)["sweep_0"]["DBZH"].max()
    assert float(highest - before.max()) == pytest.approx(2, abs=1e-3)
    written = kept.stat().st_mtime_ns
    assert (str(update()), kept.stat().st_mtime_ns) == ("1 skipped", written)


def test_the_report_has_the_failure_that_stops_the_batch(tmp_path, monkeypatch):
    failure = _volume_job.VolumeJob.failure

    def slow_failure(*arguments):
        time.sleep(0.1)
        return failure(*arguments)

    monkeypatch.setattr(_volume_job.VolumeJob, "failure", slow_failure)
    test_a_wrong_recipe_stops_at_the_first_volumes(tmp_path)
