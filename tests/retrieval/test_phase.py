"""KDP and attenuation, on rain whose phase and loss are built here by integration."""

import numpy as np
import pytest
import xarray as xr

import radarflow as rf

KM = 0.25 * np.arange(1, 401)


def rain(system=150.0, peak=3.0, elevation=(0.5,), noise=3.0, top=np.inf, rays=24):
    """Two cells in light rain, at C band. Nothing above ``top`` metres attenuates."""
    coords = {"elevation": list(elevation), "azimuth": 15.0 * np.arange(rays), "range": 1e3 * KM}
    grid = xr.Dataset(coords=coords)
    km, zero = grid.range / 1e3, xr.DataArray(0.0, coords, list(coords))
    kdp = zero + 0.1 + peak * (np.exp(-(((km - 30) / 8) ** 2)) + np.exp(-(((km - 70) / 6) ** 2)))
    height = 100 + 1e3 * (km * np.sin(np.radians(grid.elevation)) + km**2 / (2 * 8495))
    phase, wet = ((0.5 * k).cumsum("range") for k in (kdp, kdp * (height < top)))
    truth = xr.Dataset({"KDP": kdp, "phase": phase, "PIA": 0.08 * wet, "DBZH": 35 + 5 * kdp})
    errors = noise * np.random.default_rng(0).standard_normal(zero.shape)
    fields = grid.assign(
        PHIDP=(phase + system + errors + 180) % 360 - 180,
        RHOHV=zero + 0.99,
        DBZH=truth.DBZH - truth.PIA,
        ZDR=1 - 0.03 * wet,
        wavelength=0.053,
        altitude=100.0,
    )
    return fields, truth


def rms(errors):
    return float(np.sqrt((errors**2).mean()))


@pytest.mark.parametrize("system", [0.0, 150.0, 179.0, -100.0])
@pytest.mark.parametrize("peak", [3.0, 12.0])
def test_any_system_phase_and_several_wraps(system, peak):
    fields, truth = rain(system, peak)
    found = rf.estimate_kdp(fields)
    xr.testing.assert_identical(found[list(fields)], fields)
    assert found.KDP.notnull().mean() > 0.99
    assert rms(found.KDP - truth.KDP) < 0.08 + 0.02 * peak
    assert rms(found.PHIDP_filtered - truth.phase) < 1.5
    assert abs((found.PHIDP_offset - system + 180) % 360 - 180).max() < 1


def test_a_shorter_window_follows_a_small_cell():
    cell = 5 * np.exp(-((KM - 50) ** 2) / 2)
    ray = xr.Dataset({"PHIDP": ("range", 0.5 * cell.cumsum())}, {"range": 1e3 * KM})
    assert rf.estimate_kdp(ray, window=1000).KDP.max() > 4.5 > 3 > rf.estimate_kdp(ray).KDP.max()


def test_gaps_noise_and_clutter_add_no_phase():
    fields, truth = rain()
    random = np.random.default_rng(2).uniform(-180, 180, (1, 24, 400))
    fields.PHIDP[..., :20] = random[..., :20]
    fields.PHIDP[..., 180:220] = random[..., 180:220]
    fields.PHIDP[..., 340:370] = np.nan
    fields.PHIDP[..., 352:359] = random[..., :1]
    fields.PHIDP[:, 3] = np.nan
    found = rf.correct_attenuation(rf.estimate_kdp(fields))
    assert found.KDP[..., 186:214].notnull().mean() < 0.01
    assert found.KDP[:, 3].isnull().all()
    assert rms(found.KDP - truth.KDP) < 0.16
    assert abs(found.PIA - truth.PIA).drop_isel(azimuth=3).max() < 1


def test_low_correlation_and_flags_are_no_rain():
    fields, _ = rain()
    fields.RHOHV[..., :50] = 0.5
    fields["quality_flag"] = (fields.range > 90e3) * np.uint32(rf.QualityFlag.NO_POLARIMETRY)
    counts = rf.estimate_kdp(fields).KDP.count(["elevation", "azimuth"])
    np.testing.assert_array_equal(np.flatnonzero(counts), np.arange(50, 360))


def test_rays_of_an_alternating_radar_may_be_on_either_branch():
    fields, truth = rain(system=85)
    fields.PHIDP[:, ::2] -= 180
    found = rf.estimate_kdp(fields.assign(polarization_mode="hv_alt"))
    assert rms(found.PHIDP_filtered - truth.phase) < 1.5


