"""What an archive is asked: one gate, a place, and its sweeps for xradar, wradlib and Py-ART."""

import shutil
from collections import Counter

import numpy as np
import pyart
import pyproj
import pytest
import wradlib  # noqa: F401
import xarray as xr
import xradar
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow._storage.disk import Disk
from radarflow.cube import _chunks
from radarflow.pipeline._archive import _selection

RECIPE = {"moments": {"method": "pulse_pair"}}
SITE = {"latitude": 40.0, "longitude": -105.0, "altitude": 1600.0}


def volume(day, azimuth=None, elevation=(0.5, 6.0), prt=1e-3, **site):
    azimuth = np.roll(np.arange(0, 360, 2.0), 7 * day) + 0.1 * day if azimuth is None else azimuth
    axes = {"elevation": list(elevation), "azimuth": azimuth, "range": 2e3 * np.arange(1, 21)}
    zero = xr.DataArray(0.0, axes, list(axes))
    wind = zero + 20 * np.cos(np.radians(zero.azimuth))
    scene = xr.Dataset({"DBZH": zero + 40, "VRADH": wind, "WRADH": 1.0})
    time = np.datetime64(f"2024-05-{day:02}", "s") + np.arange(zero[..., 0].size)
    radar = {"wavelength": 0.053, "prt": prt, "dbz_offset": -35} | SITE | site
    time = xr.DataArray(time.reshape(zero.shape[:2]), dims=zero.dims[:2])
    return rf.simulate.simulate_cube(scene, pulses=16, seed=day, time=time, **radar)


def batch_of(folder, *cubes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_chunks, "CHUNK_BYTES", 200_000)
        for number, cube in enumerate(cubes):
            rf.write_cube(cube, folder / "in" / f"{number}.zarr")
    assert not rf.batch(folder / "in", folder / "out", RECIPE).failed
    return folder / "out"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return batch_of(tmp_path_factory.mktemp("archive"), *map(volume, (1, 2, 3)))


@pytest.fixture
def reads(monkeypatch):
    """The paths that are read from here on, each with its count."""
    counts, read = Counter(), Disk.read
    monkeypatch.setattr(Disk, "read", lambda *given: counts.update(given[1:2]) or read(*given))
    return counts


def plainly(folder, name, **near):
    """With xarray alone."""
    products = (xr.open_zarr(path).sortby("azimuth") for path in sorted(folder.glob("*.zarr")))
    return np.array([product[name].sel(near, method="nearest").values for product in products])


@pytest.mark.slow
def test_a_gate_opens_each_product_once_and_reads_one_chunk_of_it(folder, reads):
    near = {"elevation": 6.0, "azimuth": 100.1, "range": 8e3}
    archive = rf.open_archive(folder).sortby("range")
    gate = rf.open_archive(folder)
    reads.clear()
    gate = gate.DBZH.isel(elevation=1, azimuth=57, range=3).compute()
    assert set(reads.values()) == {1}
    assert sum("/DBZH/" in path for path in reads) == 3
    np.testing.assert_array_equal(gate, plainly(folder, "DBZH", **near))
    np.testing.assert_array_equal(
        gate.ray_time, plainly(folder, "time", elevation=6, azimuth=100.1)
    )
    np.testing.assert_array_equal(
        archive.VRADH.sortby("azimuth")[:, 1, ::-3, 2:9:2],
        plainly(folder, "VRADH", elevation=6)[:, ::-3, 2:9:2],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "key",
    [
        (1, 0, 5, 2),
        (..., -1),
        (slice(None, None, -1), ..., slice(3, 9, 2)),
        (np.array([2, 0, 0]), 1),
        (slice(1, 1),),
        (None, 0),
        (slice(None), None, 1, slice(3)),
        (..., [5, 1, -1]),
        (slice(None), slice(1), np.arange(180) % 7 == 0),
    ],
)
def test_indexing_is_numpys(folder, key):
    lazy = rf.open_archive(folder).DBZH.data
    whole = lazy.compute()
    np.testing.assert_array_equal(lazy[key].compute(), whole[key], strict=True)


