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
from radarflow._antenna.angles import ray_step
from radarflow._antenna.scans import split_sweeps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*rays lack a time or an angle")]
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


START = np.datetime64("2024-05-01T12:00", "ns")
PPI, SECTOR, RHI, STARE, UP = (
    "azimuth_surveillance",
    "sector",
    "rhi",
    "pointing",
    "vertical_pointing",
)
ARC, SWING = np.arange(60.0), "doppler_beam_swinging"
BEAMS = np.tile([0.0, 0, 90, 180, 270], 12), np.tile([90.0, 75, 75, 75, 75], 12)
SLOWING = 30 * np.cos(np.pi * (np.arange(100) + 0.5) / 100)
# Each sweep's azimuths, elevations and mode.
PATHS = {
    "circle": [(TURN + 77, 0.5, PPI)],
    "fine circle": [(np.arange(3600) / 10, 0.5, PPI)],
    "overrun": [(np.arange(385.0), 0.5, PPI)],
    "wobble": [(TURN, 0.5 + 0.5 * np.sin(np.radians(TURN)), PPI)],
    "encoder flips": [(TURN, np.where(TURN // 40 % 2, 0.44, 0.7), PPI)],
    "strays": [(np.where(TURN == 50, 200, TURN), np.where(abs(TURN - 100) < 3, 3, 0.5), PPI)],
    "steered": [(np.random.default_rng(0).permutation(TURN), 2, PPI)],
    "stepped": [(np.repeat(TURN[::5], 5), 2, PPI)],
    "sorted sector": [(np.r_[0:30, 330:360], 2, SECTOR)],
    "fine sector": [(np.arange(400) / 20, 2, SECTOR)],
    "fine rhi": [(0, np.arange(1000) / 30, RHI)],
    "drifting rhi": [(90 + ARC / 20, ARC, RHI)],
    "rhi over the top": [(45, np.arange(0, 181, 2), RHI)],
    "stare": [(200, np.full(600, 30), STARE)],
    "birdbath": [(np.arange(720), 90, UP)],
    "three turns": [(-TURN, 0.5, PPI)] * 3,
    "there and back": [(TURN, 0.5, PPI), (TURN[::-1], 0.5, PPI)],
    "back and forth": [(ARC - 30, 2, SECTOR), (29 - ARC, 2, SECTOR)] * 2,
    "flyback": [(ARC, 2, SECTOR)] * 3,
    "up and down": [(90, ARC, RHI), (90, ARC[::-1], RHI)],
    "close rhis": [(90, ARC, RHI), (95, ARC[::-1], RHI), (96, ARC, RHI)],
    "ppi and rhi": [(TURN, 0.5, PPI), (90, ARC, RHI), (TURN, 1.5, PPI)],
    "ppi and short rhi": [(TURN, 0.5, PPI), (90, 2 + 3 * ARC[:12], RHI)],
    "close tilts": [(TURN, tilt, PPI) for tilt in (0.5, 0.9, 1.3, 1.8, 10)],
    "narrow sectors": [(ARC[:10] / 2, tilt, SECTOR) for tilt in (0.5, 20, 60)],
    "transit": [(TURN, 0.5, PPI), (np.arange(400), np.r_[1.4:19.2:40j, [20] * 360], PPI)],
    "two stares": [(10, np.full(100, tilt), STARE) for tilt in (30, 60)],
    "long stare and rhi": [(10, np.full(6000, 30), STARE), (50, ARC[:40], RHI)],
    "profiler": [(*BEAMS, SWING)],
    "ppi and profiler": [(TURN, 3, PPI), (*BEAMS, SWING)],
}


def path_of(sweeps):
    pairs = [np.broadcast_arrays(azimuth, elevation) for azimuth, elevation, _ in sweeps]
    return np.concatenate(pairs, axis=1).astype(float), [pair[0].size for pair in pairs]


def jittered(angles, size, kind, rng):
    white = rng.standard_normal((2, angles.shape[1] + 4))
    if kind == "encoder":
        return np.round((angles + size / 2 * white[:, 4:]) / (2 * size)) * 2 * size
    servo = np.lib.stride_tricks.sliding_window_view(white, 5, axis=1).sum(axis=2) / 5**0.5
    return angles + size * (servo if kind == "servo" else white[:, 4:])


def numbered(azimuth, elevation, seconds=None):
    """A list of rays, each of whose fields is its number."""
    azimuth, elevation = np.broadcast_arrays(np.asarray(azimuth, float), elevation)
    seconds = np.arange(azimuth.size) / 10 if seconds is None else seconds
    field = (("ray", "range"), np.repeat(np.arange(azimuth.size, dtype="f4")[:, None], 3, axis=1))
    coords = {"azimuth": ("ray", azimuth), "elevation": ("ray", elevation)}
    coords["time"] = ("ray", START + np.rint(1e3 * seconds).astype("m8[ms]"))
    coords |= {"range": [1e3, 2e3, 3e3], "latitude": 35.0, "longitude": 135.0, "altitude": 80.0}
    return xr.Dataset(dict.fromkeys(("DBZH", "VRADH", "WRADH"), field), coords)


def modes_of(fields):
    sweeps = rf.to_datatree(fields).children.values()
    return [(sweep["sweep_mode"].item(), sweep["DBZH"].shape[0]) for sweep in sweeps]


def drawn(ax):
    """The numbers of the rays in a picture."""
    pyplot.close(ax.figure)
    return np.unique(np.ma.masked_invalid(ax.collections[0].get_array()).compressed()).tolist()


def odim_rows(fields, path):
    """Each row's ray, or -9999, and its azimuth."""
    rf.export(fields, path, format="odim")
    with h5py.File(path) as file:
        how = file["dataset1/how"].attrs
        half = (how["stopazA"] - how["startazA"]) % 360 / 2
        return file["dataset1/data1/data"][:, 0], how["startazA"] + half


@pytest.mark.parametrize("name", PATHS)
def test_the_antennas_path_shows_its_sweeps_through_any_jitter(name):
    angles, sizes = path_of(PATHS[name])
    modes = [mode for *_, mode in PATHS[name]]
    assert modes_of(numbered(*angles % 360)) == list(zip(modes, sizes, strict=True))
    rng = np.random.default_rng(0)
    for size, slack in ((0.03, 0), (0.1, 2)):
        for kind in ("white", "encoder", "servo") * 4:
            azimuth, elevation = jittered(angles, size, kind, rng)
            parts = split_sweeps(azimuth % 360, elevation)
            assert [part.mode for part in parts] == modes
            np.testing.assert_allclose([part.rays.size for part in parts], sizes, atol=slack)


def test_an_antenna_that_slows_to_turn_round_does_not_stare():
    assert modes_of(numbered(np.r_[-SLOWING, SLOWING], 2)) == [(SECTOR, 100)] * 2


def test_tilts_that_take_turns_are_sweeps_of_their_own():
    with pytest.warns(UserWarning, match="out of order"):
        assert modes_of(numbered(np.repeat(TURN, 2), np.tile([0.5, 1.5], 360))) == [(PPI, 360)] * 2


def test_each_tilt_of_a_grid_is_parted_into_turns():
    fields = numbered(np.tile(TURN, 2), 0).drop_vars("elevation").expand_dims(elevation=[1.0, 2])
    tree = rf.to_datatree(fields)
    assert tree["sweep_fixed_angle"].values.tolist() == [1, 2, 1, 2]
    assert tree["sweep_2"]["time"].min() == START + np.timedelta64(36, "s")


@pytest.mark.parametrize("repeats", [1, 2, 30])
def test_the_step_between_rays_counts_a_direction_once(repeats):
    jitter = 0.03 * np.random.default_rng(0).standard_normal(360 * repeats)
    assert ray_step(np.tile(TURN, repeats) + jitter) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("name", "draw", "rays"),
    [
        ("three turns", rf.plot.ppi, 360),
        ("back and forth", rf.plot.ppi, 60),
        ("up and down", rf.plot.rhi, 60),
        ("stepped", rf.plot.ppi, 360),
    ],
)
def test_a_picture_is_one_pass_without_slivers(name, draw, rays):
    angles = jittered(path_of(PATHS[name])[0], 0.03, "white", np.random.default_rng(0))
    ax = draw(numbered(*angles))
    assert ax.collections[0].get_array().shape[0] == rays
    assert drawn(ax) == list(range(rays))


def test_the_circle_of_an_antenna_that_steps_is_closed():
    ax = rf.plot.ppi(numbered(np.repeat(TURN[::5], 5), 2))
    corners = ax.collections[0].get_coordinates()
    pyplot.close(ax.figure)
    np.testing.assert_allclose(corners[0], corners[-1], atol=1e-6)


def test_a_ppi_has_neither_the_rays_on_their_way_nor_a_parked_antennas():
    assert drawn(rf.plot.ppi(numbered(*path_of(PATHS["transit"])[0]), elevation=20))[0] == 400
    assert drawn(rf.plot.ppi(numbered(np.r_[[200] * 100, TURN], 0.5))) == list(range(100, 460))


def test_elevations_from_0_to_360_are_signed(tmp_path):
    fields = numbered(TURN, np.tile([359.97, 0.03], 180))
    assert modes_of(fields) == [(PPI, 360)]
    np.testing.assert_allclose(rf.to_datatree(fields)["sweep_0"]["elevation"][:2], [-0.03, 0.03])
    xr.DataTree.from_dict(
        {"/": fields[["latitude", "longitude", "altitude"]], "sweep_0": fields}
    ).to_netcdf(tmp_path / "a.nc")
    scene = rf.simulate.read_scene(tmp_path / "a.nc")
    assert scene.elevation.item() == pytest.approx(0, abs=1e-6)


def test_a_profilers_beams_stay_apart(tmp_path):
    fields = numbered(*BEAMS)
    rf.export(fields, tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert abs(file.time.values - fields.time.values).max() < np.timedelta64(1, "us")
    scene = rf.simulate.read_scene(tmp_path / "a.nc")
    np.testing.assert_array_equal(scene.ray_elevation, BEAMS[1])
    cube = rf.simulate.simulate_cube(scene, pulses=8, dbz_offset=0, **RADAR)
    assert modes_of(rf.estimate_moments(cube, method="pulse_pair")) == [(SWING, 60)]

    rf.export(fields, tmp_path / "a.h5", format="odim")
    tree = xradar.io.open_odim_datatree(tmp_path / "a.h5")
    for beam, tilt in enumerate(BEAMS[1][:5]):
        assert tree[f"sweep_{beam}"]["sweep_fixed_angle"] == tilt
        assert sorted(tree[f"sweep_{beam}"]["DBZH"].values[:, 0]) == list(range(beam, 60, 5))

    assert drawn(rf.plot.ppi(fields, elevation=75)) == [1, 2, 3, 4]
    for product in (fields, scene):
        assert drawn(rf.plot.time_height(product)) == list(range(0, 60, 5))
        assert drawn(rf.plot.time_height(product, elevation=75)) == list(range(1, 60, 5))
        assert drawn(rf.plot.time_height(product, elevation=75, azimuth=92)) == list(
            range(2, 60, 5)
        )


@pytest.mark.parametrize("kind", ["white", "encoder", "servo"])
@pytest.mark.parametrize("rays", [20, 600])
def test_time_height_keeps_a_jittering_stare_whole(kind, rays):
    angles = jittered(np.full((2, rays), [[0.0], [30]]), 0.1, kind, np.random.default_rng(0))
    for where in ({}, {"elevation": 30, "azimuth": 0}):
        assert drawn(rf.plot.time_height(numbered(*angles % 360), **where)) == list(range(rays))


def test_time_height_tells_close_tilts_apart():
    fields = numbered(0, np.tile([0.5, 0.9], 100) + JITTER[:200] / 3)
    assert drawn(rf.plot.time_height(fields, elevation=0.5)) == list(range(0, 200, 2))


@pytest.mark.parametrize("period", [0.25, 0.7, 1.3])
def test_profiles_stamped_in_whole_seconds_are_all_painted(period):
    ax = rf.plot.time_height(numbered(0, np.full(60, 90), np.floor(period * np.arange(60))))
    widths = 86400 * np.diff(ax.collections[0].get_coordinates()[0, :, 0])
    assert drawn(ax) == list(range(60))
    assert widths.size == 60
    assert widths.min() > period / 2


def test_time_height_takes_angles_measured_for_every_ray():
    grid = ("elevation", "azimuth")
    rays = numbered(np.tile(ARC[:6], 2), np.repeat([0.5, 1.5], 6) + JITTER[:12] / 3)
    fields = xr.Dataset(
        {"DBZH": ((*grid, "range"), rays.DBZH.values.reshape(2, 6, 3))},
        {name: (grid, rays[name].values.reshape(2, 6)) for name in (*grid, "time")},
    ).assign_coords(range=rays.range.values)
    assert drawn(rf.plot.time_height(fields, elevation=1.5)) == list(range(6, 12))
    assert drawn(rf.plot.time_height(fields, elevation=0.4, azimuth=2)) == [2]


def test_a_vertical_beam_needs_no_azimuth():
    fields = numbered(np.nan, 90 + JITTER[:12])
    assert modes_of(fields) == modes_of(fields.drop_vars("azimuth")) == [(UP, 12)]
    assert drawn(rf.plot.time_height(fields)) == list(range(12))


def test_a_sweep_without_azimuths_is_not_left_out_in_silence():
    fields = numbered(ARC, 0).drop_vars("elevation").expand_dims(elevation=[1.0, 2])
    fields["azimuth"] = fields.azimuth.where(fields.elevation == 1)
    with pytest.warns(UserWarning, match="no azimuth for any ray"):
        assert modes_of(fields) == [(SECTOR, 60)]


@pytest.mark.parametrize(
    ("ray", "error"), [(5, 3600), (0, 3600), (359, 3600), (360, -3600), (500, -1.7e9), (300, 20)]
)
def test_a_stray_stamp_moves_no_other_ray(ray, error):
    seconds = np.arange(720) / 10
    stamped = seconds + error * (np.arange(720) == ray)
    with pytest.warns(UserWarning, match="so 1 of their times"):
        tree = rf.to_datatree(numbered(np.tile(TURN, 2), np.repeat([0.5, 1.5], 360), stamped))
    sweeps = list(tree.children.values())
    time = np.concatenate([sweep["time"].values for sweep in sweeps])
    np.testing.assert_allclose((time - START) / np.timedelta64(1, "s"), seconds, atol=1e-3)
    recorded = np.concatenate([sweep["measured_time"].values for sweep in sweeps])
    np.testing.assert_allclose(recorded - START.astype(int) / 1e9, stamped, atol=1e-3)


@pytest.mark.parametrize("ray", [5, 59])
def test_a_stray_stamp_does_not_stretch_beams_that_share_their_times(ray):
    fields = numbered(ARC, 0, ARC + 3600 * (ray == ARC))
    tree = rf.to_datatree(fields.drop_vars("elevation").expand_dims(elevation=[1.0, 2]))
    assert tree["sweep_1"]["time"].max() < START + np.timedelta64(60, "s")


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("step", "jitter"), [(1, 0.2), (-1, 0.2), (0.5, 0.05), (360 / 371, 0.1)])
def test_odim_has_a_row_for_each_ray_of_a_jittering_circle(step, jitter, seed, tmp_path):
    rng, count = np.random.default_rng(seed), round(360 / abs(step))
    azimuth = 50 + step * np.arange(count) + jitter * rng.standard_normal(count)
    rays, centres = odim_rows(numbered(azimuth % 360, 0.5), tmp_path / "a.h5")
    assert sorted(rays) == list(range(count))
    offsets = (centres - (np.arange(count) + 0.5) * abs(step) + 180) % 360 - 180
    assert abs(offsets).max() < abs(step) / 2 + 4.5 * jitter


def test_odim_says_that_it_leaves_an_overrun_out(tmp_path):
    fields = numbered(np.arange(370) % 360 + JITTER[:370], 0.5)
    with pytest.warns(UserWarning, match="10 of the 370 rays"):
        rays, _ = odim_rows(fields, tmp_path / "a.h5")
    np.testing.assert_array_equal(rays, TURN)


def test_odim_leaves_out_the_rays_on_their_way_rather_than_the_sweeps_own(tmp_path):
    fields = numbered(np.arange(370) % 360, np.r_[1:9:10j, [10] * 360])
    with pytest.warns(UserWarning, match="10 of the 370 rays"):
        rays, _ = odim_rows(fields, tmp_path / "a.h5")
    assert sorted(rays) == list(range(10, 370))


def test_odim_keeps_every_ray_of_an_antenna_that_steps(tmp_path):
    rays, _ = odim_rows(numbered(np.repeat(TURN[::5], 5), 2), tmp_path / "a.h5")
    np.testing.assert_array_equal(rays, TURN)


@pytest.mark.parametrize("azimuth", [TURN + 3 * np.sin(np.radians(TURN)), np.r_[0:90:0.5, 90:360]])
def test_odim_keeps_every_ray_of_an_antenna_whose_speed_varies(azimuth, tmp_path):
    rays, centres = odim_rows(numbered(azimuth, 0.5), tmp_path / "a.h5")
    assert sorted(rays[rays >= 0]) == list(range(azimuth.size))
    assert (
        abs((centres - (np.arange(rays.size) + 0.5) * 360 / rays.size + 180) % 360 - 180).max() < 2
    )


def test_odim_warns_of_an_rhi_among_ppis(tmp_path):
    with pytest.warns(UserWarning, match="RHIs beside other sweeps"):
        rf.export(numbered(*path_of(PATHS["ppi and rhi"])[0]), tmp_path / "a.h5", format="odim")
    assert xradar.io.open_odim_datatree(tmp_path / "a.h5")["sweep_1"]["sweep_mode"] == "rhi"


@pytest.mark.parametrize(
    ("mode", "kind"), [("sector", "ppi"), ("rhi", "rhi"), ("vertical_pointing", "time-height")]
)
def test_the_picture_follows_the_scan_unless_its_kind_is_given(mode, kind, cli, tmp_path):
    fields_of(mode).to_zarr(tmp_path / "product", consolidated=False)
    assert cli("plot", tmp_path / "product", "-o", tmp_path / "a.png").status == 0
    assert cli("plot", tmp_path / "product", "-o", tmp_path / "b.png", "--kind", kind).status == 0
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()


def gridded(elevation, azimuth, seconds=0):
    """A grid whose rays are numbered a tilt at a time."""
    shape, dims = (len(elevation), len(azimuth)), ("elevation", "azimuth")
    rays = numbered(np.zeros(np.prod(shape)), 0)
    time = (dims[: np.ndim(seconds)], START + np.asarray(seconds).astype("m8[s]"))
    fields = rays.drop_dims("ray").assign_coords(elevation=elevation, azimuth=azimuth, time=time)
    return fields.assign(DBZH=((*dims, "range"), rays.DBZH.values.reshape(*shape, 3)))


@pytest.mark.parametrize("rays", [4, 30])
@pytest.mark.parametrize("lost", range(3))
def test_a_tilt_without_its_elevation_does_not_join_the_next(lost, rays):
    tilts = np.where(np.arange(3) == lost, np.nan, [-0.3, 1, 2])
    with pytest.warns(UserWarning, match=f"{rays} rays in a row have no elevation"):
        tree = rf.to_datatree(numbered(np.tile(ARC[:rays], 3), np.repeat(tilts, rays)))
    np.testing.assert_array_equal(tree["sweep_fixed_angle"], np.delete(tilts, lost))
    assert [sweep["time"].size for sweep in tree.children.values()] == [rays] * 2


def test_a_gap_in_the_elevations_of_one_tilt_is_filled():
    assert modes_of(numbered(TURN, np.where(abs(TURN - 99) < 20, np.nan, 2))) == [(PPI, 360)]


@pytest.mark.parametrize(
    ("elevation", "azimuth"), [([90], TURN[::10]), ([0.5], [30]), ([10], [30] * 5)]
)
def test_the_default_picture_of_one_time_stamp_is_a_ppi(elevation, azimuth, cli, tmp_path):
    fields = gridded(elevation, azimuth).assign_attrs(fields_of("sector").attrs)
    fields.to_zarr(tmp_path / "product", consolidated=False)
    assert cli("plot", tmp_path / "product", "-o", tmp_path / "a.png").status == 0
    assert cli("plot", tmp_path / "product", "-o", tmp_path / "b.png", "--kind", "ppi").status == 0
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()


@pytest.mark.parametrize("elevation", [np.arange(88, 92.1, 0.5), [89, 90, 91], [0.5, 1.0]])
def test_close_beams_along_an_elevation_dimension_are_no_jitter(elevation):
    fields, beams = gridded(elevation, [30]), list(range(len(elevation)))
    assert modes_of(fields) == [(RHI, len(beams))]
    assert drawn(rf.plot.rhi(fields)) == drawn(rf.plot.quicklook(fields).axes[0]) == beams
    assert drawn(rf.plot.ppi(fields, elevation=elevation[1])) == [1]


@pytest.mark.parametrize("elevation", [[0.5, 1.5, 2.5], [0.5, 0.7], [89, 90]])
def test_a_ppi_of_a_grid_that_takes_every_tilt_at_each_azimuth(elevation):
    fields = gridded(elevation, TURN[::10], np.arange(36 * len(elevation)).reshape(36, -1).T)
    assert drawn(rf.plot.ppi(fields)) == list(range(36))
    assert drawn(rf.plot.ppi(fields, elevation=elevation[1])) == list(range(36, 72))


@pytest.mark.parametrize(
    ("azimuth", "elevation"), [(np.arange(9000) / 25, 0.5), (0, np.arange(9000) / 100)]
)
def test_odim_holds_a_very_long_sweep(azimuth, elevation, tmp_path):
    path = str(tmp_path / "a.h5")
    rays, _ = odim_rows(numbered(azimuth, elevation), path)
    np.testing.assert_array_equal(rays, np.arange(9000))
    assert xradar.io.open_odim_datatree(path)["sweep_0"]["DBZH"].shape == (9000, 3)
    assert wradlib.io.read_opera_hdf5(path)["dataset1/how"]["elangles"].size == 9000
    assert pyart.aux_io.read_odim_h5(path).nrays == 9000


def test_interlaced_turns_are_one_sweep(tmp_path):
    azimuth = np.r_[0:360:2, 1:360:2]
    assert modes_of(gridded([0.5, 1.5], azimuth)) == [(PPI, 360)] * 2
    fields = numbered(azimuth + JITTER[:360] / 2, 0.5)
    assert drawn(rf.plot.ppi(fields)) == list(range(360))
    np.testing.assert_array_equal(odim_rows(fields, tmp_path / "a.h5")[0], np.argsort(azimuth))
    assert modes_of(numbered(np.r_[TURN, TURN + 0.3], 0.5)) == [(PPI, 360)] * 2


@pytest.mark.parametrize("step", [0.7, 1.1, 7, 35, 50])
def test_odim_keeps_the_last_ray_of_a_step_that_does_not_divide_the_circle(step, tmp_path):
    azimuth = np.arange(0, 360, step)
    rays, _ = odim_rows(numbered(azimuth, 0.5), tmp_path / "a.h5")
    assert sorted(rays[rays >= 0]) == list(range(azimuth.size))


def test_odim_leaves_out_a_last_ray_that_repeats_the_first(tmp_path):
    with pytest.warns(UserWarning, match="1 of the 361 rays"):
        rays, _ = odim_rows(numbered(np.arange(361), 0.5), tmp_path / "a.h5")
    np.testing.assert_array_equal(rays, TURN)
