"""Fills, stated units, compounds and cells: what a container says of its values."""

import itertools
import json
import os

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import zarr
from builders import RADAR, white

import radarflow as rf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

IQ = np.round(20 * white(4, 5, 16)).astype(np.complex64)
HOLED = np.where(np.arange(4)[:, None, None] == 1, np.nan, IQ)
DIMS = ["azimuth", "range", "pulse"]
I_AND_Q = {"i": "i", "q": "q"}
HUGE = 9.969209968386869e36
VELOCITY = 0.25 * np.arange(-8, 8)
SPECTRA = np.tile(1.0 + np.arange(16), (5, 1))


@pytest.fixture
def ingest(tmp_path):
    def run(files, **layout):
        layout = {"samples": "iq", "dims": DIMS, **RADAR} | layout
        return rf.ingest(files, tmp_path / "cube", layout, overwrite=True).compute()

    return run


@pytest.fixture
def hdf5(tmp_path):
    """Each variable is its values, or those and their units or attributes."""
    numbers = itertools.count()

    def write(**variables):
        with h5py.File(path := tmp_path / f"{next(numbers)}.h5", "w") as file:
            for name, given in ({"iq": IQ} | variables).items():
                file[name], said = given if isinstance(given, tuple) else (given, {})
                file[name].attrs.update({"units": said} if isinstance(said, str) else said)
        return path

    return write


@pytest.fixture
def spectra(hdf5, ingest):
    def run(values=SPECTRA, velocity=VELOCITY, noise=None, **layout):
        file = hdf5(iq=values, v=velocity, n=noise or 1.0)
        layout = {"velocity": "v", "averages": 9, "noise_power": "n"} | layout
        return ingest(file, dims=["range", "velocity"], **layout)

    return run


def compound(names, *parts, dtype="f4"):
    return np.rec.fromarrays(parts, [(name, dtype) for name in names])


def with_ray(values, fill):
    values = values.copy()
    values[1] = fill
    return values


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("i2", -32768), ("f4", -1e3), ("i2", 0), ("f4", 0)])
def test_a_zarr_arrays_own_fill_unless_it_is_zero(version, dtype, fill, tmp_path, ingest):
    group = zarr.open_group(tmp_path / "a", zarr_format=version)
    for name, part in (("i", IQ.real), ("q", IQ.imag)):
        array = group.create_array(name, shape=IQ.shape, dtype=dtype, fill_value=fill)
        array[0], array[2:] = part[0], part[2:]
        array.attrs["_ARRAY_DIMENSIONS"] = DIMS
    expected = HOLED if fill else with_ray(IQ, 0)
    np.testing.assert_array_equal(ingest(tmp_path / "a", samples=I_AND_Q).iq, expected)


@pytest.mark.parametrize("is_property", [True, False])
def test_a_compounds_fill(is_property, tmp_path, ingest):
    pairs = with_ray(compound("IQ", IQ.real, IQ.imag, dtype="i2"), (-32768, -32767))
    fill = np.asarray(pairs)[1, 0, 0]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("iq", data=pairs, fillvalue=fill if is_property else None)
        file["iq"].attrs.update({} if is_property else {"_FillValue": fill})
    for samples in ("iq", {"i": "iq/I", "q": "iq.Q"}):
        np.testing.assert_array_equal(ingest(tmp_path / "a.h5", samples=samples).iq, HOLED)


@pytest.mark.parametrize(
    ("fill", "said"),
    [
        (999, {"valid_range": np.int16([-500, 500])}),
        (999, {"valid_max": 500}),
        (-999, {"valid_min": -500}),
        (999, {"FillValue": 999}),
        (300, {"valid_range": [-500.0, 500.0], "scale_factor": 2.0}),
        (300, {"valid_min": -500.0, "scale_factor": -2.0}),
    ],
)
def test_values_that_are_said_to_be_invalid(fill, said, hdf5, ingest):
    file = hdf5(i=(with_ray(IQ.real, fill).astype("i2"), said), q=(IQ.imag.astype("i2"), said))
    expected = HOLED * said.get("scale_factor", 1)
    np.testing.assert_array_equal(ingest(file, samples=I_AND_Q).iq, expected)


def test_a_valid_range_that_leaves_little_is_pointed_out(hdf5, ingest):
    with pytest.warns(UserWarning, match="valid range"):
        ingest(hdf5(iq=(IQ, {"valid_range": [0, 1]})))