@pytest.mark.slow
@pytest.mark.parametrize(("bearing", "away"), [(359.7, 30_400), (133.0, 7_100), (250.0, 39_900)])
def test_the_gate_over_a_place_is_the_nearest_by_xradar(folder, bearing, away, no_compute):
    longitude, latitude, _ = pyproj.Geod(ellps="WGS84").fwd(-105, 40, bearing, away)
    archive = rf.open_archive(folder)
    with no_compute():
        point = archive.radarflow.at(latitude=latitude, longitude=longitude, elevation=5)
    sweep = rf.to_datatree(archive.isel(time=0)).xradar.georeference()["sweep_1"].to_dataset()
    east, north = away * np.sin(np.radians(bearing)), away * np.cos(np.radians(bearing))
    distance = np.hypot(sweep.x - east, sweep.y - north)
    gate = sweep.isel(distance.argmin(...))
    assert (point.azimuth, point.range, point.elevation) == (gate.azimuth, gate.range, 6)
    assert point.gate_distance.item() == pytest.approx(distance.min().item(), abs=10)
    assert point.gate_altitude.item() == pytest.approx(gate.z.item(), abs=3)
    near = {"elevation": 6, "azimuth": gate.azimuth.item(), "range": gate.range.item()}
    np.testing.assert_array_equal(point.DBZH, plainly(folder, "DBZH", **near))
    later = archive.isel(time=[1, 2]).radarflow.at(
        latitude=latitude, longitude=longitude, elevation=5
    )
    xr.testing.assert_identical(later.compute(), point.isel(time=[1, 2]).compute())


def test_a_series_takes_few_tasks_and_the_lowest_sweep(folder, monkeypatch):
    monkeypatch.setattr(_selection, "_PRODUCTS_A_TASK", 2)
    point = rf.open_archive(folder).radarflow.at(latitude=40.1, longitude=255.0)
    assert (point.DBZH.chunks, point.elevation) == (((2, 1),), 0.5)
    alone = rf.open_product(folder / "0.zarr").radarflow.at(latitude=40.1, longitude=-105.0)
    assert point.DBZH[0] == alone.DBZH


def test_a_place_that_no_gate_covers_is_refused(folder, tmp_path):
    archive = rf.open_archive(folder)
    with pytest.raises(rf.DataError, match=r"111\.0 km from the radar at 0 degrees"):
        archive.radarflow.at(latitude=41, longitude=-105)
    with pytest.raises(rf.DataError, match="from the nearest gate"):
        archive.isel(azimuth=slice(20, 40)).radarflow.at(latitude=39.8, longitude=-105)
    with pytest.raises(rf.SettingsError, match="not a valid position"):
        archive.radarflow.at(latitude=-105, longitude=40)
    with pytest.raises(rf.DataError, match="no latitude"):
        archive.drop_vars("latitude").radarflow.at(latitude=40.1, longitude=-105)
    two_radars = rf.open_archive(batch_of(tmp_path, volume(1), volume(2, latitude=40.2)))
    for ask in (rf.to_datatree, lambda both: both.radarflow.at(latitude=40.1, longitude=-105)):
        with pytest.raises(rf.DataError, match="latitude varies"):
            ask(two_radars)


def test_products_that_were_copied_replaced_or_damaged(folder, tmp_path):
    out = shutil.copytree(folder, tmp_path / "out")
    xr.open_zarr(folder / "1.zarr").to_zarr(out / "1.zarr", mode="w")
    archive = rf.open_archive(out)
    xr.testing.assert_equal(archive.compute(), rf.open_archive(folder).compute())
    dft = {"moments": {"method": "dft"}}
    new = rf.process(folder.parent / "in" / "0.zarr", out / "0.zarr", dft, overwrite=True)
    np.testing.assert_array_equal(archive.WRADH[0], new.WRADH)
    chunk = next(path for path in (out / "2.zarr" / "DBZH" / "c").rglob("*") if path.is_file())
    chunk.write_bytes(chunk.read_bytes()[:-5] + b"wrong")
    with pytest.raises(rf.StoreError, match="fails its checksum"):
        archive.DBZH.compute()


