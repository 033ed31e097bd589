"""Files that are still being written when a nightly batch comes by."""

import json
import os
import time

import numpy as np
import pytest
from builders import rays_of

import radarflow as rf

RECIPE = {"moments": {"method": "pulse_pair"}}
FOLDER = {"volume": "folder"}


def test_a_file_that_has_grown_is_redone(raw, tmp_path):
    whole = (path := raw("in/a.rvp", 8)).read_bytes()
    for share, rays, status in [(0.3, 2, "done"), (0.7, 5, "done"), (1, 8, "done")]:
        path.write_bytes(whole[: int(share * len(whole))])
        report = rf.batch(path.parent, tmp_path / "out", RECIPE)
        assert (report.volumes[0].status, rays_of(report)) == (status, {"a.rvp": rays})
    assert str(rf.batch(path.parent, tmp_path / "out", RECIPE)) == "1 skipped"
    assert rf.open_archive(tmp_path / "out").sizes["azimuth"] == 8


@pytest.mark.slow
@pytest.mark.parametrize("change", ["shorter", "another and longer", "longer, by another recipe"])
def test_any_other_change_needs_update(raw, tmp_path, change):
    whole = (path := raw("a.rvp", 8)).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    first = rays_of(report := rf.batch(path, tmp_path / "out", RECIPE))
    other = raw("b.rvp", 9, prt=2e-3).read_bytes()
    path.write_bytes({"s": whole[: len(whole) // 3], "a": other, "l": whole}[change[0]])
    recipe = {"moments": {"method": "dft"}} if "recipe" in change else RECIPE
    assert "--update" in rf.batch(path, tmp_path / "out", recipe).failed[0].error
    assert rays_of(report) == first
    assert str(rf.batch(path, tmp_path / "out", recipe, update=True)).startswith("1 done")


def test_a_volume_of_several_files_grows_by_one(raw, tmp_path):
    raw("in/volume/cut1", elevation=1)
    late = raw("in/volume/cut2.part", elevation=2)
    report = rf.batch(tmp_path / "in", tmp_path / "out", RECIPE, layout=FOLDER)
    assert (str(report), list(report.passed_over)) == ("1 done; 1 passed over", [str(late)])
    assert rf.open_product(tmp_path / "out" / "volume").attrs["source_files"] == ["cut1"]
    late.rename(late.with_suffix(""))
    assert not rf.batch(tmp_path / "in", tmp_path / "out", RECIPE, layout=FOLDER).failed
    assert rf.open_product(tmp_path / "out" / "volume").sizes["elevation"] == 2


def test_the_samples_of_a_sigmf_recording_count(tmp_path):
    (tmp_path / "in").mkdir()
    meta = {"global": {"core:datatype": "cf32_le", "core:version": "1.0.0"}, "captures": []}
    (tmp_path / "in" / "a.sigmf-meta").write_text(json.dumps(meta))
    samples = np.random.default_rng(0).normal(size=(6, 16, 2)).astype("<f4")
    layout = {"samples": {"interleaved": "data"}, "shape": [-1, 16], "dims": ["range", "pulse"]}
    layout |= {"wavelength": 0.03, "prt": 1e-3}
    for gates in (3, 6):
        samples[:gates].tofile(tmp_path / "in" / "a.sigmf-data")
        (volume,) = rf.batch(tmp_path / "in", tmp_path / "out", RECIPE, layout=layout).volumes
        assert volume.error is None
        assert rf.open_product(volume.target).sizes["range"] == gates


@pytest.mark.parametrize("given", ["in", "in/*", "memory://arriving", "memory://arriving/*"])
def test_temporary_names_are_passed_over(cli, raw, tmp_path, given):
    import fsspec

    names = ["b.rvp.part", "c.TMP", ".d.rvp.Xy12Ab"]
    for name in ["a.rvp", ".DS_Store", *names]:
        fsspec.filesystem("memory").pipe(f"/arriving/{name}", raw(f"in/{name}").read_bytes())
    outcome = cli("batch", given if "://" in given else tmp_path / given, "-o", tmp_path / "out")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (outcome.status, [volume["status"] for volume in report["volumes"]]) == (0, ["done"])
    # As in a shell, a star on disk does not see a name that begins with a dot.
    seen = names[:2] if given == "in/*" else names
    assert sorted(map(os.path.basename, report["passed_over"])) == sorted(seen)
    assert "b.rvp.part, since its name is a temporary one" in outcome.out


def test_a_temporary_name_that_is_asked_for_is_taken(raw, tmp_path):
    path = raw("in/a.tmp")
    assert str(rf.batch(path.parent, tmp_path / "out", RECIPE)) == "no volumes; 1 passed over"
    assert str(rf.batch(path, tmp_path / "out", RECIPE)) == "1 done"
    assert str(rf.batch(tmp_path / "in" / "*.tmp", tmp_path / "out", RECIPE)) == "1 skipped"


def test_settle_leaves_recent_files_for_the_next_run(cli, raw, tmp_path):
    def age(path, seconds):
        os.utime(path, (time.time() - seconds,) * 2)

    age(raw("in/old.rvp"), 7200)
    age(raw("in/of a wrong clock.rvp"), -86_400)
    new = raw("in/new.rvp")
    outcome = cli("batch", tmp_path / "in", "-o", tmp_path / "out", "--settle", 3600)
    assert (outcome.status, outcome.out.splitlines()[-1]) == (0, "2 done; 1 passed over")
    assert f"{new}, since it changed in the last 3600 s" in outcome.out
    age(new, 3700)
    assert str(rf.batch(tmp_path / "in", tmp_path / "out", settle=3600)) == "1 done, 2 skipped"
    assert cli("batch", new, "-o", tmp_path / "out", "--settle=-1").status == 2
