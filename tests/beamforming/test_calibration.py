import numpy as np
import pytest
import xarray as xr
from builders import small_beam_cube, white
from references.array_scenes import AUTO, BASELINE, Array, even

import radarflow as rf

pytestmark = pytest.mark.slow

SMALL = Array(even(40), beams=36, gate=300, seed=2)
UNEVEN = Array(even(40) + np.random.default_rng(0).uniform(0, 0.01, 40), beams=36, gate=300)
GAINS = np.exp(0.115 * white(40, seed=1).real * 2**0.5 + 0.14j * white(40, seed=2).real * 2**0.5)


def untold(array, gains):
    return array.observe(element_gain=gains).drop_vars("element_gain")


def error(found, gains, positions):
    """The RMS relative error, but for a common gain and a ramp of phase."""
    ratio = np.log(np.asarray(found) / gains)
    phase = ratio.imag - np.polyval(np.polyfit(positions, ratio.imag, 1), positions)
    return np.sqrt(np.var(ratio.real) + np.var(phase))


@pytest.mark.parametrize("array", [SMALL, UNEVEN], ids=["even", "uneven"])
@pytest.mark.parametrize("knows_noise", [True, False])
def test_the_gains_are_found(array, knows_noise):
    cube = untold(array, GAINS)
    found = rf.calibrate_array(cube if knows_noise else cube.drop_vars("noise_power"))
    assert error(np.ones(40), GAINS, array.positions) > 0.15
    assert error(found, GAINS, array.positions) < 0.03


@pytest.mark.parametrize(("offset", "unclipped"), [(15, 1), (0, 0.97)])
def test_offsets_and_clipping_do_not_pass_for_gains(offset, unclipped):
    cube = untold(SMALL, GAINS)
    iq = (cube.iq + xr.DataArray(offset * white(40, seed=4), dims="element")).values
    rail = np.quantile(abs(iq.real), unclipped)
    cube.iq.values = iq.real.clip(-rail, rail) + 1j * iq.imag.clip(-rail, rail)
    assert error(rf.calibrate_array(cube), GAINS, SMALL.positions) < 0.03


def test_calibration_brings_the_fields_back_to_a_perfect_arrays():
    array = Array(seed=1)
    flawed, perfect = array.observe(gain_errors=(1, 8)), array.observe()
    assert array.score(flawed, BASELINE)["false"] > 0.1
    for cube, margin in ((flawed, 1.3), (perfect, 1.02)):
        cube = cube.assign(element_gain=cube.radarflow.calibrate_array())
        for chain in (BASELINE, AUTO):
            ours, best = array.score(cube, chain), array.score(perfect, chain)
            assert ours["false"] < 0.02
            assert all(ours[name] < margin * best[name] for name in ("DBZH", "VRADH", "WRADH"))


def test_dead_and_noise_only_elements_are_found():
    cube = untold(SMALL, GAINS * ~np.isin(np.arange(40), [7, 8]))
    cube.iq[:, :, 20], cube.iq[:, :, 21] = 0, np.nan
    cube.iq[:, :, 39] = 100 * white(*cube.iq[:, :, 39].shape)
    found = rf.calibrate_array(cube).values
    assert list(np.flatnonzero(found == 0)) == [7, 8, 20, 21, 39]
    live = found != 0
    assert error(found[live], GAINS[live], SMALL.positions[live]) < 0.03


def test_given_gains_are_the_start_and_keep_what_echoes_cannot_show():
    given = 5 * np.exp(1j * np.random.default_rng(0).uniform(-3, 3, 40)) * (np.arange(40) != 3)
    cube = untold(SMALL, given * GAINS).assign(element_gain=("element", given))
    found, live = rf.calibrate_array(cube).values, given != 0
    assert found[3] == 0
    assert error(found[live] / given[live], GAINS[live], SMALL.positions[live]) < 0.03
    change = np.log(found[live] / given[live])
    assert abs(change.mean()) < 0.01
    assert abs(np.polyfit(np.flatnonzero(live), change.imag, 1)[0]) < 1e-3


@pytest.mark.parametrize("knows_noise", [True, False])
def test_too_little_echo_is_said_and_changes_nothing(knows_noise):
    cube = SMALL.observe(SMALL.scene.assign(DBZH=SMALL.scene.DBZH - 75), element_gain=GAINS)
    with pytest.warns(UserWarning, match="too little echo"):
        found = rf.calibrate_array(cube if knows_noise else cube.drop_vars("noise_power"))
    np.testing.assert_array_equal(found, GAINS)


def test_chunks_and_order_change_nothing(no_compute):
    cube = untold(SMALL, GAINS)
    with no_compute():
        lazy = rf.calibrate_array(cube.transpose("pulse", "range", ...).chunk(range=7))
    xr.testing.assert_allclose(lazy.compute(), rf.calibrate_array(cube))


def test_a_recipe_learns_once_and_the_product_keeps_the_gains(tmp_path):
    cube = untold(SMALL, GAINS)
    rf.write_cube(cube, tmp_path / "cube")
    beams = {"method": "auto", "elevations": SMALL.grid()}
    recipe = {"calibrate": {}, "beamform": beams, "moments": {"method": "auto"}}
    product = rf.process(tmp_path / "cube", tmp_path / "product", recipe).compute()
    found = product.element_gain_amplitude * np.exp(1j * np.radians(product.element_gain_phase))
    np.testing.assert_allclose(found, rf.calibrate_array(cube), rtol=1e-6)
    expected = SMALL.fields(cube.assign(element_gain=found), AUTO)
    xr.testing.assert_allclose(product.DBZH, expected.DBZH, atol=0.01)


def test_a_beam_cube_is_refused():
    with pytest.raises(rf.DataError, match="only an array cube"):
        rf.calibrate_array(small_beam_cube())
