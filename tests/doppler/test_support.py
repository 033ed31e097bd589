"""No option is ignored or rewritten in silence."""

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, ROOT, gaussian_iq
from references.weather_rays import Weather

import radarflow as rf
from radarflow.doppler import MomentOptions
from radarflow.doppler._estimators import ESTIMATORS
from radarflow.doppler._support import SUPPORT, support_table


def test_the_table_has_every_option_and_the_manual_prints_it():
    rows = {*MomentOptions.model_fields, *(f"method: {name}" for name in ESTIMATORS)} - {"method"}
    assert set(SUPPORT) == rows
    assert support_table() in (ROOT / "docs" / "options.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "dropped", "options"),
    [
        ("uniform", [], {"noise": "percentile"}),
        ("uniform", [], {"clutter_width": 0.5, "clutter": "mean"}),
        ("uniform", [], {"clutter_gates": "all"}),
        ("uniform", [], {"polarimetry": "multi_lag"}),
        ("uniform", ["dbz_offset"], {"gas_attenuation": True}),
        ("staggered", [], {"unfold": False}),
    ],
)
def test_an_option_without_effect_is_warned_of(scheme, dropped, options):
    cube = Weather(scheme, "H sent").cube().drop_vars(dropped)
    with pytest.warns(UserWarning, match=f"{next(iter(options))} has no effect here, since"):
        rf.estimate_moments(cube, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("scheme", ["dual_prf", "split_cut"])
def test_options_that_have_an_effect_are_not(scheme):
    cube = Weather(scheme, "simultaneous").cube().drop_vars("noise_power")
    options = {"clutter": "regression", "clutter_width": 0.5, "clutter_gates": "all"}
    options |= {"noise": "percentile", "polarimetry": "multi_lag", "gas_attenuation": True}
    assert "DBTH" in rf.estimate_moments(cube, unfold=False, speckle=True, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "method", "named"),
    [("staggered", "pse", "ml"), ("staggered", "auto", "auto"), ("batch", "pse", "pse")],
)
def test_a_product_names_the_estimator_that_ran(scheme, method, named):
    fields = rf.estimate_moments(Weather(scheme, "H only").cube(), method=method)
    assert fields.moments_method == named


def test_pulses_in_pairs_take_the_pulse_pair():
    pairs = gaussian_iq(3200, 2, 100, 0.1, 0.05).reshape(100, 32, 2)
    cube = rf.make_cube(
        xr.DataArray(pairs, dims=("range", "scan", "pulse")), noise_power=1, **RADAR
    )
    with pytest.warns(UserWarning, match="pulse_pair runs in place of pse"):
        fields = rf.estimate_moments(cube)
    assert fields.moments_method == "pulse_pair"
    assert float(fields.VRADH.mean()) == pytest.approx(-4, abs=0.1)


@pytest.mark.parametrize(
    ("mode", "name", "reason"),
    [
        ("H sent", "DBZV", "co-polar V"),
        ("simultaneous", "LDRV", "sends V alone"),
        ("simultaneous", "VRADW", "did you mean 'VRADV'"),
    ],
)
def test_a_field_that_was_not_measured_is_refused(mode, name, reason):
    with pytest.raises(rf.SettingsError, match=reason):
        rf.estimate_moments(Weather("uniform", mode).cube(), extra_fields=[name])


@pytest.mark.parametrize("is_known", [True, False])
def test_each_receiver_keeps_its_noise_when_v_is_sent(is_known):
    cube = Weather("uniform", "V sent").cube(gains=(1, 4))
    fields = rf.estimate_moments(cube if is_known else cube.drop_vars("noise_power"))
    np.testing.assert_allclose(
        [fields.noise_power.mean(), fields.noise_power_v.mean()], [1, 4], 0.05
    )
