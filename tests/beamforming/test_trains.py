import numpy as np
import pytest
import xarray as xr
from builders import SMALL_ARRAY, SMALL_GRID, small_array_cube
from references.signals import white

import radarflow as rf

LINEAR = ["fourier", "auto", "mmse", "capon", "least_squares"]
ELEVATION, WAVELENGTH = 8.75, 0.032


def point_target(times, velocity, phases=0.0, **metadata):
    """One that recedes, written out from its path to each element."""
    path = 2 * velocity * times[:, None] + SMALL_ARRAY * np.sin(np.radians(ELEVATION))
    echo = 1000 * np.exp(-2j * np.pi * path / WAVELENGTH + 1j * np.radians(phases)[..., None])
    iq = echo * np.exp(1j * np.arange(30))[:, None, None] + white(30, *echo.shape)
    samples = xr.DataArray(iq, {"range": 100.0 * np.arange(1, 31)}, ("range", "pulse", "element"))
    radar = {"wavelength": WAVELENGTH, "element_position": SMALL_ARRAY, "noise_power": 1}
    return rf.make_cube(samples, pulse_time=times, **radar, **metadata)


def velocity_of(cube, method):
    fields = rf.estimate_moments(rf.beamform(cube, SMALL_GRID, method=method), method="pulse_pair")
    return float(fields.VRADH.sel(elevation=ELEVATION).median())


@pytest.mark.slow
@pytest.mark.parametrize("method", LINEAR)
def test_a_staggered_train_keeps_its_extended_velocity(method):
    times = np.cumsum(np.resize([6e-4, 4e-4], 48))
    assert velocity_of(point_target(times, 31.0), method) == pytest.approx(31, abs=0.2)


@pytest.mark.parametrize("method", LINEAR)
def test_a_phase_code_is_carried_to_the_moments(method):
    phases = np.cumsum(22.5 * np.arange(64) ** 2) % 360
    cube = point_target(4e-4 * np.arange(64), -12.0, phases, transmit_phase=phases)
    assert velocity_of(cube, method) == pytest.approx(-12, abs=0.2)


@pytest.mark.parametrize("method", ["nl1", "nl2"])
def test_the_sparse_methods_refuse_a_staggered_train_by_name(method):
    cube = point_target(np.cumsum(np.resize([6e-4, 4e-4], 48)), 31.0)
    with pytest.raises(rf.RadarflowError, match="staggered"):
        rf.beamform(cube, SMALL_GRID, method=method)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*LINEAR, "nl1", "nl2"])
def test_a_ray_with_fewer_pulses_is_as_it_would_be_alone(method):
    cube = small_array_cube(rays=2, pulses=24)
    count = xr.DataArray([24, 17], dims="azimuth")
    is_sent = xr.DataArray(np.arange(24), dims="pulse") < count
    uneven = cube.assign(iq=cube.iq.where(is_sent, 0), pulse_count=count)
    together = rf.estimate_moments(rf.beamform(uneven, SMALL_GRID, method=method))
    for ray, pulses in enumerate(count.values):
        alone = cube.isel(azimuth=ray, pulse=slice(pulses))
        alone = rf.estimate_moments(rf.beamform(alone, SMALL_GRID, method=method))
        for name in ("DBZH", "VRADH", "WRADH"):
            xr.testing.assert_allclose(together[name].isel(azimuth=ray), alone[name], atol=0.01)
