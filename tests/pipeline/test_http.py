"""Web servers on loopback, sound and faulty."""

import http.server
import io
import os
import shutil
import threading
from functools import partial
from pathlib import Path

import fsspec.implementations.memory
import pytest
import xarray as xr
from builders import rays_of, retouched, small_beam_cube

import radarflow as rf
from radarflow._storage import retry
from radarflow._storage.location import Location
from radarflow.cube import _chunks

pytestmark = pytest.mark.slow

RECIPE = {"moments": {"method": "pulse_pair"}}


class Handler(http.server.SimpleHTTPRequestHandler):
    """Python's own server, which has no ranges. ``way`` gives it some, or a fault."""

    def log_message(self, *_):
        pass

    def send_head(self):
        way, path = self.server.way, Path(self.translate_path(self.path))
        self.server.log.append((self.command, self.path))
        if way == "refuses" or (way == "has no HEAD" and self.command == "HEAD"):
            return self.send_error(403)
        if way == "has no ranges" or not (self.headers["Range"] and path.is_file()):
            return super().send_head()
        (first, last), content = self.headers["Range"][6:].split("-"), path.read_bytes()
        first, stop = int(first), min(int(last or len(content)) + 1, len(content))
        if first >= len(content):
            return self.send_error(416)
        first = 0 if way == "starts at 0" else first
        stop = min(stop, first + 1000) if way == "sends little" else stop
        part = content[first : stop - (way == "sends less than it says")]
        self.send_response(200 if way == "calls a part whole" else 206)
        self.send_header("Content-Length", len(part) + (way == "breaks off"))
        self.send_header("Last-Modified", self.date_time_string(path.stat().st_mtime))
        if way not in ("calls a part whole", "states no range"):
            self.send_header("Content-Range", f"bytes {first}-{stop - 1}/{len(content)}")
        self.end_headers()
        return io.BytesIO(part)


@pytest.fixture
def server(tmp_path):
    handler = partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.way, server.log, server.url = (
            "is sound",
            [],
            f"http://127.0.0.1:{server.server_port}",
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("way", ["is sound", "has no ranges", "has no HEAD", "sends little"])
def test_the_product_is_that_of_the_file_on_disk(server, raw, tmp_path, monkeypatch, way):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 100)
    server.way, expected = way, rf.process(raw("a.rvp", 5), tmp_path / "disk", RECIPE)
    xr.testing.assert_equal(rf.process(f"{server.url}/a.rvp", tmp_path / "web", RECIPE), expected)
    cube = rf.ingest(f"{server.url}/a.rvp", tmp_path / "cube")
    xr.testing.assert_equal(cube, rf.ingest(tmp_path / "a.rvp", tmp_path / "cube on disk"))
    assert (server.log.count(("GET", "/a.rvp")) == 1) == (way == "has no ranges")


@pytest.mark.parametrize(
    "way",
    [
        "starts at 0",
        "sends less than it says",
        "calls a part whole",
        "states no range",
        "breaks off",
        "refuses",
    ],
)
def test_a_faulty_answer_is_an_error(server, raw, tmp_path, monkeypatch, way):
    monkeypatch.setattr(retry, "FIRST_PAUSE_SECONDS", 0.001)
    server.way, _ = way, raw("a.rvp", 12)
    with pytest.raises(rf.StoreError, match="cannot read http"):
        rf.process(f"{server.url}/a.rvp", tmp_path / "web", RECIPE)
    assert not (tmp_path / "web").exists()


def test_worker_processes_share_the_one_download(server, raw, tmp_path):
    server.way, _ = "has no ranges", raw("in/a.rvp", 3)
    shutil.make_archive(tmp_path / "b", "gztar", tmp_path / "in")
    given = [f"{server.url}/in/a.rvp", f"{server.url}/b.tar.gz"]
    assert list(rays_of(rf.batch(given, tmp_path / "out", RECIPE, workers=1)).values()) == [3, 3]
    assert sorted(path for method, path in server.log if method == "GET") == [
        "/b.tar.gz",
        "/in/a.rvp",
    ]


