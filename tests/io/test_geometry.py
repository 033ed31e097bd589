"""Scans as antennas make them, through export, plots and ``read_scene``."""

import h5py
import netCDF4
import numpy as np
import pyart
import pytest
import wradlib
import xarray as xr
import xradar
from builders import RADAR, gaussian_iq, white
from matplotlib import pyplot

import radarflow as rf

pytestmark = pytest.mark.filterwarnings("ignore:.*rays lack a time or an angle")
SCANS = {
    "azimuth_surveillance": (np.delete(10.0 * np.arange(36), 7), np.full(35, 0.5)),
    "sector": ((350 + np.arange(20.0)) % 360, np.full(20, 2.0)),
    "rhi": (np.full(20, 120.0), 1 + 2.0 * np.arange(20)),
    "vertical_pointing": (np.zeros(12), np.full(12, 90.0)),
}


def fields_of(mode, along="time"):
    """Echo in the first four of six gates, whose velocity in m/s is a third of the ray's number."""
    rng, rays = np.random.default_rng(0), len(SCANS[mode][0])
    azimuth, elevation = (angles + 0.02 * rng.standard_normal(rays) for angles in SCANS[mode])
    iq = white(rays, 6, 32)
    for ray in range(rays):
        iq[ray, :4] += gaussian_iq(4, 32, 1e4, -ray / 120, 0.003, 0, seed=ray)
    iq[2, 5] = np.nan
    coords = {
        "range": 1e3 + 250 * np.arange(6),
        "azimuth": (along, azimuth % 360),
        "elevation": (along, elevation),
    }
    coords["time"] = (
        along,
        np.datetime64("2024-05-01T12:00", "ns") + np.arange(rays).astype("m8[s]"),
    )
    site = {
        "latitude": xr.DataArray(34.8 + 1e-5 * rng.random(rays), dims=along),
        "longitude": 135.5,
        "altitude": 80,
    }
    cube = rf.make_cube(
        xr.DataArray(iq, coords, (along, "range", "pulse")),
        noise_power=1,
        dbz_offset=-20,
        **RADAR,
        **site,
    )
    return rf.estimate_moments(cube, method="pulse_pair")


@pytest.mark.parametrize("mode", SCANS)
def test_cfradial_says_what_the_antenna_did(mode, tmp_path):
    fields = fields_of(mode, "azimuth" if mode == "sector" else "time")
    rf.export(fields, tmp_path / "one.nc")
    radar = pyart.io.read_cfradial(str(tmp_path / "one.nc"))
    assert (radar.nsweeps, radar.scan_type) == (
        1,
        {"rhi": "rhi", "vertical_pointing": "vpt", "sector": "sector"}.get(mode, "ppi"),
    )
    np.testing.assert_allclose(radar.elevation["data"], fields.elevation, atol=1e-4)
    np.testing.assert_array_equal(
        radar.fields["VRADH"]["data"].filled(np.nan), fields.VRADH.transpose(..., "range")
    )
    with netCDF4.Dataset(tmp_path / "one.nc") as file:
        assert file["VRADH"].coordinates == "elevation azimuth range"
        assert {"frequency", "n_samples", "prt_mode", "polarization_mode"} <= file.variables.keys()
    assert rf.simulate.read_scene(tmp_path / "one.nc").VRADH.count() == fields.VRADH.count()

    rf.export(fields, tmp_path / "two.nc", format="cfradial2")
    with netCDF4.Dataset(tmp_path / "two.nc") as file:
        assert (file.wmo__cf_profile, file.platform_is_mobile) == ("FM 301-2022", "false")
        assert file["sweep_0"]["sweep_mode"][...] == mode
    assert (
        xradar.io.open_cfradial2_datatree(tmp_path / "two.nc")["sweep_0"].VRADH.count()
        == fields.VRADH.count()
    )


