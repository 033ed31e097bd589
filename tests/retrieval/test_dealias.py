import warnings

import numpy as np
import pytest
import xarray as xr
from references import typhoon

import radarflow as rf

RANGES = 500.0 * np.arange(1, 81)
CIRCLE = np.arange(0.5, 360, 2)


def winds(azimuth, elevation, nyquist=9.0, toward=60.0):
    """A wind that strengthens with height, with rain that falls, and its true radial velocity."""
    grid = xr.Dataset(coords={"elevation": elevation, "azimuth": azimuth, "range": RANGES})
    up = np.radians(grid.elevation)
    speed = 24 + np.minimum(2e-3 * grid.range * np.sin(up), 14)
    truth = speed * np.cos(up) * np.cos(np.radians(grid.azimuth - toward)) - 3 * np.sin(up)
    truth = truth.transpose("elevation", "azimuth", "range")
    truth = truth + 0.7 * np.random.default_rng(0).standard_normal(truth.shape)
    grid["nyquist_velocity"] = nyquist
    limit = grid.nyquist_velocity
    return grid.assign(VRADH=(truth + limit) % (2 * limit) - limit), truth


def assert_right(fields, truth, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = rf.dealias(fields, **options).compute()
    xr.testing.assert_identical(found.drop_vars("VRADDH"), fields.compute())
    xr.testing.assert_allclose(
        found.VRADDH, truth.where(fields.VRADH.notnull()).transpose(*found.VRADH.dims), atol=1e-4
    )


@pytest.mark.parametrize(
    ("azimuth", "elevation"),
    [
        (CIRCLE, [0.5, 4.0, 15.0]),
        (np.roll(CIRCLE[::-1], 50), [1.0]),
        (np.arange(20.0, 100), [1.0]),
        (np.arange(-30.0, 110) % 360, [1.0]),
        (np.delete(CIRCLE, np.r_[20:26, 100:104]), [1.0]),
        ([60.0], np.arange(0.5, 90)),
        ([240.0], np.arange(0.5, 180)),
    ],
    ids=["volume", "backwards", "downwind", "across north", "gaps", "rhi", "rhi over the top"],
)
def test_every_gate_is_right(azimuth, elevation):
    assert_right(*winds(azimuth, elevation))


def test_echo_on_one_side_is_not_centred_on_zero():
    fields, truth = winds(CIRCLE, [1.0])
    assert_right(fields.assign(VRADH=fields.VRADH.where(abs(fields.azimuth - 60) < 50)), truth)


def test_a_narrow_sector_warns_and_takes_a_wind():
    fields, truth = winds(np.arange(50.0, 70), [1.0])
    with pytest.warns(UserWarning, match="whole Nyquist intervals; give dealias a rough wind"):
        rf.dealias(fields)
    assert_right(fields, truth, wind=(18, 14))


def test_each_sweep_and_each_prf_has_its_own_nyquist_velocity():
    by_ray = np.resize([9.0, 12.0], CIRCLE.size) * np.array([[1.0], [2.0]])
    assert_right(*winds(CIRCLE, [0.5, 3.0], (("elevation", "azimuth"), by_ray)))


def test_empty_lone_and_coarse_sweeps():
    fields, truth = winds(CIRCLE, [0.5, 1.5, 2.5])
    fields.VRADH[0] = np.nan
    fields.VRADH[1, :, ::2] = np.nan
    fields.VRADH[2] = np.nan
    fields.VRADH[2, 75, 3] = truth[2, 75, 3]
    assert_right(fields, truth)


def test_flagged_noise_is_left_out():
    fields, truth = winds(CIRCLE, [1.0])
    is_noise = (fields.range > 25e3).broadcast_like(truth)
    noise = np.random.default_rng(1).uniform(-9, 9, truth.shape)
    fields["VRADH"] = fields.VRADH.where(~is_noise, noise)
    fields["quality_flag"] = (is_noise * rf.QualityFlag.NO_SIGNAL).astype("uint16")
    xr.testing.assert_allclose(rf.dealias(fields).VRADDH, truth.where(~is_noise), atol=1e-4)


def test_lazily_in_any_order_and_over_unknown_dimensions():
    fields, truth = winds(CIRCLE, [0.5, 4.0])
    fields["VRADH"] = fields.VRADH.expand_dims(member=2).transpose("range", ..., "elevation")
    lazy = fields.chunk(azimuth=50, range=30, elevation=1)
    assert rf.dealias(lazy).VRADDH.chunksizes["elevation"] == (1, 1)
    assert_right(lazy, truth.expand_dims(member=2))


def test_sweeps_that_follow_one_another_along_one_dimension():
    fields, truth = winds(CIRCLE, [0.5, 12.0])
    flat = fields.assign(truth=truth).stack(ray=["elevation", "azimuth"]).reset_index("ray")
    assert_right(flat.drop_vars("truth"), flat.truth)


def test_what_is_lacking_is_named():
    fields, _ = winds(CIRCLE, [1.0])
    with pytest.raises(rf.DataError, match="needs nyquist_velocity"):
        rf.dealias(fields.drop_vars("nyquist_velocity"))
    with pytest.raises(rf.DataError, match="estimate the moments first"):
        rf.dealias(fields.rename(VRADH="iq"))


@pytest.mark.slow
@pytest.mark.parametrize("rays", [slice(0, 170), slice(200, 370), slice(340, 512)])
def test_sectors_of_the_typhoon(data, rays):
    agency = typhoon.agency_fields(data).isel(azimuth=rays)
    folded = agency.assign(VRADH=(agency.VRADH + 20) % 40 - 20, nyquist_velocity=20.0)
    is_right = abs(rf.dealias(folded).VRADDH - agency.VRADH) < 0.01
    assert is_right.sum() > 0.99 * agency.VRADH.count()
