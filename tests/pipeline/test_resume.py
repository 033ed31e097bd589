"""Runs cut short at chosen moments. Real kills are in test_faults.py."""

import itertools
import math
import os
import shutil

import pytest
import xarray as xr
import zarr
from builders import SMALL_GRID, small_array_cube, small_beam_cube
from processes import Killed, snapshot

import radarflow as rf
from radarflow._storage.disk import Disk
from radarflow._storage.location import Location
from radarflow._storage.staging import staging
from radarflow.pipeline._runner import _planning

pytestmark = pytest.mark.slow

RECIPE = {"beamform": {"elevations": SMALL_GRID}}
OTHER = RECIPE | {"moments": {"method": "pulse_pair"}}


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
    monkeypatch.setattr(_planning, "PART_CELLS", 36 * 3)
    cube, recipe = small_beam_cube(rays=36), {"deconvolve": {"beamwidth": 20}}
    rf.write_cube(cube, tmp_path / "cube")
    interrupt(4 + 1, tmp_path / "cube", tmp_path / "product", recipe)
    computed.clear()
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe)
    assert sorted(computed) == ["1-1", "1-2", "1-3"]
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


def test_a_replacement_can_be_cut_at_any_write(tmp_path, monkeypatch):
    """Every reader sees the old product or the new, whole, and a rerun leaves nothing over."""
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    recipe = {"moments": {"method": "pulse_pair"}}
    new = rf.process(tmp_path / "cube", tmp_path / "new", recipe).compute()
    old = rf.process(tmp_path / "cube", tmp_path / "old", {"moments": {"method": "dft"}}).compute()
    calls, fatal = itertools.count(), math.inf

    def dying(original):
        def method(*arguments):
            if next(calls) >= fatal:
                raise Killed
            return original(*arguments)

        return method

    for name in ("write", "delete"):
        monkeypatch.setattr(Disk, name, dying(getattr(Disk, name)))
    whole = shutil.copytree(tmp_path / "old", tmp_path / "whole")
    rf.process(tmp_path / "cube", whole, recipe, overwrite=True)
    total, seen = next(calls), set()
    for survived in [*range(0, total - 3, 5), total - 3, total - 2]:
        target = shutil.copytree(tmp_path / "old", tmp_path / f"product{survived}")
        calls, fatal = itertools.count(), survived
        with pytest.raises(Killed):
            rf.process(tmp_path / "cube", target, recipe, overwrite=True)
        fatal = math.inf
        found = xr.open_zarr(target, chunks=None).load()
        seen.add(found.moments_method)
        xr.testing.assert_equal(found, old if found.moments_method == "dft" else new)
        is_old = found.moments_method == "dft"
        rf.process(tmp_path / "cube", target, recipe, overwrite=is_old)
        assert snapshot(target) == snapshot(whole)
    assert seen == {"dft", "pulse_pair"}
    xr.testing.assert_equal(xr.open_zarr(whole, consolidated=False).compute(), new)


@pytest.mark.parametrize(
    "victim",
    ["VRADH/c/0/1/0", "range/c/0", "VRADH/zarr.json", "*/*/plan.json", "*/*/done/0-1.json"],
)
@pytest.mark.parametrize("harm", ["flip", "remove"])
def test_damaged_work_is_made_again(source, tmp_path, interrupt, victim, harm):
    rf.process(source, tmp_path / "whole", OTHER)
    interrupt(5, source, tmp_path / "product", OTHER)
    assert not xr.open_zarr(tmp_path / "product").variables
    (file,) = (tmp_path / "product").glob(victim)
    content = bytearray(file.read_bytes())
    file.unlink()
    if harm == "flip":
        content[len(content) // 2] ^= 1
        file.write_bytes(content)
    rf.process(source, tmp_path / "product", OTHER)
    assert snapshot(tmp_path / "product") == snapshot(tmp_path / "whole")


def test_a_slip_in_the_recipe_costs_no_work(source, tmp_path, interrupt):
    interrupt(5, source, tmp_path / "product", RECIPE)
    with pytest.raises(rf.SettingsError, match="needs a step"):
        rf.process(source, tmp_path / "product")
    assert "5 of 12 parts done" in rf.pipeline.describe(tmp_path / "product")


def test_a_second_run_is_refused(source, tmp_path):
    with (
        staging(Location.of(tmp_path / "product"), "product"),
        pytest.raises(rf.StoreError, match="another run"),
    ):
        rf.process(source, tmp_path / "product", RECIPE)
    assert not os.path.exists(tmp_path / "product")