@pytest.mark.parametrize("fill", [HUGE, -9999])
def test_fills_that_are_not_declared(fill, hdf5, ingest, spectra):
    np.testing.assert_array_equal(ingest(hdf5(iq=with_ray(IQ, fill))).iq, HOLED)
    np.testing.assert_array_equal(
        spectra(with_ray(SPECTRA, fill)).spectrum, with_ray(SPECTRA, np.nan)
    )


@pytest.mark.parametrize(
    ("stored", "scale", "expected"),
    [
        ([0, -32768, 2, 3], 1, [0, np.nan, 2, 3]),
        ([0, HUGE, 2, 3], 1, [0, np.nan, 2, 3]),
        (([0, 400, 2, 3], {"valid_range": [0, 360]}), 1, [0, np.nan, 2, 3]),
        ([0, -9999, 200, 300], 0.01, [0, np.nan, 2, 3]),
        (([0, -9999, 200, 300], {"scale_factor": 0.01}), 1, [0, np.nan, 2, 3]),
        ([-1099, -999, -899, -799], 0.01, [-10.99, -9.99, -8.99, -7.99]),
    ],
)
def test_missing_azimuths(stored, scale, expected, hdf5, ingest):
    cube = ingest(hdf5(az=stored), azimuth={"variable": "az", "scale": scale})
    np.testing.assert_allclose(cube.azimuth, expected)


@pytest.mark.parametrize(
    ("key", "stored", "expected"),
    [
        ("elevation", [-0.3, -0.3, 90.01, -0.3], [-0.3, -0.3, 90.01, -0.3]),
        ("azimuth", [-10, 0, 500, 350], [-10, 0, np.nan, 350]),
        ("longitude", 262.5, 262.5),
        ("latitude", [-35, -35, 99, -35], [-35, -35, np.nan, -35]),
    ],
)
def test_a_valid_range_masks_only_impossible_angles(key, stored, expected, hdf5, ingest):
    cube = ingest(hdf5(x=(stored, {"valid_range": [0, 90]})), **{key: "x"})
    np.testing.assert_allclose(cube[key], expected)


@pytest.mark.parametrize("units", ["1/sec", "sec-1", "pps", "pulses per second", "unknown"])
def test_spellings_of_a_prf(units, hdf5, ingest):
    assert ingest(hdf5(x=(500.0, units)), prt=None, prf="x").prt.item() == pytest.approx(2e-3)


def test_the_signed_default_fill_is_a_good_unsigned_sample(tmp_path, ingest):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(DIMS, IQ.shape, strict=True):
            file.createDimension(dim, size)
        for name, part in (("i", IQ.real), ("q", IQ.imag)):
            variable = file.createVariable(name, "i2", DIMS)
            variable.set_auto_maskandscale(False)
            variable[:] = (with_ray(part, 1) + 32768).astype("u2").view("i2")
            variable.setncatts({"_Unsigned": "true", "valid_range": np.int16([0, -2])})
    cube = ingest(tmp_path / "a.nc", samples=I_AND_Q | {"offset": -32768})
    np.testing.assert_array_equal(cube.iq, with_ray(IQ, 1 + 1j))


@pytest.mark.parametrize(
    ("place", "value", "given"),
    [
        (np.s_[1], 3000, {"missing": 3000}),
        (np.s_[1], 65535, {}),
        (np.s_[:, :, 6:], 0, {}),
        (np.s_[..., 1], 0, {}),
    ],
)
def test_the_zero_of_unsigned_samples_is_that_of_the_good_ones(place, value, given, hdf5, ingest):
    stored = (2048 + np.stack([IQ.real, IQ.imag], -1)).astype("u2")
    stored[place] = value
    with pytest.warns(UserWarning, match="2048 is taken"):
        cube = ingest(hdf5(iq=stored), samples={"interleaved": "iq"} | given)
    np.testing.assert_array_equal(cube.iq.real[0, :, :6], IQ.real[0, :, :6])


@pytest.mark.parametrize(
    "names",
    [
        ("dataQ", "dataI"),
        ("HQ", "HI"),
        ("Qh", "Ih"),
        ("data_im", "data_re"),
        ("sampleImag", "sampleReal"),
        ("Quadrature", "InPhase"),
        ("quad_phase", "in_phase"),
        ("amp_q", "amp_i"),
        ("sine", "cosine"),
    ],
)
def test_i_and_q_by_their_names_in_either_order(names, hdf5, ingest):
    for pairs in (compound(names, IQ.imag, IQ.real), compound(names[::-1], IQ.real, IQ.imag)):
        np.testing.assert_array_equal(ingest(hdf5(iq=pairs)).iq, IQ)


