import numpy as np
import pytest
import xarray as xr
from builders import SMALL_GRID, has_flag, small_array_cube, small_beam_cube

import radarflow as rf
from radarflow import QualityFlag

pytestmark = pytest.mark.slow

METHODS = ["nl1", "nl2", "fourier", "least_squares", "capon", "mmse", "auto"]
each_method = pytest.mark.parametrize("method", METHODS)


@each_method
@pytest.mark.parametrize("known_noise", [True, False])
def test_chunks_and_order_change_nothing(method, known_noise, no_compute):
    cube = small_array_cube() if known_noise else small_array_cube().drop_vars("noise_power")
    cube = cube.assign_coords(label=("azimuth", list("abcd")))
    before = cube.copy(deep=True)
    with no_compute():
        shuffled = cube.transpose("pulse", "range", "element", "azimuth").chunk(3)
        lazy = rf.beamform(shuffled, SMALL_GRID, method=method)
    eager = rf.beamform(cube, SMALL_GRID, method=method)
    xr.testing.assert_identical(lazy.transpose(*eager.iq.dims).compute(), eager)
    assert list(eager.label) == list("abcd")
    xr.testing.assert_identical(cube, before)


@each_method
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0])
def test_a_bad_cell_harms_no_other(method, bad):
    cube = small_array_cube(rays=1)
    good = rf.estimate_moments(rf.beamform(cube, SMALL_GRID, method=method))
    cube.iq[(0, 2) if bad == 0 else (0, 2, 5, 3)] = bad
    beams = rf.beamform(cube, SMALL_GRID, method=method)
    fields = rf.estimate_moments(beams)
    assert beams.iq.isel(range=2).isnull().all()
    assert fields.VRADH.isel(range=2).isnull().all()
    assert (fields.quality_flag.isel(range=2) == QualityFlag.INVALID_INPUT).all()
    xr.testing.assert_equal(fields.drop_isel(range=2), good.drop_isel(range=2))


@each_method
@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("known_noise", [True, False])
def test_scaling_the_samples_scales_the_answer(method, scale, known_noise):
    cube = small_array_cube()
    cubes = [cube, cube.assign(iq=cube.iq * scale, noise_power=cube.noise_power * scale**2)]
    plain, scaled = (
        rf.beamform(c if known_noise else c.drop_vars("noise_power"), SMALL_GRID, method=method)
        for c in cubes
    )
    assert np.linalg.norm(scaled.iq / scale - plain.iq) < 1e-3 * np.linalg.norm(plain.iq)
    np.testing.assert_allclose(scaled.power_correction, plain.power_correction, rtol=1e-2)
    xr.testing.assert_equal(scaled.quality_flag, plain.quality_flag)


def test_geometry_may_differ_by_ray():
    boresight = xr.DataArray([0.0, 3.0, 0.0, -2.0], dims="azimuth")
    cube = small_array_cube(boresight=boresight)
    beams = rf.beamform(cube, SMALL_GRID)
    for ray in range(4):
        xr.testing.assert_equal(
            beams.isel(azimuth=ray), rf.beamform(cube.isel(azimuth=ray), SMALL_GRID)
        )


def test_a_descending_grid_gives_the_same_beams():
    up = rf.beamform(small_array_cube(), SMALL_GRID, tolerance=1e-4)
    down = rf.beamform(small_array_cube(), up.elevation[::-1], tolerance=1e-4).sortby("elevation")
    assert np.linalg.norm(down.iq - up.iq) < 1e-3 * np.linalg.norm(up.iq)
    np.testing.assert_allclose(down.power_correction, up.power_correction, rtol=1e-2)


def test_a_beam_cube_survives_storage(tmp_path):
    beams = rf.beamform(small_array_cube(), SMALL_GRID)
    rf.write_cube(beams, tmp_path / "beams.zarr")
    stored = rf.estimate_moments(rf.open_cube(tmp_path / "beams.zarr"))
    xr.testing.assert_equal(stored.compute(), rf.estimate_moments(beams))


@pytest.mark.parametrize("method", ["nl1", "nl2", "mmse"])
def test_an_unconverged_cell_is_flagged_in_the_product(method):
    for limit, expected in ((2, True), (1000, False)):
        beams = rf.beamform(small_array_cube(), SMALL_GRID, method=method, max_iterations=limit)
        fields = rf.estimate_moments(beams)
        assert (has_flag(fields, QualityFlag.BEAMFORMER_NOT_CONVERGED) == expected).all()
        assert ((fields.beamformer_iterations == limit) == expected).all()


@pytest.mark.parametrize(
    ("elevations", "options", "message"),
    [
        (SMALL_GRID, {"method": "music"}, "valid: nl1, nl2, fourier"),
        (SMALL_GRID, {"method": "fourier", "weights": "paper"}, "valid: .*taper"),
        (SMALL_GRID, {"method": "capon", "loading": 0}, "as many pulses as elements"),
        (SMALL_GRID, {"doppler_group": 17}, "at most the 16 pulses"),
        (SMALL_GRID, {"weights": (-1, 1)}, "weights"),
        (SMALL_GRID, {"weights": (0, 0)}, "all zero"),
        (SMALL_GRID, {"weights": (np.ones((3, 3)), 1)}, "16 Doppler bins by 24 beams"),
        ([0, 2, 1], {}, "sort"),
        ([], {}, "elevations"),
        ([0, np.nan], {}, "finite"),
        ([80, 100], {}, "behind the array"),
    ],
)
def test_bad_options_are_refused_at_once(elevations, options, message):
    cube = small_array_cube()
    with pytest.raises(ValueError, match=message):
        rf.beamform(cube.assign(iq=cube.iq.chunk()), elevations, **options)


def test_each_step_refuses_the_other_kind_of_cube():
    with pytest.raises(rf.DataError, match="beam cube"):
        rf.beamform(small_beam_cube(), SMALL_GRID)
    with pytest.raises(rf.DataError, match="beamform"):
        rf.estimate_moments(small_array_cube())