def test_a_given_system_phase_and_uneven_gates():
    fields, truth = (one.isel(range=np.r_[100:200, 230:400]) for one in rain())
    found = rf.estimate_kdp(fields, system_phidp=150)
    assert rms(found.PHIDP_filtered - truth.phase) < 1.5
    assert rms(found.KDP - truth.KDP) < 0.2


def test_a_simulated_loss_is_made_good_from_the_samples_on():
    fields, truth = rain(noise=0)
    scene = fields.drop_vars(["wavelength", "altitude"]).assign(VRADH=3.0, WRADH=2.0)
    radar = {"wavelength": 0.053, "prt": 1e-3, "dbz_offset": -35, "dual_polarization": True}
    cube = rf.simulate.simulate_cube(scene, pulses=64, **radar)
    recipe = {"moments": {"method": "pulse_pair"}, "kdp": {}, "attenuation": {}}
    found = rf.pipeline.apply_recipe(cube, recipe).compute().isel(range=slice(330, None))
    assert truth.PIA.max() > 12
    assert abs(found.PIA - truth.PIA).max() < 0.6
    assert abs((found.DBZH_corrected - truth.DBZH).mean()) < 0.4
    assert abs(found.ZDR_corrected.mean() - 1) < 0.15


@pytest.mark.parametrize(("tilts", "rays"), [((0.5, 3.0, 8.0), 24), (np.arange(0.5, 12, 0.5), 1)])
def test_the_loss_stops_at_the_freezing_level(tilts, rays):
    fields, truth = rain(elevation=tilts, top=2500, rays=rays)
    phase = rf.estimate_kdp(fields.chunk(elevation=1))
    found = rf.correct_attenuation(phase, freezing_level=2500)
    assert found.PIA.chunks is not None
    assert abs(found.PIA - truth.PIA).max() < 0.5
    assert (rf.correct_attenuation(phase).PIA - truth.PIA).max() > 10


@pytest.mark.parametrize(("wavelength", "alpha"), [(0.107, 0.04), (0.056, 0.08), (0.032, 0.28)])
def test_the_band_is_the_products(wavelength, alpha):
    fields, truth = rain(noise=0)
    found = rf.correct_attenuation(rf.estimate_kdp(fields.assign(wavelength=wavelength)))
    np.testing.assert_allclose(found.PIA.max() / truth.phase.max(), alpha, rtol=0.01)


def test_an_empty_sweep_and_one_without_phase_stay_unknown():
    fields, _ = rain(elevation=(0.5, 1.5, 2.5))
    fields.PHIDP[:2] = np.nan
    fields.DBZH[0] = np.nan
    found = rf.correct_attenuation(rf.estimate_kdp(fields))
    for name in ("KDP", "PIA", "DBZH_corrected", "ZDR_corrected"):
        assert list(found[name].count(["azimuth", "range"]) > 0) == [False, False, True]


def test_what_is_lacking_is_named():
    fields, _ = rain()
    with pytest.raises(rf.DataError, match=r"needs PHIDP,.*both H and V"):
        rf.estimate_kdp(fields.drop_vars("PHIDP"))
    with pytest.raises(rf.DataError, match="run estimate_kdp first"):
        rf.correct_attenuation(fields)
    cloud_radar = rf.estimate_kdp(fields).assign(wavelength=0.0086)
    with pytest.raises(rf.DataError, match=r"34\.9 GHz; give both alpha and beta"):
        rf.correct_attenuation(cloud_radar)
    assert rf.correct_attenuation(cloud_radar, alpha=1, beta=0).PIA.max() > 100
    with pytest.warns(UserWarning, match="counts from the antenna"):
        rf.correct_attenuation(rf.estimate_kdp(fields.drop_vars("altitude")), freezing_level=3e3)


def test_short_rays_need_a_short_window():
    metres = 10.0 * np.arange(200)
    ray = xr.Dataset({"PHIDP": ("range", 0.008 * metres)}, {"range": metres})
    with pytest.warns(UserWarning, match="1990 m long.*give a shorter window"):
        assert rf.estimate_kdp(ray).KDP.isnull().all()
    np.testing.assert_allclose(rf.estimate_kdp(ray, window=500).KDP, 4, rtol=0.02)
