"""Batches that share one folder, as the tasks of a job array do."""

import json
import os
import random
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from builders import rays_of, retouched
from processes import kill_tree, running, wait_for
from references.object_stores import object_store

import radarflow as rf
from radarflow._storage import lock
from radarflow._storage.location import Location
from radarflow.pipeline._archive._index import Index
from radarflow.pipeline._runner import _volume

pytestmark = pytest.mark.slow

RECIPE = {"moments": {"method": "pulse_pair"}}


@pytest.fixture
def held(monkeypatch):
    """Start a batch, and hold it in the middle of its first volume until the test ends."""
    begun, release, fill = threading.Event(), threading.Event(), _volume.fill_part

    def fill_part(*arguments):
        if not begun.is_set():
            begun.set()
            release.wait()
        return fill(*arguments)

    def start(*arguments, **options):
        run = pool.submit(rf.batch, *arguments, **options)
        wait_for(begun.is_set)
        return lambda: release.set() or run.result()

    monkeypatch.setattr(_volume, "fill_part", fill_part)
    with ThreadPoolExecutor() as pool:
        yield start
        release.set()


def test_a_volume_that_another_run_is_making_is_taken(cli, held, raw, tmp_path):
    (tmp_path / "recipe.yaml").write_text(json.dumps(RECIPE))
    finish = held(raw("in/a.rvp"), tmp_path / "out", RECIPE)
    raw("in/b.rvp")
    outcome = cli(
        "batch", tmp_path / "in", "-o", tmp_path / "out", "--recipe", tmp_path / "recipe.yaml"
    )
    assert (outcome.status, outcome.out.splitlines()[-1]) == (0, "1 taken, 1 done")
    assert str(finish()) == "1 done"
    assert str(rf.batch(tmp_path / "in", tmp_path / "out", RECIPE)) == "2 skipped"


def test_a_namesake_that_another_run_is_making_takes_another_name(held, raw, tmp_path):
    finish = held(raw("north/a.rvp", 2), tmp_path / "out", RECIPE)
    south = rays_of(rf.batch(raw("south/a.rvp", 3), tmp_path / "out", RECIPE, overwrite=True))
    assert rays_of(finish()) == {"a.rvp": 2}
    assert list(south.values()) == [3]
    assert rays_of(rf.batch(tmp_path / "south", tmp_path / "out", RECIPE, overwrite=True)) == south


