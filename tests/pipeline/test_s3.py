"""Object storage, on moto's server on loopback."""

import logging

import fsspec
import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq, small_beam_cube
from moto.server import ThreadedMotoServer

import radarflow as rf
from radarflow.cube import _lock
from radarflow.cube._location import Location
from radarflow.cube._staging import staging

pytestmark = pytest.mark.xdist_group("s3")

KEY, SECRET = "dummy-key-id", "dummy-secret-value"
RECIPE = {"moments": {"method": "pulse_pair"}}


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        options = {
            "key": KEY,
            "secret": SECRET,
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        }
        fsspec.filesystem("s3", **options).mkdir("radar")
        yield options
        server.stop()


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
    monkeypatch.setattr(_lock, "HEARTBEAT_SECONDS", 0.5)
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
