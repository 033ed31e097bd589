import numpy as np
import pytest
import xarray as xr
from builders import RADAR, white

import radarflow as rf

IQ = xr.DataArray(white(3, 5, 8), {"azimuth": [0.0, 1, 2]}, ("azimuth", "range", "pulse"))
ARRAY = IQ.rename(range="element")


def test_a_cube_is_labelled_and_leaves_its_input_alone():
    before = IQ.copy(deep=True)
    times = ["2024-05-01T12:00:00+02:00"] * 3
    cube = rf.make_cube(IQ, wavelength=0.03, prt=[1e-3, 1e-3, 2e-3], time=times, latitude=50)
    assert cube.iq.dtype == np.complex64
    assert cube.prt.dims == ("azimuth",)
    assert cube.prt.units == "s"
    assert cube.doppler_sign == -1
    assert cube.time[0] == np.datetime64("2024-05-01T10:00")
    xr.testing.assert_identical(IQ, before)


def test_a_lazy_cube_computes_nothing_and_keeps_pulses_whole(no_compute):
    with no_compute():
        cube = rf.make_cube(IQ.chunk(2), **RADAR, noise_power=abs(IQ.chunk(2)).mean("pulse"))
    assert cube.iq.chunksizes["pulse"] == (8,)


def test_lazy_metadata_are_checked_when_computed():
    cube = rf.make_cube(IQ, wavelength=0.03, prt=(400 + 0 * IQ.isel(pulse=0).real).chunk())
    with pytest.raises(rf.DataError, match="prt"):
        cube.compute()


@pytest.mark.parametrize(
    ("iq", "metadata", "message"),
    [
        (IQ.real, {}, r"iq is real-valued.*I \+ 1j \* Q"),
        (IQ.values, {}, "xr.DataArray"),
        (IQ.rename(pulse="t"), {}, "'pulse'"),
        (IQ[:0], {}, "empty"),
        (ARRAY.rename(azimuth="elevation"), {}, "both"),
        (IQ, {"wavelength": 31.8}, "wavelength.*metres"),
        (IQ, {"wavelength": 3.2}, "wavelength.*metres"),
        (IQ, {"wavelength": 107}, "wavelength.*metres"),
        (IQ, {"wavelength": np.nan}, "wavelength cannot be nan"),
        (IQ, {"wavelength": xr.DataArray(3.2, attrs={"units": "cm"})}, "wavelength is in 'cm'"),
        (IQ, {"wavelength": "X"}, "wavelength.*numbers"),
        (IQ, {"prt": 400}, "prt.*seconds"),
        (IQ, {"prt": 0.4}, "prt.*seconds"),
        (IQ, {"prt": [1e-3, 1e-3]}, "prt has shape"),
        (IQ, {"prt": xr.DataArray([1e-3, 1.5e-3] * 4, dims="pulse")}, "staggered"),
        (IQ, {"prt": xr.DataArray([1e-3] * 3, {"azimuth": [5, 6, 7]})}, "same grid"),
        (IQ, {"doppler_sign": 0}, "doppler_sign"),
        (IQ, {"noise_power": -110}, "noise_power.*decibels"),
        (IQ, {"time": 5}, "time"),
        (IQ, {"noise": 1}, "did you mean 'noise_power'"),
        (IQ.assign_coords(range=("range", np.arange(5), {"units": "km"})), {}, "range is in 'km'"),
        (ARRAY, {}, "element_position"),
        (ARRAY, {"element_position": [0, 1]}, "element_position has shape"),
        (ARRAY, {"element_position": [0] * 5}, "same for all"),
    ],
)
def test_bad_input_names_the_variable_and_the_cure(iq, metadata, message):
    with pytest.raises(ValueError, match=message):
        rf.make_cube(iq, **(RADAR | metadata))


def test_a_labelled_long_wavelength_is_believed():
    profiler = rf.make_cube(IQ, wavelength=xr.DataArray(6.4, attrs={"units": "m"}), prt=4e-4)
    assert rf.estimate_moments(profiler).nyquist_velocity == 4000
