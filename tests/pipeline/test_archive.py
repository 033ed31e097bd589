import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, gaussian_iq

import radarflow as rf
from radarflow._storage.location import Location
from radarflow.pipeline._archive import _index

RECIPE = {"moments": {"method": "pulse_pair"}}


def sweep(day, azimuth=None, elevation=(0.5,), gates=5):
    azimuth = 45.0 * np.arange(8) if azimuth is None else np.array(azimuth, float)
    coords = {
        "elevation": list(elevation),
        "azimuth": azimuth,
        "range": 1e3 + 150 * np.arange(gates),
    }
    shape = [len(values) for values in coords.values()]
    iq = gaussian_iq(np.prod(shape), 16, 1e3, -day / 40, 0.01, seed=day).reshape(*shape, 16)
    time = np.datetime64(f"2024-05-{day:02}T12:00", "s") + np.arange(azimuth.size)
    return rf.make_cube(
        xr.DataArray(iq, coords, (*coords, "pulse")), time=time, noise_power=1, **RADAR
    )


@pytest.fixture
def made(tmp_path):
    def run(*cubes, recipe=RECIPE, first=0):
        for number, cube in enumerate(cubes, first):
            rf.write_cube(cube, tmp_path / f"in-{first}" / f"{number}.zarr")
        assert not rf.batch(tmp_path / f"in-{first}", tmp_path / "out", recipe).failed
        return tmp_path / "out"

    return run


def test_volumes_that_differ_open_on_one_grid(made):
    fewer, jittered = np.delete(45.0 * np.arange(8), 3), (45.0 * np.arange(8) + 359.8) % 360
    cubes = [
        sweep(1),
        sweep(2, fewer, (0.53,)),
        sweep(3, jittered, gates=7),
        sweep(4, elevation=(0.48, 2.4)),
    ]
    archive = rf.open_archive(made(*cubes))
    assert dict(archive.VRADH.sizes) == {"time": 4, "elevation": 2, "azimuth": 8, "range": 7}
    assert list(archive.VRADH.count(["elevation", "azimuth", "range"])) == [40, 35, 56, 80]
    assert archive.VRADH[1].sel(azimuth=135, method="nearest").isnull().all()
    np.testing.assert_allclose(
        archive.VRADH.mean(["elevation", "azimuth", "range"]), [1, 2, 3, 4], atol=0.15
    )


def test_start_and_end_choose_without_opening_the_rest(made):
    folder = made(*map(sweep, range(1, 5)))
    shutil.rmtree(folder / "0.zarr" / "VRADH")
    archive = rf.open_archive(folder, start="2024-05-02", end="2024-05-04T14:00+02:00")
    np.testing.assert_allclose(
        archive.VRADH.mean(["elevation", "azimuth", "range"]), [2, 3], atol=0.15
    )
    with pytest.raises(rf.DataError, match="widen"):
        rf.open_archive(folder, start="2025")


def test_profiles_join_end_to_end(made):
    profiles = [
        sweep(day).isel(elevation=0).assign_coords(elevation=90).swap_dims(azimuth="time")
        for day in (2, 1)
    ]
    archive = rf.open_archive(made(*profiles))
    assert dict(archive.VRADH.sizes) == {"time": 16, "range": 5}
    np.testing.assert_allclose(archive.VRADH.mean("range"), np.repeat([1, 2], 8), atol=0.4)


def test_a_volume_that_cannot_join_is_named_and_can_be_skipped(made):
    folder = made(sweep(1), sweep(2), sweep(3).drop_vars("time"))
    with pytest.raises(rf.DataError, match=r"2\.zarr has no time.*skip_unjoinable"):
        rf.open_archive(folder)
    with pytest.warns(UserWarning, match=r"left out.*2\.zarr"):
        assert rf.open_archive(folder, skip_unjoinable=True).sizes["time"] == 2


