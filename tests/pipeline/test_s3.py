"""Object storage, on moto's server on loopback."""

import bz2
import io
import logging
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import fsspec
import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq, small_beam_cube
from references.counted_s3 import KEY, SECRET, counted_s3
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow._storage import lock, retry
from radarflow._storage.location import Location
from radarflow._storage.staging import staging

pytestmark = pytest.mark.xdist_group("s3")

RECIPE = {"moments": {"method": "pulse_pair"}}


@pytest.fixture(scope="module")
def s3():
    with counted_s3() as server:
        yield server


@pytest.fixture
def options(s3):
    return s3.options


def test_a_batch_from_and_to_s3_leaks_no_credential(options, caplog, capfd):
    caplog.set_level(logging.INFO)
    s3, cube = fsspec.filesystem("s3", **options), small_beam_cube(time=np.datetime64("2024-05-01"))
    for name in ("good", "bad"):
        rf.write_cube(cube, f"s3://radar/in/{name}.zarr", storage_options=options)
    s3.rm_file("radar/in/bad.zarr/iq/c/0/0/0/0")
    for expected in (["failed", "done"], ["failed", "skipped"]):
        report = rf.batch("s3://radar/in/*.zarr", "s3://radar/out", RECIPE, storage_options=options)
        assert [volume.status for volume in report.volumes] == expected
    assert "chunk iq/c/0/0/0/0 of s3://radar/in/bad.zarr is missing" in report.failed[0].error
    with pytest.warns(UserWarning, match="unfinished"):
        archive = rf.open_archive("s3://radar/out", storage_options=options)
    np.testing.assert_array_equal(archive.VRADH[0], rf.pipeline.apply_recipe(cube, RECIPE).VRADH)

    s3.invalidate_cache()
    stored = b"".join(s3.cat(s3.find("radar/out")).values()).decode("latin-1")
    for text in (stored, caplog.text, *capfd.readouterr(), repr(report)):
        assert KEY not in text
        assert SECRET not in text


def test_raw_files_are_fetched_and_products_replaced(options, tmp_path):
    np.save(tmp_path / "a.npy", gaussian_iq(50, 32, 100, 0.1, 0.02))
    fsspec.filesystem("s3", **options).put_file(tmp_path / "a.npy", "radar/raw/a.npy")
    layout = RADAR | {"samples": "data", "dims": ["range", "pulse"]}
    for recipe in ({}, RECIPE):
        report = rf.batch(
            "s3://radar/raw",
            "s3://radar/fields",
            recipe,
            layout=layout,
            overwrite=True,
            storage_options=options,
        )
        assert not report.failed
    product = xr.open_zarr("s3://radar/fields/a.npy", storage_options=options)
    assert "log_likelihood" not in product
    assert float(product.VRADH.mean()) == pytest.approx(-4, abs=0.2)


def test_a_live_lease_refuses_and_a_dead_one_expires(options, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.5)
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    target = Location.of("s3://radar/leased", options)
    with staging(target, "product"), pytest.raises(rf.StoreError, match="another run"):
        rf.process(tmp_path / "cube", target.url, RECIPE, storage_options=options)
    (target / ".radarflow/lock").write_json({"holder": "a killed run"})
    assert "VRADH" in rf.process(tmp_path / "cube", target.url, RECIPE, storage_options=options)
    assert ".radarflow" not in target.children()


def test_credentials_in_a_url_are_not_shown():
    place = Location.of("ftp://anna:p%40ssword@host/cube.zarr?signature=abcdef")
    assert str(place) == "ftp://host/cube.zarr"
    assert place.scrub(f"refused p@ssword at {place.url}") == "refused *** at ftp://host/cube.zarr"


