import numpy as np
import pyart
import pytest
import wradlib
import xarray as xr
import xradar

import radarflow as rf
from radarflow._storage.stores import write_store
from radarflow.simulate import read_scene, simulate_cube

pytestmark = pytest.mark.slow

START = np.datetime64("2024-05-01T23:59:58", "ns")
FORMATS = ["cfradial1", "cfradial2", "odim"]


def volume(elevations):
    """A sector across north whose sweeps share their ray times."""
    shape = (len(elevations), 6, 5)
    values = np.random.default_rng(0).uniform(-19, 19, shape).astype("f4")
    values[:, 2, 3] = np.nan
    dims = ("elevation", "azimuth", "range")
    return xr.Dataset(
        {"VRADH": (dims, values), "DBZH": (dims, values + 30), "nyquist_velocity": 19.5},
        {
            "elevation": elevations,
            "azimuth": [357.0, 358, 359, 0, 1, 2],
            "range": 75.0 + 150 * np.arange(5),
            "time": ("azimuth", START + np.arange(6) * np.timedelta64(1, "s")),
            "latitude": 34.8,
            "longitude": 135.5,
            "altitude": 80.0,
        },
    )


def without_undetect(field):
    """xradar leaves ODIM's gates without echo at their stated value."""
    undetect = field.attrs.get("_Undetect", field.encoding.get("_Undetect"))
    return field.where(field != undetect) if field.dtype.kind == "f" else field


def with_xradar(path, format, **options):
    return getattr(xradar.io, f"open_{format}_datatree")(path, **options)


def with_pyart(path, format):
    if format == "cfradial2":
        return pyart.xradar.Xradar(with_xradar(path, format, first_dim="auto"))
    read = pyart.aux_io.read_odim_h5 if format == "odim" else pyart.io.read_cfradial
    return read(str(path), file_field_names=True)


@pytest.fixture(scope="module")
def beamformed():
    scene = volume(np.linspace(-14, 30, 110)).drop_vars("nyquist_velocity").assign(WRADH=2.0)
    array = {"element_position": 0.0165 * np.arange(32), "dbz_offset": -30}
    cube = simulate_cube(scene, wavelength=0.0312, prt=4e-4, pulses=16, **array)
    beams = rf.beamform(cube, scene.elevation, method="fourier")
    return rf.estimate_moments(beams, method="pulse_pair").compute()


@pytest.mark.parametrize("format", FORMATS)
def test_110_sweeps_come_back(tmp_path, format, beamformed):
    fields = beamformed
    assert 0.5 < fields.VRADH.notnull().mean() < 1
    path = tmp_path / "volume é.nc"
    rf.export(fields.transpose("range", ...), path, format=format)
    expected = fields.sortby("azimuth")
    rank = np.array([3, 4, 5, 0, 1, 2])
    tree, radar = with_xradar(path, format), with_pyart(path, format)
    assert radar.nsweeps == 110
    np.testing.assert_allclose(radar.fixed_angle["data"], fields.elevation, atol=1e-5)
    np.testing.assert_allclose(radar.range["data"], fields.range)
    assert float(tree["latitude"]) == radar.latitude["data"][0] == 34.8
    for number in range(110):
        wanted = expected.isel(elevation=number)
        seconds = (6 * number + rank) * 5 / 659
        sweep = tree[f"sweep_{number}"].to_dataset().sortby("azimuth")
        np.testing.assert_array_equal(without_undetect(sweep.VRADH), wanted.VRADH)
        np.testing.assert_allclose(sweep.azimuth, wanted.azimuth, atol=1e-4)
        np.testing.assert_allclose(sweep.elevation, float(wanted.elevation), atol=1e-5)
        np.testing.assert_allclose(sweep.nyquist_velocity, 19.5)
        elapsed = (sweep.time.values - START) / np.timedelta64(1, "s")
        np.testing.assert_allclose(elapsed, seconds, atol=1e-5)

        rays = radar.get_slice(number)
        order = np.argsort(radar.azimuth["data"][rays].round(3) % 360)
        found = np.ma.filled(radar.fields["DBZH"]["data"][rays][order], np.nan)
        np.testing.assert_array_equal(found, wanted.DBZH)
        azimuth = radar.azimuth["data"][rays][order].round(3) % 360
        np.testing.assert_allclose(azimuth, wanted.azimuth)
        np.testing.assert_allclose(radar.elevation["data"][rays], wanted.elevation, atol=1e-5)
        # Py-ART's ODIM reader takes no Nyquist velocity, and its wrapper for trees keeps it apart.
        if format == "cfradial1":
            assert radar.get_nyquist_vel(number) == pytest.approx(19.5)
        elif format == "cfradial2":
            np.testing.assert_allclose(radar.combined_sweeps.nyquist_velocity[rays], 19.5)
        epoch = np.datetime64(radar.time["units"].removeprefix("seconds since ")[:19])
        elapsed = radar.time["data"][rays][order] + (epoch - START) / np.timedelta64(1, "s")
        np.testing.assert_allclose(elapsed, seconds, atol=1e-5)