@pytest.mark.parametrize("way", ["update", "overwrite"])
def test_a_product_that_appears_after_the_listing_is_not_replaced(held, raw, tmp_path, way):
    raw("north/a.rvp"), raw("north/b.rvp", 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("radarflow.pipeline._batches._schedule.MAX_IN_FLIGHT", 1)
        finish = held(tmp_path / "north", tmp_path / "out", RECIPE, **{way: True})
        south = rf.batch(raw("south/b.rvp", 4), tmp_path / "out", RECIPE)
        north = finish()
    assert (rays_of(south), list(rays_of(north).values())) == ({"b.rvp": 4}, [2, 3])


def test_namesakes_of_one_size_and_time_are_two_volumes(raw, tmp_path):
    north, south = raw("north/a.rvp"), raw("south/a.rvp")
    south.write_bytes(retouched(north.read_bytes()))
    for path in (north, south):
        os.utime(path, (1e9, 1e9))
        assert str(rf.batch(path, tmp_path / "out", RECIPE)) == "1 done"


def test_an_input_may_have_the_name_of_the_reports(raw, tmp_path):
    report = rf.batch([raw("in/reports", 3), raw("in/exports", 4)], tmp_path / "out", RECIPE)
    assert list(rays_of(report).values()) == [3, 4]
    assert [finding.status for finding in rf.verify(tmp_path / "out")] == ["sound"] * 2


def test_each_run_keeps_its_report(raw, tmp_path):
    (tmp_path / "junk").write_text("junk")
    for source in (tmp_path / "junk", raw("a.rvp")):
        rf.batch(source, tmp_path / "out", RECIPE)
    kept = [json.loads(path.read_text()) for path in (tmp_path / "out" / "reports").iterdir()]
    assert sorted(report["volumes"][0]["status"] for report in kept) == ["done", "failed"]
    latest = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (latest in kept, latest["volumes"][0]["status"]) == (True, "done")


@pytest.mark.parametrize("first", [0, 1])
def test_shards_share_out_every_volume_though_files_arrive(raw, tmp_path, first):
    def share(index):
        report = rf.batch(tmp_path / "in", tmp_path / "out", RECIPE, shard=(index, 3), dry_run=True)
        return [volume.source for volume in report.volumes]

    early, shares = {str(raw(f"in/{number}.rvp")) for number in range(12)}, []
    for index in range(first, first + 3):
        shares.append(early.intersection(share(index)))
        raw(f"in/0-late-{index}.rvp")
    assert (set.union(*shares), sum(map(len, shares))) == (early, 12)
    assert all(shares)


@pytest.mark.parametrize("shard", ["4/3", "1/0", "0/0", "-1/3", "2", "a/b"])
def test_a_wrong_shard_is_refused(cli, raw, tmp_path, shard):
    outcome = cli("batch", raw("a.rvp"), "-o", tmp_path / "out", f"--shard={shard}")
    assert (outcome.status, "give I/N" in outcome.err) == (2, True)


@pytest.mark.parametrize(("options", "name"), [("rw,flock", "lock"), ("rw,localflock", "lock-")])
def test_a_lease_is_used_where_flock_binds_one_node(tmp_path, monkeypatch, options, name):
    mounts = (
        f"/dev/a / ext4 rw,nolock 0 0\nserver:/fs {tmp_path}/my\\040disk lustre {options} 0 0\n"
    )
    (tmp_path / "mounts").write_text(mounts)
    monkeypatch.setattr(lock, "_MOUNTS", tmp_path / "mounts")
    folder = Location.of(tmp_path / "my disk" / "product")
    with lock.locked(folder, folder):
        assert [found[:5] for found in folder.children()] == [name]


@pytest.mark.parametrize("storage", ["disk", "s3"])
def test_real_processes_that_are_killed_at_random(raw, tmp_path, monkeypatch, storage):
    """RADARFLOW_TEST_SEED chooses other moments."""
    draw, count = random.Random(os.environ.get("RADARFLOW_TEST_SEED", "0")), 6
    wanted = {
        str(raw(f"{site}/{number}.rvp", rays=first + number)): first + number
        for site, first in (("north", 2), ("south", 2 + count))
        for number in range(count)
    }
    (recipe := tmp_path / "recipe.yaml").write_text(json.dumps(RECIPE))
    with ExitStack() as stack:
        folder = Location.of(tmp_path / "out")
        if storage == "s3":
            options = stack.enter_context(object_store("s3")).options
            monkeypatch.setenv("FSSPEC_S3", json.dumps(options))
            folder = Location.of(f"s3://radar/{tmp_path.name}", options)

        def start(site):
            arguments = tmp_path / site, "-o", folder.url, "--recipe", recipe, "--update"
            return stack.enter_context(running("radarflow", "batch", *arguments))

        def has_begun(products, run):
            return run.poll() is not None or sum(".rvp" in n for n in folder.children()) >= products

        sites = ["north", "south", "north"]
        runs = list(map(start, sites))
        for products in sorted(draw.sample(range(1, 2 * count - 2), 2)):
            victim = draw.randrange(len(runs))
            wait_for(lambda: has_begun(products, runs[victim]) or threading.Event().wait(0.05))  # noqa: B023
            kill_tree(runs[victim])
            runs[victim] = start(sites[victim])
        assert [run.wait(300) for run in runs] == [0] * len(runs)

        # What a run left as taken when it ended, its killed rival's successor has made.
        entries = Index(folder).entries.values()
        assert sorted(e.source for e in entries if e.state == "product") == sorted(wanted)
        names = [name for name in folder.children() if ".rvp" in name]
        products = [
            rf.open_product((folder / n).url, storage_options=folder.options) for n in names
        ]
        found = [(product.radarflow_source, product.sizes["azimuth"]) for product in products]
        assert sorted(found) == sorted(wanted.items())
        assert {f.status for f in rf.verify(folder.url, storage_options=folder.options)} == {
            "sound"
        }
        kept = [n for n in (folder / "reports").children() if n.endswith(".json")]
        reports = [(folder / "reports" / name).read_json() for name in kept]
        assert sum(report["complete"] for report in reports) >= len(runs)
        assert "failed" not in {v["status"] for report in reports for v in report["volumes"]}