@pytest.mark.parametrize("unit", ["radians", "degrees"])
def test_amplitude_and_phase(unit, hdf5, ingest):
    pairs = compound(["phase", "amplitude"], np.angle(IQ, unit == "degrees"), abs(IQ))
    with pytest.warns(UserWarning, match=unit):
        np.testing.assert_allclose(ingest(hdf5(iq=pairs)).iq, IQ, atol=1e-4)


def test_names_that_do_not_tell(hdf5, ingest):
    with pytest.warns(UserWarning, match="'a' is taken for I"):
        np.testing.assert_array_equal(ingest(hdf5(iq=compound("ab", IQ.real, IQ.imag))).iq, IQ)
    with pytest.raises(rf.DataError, match="not I and Q"):
        ingest(hdf5(iq=compound(["mag_db", "phase"], IQ.real, IQ.imag)))


def test_fields_attributes_and_links_can_be_named(hdf5, ingest):
    rays = np.zeros(4, [("az", "f4"), ("el", "f4"), ("x", "c8", (5, 16))])
    rays["az"], rays["x"] = [10, 11, 12, 13], IQ
    path = hdf5(pair=compound(["az", "el"], rays["az"], rays["el"]), z=IQ[:, 0, 0] + 0.5j)
    with h5py.File(path, "a") as file:
        file.create_dataset("a/rays", data=rays, compression="gzip").attrs["prt"] = 1e-3
        file["a"].attrs.update({"alt": 1.2, "alt_units": "km"})
        file["b/rays"], file["a/loop"] = file["a/rays"], file["a"]
        file["soft"], file["broken"] = h5py.SoftLink("/a/rays"), h5py.SoftLink("/none")
    cube = ingest(path, samples="b/rays/x", azimuth="soft.az", altitude="a/alt", prt="a/rays/prt")
    np.testing.assert_array_equal(cube.iq, IQ)
    assert [*cube.azimuth, cube.altitude, cube.prt] == [10, 11, 12, 13, 1200, 1e-3]
    for name, message in (("pair", "pair/az"), ("z", "is complex")):
        with pytest.raises(rf.SettingsError, match=message):
            ingest(path, azimuth=name)


@pytest.mark.parametrize(
    ("key", "units", "given", "expected"),
    [
        ("noise_power", "[dB]", {}, 100),
        ("noise_power", "10*log10(counts)", {}, 100),
        ("noise_power", "log10(counts)", {}, 1e20),
        ("noise_power", "dB", {"offset": 10}, 1000),
        ("noise_power", "(dBm)", {"offset": -10}, 10),
        ("noise_power", "mV^2", {}, 2e-5),
        ("altitude", "[km]", {}, 2e4),
        ("altitude", "km.", {}, 2e4),
        ("altitude", "miles", {}, 32186.88),
        ("altitude", "m above sea level", {}, 20),
        ("altitude", "gates", {"scale": 1}, 20),
        ("boresight", "degrees from north", {}, 20),
        ("longitude", "deg W", {}, -20),
        ("latitude", "degrees S", {}, -20),
        ("latitude", "decimal degrees", {}, 20),
        ("boresight", "decimal degrees", {}, 20),
        *[
            (key, "unknown", {}, 20)
            for key in ("altitude", "latitude", "noise_power", "dbz_offset")
        ],
    ],
)
def test_spellings_of_units(key, units, given, expected, hdf5, ingest):
    cube = ingest(hdf5(iq=(IQ, "V"), x=(20.0, units)), **{key: {"variable": "x"} | given})
    assert cube[key].item() == pytest.approx(expected)


@pytest.mark.parametrize("units", ["(dBm)", "10*log10(mW)", "ln(counts)", "mW/Hz"])
def test_noise_that_does_not_fit_the_samples_is_refused(units, hdf5, ingest):
    with pytest.raises(rf.DataError, match="noise_power is"):
        ingest(hdf5(x=(3.0, units)), noise_power="x")