@pytest.mark.parametrize("format", FORMATS)
def test_split_cuts_keep_their_own_times_angles_and_nyquist(tmp_path, format):
    fields = volume([1.5, 0.5, 0.5])
    time = fields.time + xr.DataArray(np.array([0, 10, 20], "m8[s]"), dims="elevation")
    time = time.transpose("elevation", ...).values.copy()
    time[1, 0] = np.datetime64("NaT", "ns")
    measured = fields.azimuth.values + np.array([[0.1], [0.2], [0.3]])
    dims = ("elevation", "azimuth")
    fields = fields.assign_coords(time=(dims, time), ray_azimuth=(dims, measured))
    fields["nyquist_velocity"] = ("elevation", [20.0, 8.0, 30.0])
    rf.export(fields, tmp_path / "cuts", format=format)
    tree = with_xradar(tmp_path / "cuts", format)
    for number, first in enumerate([0, 1, 0]):
        sweep = tree[f"sweep_{number}"].to_dataset().sortby("time")
        np.testing.assert_array_equal(sweep.VRADH, fields.VRADH[number, first:])
        np.testing.assert_allclose(sweep.azimuth, measured[number, first:], atol=1e-4)
        np.testing.assert_allclose(sweep.nyquist_velocity, fields.nyquist_velocity[number])
        assert abs(sweep.time.values - time[number, first:]).max() < np.timedelta64(2, "us")


def test_pyart_unfolds_the_typhoon(data, tmp_path):
    scene = read_scene(*(data / "typhoon").glob("*.nc"))
    cube = simulate_cube(scene, wavelength=0.056, prt=5.6e-4, pulses=32, dbz_offset=-45)
    rf.export(rf.estimate_moments(cube, method="pulse_pair"), tmp_path / "typhoon.nc")
    radar = pyart.io.read_cfradial(str(tmp_path / "typhoon.nc"))
    assert radar.get_nyquist_vel(0) == pytest.approx(25)
    np.testing.assert_allclose(radar.azimuth["data"], scene.azimuth % 360, atol=1e-4)
    unfolded = pyart.correct.dealias_region_based(radar, vel_field="VRADH")["data"].filled(np.nan)
    truth = scene.VRADH.values[0]
    echo = np.isfinite(truth + scene.DBZH.values[0] + scene.WRADH.values[0])
    assert np.mean(abs(truth[echo]) > 25) > 0.3
    share = np.mean(abs(unfolded - truth)[echo] < 3)
    print(f"within 3 m/s: {share:.4f}")
    assert share > 0.95


def test_the_tree_is_lazy_and_keeps_recorded_times(no_compute):
    fields = volume([1.0, 2.0])
    lazy = fields.assign(VRADH=fields.VRADH.chunk())
    with no_compute():
        sweep = rf.to_datatree(lazy)["sweep_1"]
    assert sweep["VRADH"].chunks
    recorded = fields.sortby("azimuth").time.values.astype(np.int64) / 1e9
    np.testing.assert_array_equal(sweep["measured_time"], recorded)


def test_the_vertical_channel_gets_its_own_names():
    fields = volume([1.0])
    gain = xr.DataArray([0, -2], {"polarization": ["H", "V"]})
    fields["DBZH"] = fields.DBZH + gain
    sweep = rf.to_datatree(fields)["sweep_0"]
    np.testing.assert_allclose((sweep["DBZH"] - sweep["DBZV"])[0], 2)
    assert "DBZH" not in rf.to_datatree(fields.sel(polarization="V"))["sweep_0"]


@pytest.mark.parametrize("name", ["time", "latitude", "longitude", "altitude"])
def test_a_missing_site_or_time_says_how_to_give_it(name):
    with pytest.raises(rf.DataError, match=rf"no {name};.*assign_coords\({name}="):
        rf.to_datatree(volume([1.0]).drop_vars(name))