@pytest.mark.parametrize("way", ["is sound", "has no ranges"])
def test_a_change_is_noticed_by_its_date(server, raw, tmp_path, way):
    server.way, run = way, partial(rf.batch, f"{server.url}/a.rvp", tmp_path / "out", RECIPE)
    os.utime(path := raw("a.rvp"), (1e9, 1e9))
    assert (str(run()), str(run())) == ("1 done", "1 skipped")
    path.write_bytes(retouched(path.read_bytes()))
    assert str(run(settle=3600)) == "no volumes; 1 passed over"
    assert (str(run()), str(run(update=True))) == ("1 failed", "1 done")
    assert rf.open_product(tmp_path / "out" / "a.rvp").equals(
        rf.process(path, tmp_path / "b", RECIPE)
    )


@pytest.mark.parametrize("way", ["is sound", "has no ranges"])
def test_folders_patterns_cubes_and_bundles(server, raw, tmp_path, way):
    server.way = way
    raw("in/05/01/a é#1%.rvp", 2), raw("in/05/02/b.rvp", 3), raw("in/06/01/c.rvp.part")
    rf.write_cube(small_beam_cube(rays=5), tmp_path / "in" / "06" / "cube.zarr")
    raw("day/d.rvp", 6)
    for kind in ("tar", "zip"):
        shutil.make_archive(tmp_path / "in" / kind, kind, tmp_path / "day")
    report = rf.batch(f"{server.url}/in/", tmp_path / "out", RECIPE)
    assert rays_of(report) == {
        "05_01_a é#1%.rvp": 2,
        "05_02_b.rvp": 3,
        "06_cube.zarr": 5,
        "tar_d.rvp": 6,
        "zip_d.rvp": 6,
    }
    assert str(report) == "5 done; 1 passed over"
    assert "6 rays" in rf.pipeline.describe(f"{server.url}/in/tar.tar")
    assert "beam cube" in rf.pipeline.describe(f"{server.url}/in/06/cube.zarr")
    server.log.clear()
    report = rf.batch(f"{server.url}/in/0[15]/*/?.rvp", tmp_path / "out", RECIPE)
    assert rays_of(report) == {"05_02_b.rvp": 3}
    assert not [path for _, path in server.log if "/06" in path]


def test_only_the_links_into_a_folder_are_its_files(server, raw, tmp_path):
    raw("in/a.rvp"), raw("in/b.rvp"), raw("other.rvp")
    links = ["?C=N;O=D", "../", "/other.rvp", "a.rvp", "a.rvp#top", "/in/b.rvp", "..%2Fother.rvp"]
    (tmp_path / "in" / "index.html").write_text("".join(f"<A HREF='{a}'>x</A>" for a in links))
    assert Location.of(f"{server.url}/in").children() == ["a.rvp", "b.rvp"]


def test_pages_that_lead_on_for_ever_are_one_failure(server, raw, tmp_path):
    for name in ("again", "and again"):
        (raw("in/z.rvp").parent / name).symlink_to(".")
    (volume,) = rf.batch(f"{server.url}/in", tmp_path / "out", RECIPE).volumes
    assert "as if a link led back" in volume.error


def test_urls_that_differ_in_their_query_alone(server, raw, tmp_path):
    """The server sends another file for each."""
    for number in (2, 3, 4):
        raw("get", number, prt=number * 1e-3)
        rf.batch(f"{server.url}/get?file={number}", tmp_path / "out", RECIPE, update=True)
    assert sorted(rf.open_product(p).sizes["azimuth"] for p in (tmp_path / "out").glob("get*")) == [
        2,
        3,
        4,
    ]
    again = rf.batch(f"{server.url}/get?file=4&signature=new", tmp_path / "out", RECIPE)
    assert str(again) == "1 skipped"


def test_any_other_file_system_is_checked_by_length(monkeypatch):
    memory, content = fsspec.implementations.memory.MemoryFileSystem, bytes(range(100))
    (file := Location.of("memory://checked/file")).write(content)
    assert (file.read(90, 200), file.read(95), file.read(100, 101)) == (
        content[90:],
        content[95:],
        b"",
    )
    monkeypatch.setattr(memory, "cat_file", lambda *_, **__: content[10:15])
    with pytest.raises(rf.StoreError, match="5 bytes came"):
        file.read(10, 20)
    monkeypatch.setattr(memory, "cat_file", lambda *_, **__: content)
    assert file.read(10, 20) == content[10:20]