def test_mixed_recipes_are_told_apart(made):
    made(sweep(1))
    with pytest.warns(UserWarning, match="2 different recipes"):
        archive = rf.open_archive(made(sweep(2), recipe={}, first=1))
    assert ["pulse_pair" in text for text in archive.recipe.values] == [True, False]
    assert list(archive.log_likelihood.count(["elevation", "azimuth", "range"])) == [0, 40]


@pytest.mark.slow
@pytest.mark.parametrize("harm", ["lost", "damaged", "stale"])
def test_the_index_is_rebuilt(made, harm, tmp_path):
    folder = made(sweep(1), sweep(2))
    if harm == "stale":
        shutil.rmtree(folder / "0.zarr")
        rf.process(tmp_path / "in-0" / "0.zarr", folder / "moved.zarr", RECIPE)
        rf.write_cube(sweep(2, gates=6), tmp_path / "longer")
        rf.process(tmp_path / "longer", folder / "1.zarr", RECIPE, overwrite=True)
    for file in (folder / _index.FOLDER).iterdir() if harm != "stale" else ():
        file.unlink() if harm == "lost" else file.write_bytes(file.read_bytes()[:-9])
    counts = rf.open_archive(folder).VRADH.count(["elevation", "azimuth", "range"])
    assert list(counts) == [40, 48 if harm == "stale" else 40]


def test_two_writers_lose_no_entry(tmp_path):
    folder = Location.of(tmp_path)

    def write(writer):
        for number in range(40):
            index = _index.Index(folder)
            index.add(_index.new_entry(f"{writer}-{number}", "product"))
            index.flush()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, "ab"))
    assert len(_index.Index(folder).entries) == 80
    assert len(list((tmp_path / _index.FOLDER).iterdir())) <= 4


def test_each_tilt_of_two_strategies_lies_at_its_own_angle(made):
    tilts = (0.5, 1.5, 2.4, 3.4, 4.3), (0.5, 0.9, 1.3, 1.8, 2.4, 3.1, 4.0)
    archive = rf.open_archive(made(*(sweep(1 + n, elevation=own) for n, own in enumerate(tilts))))
    for volume, own in zip(archive.VRADH, tilts, strict=True):
        np.testing.assert_allclose(volume.dropna("elevation", how="all").elevation, own)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "other",
    [
        sweep(2, 30 + 0.5 * np.arange(100)),
        sweep(2, np.arange(90.0), gates=30).assign_coords(range=1e3 + 144 * np.arange(30)),
    ],
)
def test_finer_rays_and_other_gates_all_have_a_place(made, other):
    archive = rf.open_archive(made(sweep(1, np.arange(360.0), gates=40), other))
    counts = archive.VRADH.count(["elevation", "azimuth", "range"])
    assert list(counts) == [360 * 40, other.iq[..., 0].size]


def test_rhis_keep_their_bearings(made):
    bearings = [10, 100, 195], [40, 130]
    cubes = (sweep(1 + n, own, np.arange(1.0, 9)) for n, own in enumerate(bearings))
    for volume, own in zip(rf.open_archive(made(*cubes)).VRADH, bearings, strict=True):
        np.testing.assert_allclose(volume.dropna("azimuth", how="all").azimuth, own)


def test_a_dimension_of_text(made):
    cubes = (sweep(day).expand_dims(beam=["north", "east"]) for day in (1, 2))
    assert rf.open_archive(made(*cubes)).VRADH.sel(beam="east").notnull().all()


def test_a_product_that_was_removed_and_made_anew_is_not_the_old_one(made, tmp_path):
    folder = made(sweep(1), sweep(2))
    shutil.rmtree(folder / "0.zarr")
    rf.process(tmp_path / "in-0" / "0.zarr", folder / "0.zarr", {"moments": {"method": "dft"}})
    with pytest.warns(UserWarning, match="2 different recipes"):
        rf.open_archive(folder)
    assert str(rf.batch(tmp_path / "in-0", folder, RECIPE, update=True)) == "1 done, 1 skipped"


def test_a_volume_that_is_there_twice_is_named(made):
    with pytest.warns(UserWarning, match="the same time as another"):
        rf.open_archive(made(sweep(1), sweep(1), sweep(2)))
