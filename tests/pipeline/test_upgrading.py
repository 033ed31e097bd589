"""What release 0.2 left in a folder. Never rewrite the samples."""

import os
import shutil

import numpy as np
import pytest
import zarr
from builders import ROOT
from processes import snapshot
from references.series_files import Sweep, rvp

import radarflow as rf

RECIPE = {"moments": {"method": "pulse_pair"}}


@pytest.fixture
def old(tmp_path):
    shutil.copytree(ROOT / "tests" / "samples" / "release-0.2", tmp_path, dirs_exist_ok=True)
    # A raw file is known by its time stamp, which git does not keep.
    os.utime(tmp_path / "raw" / "a.rvp", (1714564800, 1714564800))
    return tmp_path


@pytest.mark.parametrize("update", [False, True])
def test_its_products_are_still_finished(old, update):
    before = snapshot(old / "products" / "a.rvp")
    assert str(rf.batch(old / "raw", old / "products", RECIPE, update=update)) == "1 skipped"
    assert snapshot(old / "products" / "a.rvp") == before
    assert [finding.status for finding in rf.verify(old / "products")] == ["sound"]


def test_its_products_are_replaced_whole(old):
    product = rf.process(old / "raw" / "a.rvp", old / "products" / "a.rvp", RECIPE, overwrite=True)
    assert product.equals(rf.process(old / "raw" / "a.rvp", old / "new", RECIPE))
    assert rf.open_archive(old / "products").quality_flag.dtype == np.uint32


def test_its_half_done_run_starts_anew(old, caplog):
    assert "1 of 2 parts done" in rf.pipeline.describe(old / "half-done")
    rf.process(old / "raw" / "a.rvp", old / "half-done", RECIPE)
    rf.process(old / "raw" / "a.rvp", old / "new", RECIPE)
    assert "starting anew" in caplog.text
    assert snapshot(old / "half-done") == snapshot(old / "new")


def test_an_archive_keeps_the_high_flags_beside_its_narrow_ones(old):
    (old / "raw" / "b.rvp").write_bytes(rvp([Sweep(rays=2, gates=3, prt=1.5e-3)]))
    rf.batch(old / "raw", old / "products", RECIPE)
    zarr.open_array(old / "products" / "b.rvp" / "quality_flag")[...] = 1 << 20 | 4
    narrow = rf.open_product(old / "products" / "a.rvp").quality_flag
    with pytest.warns(UserWarning, match="2 different versions"):
        flags = rf.open_archive(old / "products").quality_flag
    assert (narrow.dtype, list(flags["product"])) == (np.uint16, ["a.rvp", "b.rvp"])
    np.testing.assert_array_equal(flags[0], narrow)
    assert (flags[1] == 1 << 20 | 4).all()
    assert flags.flag_masks == rf.open_product(old / "products" / "b.rvp").quality_flag.flag_masks
