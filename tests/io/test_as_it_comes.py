"""Units, times, fill values and containers, as other people's programs write them."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from builders import RADAR, white

import radarflow as rf

IQ = np.round(1000 * white(3, 5, 8)).astype(np.complex64)
DIMS = ["azimuth", "range", "pulse"]
NOON = np.datetime64("2024-05-01T12:00", "ns")


@pytest.fixture
def ingest(tmp_path):
    def run(file, **layout):
        layout = {"samples": {"i": "i", "q": "q"}, "dims": DIMS, **RADAR} | layout
        return rf.ingest(tmp_path / file, tmp_path / "cube", layout, overwrite=True).compute()

    return run


def write(path, **variables):
    """The samples, and ``name=(values, attributes)``, in the container that the suffix names."""
    variables = {"i": (IQ.real, {}), "q": (IQ.imag, {})} | variables
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, (values, attributes) in variables.items():
                file.create_dataset(name, data=values).attrs.update(attributes)
        return
    named = {
        name: ([f"n{size}" for size in np.shape(v)], v, attributes)
        for name, (v, attributes) in variables.items()
    }
    if path.suffix == ".zarr":
        xr.Dataset(named).to_zarr(path, consolidated=False)
    else:
        xr.Dataset(named).to_netcdf(
            path,
            format="NETCDF3_64BIT_DATA" if path.suffix == ".cdf" else "NETCDF4",
            engine="netcdf4",
        )


CONTAINERS = pytest.mark.parametrize("file", ["a.h5", "a.nc", "a.cdf", "a.zarr"])


@CONTAINERS
def test_stated_units_are_converted(file, tmp_path, ingest):
    stated = {
        "f": (9.375, "GHz"),
        "t": (400.0, "microseconds"),
        "r": (1 + 0.15 * np.arange(5), "km"),
        "a": (np.radians([10, 20, 30]), "radians"),
        "n": (-3.0, "dB"),
        "h": (1000.0, "ft"),
    }
    write(
        tmp_path / file,
        **{name: (value, {"units": units}) for name, (value, units) in stated.items()},
    )
    cube = ingest(
        file,
        wavelength=None,
        frequency="f",
        prt="t",
        range="r",
        azimuth="a",
        noise_power="n",
        altitude="h",
    )
    np.testing.assert_array_equal(cube.iq, IQ)
    found = [
        cube.wavelength,
        cube.prt,
        cube.range[1],
        cube.azimuth[2],
        cube.noise_power,
        cube.altitude,
    ]
    np.testing.assert_allclose(found, [0.031978, 4e-4, 1150, 30, 0.50119, 304.8], rtol=1e-4)
    with pytest.raises(rf.RadarflowError, match="km"):
        ingest(file, prt="r")


@pytest.mark.parametrize(
    ("value", "units"),
    [
        (0, "seconds since 2024-05-01T12:00:00Z"),
        (0, "seconds since 2024-05-01 14:00:00 2:00"),
        (30, "minutes since 2024-5-1 6:30 -05"),
        (0.5, "days since 2024-05-01 00:00:00 UTC"),
        (1714564800.0, None),
        (1714564800000, None),
        (739373.5, None),
        (202405011200, None),
        (20240501120000, None),
    ],
)
def test_times_land_where_they_were(value, units, tmp_path, ingest):
    write(tmp_path / "a.h5", t=(value, {"units": units} if units else {}))
    assert abs(ingest("a.h5", time="t").time.values - NOON) < np.timedelta64(1, "ms")


def test_seconds_from_nowhere_are_not_put_in_1970(tmp_path, ingest):
    write(tmp_path / "a.h5", t=([0.0, 1, 2], {}))
    with pytest.warns(UserWarning, match="no date"):
        assert "time" not in ingest("a.h5", time="t").coords


@CONTAINERS
def test_fill_values_and_variables_that_are_not_used(file, tmp_path, ingest):
    holed = np.where(np.arange(5)[:, None] == 2, -9999, IQ.real)
    marked = {"missing_value": np.float32(-9999)}
    write(
        tmp_path / file,
        i=(holed, marked),
        n=(np.float32([1, -9999, 1]), marked),
        odd=(1.0, {"units": "days since never"}),
    )
    flags = rf.estimate_moments(ingest(file, noise_power="n")).quality_flag
    np.testing.assert_array_equal(flags & 1, np.add.outer([0, 1, 0], [0, 0, 1, 0, 0]) > 0)


def test_what_netcdf_never_wrote_is_missing(tmp_path, ingest):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(DIMS, IQ.shape, strict=True):
            file.createDimension(dim, size)
        for name, part in (("i", IQ.real), ("q", IQ.imag)):
            file.createVariable(name, "i2", DIMS)[:2] = part[:2]
    assert list(ingest("a.nc").iq.count(["range", "pulse"])) == [40, 40, 0]


def test_unsigned_samples_are_centred(tmp_path, ingest):
    np.save(tmp_path / "a.npy", (IQ.view("f4") + 32768).astype("u2"))
    with pytest.warns(UserWarning, match="unsigned"):
        assert abs(ingest("a.npy", samples={"interleaved": "data"}).iq - IQ).max() < 0.75


def test_a_long_prt_goes_with_a_long_wave():
    iq = xr.DataArray(10 * np.exp(-4j * np.pi * 3 * 0.2 / 6.4 * np.arange(16)), dims="pulse")
    cube = rf.make_cube(iq, wavelength=6.4, prt=0.2, noise_power=0.01)
    assert float(rf.estimate_moments(cube).VRADH) == pytest.approx(3, abs=0.01)


def test_matlab_struct_arrays_and_cells(tmp_path, ingest):
    rays, cells = np.zeros(3, [("x", object), ("az", object)]), np.empty(3, object)
    for number in range(3):
        rays[number], cells[number] = (IQ[number], 7.0 * number), IQ[number]
    scipy.io.savemat(tmp_path / "a.mat", {"ray": rays, "cell": cells})
    cube = ingest("a.mat", samples="ray.x", azimuth="ray.az")
    np.testing.assert_array_equal(cube.iq, IQ)
    assert list(cube.azimuth) == [0, 7, 14]
    np.testing.assert_array_equal(ingest("a.mat", samples="cell").iq, IQ)


@pytest.mark.parametrize("names", [("Q", "I"), ("imag", "real"), ("i", "r")])
def test_a_compound_is_read_by_its_names(names, tmp_path, ingest):
    write(tmp_path / "a.h5", x=(np.rec.fromarrays([IQ.imag, IQ.real], names=names), {}))
    np.testing.assert_array_equal(ingest("a.h5", samples="x").iq, IQ)


def test_spectra_in_decibels_through_a_layout(tmp_path, ingest):
    velocity = 0.25 * np.arange(-32, 32)
    write(
        tmp_path / "a.nc",
        s=(
            np.tile(10 * np.log10(1 + 50 * np.exp(-2 * (velocity - 3) ** 2)), (5, 1)),
            {"units": "dB"},
        ),
        v=(velocity, {}),
    )
    fields = rf.estimate_moments(
        ingest(
            "a.nc",
            samples="s",
            dims=["range", "velocity"],
            velocity="v",
            averages=50,
            noise_power=64,
        ),
        method="dft",
    )
    np.testing.assert_allclose([fields.VRADH, fields.WRADH], [[3] * 5, [0.5] * 5], atol=0.05)


def test_a_train_through_a_layout(tmp_path, ingest):
    times = np.cumsum([400, 600] * 16)
    echo = np.tile(100 * np.exp(-4j * np.pi * 35e-6 * times / 0.032), (3, 5, 1))
    write(tmp_path / "a.h5", i=(echo.real, {}), q=(echo.imag, {}), t=(times, {"units": "us"}))
    np.testing.assert_allclose(
        rf.estimate_moments(ingest("a.h5", prt=None, pulse_time="t", noise_power=1)).VRADH,
        35,
        atol=0.05,
    )


def test_plain_xarray_may_leave_out_chunks_of_zeros(tmp_path):
    cube = rf.make_cube(xr.DataArray(IQ * [[[1]], [[0]], [[1]]], dims=DIMS), **RADAR)
    cube.chunk(azimuth=1).to_zarr(tmp_path / "plain", consolidated=False)
    rf.write_cube(cube, tmp_path / "own")
    xr.open_zarr(tmp_path / "own").drop_encoding().chunk(azimuth=1).to_zarr(
        tmp_path / "copy", consolidated=False
    )
    for name in ("plain", "copy"):
        np.testing.assert_array_equal(rf.open_cube(tmp_path / name).iq, cube.iq)


def test_a_scale_overrules_a_times_unit_and_unset_clocks_are_missing(tmp_path, ingest):
    units = {"units": "milliseconds since 1970-01-01"}
    write(tmp_path / "a.h5", t=([1714564800000, 0, -9999], units))
    for time in ("t", {"variable": "t", "scale": 1e-3}):
        found = ingest("a.h5", time=time).time.values
        assert found[0] == NOON
        assert np.isnat(found[1:]).all()


def test_nautical_miles_counts_and_fills_that_are_not_declared(tmp_path, ingest):
    angles = np.array([10.0, -9999, 12])
    write(
        tmp_path / "a.h5",
        r=(1.0 + np.arange(5), {"units": "NM"}),
        a=(angles, {}),
        c=([0, 182, 364], {"units": "counts"}),
    )
    cube = ingest("a.h5", range="r", azimuth="a")
    assert cube.range[0] == 1852
    np.testing.assert_array_equal(cube.azimuth, [10, np.nan, 12])
    with pytest.raises(rf.DataError, match="counts"):
        ingest("a.h5", azimuth="c")


@pytest.mark.filterwarnings("ignore:.*is no date")
def test_a_clock_without_a_date_still_shows_uneven_pulses(tmp_path, ingest):
    times = np.append(0, np.cumsum(np.resize([0.4, 0.6], IQ.shape[-1] - 1)))
    clock = 43_200_000 + 100 * np.arange(3)[:, None] + times
    write(tmp_path / "a.h5", t=(clock, {"units": "ms"}), bare=(clock, {}))
    found = ingest("a.h5", time="t").pulse_time
    np.testing.assert_allclose(found.diff("pulse") - np.diff(times) / 1e3, 0, atol=1e-8)
    with pytest.raises(rf.DataError, match="uneven pulses"):
        ingest("a.h5", time="bare")
