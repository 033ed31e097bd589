"""Object storage, on emulators of S3, GCS and Azure on loopback."""

import bz2
import io
import logging
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq, small_beam_cube
from processes import snapshot
from references.object_stores import ACCOUNT, AZURITE, KEY, SECRET, object_store
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow._storage import lock, retry
from radarflow._storage.buckets import Buckets
from radarflow._storage.location import Location
from radarflow._storage.staging import staging
from radarflow.pipeline._batches import _report

pytestmark = pytest.mark.slow

RECIPE = {"moments": {"method": "pulse_pair"}}
NEEDS_AZURITE = pytest.mark.skipif(not AZURITE, reason="`make test` installs azurite, with npm")


@pytest.fixture(
    scope="module",
    params=[
        pytest.param("s3", marks=pytest.mark.xdist_group("s3")),
        pytest.param("gs", marks=pytest.mark.xdist_group("gs")),
        pytest.param("abfs", marks=[pytest.mark.xdist_group("abfs"), NEEDS_AZURITE]),
    ],
)
def cloud(request):
    with object_store(request.param) as server:
        yield server


@pytest.fixture
def options(cloud):
    return cloud.options


def test_a_batch_from_and_to_a_bucket_leaks_no_credential(cloud, options, caplog, capfd):
    caplog.set_level(logging.INFO)
    cube = small_beam_cube(time=np.datetime64("2024-05-01"))
    for name in ("good", "bad"):
        rf.write_cube(cube, f"{cloud.url}/in/{name}.zarr", storage_options=options)
    cloud.files.rm_file("radar/in/bad.zarr/iq/c/0/0/0/0")
    for expected in (["failed", "done"], ["failed", "skipped"]):
        report = rf.batch(
            f"{cloud.url}/in/*.zarr", f"{cloud.url}/out", RECIPE, storage_options=options
        )
        assert [volume.status for volume in report.volumes] == expected
    assert f"chunk iq/c/0/0/0/0 of {cloud.url}/in/bad.zarr is missing" in report.failed[0].error
    with pytest.warns(UserWarning, match="unfinished"):
        archive = rf.open_archive(f"{cloud.url}/out", storage_options=options)
    np.testing.assert_array_equal(archive.VRADH[0], rf.pipeline.apply_recipe(cube, RECIPE).VRADH)

    stored = b"".join(map(cloud.files.cat_file, cloud.files.find("radar/out"))).decode("latin-1")
    for text in (stored, caplog.text, *capfd.readouterr(), repr(report)):
        assert KEY not in text
        assert SECRET not in text


def test_raw_files_are_fetched_and_products_replaced(cloud, options, tmp_path):
    np.save(tmp_path / "a.npy", gaussian_iq(50, 32, 100, 0.1, 0.02))
    cloud.put("raw/a.npy", (tmp_path / "a.npy").read_bytes())
    layout = RADAR | {"samples": "data", "dims": ["range", "pulse"]}
    for recipe in ({}, RECIPE):
        report = rf.batch(
            f"{cloud.url}/raw",
            f"{cloud.url}/fields",
            recipe,
            layout=layout,
            overwrite=True,
            storage_options=options,
        )
        assert not report.failed
    product = xr.open_zarr(f"{cloud.url}/fields/a.npy", storage_options=options)
    assert "log_likelihood" not in product
    assert float(product.VRADH.mean()) == pytest.approx(-4, abs=0.2)


def test_a_live_lease_refuses_and_a_dead_one_expires(cloud, options, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.5)
    rf.write_cube(small_beam_cube(), tmp_path / "cube")
    target = Location.of(f"{cloud.url}/leased", options)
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
def test_a_refused_request_is_never_taken_for_absence(cloud, is_replacing, monkeypatch, tmp_path):
    """RADARFLOW_TEST_EVERY_REQUEST refuses each in turn, in place of a sample."""
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    cloud.put("one/a.rvp", content := rvp([Sweep(rays=3)]))
    (tmp_path / "a.rvp").write_bytes(content)
    old, new = (
        rf.process(tmp_path / "a.rvp", tmp_path / str(n), r).compute()
        for n, r in enumerate(({}, RECIPE))
    )

    def run(folder, recipe):
        return rf.batch(
            f"{cloud.url}/one", folder, recipe, update=True, storage_options=cloud.options
        )

    def stored(folder):
        return rf.open_product(f"{folder}/a.rvp", storage_options=cloud.options).compute()

    def prepared(name):
        folder = f"{cloud.url}/refused-{is_replacing}-{name}"
        assert not (is_replacing and run(folder, {}).failed)
        return folder

    count = len(cloud.counted(partial(run, prepared("none"), RECIPE)))
    sample = count if "RADARFLOW_TEST_EVERY_REQUEST" in os.environ else 5
    for refused in np.random.default_rng(int(is_replacing)).permutation(count)[:sample]:
        folder, is_done = prepared(refused), False
        cloud.log.clear()
        with monkeypatch.context() as patch, suppress(rf.RadarflowError):
            patch.setattr(cloud, "rule", lambda number, refused=refused: 403 * (number == refused))
            is_done = not run(folder, RECIPE).failed
        if is_done or is_replacing:
            assert (found := stored(folder)).equals(new) or (not is_done and found.equals(old))
        assert not run(folder, RECIPE).failed
        xr.testing.assert_equal(stored(folder), new)


