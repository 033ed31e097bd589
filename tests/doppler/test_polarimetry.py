"""Alternating H and V, lagged estimators, LDR and the calibration constants."""

import warnings

import numpy as np
import pytest
import xarray as xr
from references.trains import NYQUIST, PRT, echo, errors, ray, rms

import radarflow as rf

EVEN, GATES = PRT * np.arange(128), 600
WINDS = np.linspace(-0.98, 0.98, GATES) * NYQUIST


def rain(phidp, snr=25, rhohv=0.97):
    """(gate, polarization, pulse), with a ZDR of 1.5 dB."""
    h, other = (echo(EVEN, WINDS, 2, snr, seed) for seed in (1, 2))
    v = (rhohv * h + np.sqrt(1 - rhohv**2) * other) * 10 ** (-1.5 / 20)
    return np.stack([h, v * np.exp(1j * np.radians(np.reshape(phidp, (-1, 1))))], 1)


def alternating(iq, order="HV", receivers=2, **metadata):
    sent = np.resize(list(order), 128)
    copolar = np.where(sent == "H", iq[:, 0], iq[:, 1])
    cross = echo(EVEN, WINDS, 2, 5, seed=3)
    both = np.stack([np.where(sent == label, copolar, cross) for label in "HV"], 1)
    return ray(both if receivers == 2 else copolar, pulse_polarization=sent, **metadata)


@pytest.mark.parametrize("method", ["pse", "pulse_pair"])
@pytest.mark.parametrize(("order", "receivers"), [("HV", 2), ("VH", 1)])
def test_alternating_gives_all_fields_over_the_whole_interval(order, receivers, method):
    phidp = np.linspace(0, 330, GATES)
    cube = alternating(rain(phidp + 150), order, receivers, system_phidp=150)
    fields = rf.estimate_moments(cube, method=method)
    assert rms(errors(fields.VRADH, WINDS, NYQUIST)) < 0.45
    assert rms(errors(fields.PHIDP, phidp, 180)) < 3.5
    assert float(fields.ZDR.mean()) == pytest.approx(1.5, abs=0.06)
    assert float(fields.RHOHV.mean()) == pytest.approx(0.97, abs=0.006)
    assert float(fields.WRADH.mean()) == pytest.approx(2, abs=0.1)
    assert (fields.polarization_mode, float(fields.nyquist_velocity)) == (
        "hv_alt",
        pytest.approx(NYQUIST),
    )
    if receivers == 2:
        assert float(fields.LDRH.mean()) == pytest.approx(-20, abs=0.4)


@pytest.mark.parametrize("build", [ray, alternating])
def test_multi_lag_needs_no_noise_level(build):
    cube = build(rain(40, snr=6), noise_power=xr.DataArray([0.4, 0.7], dims="polarization"))
    lagged = rf.estimate_moments(cube, polarimetry="multi_lag")
    assert float(lagged.ZDR.median()) == pytest.approx(1.5, abs=0.12)
    assert float(lagged.RHOHV.median()) == pytest.approx(0.97, abs=0.015)
    assert float(rf.estimate_moments(cube).RHOHV.median()) < 0.9


@pytest.mark.parametrize("sent", "HV")
def test_a_cross_polar_channel_gives_ldr(sent):
    iq = np.stack(
        [echo(EVEN, WINDS, 2, snr, snr) for snr in (40, 15)[:: 1 if sent == "H" else -1]], 1
    )
    fields = rf.estimate_moments(ray(iq, pulse_polarization=sent, ldr_offset=0.7))
    assert float(fields.LDRH.mean()) == pytest.approx(-24.3, abs=0.2)
    assert float(fields.SNRH.mean()) == pytest.approx(40, abs=0.4)
    assert "ZDR" not in fields


def test_zdr_offset_takes_the_place_of_the_channels_calibrations():
    offsets = xr.DataArray([-30, -31], dims="polarization")
    for zdr_offset, expected in ((None, 2.5), (-0.25, 1.25)):
        fields = rf.estimate_moments(ray(rain(0), dbz_offset=offsets, zdr_offset=zdr_offset))
        assert float(fields.ZDR.mean()) == pytest.approx(expected, abs=0.04)


def test_gases_take_2_2_db_at_half_a_degree_and_200_km():
    cube = ray(rain(0)[:1, 0], np.array([2e5]), noise_dbz=-35).assign_coords(elevation=0.5)
    plain, model, given = (
        rf.estimate_moments(cube, gas_attenuation=gas) for gas in (False, True, 0.016)
    )
    assert plain.DBZH.item() == pytest.approx(plain.SNRH.item() - 35 + 20 * np.log10(200), abs=1e-3)
    assert (model.DBZH - plain.DBZH).item() == pytest.approx(2.2, abs=0.05)
    assert (given.DBZH - plain.DBZH).item() == pytest.approx(3.2, abs=1e-3)
    with pytest.raises(rf.DataError, match="needs an elevation"):
        rf.estimate_moments(cube.drop_vars("elevation"), gas_attenuation=True)


@pytest.mark.parametrize("start", [-45, -40, -35, 135, 145])
def test_alternating_warns_where_either_branch_of_phidp_is_as_likely(start):
    iq = rain(np.linspace(start, start + 60, GATES))
    with pytest.warns(UserWarning, match="give the radar's system_phidp"):
        rf.estimate_moments(alternating(iq))
    with warnings.catch_warnings(action="error"):
        fields = rf.estimate_moments(alternating(iq, system_phidp=start))
    assert rms(errors(fields.VRADH, WINDS, NYQUIST)) < 0.45


@pytest.mark.parametrize("phidp", [-20, 0, 120, np.random.default_rng(0).uniform(0, 360, GATES)])
def test_alternating_is_silent_where_phidp_starts_safely_or_at_random(phidp):
    with warnings.catch_warnings(action="error"):
        assert rf.estimate_moments(alternating(rain(phidp))).VRADH.notnull().all()