@pytest.fixture
def from_raw(tmp_path):
    (tmp_path / "raw").mkdir()
    for name, rays in (("a", 12), ("b", 10)):
        sweeps = [Sweep(rays=rays, prt=1e-3 + rays * 1e-5), Sweep(1.5, rays=12)]
        (tmp_path / "raw" / f"{name}.rvp").write_bytes(rvp(sweeps))
    rf.batch(tmp_path / "raw", tmp_path / "out", RECIPE, layout=SITE)
    return rf.open_archive(tmp_path / "out")


def test_each_volume_names_its_raw_file(from_raw, tmp_path):
    assert sorted(from_raw.raw_file.values) == ["a.rvp", "b.rvp"]
    assert sorted(from_raw.source.values) == [str(tmp_path / "raw" / f"{n}.rvp") for n in "ab"]
    rf.ingest(tmp_path / "raw" / "a.rvp", tmp_path / "cubes" / "first.zarr")
    rf.batch(tmp_path / "cubes", tmp_path / "of-cubes", RECIPE)
    assert rf.open_archive(tmp_path / "of-cubes").raw_file.item() == "a.rvp"


def test_an_archive_is_a_tree_that_xradar_and_wradlib_place(folder, no_compute):
    archive = rf.open_archive(folder)
    with no_compute():
        tree = rf.to_datatree(archive)
    assert list(tree["sweep_fixed_angle"].values) == [0.5, 6.0]
    assert {name: tree[name].item() for name in SITE} == SITE
    sweep = tree.xradar.georeference()["sweep_1"].to_dataset()
    assert sweep.DBZH.dims == ("volume_time", "azimuth", "range")
    np.testing.assert_array_equal(sweep.volume_time, archive.time)
    np.testing.assert_array_equal(sweep.DBZH, plainly(folder, "DBZH", elevation=6))
    np.testing.assert_array_equal(sweep.time, plainly(folder, "time", elevation=6))
    assert sweep.z[0, -1].item() == pytest.approx(1600 + 40e3 * np.sin(np.radians(6)) + 93, abs=3)
    placed = tree["sweep_1"].to_dataset(inherit="all_coords").wrl.georef.georeference()
    np.testing.assert_allclose(placed.x, sweep.x, atol=20)


def test_trees_of_time_series_and_of_rhis(from_raw, tmp_path):
    sweep = rf.to_datatree(from_raw).xradar.georeference()["sweep_0"]
    assert sorted(sweep["DBZH"].count(["azimuth", "range"]).values) == [60, 72]
    assert sweep["sweep_mode"] == "sector"
    fans = (volume(day, [30.0], np.arange(1.0, 20)) for day in (1, 2))
    sweep = rf.to_datatree(rf.open_archive(batch_of(tmp_path / "fans", *fans)))["sweep_0"]
    assert sweep["DBZH"].dims == ("volume_time", "elevation", "range")
    assert (sweep["sweep_mode"], sweep["sweep_fixed_angle"]) == ("rhi", 30)


def test_an_archive_is_not_exported_as_one_file(folder, tmp_path, no_compute):
    with no_compute(), pytest.raises(rf.DataError, match="select one volume"):
        rf.export(rf.open_archive(folder), tmp_path / "all.nc")


def test_pyart_dealiases_a_products_tree(tmp_path):
    prt = xr.DataArray([1e-3, 1.5e-3], dims="elevation")
    tree = rf.to_datatree(rf.estimate_moments(volume(1, prt=prt), method="pulse_pair"))
    radar = tree.pyart.to_radar()
    found = pyart.correct.dealias_region_based(radar, vel_field="VRADH")["data"]
    assert abs(found - 20 * np.cos(np.radians(radar.azimuth["data"]))[:, None]).max() < 3
    for format in ("cfradial1", "cfradial2"):
        getattr(xradar.io, f"to_{format}")(tree.copy(), tmp_path / format)
        sweep = getattr(xradar.io, f"open_{format}_datatree")(tmp_path / format)["sweep_1"]
        assert sweep["VRADH"].count() == 180 * 20
