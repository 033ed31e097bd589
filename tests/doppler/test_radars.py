"""Two polarizations, and dwells that differ from ray to ray."""

import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, gate_cube, gaussian_iq, has_flag, white
from scipy.io import loadmat

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

LABELS = {"polarization": ["H", "V"]}


def dual(h_power=10.0, zdr=2.0, rhohv=0.9, delay=40.0, gates=1000, clutter=0.0, **metadata):
    """H is delayed by ``delay`` degrees more than V. The noises are 1 and 2."""
    first, second = (gaussian_iq(gates, 64, h_power, 0.2, 0.08, 0, seed) for seed in (1, 2))
    h = first * np.exp(-1j * np.radians(delay)) + white(gates, 64, seed=3)
    v = (rhohv * first + np.sqrt(1 - rhohv**2) * second) * 10 ** (-zdr / 20)
    ground = gaussian_iq(gates, 64, clutter, 0, 0.005, 0, 5)
    samples = [h + ground, v + np.sqrt(2) * white(gates, 64, seed=4) + 2j * ground]
    coords = LABELS | {"range": 1000.0 + np.arange(gates)}
    iq = xr.DataArray(samples, coords, ("polarization", "range", "pulse"))
    return rf.make_cube(iq, **RADAR, **{"noise_power": xr.DataArray([1, 2], LABELS)} | metadata)


@pytest.mark.parametrize("options", [{}, {"noise_power": None}, {"clutter": 1e5}])
def test_polarimetric_fields_are_corrected_for_noise(options):
    fields = rf.estimate_moments(dual(**options), clutter="regression")
    assert fields.ZDR.dims == fields.VRADH.dims == ("range",)
    assert float(fields.ZDR.mean()) == pytest.approx(
        2, abs=0.25 if None in options.values() else 0.1
    )
    assert float(fields.PHIDP.mean()) == pytest.approx(40, abs=1)
    # Uncorrected, it would be 0.75.
    assert float(fields.RHOHV.mean()) == pytest.approx(0.9, abs=0.02)
    assert float(fields.noise_power_v) == pytest.approx(2, rel=0.15)


def test_the_order_of_the_channels_and_the_receivers_sense_change_nothing(no_compute):
    cube = dual(gates=20)
    mirrored = cube.assign(iq=cube.iq.conj(), doppler_sign=1).isel(polarization=[1, 0]).chunk(1)
    with no_compute():
        lazy = rf.estimate_moments(mirrored, method="pulse_pair")
    names = ["VRADH", "ZDR", "PHIDP", "RHOHV", "signal_power"]
    xr.testing.assert_allclose(lazy[names], rf.estimate_moments(cube, method="pulse_pair")[names])


def test_each_channels_calibration_enters_zdr():
    plain = rf.estimate_moments(dual(gates=5))
    calibrated = rf.estimate_moments(dual(gates=5, dbz_offset=xr.DataArray([-10, -10.7], LABELS)))
    np.testing.assert_allclose(calibrated.ZDR - plain.ZDR, 0.7, atol=1e-4)


def test_a_weak_or_missing_v_leaves_h_whole():
    cube = dual(gates=3, h_power=100)
    cube.iq[1, 0], cube.iq[1, 1] = np.nan, white(64)
    fields = rf.estimate_moments(cube)
    assert fields.VRADH.notnull().all()
    assert list(fields.RHOHV.isnull()) == [True, True, False]
    assert list(has_flag(fields, QualityFlag.NO_POLARIMETRY)) == [True, True, False]


def test_other_channels_are_refused():
    with pytest.raises(rf.DataError, match="holds HH, HV; label"):
        rf.estimate_moments(dual(gates=2).assign_coords(polarization=["HH", "HV"]))


@pytest.mark.parametrize("method", ["pse", "ml", "auto", "pulse_pair", "dft", "levin"])
def test_lake_clutter_has_its_known_doppler_in_both_channels(data, method):
    recorded = loadmat(data / "ipix" / "19980223_191919_antstep.mat")
    for channel, hertz in (("hh", 174), ("vv", 147)):
        iq = (recorded[f"I{channel}"] + 1j * recorded[f"Q{channel}"]).reshape(-1, 100)
        cube = gate_cube(iq, wavelength=0.0319, prt=1e-3, doppler_sign=1)
        fields = rf.estimate_moments(cube, method=method)
        phasor = (
            fields.signal_power * fields.SQIH * np.exp(4j * np.pi * fields.VRADH / 31.9)
        ).sum()
        assert np.angle(phasor) / (2 * np.pi) * 1000 == pytest.approx(hertz, abs=10)


@pytest.mark.parametrize("noise", [1, None])
def test_each_ray_has_its_own_prt_and_length(noise):
    prts, counts = [4e-4, 8e-4, 5e-4, 4e-4], [64, 32, 50, 0]
    iq = np.full((4, 40, 64), np.nan, complex)
    for ray, (prt, count) in enumerate(zip(prts, counts[:3], strict=False)):
        scale = prt / 4e-4 / CYCLE
        iq[ray, :, :count] = gaussian_iq(40, count, 100, -6 * scale, 1.5 * scale, seed=ray)
    samples = xr.DataArray(iq, dims=("azimuth", "range", "pulse"))
    cube = rf.make_cube(samples, wavelength=0.032, prt=prts, pulse_count=counts, noise_power=noise)
    fields = rf.estimate_moments(cube, method="ml", clutter="regression")
    np.testing.assert_allclose(fields.VRADH[:3].mean("range"), 6, atol=0.15)
    np.testing.assert_allclose(fields.WRADH[:3].mean("range"), 1.5, atol=0.15)
    np.testing.assert_allclose(fields.nyquist_velocity, [20, 10, 16, 20])
    assert list(fields.pulse_count) == counts
    assert (fields.quality_flag[3] == QualityFlag.INVALID_INPUT).all()


def test_scans_at_different_prts_are_not_combined():
    iq = xr.DataArray(white(2, 16), dims=("scan", "pulse"))
    cube = rf.make_cube(iq, wavelength=0.032, prt=xr.DataArray([4e-4, 5e-4], dims="scan"))
    with pytest.raises(rf.DataError, match="prt differs along 'scan'"):
        rf.estimate_moments(cube)
    assert rf.estimate_moments(cube.rename(scan="sweep")).VRADH.dims == ("sweep",)


@pytest.mark.parametrize(
    ("change", "metadata", "name"),
    [
        (lambda iq: iq, {"prt": xr.DataArray([4e-4, 6e-4] * 4, dims="pulse")}, "staggered"),
        (lambda iq: iq.assign_coords(pulse=np.cumsum([7, 9] * 4)), {}, "staggered"),
        (lambda iq: iq.assign_attrs(prt_mode="Staggered"), {}, "staggered"),
        (lambda iq: iq.assign_attrs(phase_code="SZ(8/64)"), {}, "phase-coded"),
        (lambda iq: iq.assign_coords(phase_code=("pulse", np.arange(8.0))), {}, "phase-coded"),
        (lambda iq: iq, {"phase_code": np.arange(8)}, "phase-coded"),
    ],
)
def test_trains_that_do_not_give_their_pulses_are_refused_by_name(change, metadata, name):
    with pytest.raises(rf.DataError, match=name):
        rf.make_cube(change(xr.DataArray(white(8), dims="pulse")), **RADAR | metadata)