def test_the_command_can_supply_the_site(cli, tmp_path):
    write_store(volume([1.0]).drop_vars(["latitude", "time"]), tmp_path / "product", "product")
    command = "export", tmp_path / "product", "-o", tmp_path / "out.nc"
    assert "--time" in cli(*command).err
    command += "--time", "2024-05-01T14:00+02:00", "--latitude"
    assert "latitude cannot be 348" in cli(*command, 348).err
    assert cli(*command, -34.8).status == 0
    tree = with_xradar(tmp_path / "out.nc", "cfradial1")
    assert float(tree["latitude"]) == -34.8
    assert tree["sweep_0"].time.min() == np.datetime64("2024-05-01T12:00")


def test_what_a_format_cannot_hold_is_refused(tmp_path):
    with pytest.raises(rf.DataError, match="isel"):
        rf.to_datatree(volume([1.0]).expand_dims(scan=2))
    with pytest.raises(rf.DataError, match="evenly spaced"):
        rf.export(volume([1.0]).isel(range=[0, 1, 4]), tmp_path / "out.h5", format="odim")
    assert list(tmp_path.iterdir()) == []


def test_cfradial_under_an_odim_name_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="written as cfradial1, despite its name"):
        rf.export(volume([1.0]), tmp_path / "out.h5")


@pytest.mark.parametrize("format", FORMATS)
def test_the_command_carries_every_field_and_replaces_nothing(cli, tmp_path, format):
    cube = simulate_cube(
        volume([1.0, 2.0]).assign(WRADH=2.0), wavelength=0.05, prt=5e-4, pulses=16, dbz_offset=-30
    )
    fields = rf.estimate_moments(cube, method="pulse_pair").compute()
    write_store(fields, tmp_path / "product", "product")
    command = ("export", tmp_path / "product", "-o", tmp_path / "out", "--format", format)
    assert cli(*command).status == 0
    assert "--overwrite" in cli(*command).err
    assert cli(*command, "--overwrite").status == 0
    assert cli(*command[:-1], "nexrad").status == 2
    sweep = with_xradar(tmp_path / "out", format)["sweep_1"].to_dataset().sortby("azimuth")
    for name, field in fields.isel(elevation=1).sortby("azimuth").items():
        if "range" in field.dims:
            np.testing.assert_array_equal(without_undetect(sweep[name]), field)


def test_a_stored_product_whose_variables_differ_in_chunks(tmp_path):
    fields = volume([1.0, 2.0])
    write_store(fields.assign(VRADH=fields.VRADH.chunk(azimuth=2)), tmp_path / "product", "product")
    rf.export(tmp_path / "product", tmp_path / "volume.nc")
    sweep = with_xradar(tmp_path / "volume.nc", "cfradial1")["sweep_1"].to_dataset()
    np.testing.assert_array_equal(sweep.VRADH, fields.VRADH[1].sortby("azimuth"))


@pytest.mark.parametrize("odd", [np.nan, 19.501])
def test_pyart_gets_one_nyquist_velocity_despite_an_odd_ray(tmp_path, odd):
    fields = volume([1.0]).assign(nyquist_velocity=("azimuth", [odd, *[19.5] * 5]))
    rf.export(fields, tmp_path / "volume.nc")
    assert with_pyart(tmp_path / "volume.nc", "cfradial1").get_nyquist_vel(0) == 19.5


@pytest.mark.parametrize("format", FORMATS)
def test_wradlib_places_the_sweeps_that_xradar_opens(tmp_path, format):
    rf.export(volume([30.0]), tmp_path / "volume", format=format)
    tree = with_xradar(tmp_path / "volume", format)
    site = {name: tree[name].variable for name in ("latitude", "longitude", "altitude")}
    placed = tree["sweep_0"].to_dataset().assign_coords(site).wrl.georef.georeference()
    np.testing.assert_allclose(placed.z[0], 80 + placed.range / 2, atol=0.1)


def test_wradlib_reads_cfradial1_itself(tmp_path):
    rf.export(fields := volume([1.0]), tmp_path / "volume.nc")
    content = wradlib.io.read_generic_netcdf(str(tmp_path / "volume.nc"))
    np.testing.assert_array_equal(content["variables"]["DBZH"]["data"][0], fields.DBZH[0, 0])