def test_samples_are_put_in_one_unit(hdf5, ingest):
    volts = hdf5(iq=(IQ, "V"), v=(1e3 * IQ, "mV"), i=(IQ.real, "V"), q=(1e3 * IQ.imag, "mV"), n=1)
    np.testing.assert_allclose(ingest(volts, samples=I_AND_Q).iq, IQ, rtol=1e-6)
    for v in ("v", {"variable": "v", "scale": 1e-3}):
        cube = ingest(volts, samples={"H": "iq", "V": v})
        np.testing.assert_allclose(cube.iq.sel(polarization="V"), IQ, rtol=1e-6)
    cube = ingest([volts, hdf5(iq=(1e3 * IQ, "mV"), n=1e6)], noise_power="n")
    np.testing.assert_allclose(cube.iq[4:], IQ, rtol=1e-6)
    np.testing.assert_allclose(cube.noise_power, 1)
    with pytest.warns(UserWarning, match="do not convert to each other"):
        ingest(hdf5(iq=(IQ, "V"), v=(IQ, "furlongs")), samples={"H": "iq", "V": "v"})


@pytest.mark.parametrize(
    ("values", "noise"),
    [
        ((10 * np.log10(SPECTRA), "[dB]"), (10.0, "dB")),
        ((10 * np.log10(SPECTRA), "10*log10(mW)"), (10.0, "dBm")),
        ((10 * np.log10(SPECTRA), "dBm"), (-20.0, "dBW")),
        ((np.log10(SPECTRA), "log10(mW)"), (0.01, "W")),
        ((4 * SPECTRA, "mW/(m/s)"), (2.5, "mW (m s-1)-1")),
        ((10 * np.log10(4 * SPECTRA), "dB(mW/(m/s))"), (10.0, "dBm")),
        ((SPECTRA / 5, "mW/Hz"), (10.0, "mW")),
    ],
)
def test_spectra_become_the_power_in_each_bin(values, noise, spectra):
    cube = spectra(values, noise=noise, wavelength=0.1)
    np.testing.assert_allclose(cube.spectrum, SPECTRA, rtol=1e-5)
    assert cube.noise_power.item() == pytest.approx(10)


@pytest.mark.parametrize(
    ("sign", "positive", "elevation"),
    [(-1, "down", 90), (-1, "toward", 0), (1, "up", 90), (1, "down", -90), (-1, "up", -90)],
)
@pytest.mark.parametrize("order", [np.asarray, np.fft.ifftshift])
def test_velocity_is_ordered_and_positive_away(sign, positive, elevation, order, spectra):
    velocity = (sign * order(VELOCITY), {"units": "m/s", "positive": positive})
    cube = spectra(np.tile(order(SPECTRA[0]), (5, 1)), velocity, elevation=elevation)
    np.testing.assert_array_equal(cube.spectrum.sel(velocity=VELOCITY), SPECTRA)
    assert "positive" not in cube.velocity.attrs


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("rays", [4, None])
def test_a_classic_netcdf_file_that_lacks_one_byte(kind, rays, tmp_path, ingest):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=f"NETCDF3_{kind}") as file:
        for dim, size in zip(DIMS, (rays, 5, 16), strict=True):
            file.createDimension(dim, size)
        file.history = "x" * 301
        file.createVariable("odd", "i1", DIMS[:1]).setncatts({"scale_factor": 0, "valid_min": 1.0})
        for name, part in (("i", IQ.real), ("q", IQ.imag)):
            file.createVariable(name, "i2", DIMS)[:] = part
    np.testing.assert_array_equal(ingest(path, samples=I_AND_Q).iq, IQ)
    os.truncate(path, path.stat().st_size - 1)
    with pytest.raises(rf.DataError, match="cut short by 1 "):
        ingest(path, samples=I_AND_Q)


def cell(elements, shape=None):
    found = np.empty(len(elements), object)
    for index, element in enumerate(elements):
        found[index] = element
    return found.reshape(shape or (1, -1))