def test_passing_errors_are_retried(cloud, monkeypatch):
    cloud.put("one/a.rvp", rvp([Sweep(rays=3)]))
    monkeypatch.setattr(retry, "FIRST_PAUSE_SECONDS", 0.001)
    monkeypatch.setattr(cloud, "rule", lambda number: 503 * (number % 7 == 0))
    assert not rf.batch(
        f"{cloud.url}/one", f"{cloud.url}/slow", RECIPE, storage_options=cloud.options
    ).failed


def test_requests_are_few(cloud):
    run = partial(
        rf.batch, f"{cloud.url}/night", f"{cloud.url}/year", RECIPE, storage_options=cloud.options
    )
    cloud.put("night/2024/05/00/volume.bz2", bz2.compress(rvp([Sweep(rays=3)])))
    first = cloud.counted(run)
    assert len(first) <= 200
    assert "COPY" not in first
    for day in range(1, 12):
        cloud.put(f"night/2024/05/{day:02}/volume", rvp([Sweep(rays=3)]))
    assert str(run()) == "1 skipped, 11 done"
    assert len(cloud.counted(run)) <= 25
    assert (
        len(
            cloud.counted(
                partial(rf.open_archive, f"{cloud.url}/year", storage_options=cloud.options)
            )
        )
        <= 25
    )


def test_a_cube_that_is_copied_there_is_the_same_cube(cloud, tmp_path):
    rf.write_cube(small_beam_cube(), tmp_path / "in" / "cube.zarr")
    rf.batch(tmp_path / "in", tmp_path / "out", RECIPE)
    for name, content in snapshot(tmp_path / "in").items():
        cloud.put(f"copied/{name}", content)
    assert (
        str(
            rf.batch(f"{cloud.url}/copied", tmp_path / "out", RECIPE, storage_options=cloud.options)
        )
        == "1 skipped"
    )


def test_urls_for_ingest_info_and_exports(cloud, tmp_path):
    cloud.put("urls/a.rvp", rvp([Sweep()]))
    assert (
        rf.ingest(
            f"{cloud.url}/urls/a.rvp", tmp_path / "cube", storage_options=cloud.options
        ).sizes["azimuth"]
        == 8
    )
    layout = {"latitude": 40, "longitude": -105, "altitude": 1600}
    report = rf.batch(
        f"{cloud.url}/urls",
        f"{cloud.url}/drawn",
        layout=layout,
        export=["odim"],
        quicklook=True,
        storage_options=cloud.options,
    )
    assert [cloud.files.cat(file)[1:4] for file in report.volumes[0].files] == [b"HDF", b"PNG"]
    np.save(content := io.BytesIO(), np.zeros((3, 8), complex))
    cloud.put("b.npy", content.getvalue())
    assert "(3, 8)" in rf.pipeline.describe(f"{cloud.url}/b.npy", storage_options=cloud.options)


def test_of_runs_that_start_together_one_holds_the_lease(cloud, options, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    target, holders, most = Location.of(f"{cloud.url}/contested", options), [], []

    def hold(_):
        with suppress(rf.StoreError), staging(target, "product"):
            holders.append(1)
            time.sleep(0.5)
            most.append(len(holders))
            holders.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(hold, range(4)))
    assert set(most) == {1}


