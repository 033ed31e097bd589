"""Tar and zip files as folders of volumes."""

import gzip
import io
import os
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq, rays_of, retouched, small_beam_cube
from processes import snapshot
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow._storage import bundles, members
from radarflow._storage.disk import Disk
from radarflow.cube import _chunks

pytestmark = pytest.mark.slow

RECIPE = {"moments": {"method": "pulse_pair"}}
DAY = {f"day/{rays}.rvp": rvp([Sweep(rays=rays)]) for rays in (2, 3, 4)}
RAYS = {f"day_{rays}.rvp": rays for rays in (2, 3, 4)}
KINDS = ["tar", "tar.gz", "zip"]


def pack(path, files):
    """Every member has the same time, so only its bytes can show a change."""
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as packed:
            for name, content in files.items():
                packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
        return path
    with tarfile.open(path, "w:" + path.suffix[1:].replace("tar", "")) as packed:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            packed.addfile(info, io.BytesIO(content))
    return path


@pytest.fixture
def traffic(monkeypatch):
    """The bytes that are read of each path, and the paths that are written."""
    read, written, reading, writing = {}, [], Disk.read, Disk.write

    def counted(disk, path, start, stop):
        content = reading(disk, path, start, stop)
        read[path] = read.get(path, 0) + len(content or b"")
        return content

    monkeypatch.setattr(Disk, "read", counted)
    monkeypatch.setattr(Disk, "write", lambda *given: written.append(given[1]) or writing(*given))
    return read, written


