"""Runs cut short at chosen moments. Real kills are in test_faults.py."""

import itertools
import os
import shutil

import pytest
import xarray as xr
import zarr
from builders import SMALL_GRID, small_array_cube, small_beam_cube
from processes import snapshot

import radarflow as rf
from radarflow.cube._location import Location
from radarflow.cube._staging import staging
from radarflow.pipeline import _stages, _volume

RECIPE = {"beamform": {"elevations": SMALL_GRID}}
OTHER = RECIPE | {"moments": {"method": "pulse_pair"}}


class Killed(BaseException):
    pass


@pytest.fixture
def interrupt(monkeypatch):
    """Run ``process`` until it has finished this many parts."""

    def run(parts, *arguments, **options):
        def stopping(client, function, job, items, priority):
            nonlocal parts
            if function is _stages.fill_part:
                yield from original(client, function, job, items[:parts], priority)
                if (parts := parts - len(items)) < 0:
                    raise Killed
            else:
                yield from original(client, function, job, items, priority)

        original = _volume.run_tasks
        with monkeypatch.context() as patch:
            patch.setattr(_volume, "run_tasks", stopping)
            with pytest.raises(Killed):
                rf.process(*arguments, **options)

    return run


@pytest.fixture
def computed(monkeypatch):
    """How many parts have been computed from here on."""
    calls, original = [], _stages.record_name
    monkeypatch.setattr(_stages, "record_name", lambda *part: calls.append(part) or original(*part))
    return calls


def test_a_rerun_does_only_the_missing_parts(source, tmp_path, interrupt, computed):
    rf.process(source, tmp_path / "whole", RECIPE)
    interrupt(5, source, tmp_path / "product", RECIPE)
    assert "unfinished product, 5 of 12 parts done" in rf.pipeline.describe(tmp_path / "product")
    with pytest.raises(rf.StoreError, match="unfinished"):
        rf.open_product(tmp_path / "product")
    computed.clear()
    rf.process(source, tmp_path / "product", RECIPE)
    assert len(computed) == 7
    assert snapshot(tmp_path / "product") == snapshot(tmp_path / "whole")


def test_deconvolution_is_a_bounded_resumable_stage(
    tmp_path, small_chunks, monkeypatch, interrupt, computed
):
    monkeypatch.setattr(_stages, "SHARPEN_GATES", 36 * 3)
    cube, recipe = small_beam_cube(rays=36), {"deconvolve": {"beamwidth": 20}}
    rf.write_cube(cube, tmp_path / "cube")
    interrupt(4 + 1, tmp_path / "cube", tmp_path / "product", recipe)
    computed.clear()
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe)
    assert sorted(computed) == [(1, 1), (1, 2), (1, 3)]
    xr.testing.assert_equal(product.compute(), rf.pipeline.apply_recipe(cube, recipe))


@pytest.mark.parametrize("change", ["recipe", "input", "one chunk"])
def test_a_change_is_never_mixed_in(source, tmp_path, interrupt, change):
    interrupt(5, source, tmp_path / "product", RECIPE)
    if change == "input":
        rf.write_cube(small_array_cube(rays=12, seed=1), source, overwrite=True)
    elif change == "one chunk":
        zarr.open_array(source / "iq")[0] *= 2
    recipe = OTHER if change == "recipe" else RECIPE
    expected = rf.pipeline.apply_recipe(rf.open_cube(source), recipe).compute()
    xr.testing.assert_equal(rf.process(source, tmp_path / "product", recipe).compute(), expected)


def test_a_finished_product_is_left_alone(source, tmp_path, computed):
    rf.process(source, tmp_path / "product", RECIPE)
    before = snapshot(tmp_path / "product")
    computed.clear()
    shutil.copytree(source, tmp_path / "copy", copy_function=shutil.copyfile)
    rf.process(tmp_path / "copy", tmp_path / "product", RECIPE)
    with pytest.raises(FileExistsError, match="another input or recipe"):
        rf.process(source, tmp_path / "product", OTHER)
    assert not computed
    assert snapshot(tmp_path / "product") == before


def test_overwrite_keeps_the_old_product_until_the_new_is_whole(source, tmp_path, interrupt):
    target = tmp_path / "product"
    old = rf.process(source, target, RECIPE).compute()
    (target / "notes.txt").write_text("mine")
    interrupt(11, source, target, OTHER, overwrite=True)
    xr.testing.assert_identical(rf.open_product(target).compute(), old)
    assert "replacement waits, 11 of 12" in rf.pipeline.describe(target)
    assert "log_likelihood" not in rf.process(source, target, OTHER, overwrite=True)
    assert not (target / "log_likelihood").exists()
    assert (target / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("method", ["copy_to", "remove", "write_json"])
def test_publishing_can_be_cut_anywhere(tmp_path, monkeypatch, method):
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    new = {"moments": {"method": "pulse_pair"}}
    rf.process(tmp_path / "cube", tmp_path / "new", new)
    rf.process(tmp_path / "cube", tmp_path / "old")
    original = getattr(Location, method)
    for survived in {"copy_to": [4], "remove": [3, 17, 19], "write_json": [0, 1]}[method]:
        target = shutil.copytree(tmp_path / "old", tmp_path / f"product{survived}")
        calls = itertools.count()

        def dying(self, *arguments, calls=calls, survived=survived, target=target):
            is_publishing = self.url.startswith(str(target)) and ".radarflow" not in self.url
            is_counted = is_publishing or method != "write_json"
            if is_counted and not self.url.endswith("lock") and next(calls) >= survived:
                raise Killed
            return original(self, *arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Location, method, dying)
            with pytest.raises(Killed):
                rf.process(tmp_path / "cube", target, new, overwrite=True)
        rf.process(tmp_path / "cube", target, new, overwrite=True)
        assert snapshot(target) == snapshot(tmp_path / "new")


def test_a_second_run_is_refused(source, tmp_path):
    with (
        staging(Location.of(tmp_path / "product"), "product"),
        pytest.raises(rf.StoreError, match="another run"),
    ):
        rf.process(source, tmp_path / "product", RECIPE)
    assert not os.path.exists(tmp_path / "product")