@pytest.mark.parametrize(
    ("mode", "product"), [("azimuth_surveillance", b"SCAN"), ("sector", b"AZIM"), ("rhi", b"ELEV")]
)
def test_odim_tells_no_echo_from_no_data(mode, product, tmp_path):
    fields = fields_of(mode)
    rf.export(fields, tmp_path / "a.h5", format="odim")
    content = wradlib.io.read_opera_hdf5(str(tmp_path / "a.h5"))
    assert content["dataset1/what"]["product"] == product
    name = next(
        key for key in content if key.endswith("what") and content[key].get("quantity") == b"VRADH"
    )
    what, values = content[name], content[name.replace("what", "data")]
    rays = fields.sizes["time"]
    assert np.sum(values == what["undetect"]) == 2 * rays - 1
    assert np.sum(values == what["nodata"]) == 1 + 6 * (mode == "azimuth_surveillance")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["dataset1/how"].attrs["NI"] == pytest.approx(20)
    sweep = xradar.io.open_odim_datatree(tmp_path / "a.h5")["sweep_0"]
    assert int((sweep.VRADH > -100).sum()) == 4 * rays


def test_a_ray_without_an_angle_takes_its_neighbours(tmp_path):
    fields = fields_of("sector")
    fields["azimuth"] = fields.azimuth.where(np.arange(20) != 10)
    azimuth = rf.to_datatree(fields)["sweep_0"].azimuth.values
    assert np.min(abs((azimuth + 180) % 360 - 180)) < 0.1


def test_no_plot_paints_over_a_gap():
    mesh = rf.plot.ppi(fields_of("azimuth_surveillance"), "VRADH").collections[0]
    east, north = np.moveaxis(mesh.get_coordinates()[:, -1], -1, 0)
    spans = abs((np.diff(np.degrees(np.arctan2(east, north))) + 180) % 360 - 180)
    assert spans[~np.ma.getmaskarray(mesh.get_array())[:, 0]].max() < 10.5
    pyplot.close("all")


def test_the_command_selects_along_any_dimension_and_its_scale_covers_the_data(cli, tmp_path):
    fields = fields_of("rhi")
    fields = xr.concat([fields, fields.assign(DBZH=fields.DBZH + 90)], "run")
    fields["run"] = np.array(["0", "1"], np.dtypes.StringDType())
    assert rf.plot.rhi(fields.isel(run=1), "DBZH").collections[0].get_clim()[1] > 110
    pyplot.close("all")
    fields.to_zarr(tmp_path / "both", consolidated=False)
    assert (
        cli(
            "plot",
            "--kind",
            "rhi",
            tmp_path / "both",
            "-o",
            tmp_path / "a.png",
            "--select",
            "run=1",
        ).status
        == 0
    )


TURN, CLIMB = np.arange(360.0), np.arange(30.0)
JITTER = 0.07 * np.random.default_rng(0).standard_normal(720)


@pytest.mark.parametrize(
    ("azimuth", "elevation", "rays", "fixed"),
    [
        (TURN, 0.5 + JITTER[:360], [360], [0.5]),
        (TURN, np.where(TURN == 100, 0.75, 0.5), [360], [0.5]),
        (TURN, np.append([1.5, 1.1, 0.8], np.full(357, 0.5)), [360], [0.5]),
        (np.tile(TURN, 2), np.repeat([0.5, 1.3], 360) + JITTER, [360, 360], [0.5, 1.3]),
        (np.repeat([90.0, 120], 30) + JITTER[:60], np.tile(CLIMB, 2), [30, 30], [90, 120]),
    ],
)
def test_sweeps_part_where_the_held_angle_stays_changed(azimuth, elevation, rays, fixed, tmp_path):
    time = np.datetime64("2024-05-01T12:00", "ns") + np.arange(azimuth.size).astype("m8[s]")
    angles = {"azimuth": ("time", azimuth), "elevation": ("time", elevation)}
    coords = {"time": time, "range": [1e3, 2e3], **angles}
    iq = xr.DataArray(white(azimuth.size, 2, 8), coords, ("time", "range", "pulse"))
    cube = rf.make_cube(iq, noise_power=1, latitude=35, longitude=135, altitude=80, **RADAR)
    rf.export(rf.estimate_moments(cube, method="pulse_pair"), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert list(file["sweep_end_ray_index"][:] - file["sweep_start_ray_index"][:] + 1) == rays
        np.testing.assert_allclose(file["fixed_angle"][:], fixed, atol=0.05)
