import numpy as np
import pytest
import xarray as xr
from builders import CYCLE, RADAR, decibels, gate_cube, gaussian_iq, has_flag
from references.blurred_scenes import blur

import radarflow as rf
from radarflow.deconvolution._product import gate_kp

AZIMUTH = np.arange(0, 360.0)
TRUTH = 1e-3 + 1e4 * sum(np.exp(-0.5 * ((AZIMUTH - at) / 1.2) ** 2) for at in (100, 108, 250))
STEP = {"deconvolve": {"beamwidth": 5}}


@pytest.fixture(scope="module")
def cube():
    power = blur(TRUTH, rf.deconvolution.antenna_pattern(1, beamwidth=5))
    scene = xr.Dataset(
        {"signal_power": ("azimuth", power), "VRADH": 3, "WRADH": 4}, {"azimuth": AZIMUTH}
    )
    scene = scene.expand_dims(range=1000.0 * np.arange(1, 21))
    return rf.simulate.simulate_cube(scene, **RADAR, pulses=256, dbz_offset=0).compute()


@pytest.mark.parametrize(
    ("pulses", "power", "width"), [(20, 100, 0.01), (64, 100, 0.05), (64, 0.7, 0.2)]
)
def test_kp_is_the_scatter_of_the_power(pulses, power, width):
    iq = gaussian_iq(5000, pulses, power, 0.1, width)
    product = rf.estimate_moments(gate_cube(iq, noise_power=1), method="pulse_pair", censor=False)
    predicted = gate_kp(product.assign(WRADH=width * CYCLE, SNRH=decibels(power)))
    assert float(predicted) == pytest.approx(float(product.signal_power.std()) / power, rel=0.07)


def test_the_step_sharpens_power_and_reflectivity_follows(cube):
    plain, sharp = (rf.pipeline.apply_recipe(cube, recipe) for recipe in ({}, STEP))
    np.testing.assert_array_equal(sharp.DBZH_unsharpened, plain.DBZH)
    np.testing.assert_array_equal(sharp.DBZH.isnull(), plain.DBZH.isnull())
    gain = decibels(sharp.signal_power / plain.signal_power)
    np.testing.assert_allclose(sharp.DBZH - plain.DBZH, gain, atol=1e-3)
    errors = [abs(p.signal_power.mean("range") - TRUTH).sum() for p in (sharp, plain)]
    assert errors[0] < 0.5 * errors[1]
    assert not has_flag(sharp, rf.QualityFlag.NOT_SHARPENED).any()


def test_a_linear_methods_negative_power_is_flagged_not_stored(cube):
    product = rf.pipeline.apply_recipe(cube, {"deconvolve": {"beamwidth": 5, "method": "adaptive"}})
    failed = has_flag(product, rf.QualityFlag.NOT_SHARPENED)
    assert failed.any()
    assert not (product.signal_power <= 0).any()
    np.testing.assert_array_equal(
        product.DBZH.where(failed), product.DBZH_unsharpened.where(failed)
    )


def test_a_sector_is_open_unless_told_otherwise(cube):
    sector = cube.sel(azimuth=slice(90, 120))
    assert rf.pipeline.apply_recipe(sector, STEP).signal_power.mean("range").max() > 7000
    with pytest.raises(rf.SettingsError, match="31 degrees, so it is not periodic"):
        rf.pipeline.apply_recipe(sector, {"deconvolve": {"beamwidth": 5, "boundary": "periodic"}})