def test_listings_go_on_from_page_to_page(cloud, monkeypatch):
    names = ["a b#1?.rvp", "c::d", "day/1", "day/2", "day-2/1", "é%20"]
    folder = Location.of(f"{cloud.url}/paged", cloud.options)
    for name in names:
        (folder / name).write(name.encode())
    cloud.files.pipe({f"radar/paged-{number}": b"neighbour" for number in range(3)})
    pages = Buckets._pages
    monkeypatch.setattr(
        Buckets, "_pages", lambda *given, by_folder=False, limit=2: pages(*given, by_folder, limit)
    )
    assert {name: (folder / name).read() for name, _ in folder.walk()} == {
        name: name.encode() for name in names
    }
    assert folder.children() == sorted({name.partition("/")[0] for name in names})
    assert ((folder / "day").stat(), (folder / "day/1").stat().size) == (None, 5)
    assert abs((folder / "day/1").stat().modified - time.time()) < 600
    folder.delete([*names, "never there"])
    assert not folder.children()


def test_ranges_are_exact_and_end_with_the_file(cloud):
    cloud.put("ranged", content := bytes(range(32, 120)))
    file = Location.of(f"{cloud.url}/ranged", cloud.options)
    for start, stop in [(0, 1), (7, 20), (80, None), (80, 500), (88, 99), (300, None), (5, 5)]:
        assert file.read(start, stop) == content[start:stop]
    assert (file.parent / "absent").read(0, 9) is None


def test_a_range_from_another_place_is_refused(cloud, monkeypatch):
    cloud.put("misplaced", bytes(range(32, 120)))

    def service(request, respond, real=cloud.service):
        def shifted(status, headers):
            respond(status, [(k, v.replace("bytes 10-19", "bytes 0-9")) for k, v in headers])

        return real(request, shifted)

    monkeypatch.setattr(cloud, "service", service)
    with pytest.raises(rf.StoreError, match="asked for bytes=10-19"):
        Location.of(f"{cloud.url}/misplaced", cloud.options).read(10, 20)


def test_a_missing_bucket_is_an_error(cloud):
    with pytest.raises(rf.StoreError):
        Location.of(f"{cloud.url}-misspelt/folder", cloud.options).children()


def test_a_tar_in_a_bucket(cloud, tmp_path):
    for number in range(2):
        (tmp_path / "day").mkdir(exist_ok=True)
        (tmp_path / "day" / f"{number}.rvp").write_bytes(rvp([Sweep(rays=2 + number)]))
    for kind, name in (("tar", "a.tar"), ("gztar", "b.tgz")):
        packed = Path(shutil.make_archive(tmp_path / "packed", kind, tmp_path / "day"))
        cloud.put(f"tars/{name}", packed.read_bytes())
    run = partial(
        rf.batch,
        f"{cloud.url}/tars",
        f"{cloud.url}/untarred",
        RECIPE,
        storage_options=cloud.options,
    )
    products = (rf.open_product(v.target, storage_options=cloud.options) for v in run().volumes)
    assert [product.sizes["azimuth"] for product in products] == [2, 3, 2, 3]
    assert not [name for name in cloud.files.find("radar/untarred") if "unpacked" in name]
    assert len(cloud.counted(run)) <= 15


@NEEDS_AZURITE
def test_gcs_and_azure_need_at_most_twice_the_requests_of_s3(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 600)
    monkeypatch.setattr(_report, "_SAVE_SECONDS", 600)
    counts = {}
    for scheme in ("s3", "gs", "abfs"):
        with object_store(scheme) as cloud:
            source, folder = f"{cloud.url}/few/a.rvp", f"{cloud.url}/few-out"
            cloud.put("few/a.rvp", rvp([Sweep(rays=2)]))
            run = partial(rf.batch, source, folder, RECIPE, storage_options=cloud.options)
            opened = partial(rf.open_archive, folder, storage_options=cloud.options)
            works = run, run, partial(run, overwrite=True), opened
            counts[scheme] = np.array([len(cloud.counted(work)) for work in works])
    assert (np.maximum(counts["gs"], counts["abfs"]) <= 2 * counts["s3"]).all(), counts


@NEEDS_AZURITE
def test_two_containers_are_two_sources(tmp_path):
    with object_store("abfs") as cloud:
        for rays, name in enumerate(("north", "south"), 2):
            cloud.files.mkdir(name)
            cloud.files.pipe(f"{name}/a.rvp", rvp([Sweep(rays=rays)]))
            # The connection string, and not this name, says where the account is.
            source = f"abfs://{name}@{ACCOUNT}/a.rvp"
            report = rf.batch(source, tmp_path, RECIPE, update=True, storage_options=cloud.options)
            assert (report.volumes[0].source, str(report)) == (source, "1 done")
    assert sorted(rf.open_product(p).sizes["azimuth"] for p in tmp_path.glob("a*.rvp")) == [2, 3]