def write_matlab_73(path, variables):
    def put(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for key, field in value.items():
                put(item, key, field)
            return item
        values = np.atleast_2d([*map(ord, value)] if isinstance(value, str) else value).T
        said = {"MATLAB_class": np.bytes_("char" if isinstance(value, str) else "double")}
        if values.dtype == object:
            parts = [put(hidden, str(next(numbers)), part).ref for part in values.flat]
            values = np.array(parts, h5py.ref_dtype).reshape(values.shape)
        elif values.dtype.kind == "c":
            values = compound(["real", "imag"], values.real, values.imag)
        elif not values.size:
            values, said["MATLAB_empty"] = np.zeros(2, "u8"), 1
        group[name] = values
        group[name].attrs.update(said)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        hidden, numbers = file.create_group("#refs#"), itertools.count()
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


MATLAB = pytest.mark.parametrize("write", [scipy.io.savemat, write_matlab_73])


@MATLAB
def test_a_cell_keeps_both_its_axes(write, tmp_path, ingest):
    sweeps = IQ[0] * np.arange(6).reshape(2, 3, 1, 1)
    write(tmp_path / "a.mat", {"iq": cell(sweeps.reshape(6, 5, 16), (2, 3))})
    for shape in (None, [2, 3, 5, 16]):
        cube = ingest(tmp_path / "a.mat", dims=["elevation", *DIMS], shape=shape)
        np.testing.assert_array_equal(cube.iq.transpose("elevation", ...), sweeps)


@MATLAB
def test_structs_in_cells_with_text_units_and_an_empty_ray(write, tmp_path, ingest):
    rays = [
        {
            "iq": IQ[n],
            "head": {"az": 10.0 + n, "t": f"2024-05-01T12:00:0{n}"},
            "r": {"data": 1.0 + np.arange(5), "units": "km"},
        }
        for n in range(4)
    ]
    rays[1] = dict.fromkeys(rays[1], np.zeros((0, 0)))
    write(tmp_path / "a.mat", {"rays": cell(rays)})
    names = {"azimuth": "rays.head.az", "time": "rays.head.t", "range": "rays.r.data"}
    cube = ingest(tmp_path / "a.mat", samples="rays.iq", **names)
    np.testing.assert_array_equal(cube.iq, HOLED)
    np.testing.assert_array_equal(cube.azimuth, [10, np.nan, 12, 13])
    np.testing.assert_array_equal(cube.time.dt.second, [0, np.nan, 2, 3])
    np.testing.assert_array_equal(cube.range, 1000 * np.arange(1, 6))


def test_ranges_that_differ_from_ray_to_ray_are_refused(hdf5, ingest):
    with pytest.raises(rf.SettingsError, match="do not fit"):
        ingest(hdf5(r=np.arange(20.0).reshape(4, 5)), range="r")


def test_angles_are_averaged_round_the_circle(hdf5, ingest):
    files = [hdf5(az=[359.98, 0.02] * 2), hdf5(az=[99.98, 100.02] * 2)]
    cube = ingest(files, dims=["elevation", *DIMS[1:]], azimuth="az")
    np.testing.assert_allclose(cube.azimuth, [0, 100])
    file = hdf5(iq=IQ[0, 0], x=[179.9999, -179.9999] * 8)
    cube = ingest(file, dims=["pulse"], dwell={"pulses": 8}, longitude="x")
    np.testing.assert_allclose(cube.longitude, 180)


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("ci16_be", ">i2"), ("ci8", "i1"), ("cf64_le", "<f8")]
)
def test_sigmf_with_a_header_a_date_and_a_place(datatype, dtype, tmp_path):
    samples = np.resize(IQ, 8192)
    stored = b"header" + samples.view("f4").astype(dtype).tobytes() + b"end"
    (tmp_path / "a.sigmf-data").write_bytes(stored)
    whole = {"datatype": datatype, "sample_rate": 4096, "trailing_bytes": 3}
    whole["geolocation"] = {"type": "Point", "coordinates": [135, 35, 80]}
    capture = {"frequency": 9.4e9, "header_bytes": 6, "datetime": "2024-05-01T12:00:00Z"}
    whole, capture = ({f"core:{k}": v for k, v in part.items()} for part in (whole, capture))
    (meta := tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": whole, "captures": [capture]})
    )
    cube = rf.ingest(meta, tmp_path / "cube")
    np.testing.assert_array_equal(cube.iq.values.ravel(), samples)
    assert list(cube.time.values) == list(np.datetime64("2024-05-01T12:00:00") + np.arange(2))
    assert [cube.longitude, cube.latitude, cube.altitude] == [135, 35, 80]
    layout = {"samples": {"interleaved": "data"}, "dims": ["pulse"], **RADAR}
    for binary in (None, {"dtype": dtype}):
        cube = rf.ingest(meta, tmp_path / "cube", layout | {"binary": binary}, overwrite=True)
        np.testing.assert_array_equal(cube.iq, samples)