@pytest.mark.parametrize("kind", [*KINDS, "tar.bz2", "tar.xz"])
def test_members_give_the_products_that_files_do(raw, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(members, "_PIECE_BYTES", 3000)
    report = rf.batch(pack(tmp_path / f"a.{kind}", DAY), tmp_path / "out", RECIPE)
    assert rays_of(report) == RAYS
    assert report.volumes[0].source == f"{tmp_path}/a.{kind}/day/2.rvp"
    expected = rf.process(raw("4.rvp", 4), tmp_path / "plain", RECIPE)
    xr.testing.assert_equal(rf.open_product(report.volumes[2].target), expected)
    assert not (tmp_path / "out" / ".radarflow-unpacked").exists()


@pytest.mark.parametrize("kind", KINDS)
def test_each_member_is_skipped_or_redone_by_itself(tmp_path, traffic, kind):
    path, out = pack(tmp_path / "in" / f"a.{kind}", DAY), tmp_path / "out"
    assert list(rays_of(rf.batch(path.parent, out, RECIPE))) == [f"a_{name}" for name in RAYS]
    traffic[0].clear()
    assert str(rf.batch(path.parent, out, RECIPE)) == "3 skipped"
    assert str(path) not in traffic[0]
    pack(path, DAY | {"day/3.rvp": retouched(DAY["day/3.rvp"]), "new": DAY["day/2.rvp"]})
    statuses = [volume.status for volume in rf.batch(path.parent, out, RECIPE).volumes]
    assert statuses == ["skipped", "failed", "skipped", "done"]
    before = rf.open_product(out / "a_day_3.rvp").compute()
    assert str(rf.batch(path.parent, out, RECIPE, update=True)) == "3 skipped, 1 done"
    assert not rf.open_product(out / "a_day_3.rvp").equals(before)


def test_a_plain_tar_is_read_in_place(tmp_path, traffic):
    assert rays_of(rf.batch(pack(tmp_path / "a.tar", DAY), tmp_path / "out", RECIPE)) == RAYS
    assert not [path for path in traffic[1] if "unpacked" in path]


def test_a_compressed_tar_is_unpacked_once(tmp_path, traffic):
    path = pack(tmp_path / "a.tar.gz", DAY)
    for given in (path, [path / name for name in DAY]):
        traffic[0].clear()
        assert str(rf.batch(given, tmp_path / "out", RECIPE, overwrite=True)) == "3 done"
        assert path.stat().st_size <= traffic[0][str(path)] < 1.1 * path.stat().st_size


@pytest.mark.parametrize("kind", KINDS)
def test_info_patterns_and_a_dry_run(cli, tmp_path, kind):
    path = pack(tmp_path / f"a.{kind}", DAY | {"day/5.rvp.part": b""})
    said = cli("info", path).out
    assert all(f"{path}/day/{n}.rvp: " in said and f"{n} rays" in said for n in (2, 3, 4))
    assert "5.rvp.part: passed over" in said
    assert cli("info", path / "day" / "3.rvp").out.count("time series") == 1
    report = rf.batch(tmp_path / f"*.{kind}/day/[23].rvp", tmp_path / "out", RECIPE, dry_run=True)
    assert ([v.status for v in report.volumes], (tmp_path / "out").exists()) == (
        ["pending"] * 2,
        False,
    )
    assert report.estimated_core_seconds > 0
    assert rf.process(path / "day" / "3.rvp", tmp_path / "one", RECIPE).sizes["azimuth"] == 3
    assert "holds 3 volumes" in cli("process", path, "-o", tmp_path / "all").err
    assert "check the path" in rf.batch(path / "absent", tmp_path / "out").failed[0].error


@pytest.mark.parametrize("kind", KINDS)
def test_shards_share_out_the_members(tmp_path, kind):
    path = pack(tmp_path / f"a.{kind}", DAY)
    shares = [rays_of(rf.batch(path, tmp_path / "out", RECIPE, shard=f"{n}/2")) for n in (1, 2)]
    assert (shares[0] | shares[1], sum(map(len, shares))) == (RAYS, 3)
    assert all(shares) == (kind != "tar.gz")


@pytest.mark.parametrize("kind", KINDS)
def test_cubes_folders_and_arrays_inside(tmp_path, kind):
    rf.write_cube(cube := small_beam_cube(), tmp_path / "cubes" / "a.zarr")
    report = rf.batch(
        pack(tmp_path / f"c.{kind}", snapshot(tmp_path / "cubes")), tmp_path / "out", RECIPE
    )
    expected = rf.pipeline.apply_recipe(cube, RECIPE)
    np.testing.assert_array_equal(rf.open_product(report.volumes[0].target).VRADH, expected.VRADH)

    cuts = {f"v/{n}": rvp([Sweep(elevation=n)]) for n in (1, 2)}
    path = pack(tmp_path / "in" / f"v.{kind}", cuts)
    rf.batch(path.parent, tmp_path / "out", RECIPE, layout={"volume": "folder"})
    assert rf.open_product(tmp_path / "out" / "v_v").sizes["elevation"] == 2

    np.save(content := io.BytesIO(), gaussian_iq(50, 32, 100, 0.1, 0.02))
    path = pack(tmp_path / f"n.{kind}", {"iq.npy": content.getvalue()})
    layout = RADAR | {"samples": "data", "dims": ["range", "pulse"]}
    rf.batch(path, tmp_path / "out", RECIPE, layout=layout)
    assert float(rf.open_product(tmp_path / "out" / "iq.npy").VRADH.mean()) == pytest.approx(
        -4, abs=0.2
    )


def test_a_zip_that_the_layout_reads_as_npz_is_one_volume(tmp_path):
    with open(tmp_path / "a.zip", "wb") as file:
        np.savez(file, iq=gaussian_iq(50, 32, 100, 0.1, 0.02), prt=4e-4)
    layout = RADAR | {"samples": "iq", "dims": ["range", "pulse"]}
    (volume,) = rf.batch(tmp_path / "a.zip", tmp_path / "out", RECIPE, layout=layout).volumes
    assert (volume.status, volume.target) == ("done", str(tmp_path / "out" / "a.zip"))


@pytest.mark.parametrize("kind", KINDS)
def test_no_name_places_a_file_outside_the_output(tmp_path, kind):
    names = ["../../up", "up", f"{tmp_path}/absolute", "..\\..\\back", "a\nb", "report.json/x"]
    path = pack(tmp_path / "in" / f"a.{kind}", dict.fromkeys(names, DAY["day/2.rvp"]))
    report = rf.batch(path, out := tmp_path / "deep" / "er" / "out", RECIPE)
    assert [os.path.dirname(v.target) for v in report.volumes if v.status == "done"] == [
        str(out)
    ] * 5
    assert [p for p in tmp_path.rglob("*") if p.is_file() and out not in p.parents] == [path]


def test_what_gnu_tar_writes(raw, tmp_path):
    """With a long name, a name in Latin-1, a link, and a second tar joined on."""
    raw(f"day/{'long' * 30}", 2), raw(os.fsdecode(b"day/caf\xe9"), 3), raw("more/last", 4)
    (tmp_path / "day" / "link").symlink_to("/etc/hostname")
    tars = (["tar", "-cf", "-", "-C", tmp_path / name, "."] for name in ("day", "more"))
    (tmp_path / "a.tar").write_bytes(b"".join(map(subprocess.check_output, tars)))
    report = rf.batch(tmp_path / "a.tar", tmp_path / "out", RECIPE)
    assert rays_of(report) == {"long" * 30: 2, "caf%E9": 3, "last": 4}
    assert list(report.passed_over) == [f"{tmp_path}/a.tar/link"]


@pytest.mark.parametrize("kind", ["tar.gz", "zip"])
def test_unpacking_has_a_limit(tmp_path, monkeypatch, traffic, kind):
    monkeypatch.setattr(bundles, "FREE_BYTES", 1 << 20)
    path = pack(tmp_path / f"a.{kind}", {"zeros": bytes(8 << 20)})
    assert "which is the limit" in rf.batch(path, tmp_path / "out").failed[0].error
    assert not [path for path in traffic[1] if "unpacked" in path]


def test_padding_counts_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(bundles, "FREE_BYTES", 1 << 20)
    (tmp_path / "a.tgz").write_bytes(gzip.compress(bytes(8 << 20)))
    assert "which is the limit" in rf.batch(tmp_path / "a.tgz", tmp_path / "out").failed[0].error


@pytest.mark.parametrize("harm", ["cut in a member", "cut before a header", "a bad header"])
def test_a_damaged_tar_gives_its_whole_members_and_fails(tmp_path, harm):
    whole = (path := pack(tmp_path / "a.tar", DAY)).read_bytes()
    with tarfile.open(path) as packed:
        at = packed.getmembers()[2].offset
    harmed = {"cut in a member": whole[: at + 2000], "cut before a header": whole[:at]}
    path.write_bytes(harmed.get(harm, whole[:at] + b"x" + whole[at + 1 :]))
    report = rf.batch(path, tmp_path / "out", RECIPE)
    assert (str(report), "copy it again" in report.failed[0].error) == ("2 done, 1 failed", True)
    path.write_bytes(whole)
    assert str(rf.batch(path, tmp_path / "out", RECIPE)) == "2 skipped, 1 done"


@pytest.mark.parametrize(
    ("kind", "expected"), [("tar.gz", "1 failed"), ("zip", "2 done, 1 failed")]
)
def test_a_flipped_bit_makes_no_product(tmp_path, kind, expected):
    content = bytearray((path := pack(tmp_path / f"a.{kind}", DAY)).read_bytes())
    content[len(content) * 4 // 5] ^= 1
    path.write_bytes(content)
    assert str(rf.batch(path, tmp_path / "out", RECIPE)) == expected


@pytest.mark.parametrize("name", ["a.tar", "a.tgz", "a.zip"])
@pytest.mark.parametrize("content", [b"", b"junk" * 500, b"\x28\xb5\x2f\xfd of zstd"])
def test_what_is_no_bundle_fails_alone(raw, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    report = rf.batch([tmp_path / name, tmp_path / "absent"], tmp_path / "out")
    assert [volume.status for volume in report.volumes] == ["failed"] * 2
    assert name in report.failed[0].error
    assert "Error" not in report.failed[0].error


def test_a_tar_that_is_written_anew_during_the_run_gives_no_product(tmp_path, monkeypatch):
    path, scan = pack(tmp_path / "a.tar", DAY), bundles.Bundle.scan

    def rewriting(bundle):
        scan(bundle)
        os.utime(pack(path, dict(reversed(DAY.items()))), (1e9, 1e9))

    monkeypatch.setattr(bundles.Bundle, "scan", rewriting)
    report = rf.batch(path, tmp_path / "out", RECIPE)
    assert ["changed during the run" in volume.error for volume in report.volumes] == [True] * 3


def test_a_member_resumes_and_a_killed_runs_copies_go(tmp_path, monkeypatch, interrupt, computed):
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 100)
    path, out = pack(tmp_path / "a.tar.gz", {"a": DAY["day/4.rvp"]}), tmp_path / "out"
    interrupt(1, path / "a", out / "a", RECIPE)
    (left := out / ".radarflow-unpacked" / "killed" / "1").parent.mkdir(parents=True)
    left.write_bytes(b"samples")
    computed.clear()
    assert (rays_of(rf.batch(path, out, RECIPE)), len(computed)) == ({"a": 4}, 3)
    assert not left.parent.parent.exists()