@pytest.mark.parametrize("is_replacing", [False, True])
def test_a_refused_request_is_never_taken_for_absence(s3, is_replacing, monkeypatch, tmp_path):
    """RADARFLOW_TEST_EVERY_REQUEST refuses each in turn, in place of a sample."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    s3.files.pipe("radar/one/a.rvp", content := rvp([Sweep(rays=3)]))
    (tmp_path / "a.rvp").write_bytes(content)
    old, new = (
        rf.process(tmp_path / "a.rvp", tmp_path / str(n), r).compute()
        for n, r in enumerate(({}, RECIPE))
    )

    def run(folder, recipe):
        return rf.batch("s3://radar/one", folder, recipe, update=True, storage_options=s3.options)

    def stored(folder):
        return rf.open_product(f"{folder}/a.rvp", storage_options=s3.options).compute()

    def prepared(name):
        folder = f"s3://radar/refused-{is_replacing}-{name}"
        assert not (is_replacing and run(folder, {}).failed)
        return folder

    count = len(s3.counted(partial(run, prepared("none"), RECIPE)))
    sample = count if "RADARFLOW_TEST_EVERY_REQUEST" in os.environ else 5
    for refused in np.random.default_rng(int(is_replacing)).permutation(count)[:sample]:
        folder, is_done = prepared(refused), False
        s3.log.clear()
        with monkeypatch.context() as patch, suppress(rf.RadarflowError):
            patch.setattr(s3, "rule", lambda number, refused=refused: 403 * (number == refused))
            is_done = not run(folder, RECIPE).failed
        if is_done or is_replacing:
            assert (found := stored(folder)).equals(new) or (not is_done and found.equals(old))
        assert not run(folder, RECIPE).failed
        xr.testing.assert_equal(stored(folder), new)


def test_passing_errors_are_retried(s3, monkeypatch):
    s3.files.pipe("radar/one/a.rvp", rvp([Sweep(rays=3)]))
    monkeypatch.setattr(retry, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(s3, "rule", lambda number: 503 * (number % 7 == 0))
    assert not rf.batch(
        "s3://radar/one", "s3://radar/slow", RECIPE, storage_options=s3.options
    ).failed


def test_requests_are_few(s3):
    run = partial(
        rf.batch, "s3://radar/night", "s3://radar/year", RECIPE, storage_options=s3.options
    )
    s3.files.pipe("radar/night/2024/05/00/volume.bz2", bz2.compress(rvp([Sweep(rays=3)])))
    first = s3.counted(run)
    assert len(first) <= 200
    assert "COPY" not in first
    for day in range(1, 12):
        s3.files.pipe(f"radar/night/2024/05/{day:02}/volume", rvp([Sweep(rays=3)]))
    assert str(run()) == "1 skipped, 11 done"
    assert len(s3.counted(run)) <= 25
    assert (
        len(s3.counted(partial(rf.open_archive, "s3://radar/year", storage_options=s3.options)))
        <= 25
    )


def test_a_cube_that_is_copied_there_is_the_same_cube(s3, tmp_path):
    rf.write_cube(small_beam_cube(), tmp_path / "in" / "cube.zarr")
    rf.batch(tmp_path / "in", tmp_path / "out", RECIPE)
    s3.files.put(str(tmp_path / "in"), "radar/copied", recursive=True)
    assert (
        str(rf.batch("s3://radar/copied", tmp_path / "out", RECIPE, storage_options=s3.options))
        == "1 skipped"
    )


def test_urls_for_ingest_info_and_exports(s3, tmp_path):
    s3.files.pipe("radar/urls/a.rvp", rvp([Sweep()]))
    assert (
        rf.ingest("s3://radar/urls/a.rvp", tmp_path / "cube", storage_options=s3.options).sizes[
            "azimuth"
        ]
        == 8
    )
    layout = {"latitude": 40, "longitude": -105, "altitude": 1600}
    report = rf.batch(
        "s3://radar/urls",
        "s3://radar/drawn",
        layout=layout,
        export=["odim"],
        quicklook=True,
        storage_options=s3.options,
    )
    assert [s3.files.cat(file)[1:4] for file in report.volumes[0].files] == [b"HDF", b"PNG"]
    np.save(content := io.BytesIO(), np.zeros((3, 8), complex))
    s3.files.pipe("radar/b.npy", content.getvalue())
    assert "(3, 8)" in rf.pipeline.describe("s3://radar/b.npy", storage_options=s3.options)


def test_of_runs_that_start_together_one_holds_the_lease(options, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    target, holders, most = Location.of("s3://radar/contested", options), [], []

    def hold(_):
        with suppress(rf.StoreError), staging(target, "product"):
            holders.append(1)
            time.sleep(0.5)
            most.append(len(holders))
            holders.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hold, range(4)))
    assert set(most) == {1}
