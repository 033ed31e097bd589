import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr
import yaml
from builders import RADAR, white

import radarflow as rf
from radarflow.cube import _chunks
from radarflow.io._containers import _raw_variable

pytestmark = pytest.mark.slow

IQ = np.round(1000 * white(3, 5, 8)).astype(np.complex64)
PAIRS = IQ.view(np.float32).astype(np.int16)
DIMS = ["azimuth", "range", "pulse"]


def write_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.atleast_2d(value).T.copy()
            file[name] = value.view([("real", "f4"), ("imag", "f4")]) if name == "x" else value
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def write_hdf5(path, variables, **options):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, **(options if np.ndim(value) else {}))


def write_netcdf(path, variables, **options):
    named = {name: ([f"{name}{n}" for n in range(np.ndim(v))], v) for name, v in variables.items()}
    xr.Dataset(named).drop_vars("x").to_netcdf(path, engine="netcdf4", **options)


def with_file(writer):
    def write(path, variables):
        with open(path, "wb") as file:
            writer(file, **variables)

    return write


WRITERS = {
    "matlab5": lambda path, variables: scipy.io.savemat(path, variables, appendmat=False),
    "matlab73": write_matlab_73,
    "npz": with_file(np.savez),
    "npz-compressed": with_file(np.savez_compressed),
    "hdf5": write_hdf5,
    "hdf5-compressed": lambda path, variables: write_hdf5(path, variables, compression="gzip"),
    "netcdf4": write_netcdf,
    "netcdf3": lambda path, variables: write_netcdf(path, variables, format="NETCDF3_64BIT"),
}


@pytest.fixture
def ingest(tmp_path):
    def run(files, **layout):
        layout = RADAR | {"dims": DIMS} | layout
        return rf.ingest(files, tmp_path / "cube.zarr", layout, overwrite=True).compute()

    return run


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("slab_bytes", [64, 1 << 20], ids=["spooled", "in-memory"])
def test_every_format_gives_the_same_cube(tmp_path, ingest, kind, slab_bytes, monkeypatch):
    monkeypatch.setattr(_raw_variable, "SLAB_BYTES", slab_bytes)
    path = tmp_path / "no suffix é"
    flat = np.asfortranarray(IQ.real.reshape(3, 40))
    variables = {"x": IQ, "re": IQ.real, "im": IQ.imag, "pairs": PAIRS, "pri": 400.0, "flat": flat}
    WRITERS[kind](path, variables | {"az": np.array([359.0, 0, 1])})
    forms = [{"i": "re", "q": "im"}, {"interleaved": "pairs"}] + ["x"] * ("netcdf" not in kind)
    for samples in forms:
        cube = ingest(path, samples=samples, prt={"variable": "pri", "scale": 1e-6}, azimuth="az")
        np.testing.assert_array_equal(cube.iq, IQ)
        assert cube.prt == pytest.approx(4e-4)
        assert list(cube.azimuth) == [359, 0, 1]
    for order in "CF":
        cube = ingest(path, samples={"i": "flat", "q": "flat"}, shape=[4, -1, 6], order=order)
        np.testing.assert_array_equal(cube.iq.real, flat.reshape(4, 5, 6, order=order))
    suggestion = rf.io.suggest_layout(path)
    assert "'pri': 400" in suggestion
    assert ingest(path, **(yaml.safe_load(suggestion) | RADAR)).iq.size == IQ.size


@pytest.mark.parametrize("order", ["C", "F"])
def test_npy_in_another_dimension_order(tmp_path, ingest, order):
    np.save(tmp_path / "a.npy", np.array(IQ.transpose(2, 0, 1), ">c16", order=order))
    cube = ingest(tmp_path / "a.npy", samples="data", dims=["pulse", "azimuth", "range"])
    np.testing.assert_array_equal(cube.iq, IQ)


def test_flat_binary_with_header_scale_and_gaps(tmp_path, ingest):
    stored = PAIRS.astype(">i2")
    stored[0, 0, 0] = -32768
    (tmp_path / "raw").write_bytes(b"header" + stored.tobytes())
    cube = ingest(
        tmp_path / "raw",
        binary={"dtype": ">i2", "header_bytes": 6},
        samples={"interleaved": "data", "q_first": True, "scale": 0.5, "missing": -32768},
        shape=[-1, 5, 8],
    )
    assert np.isnan(cube.iq[0, 0, 0])
    np.testing.assert_array_equal(cube.iq.values.ravel()[1:], 0.5j * IQ.conj().ravel()[1:])


def test_files_join_and_ramps_run_on(tmp_path, ingest):
    files = [tmp_path / f"{n}.npz" for n in range(2)]
    for n, file in enumerate(files):
        np.savez(file, h=IQ, v=2 * IQ, pri=1e-3 * (n + 1), site=52.0)
    cube = ingest(
        files,
        samples={"H": "h", "V": "v"},
        prt="pri",
        latitude="site",
        azimuth={"start": 10, "step": 2},
        time={"start": "2024-05-01T12:00:00Z", "step": 0.5},
    )
    np.testing.assert_array_equal(cube.iq.sel(polarization="V"), 2 * np.concatenate([IQ, IQ]))
    assert list(cube.azimuth) == [10, 12, 14, 16, 18, 20]
    assert list(cube.prt) == [1e-3] * 3 + [2e-3] * 3
    assert cube.time[-1] == np.datetime64("2024-05-01T12:00:02.5")
    assert cube.latitude.dims == ()


def test_one_file_a_ray(tmp_path, ingest):
    files = [tmp_path / f"{n}.npz" for n in range(3)]
    for n, file in enumerate(files):
        np.savez(file, x=IQ[n], az=7.0 * n)
    cube = ingest(files, samples="x", dims=["range", "pulse"], azimuth="az")
    np.testing.assert_array_equal(cube.iq, IQ)
    assert list(cube.azimuth) == [0, 7, 14]


def test_a_pulse_train_is_cut_into_rays(tmp_path, ingest):
    train = white(26, 5)
    np.savez(tmp_path / "a.npz", x=train, az=(356.5 + np.arange(26)) % 360, pri=[1e-3, 2e-3] * 13)
    layout = {"samples": "x", "dims": ["pulse", "range"], "dwell": {"pulses": 8}, "azimuth": "az"}
    with pytest.warns(UserWarning, match="last 2 of 26 pulses"):
        cube = ingest(tmp_path / "a.npz", **layout)
    np.testing.assert_allclose(cube.iq[1], train[8:16].T, rtol=1e-6)
    np.testing.assert_allclose(cube.azimuth, [0, 8, 16])
    with pytest.raises(rf.DataError, match=r"staggered.*give pulse_time"):
        ingest(tmp_path / "a.npz", **layout, prt="pri")


@pytest.mark.parametrize("kind", ["npz", "npz-compressed", "hdf5-compressed", "matlab73"])
def test_a_large_file_streams(tmp_path, kind, monkeypatch):
    monkeypatch.setattr(_raw_variable, "SLAB_BYTES", 1 << 20)
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 1 << 20)
    samples = np.ones((64, 1000, 128), np.complex64)
    WRITERS[kind](tmp_path / "large", {"x": samples})
    tracemalloc.start()
    rf.ingest(tmp_path / "large", tmp_path / "cube.zarr", RADAR | {"samples": "x", "dims": DIMS})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"samples": "signl"}, "did you mean 'signal'"),
        ({"samples": "real"}, "real-valued"),
        ({"samples": {"i": "real"}}, "'i' and 'q'"),
        ({"samples": "pickled"}, "no variable 'pickled'"),
        ({"dims": ["range", "pulse"]}, r"shape \(3, 5, 8\)"),
        ({"dims": ["a", "b", "c"]}, "'pulse'"),
        ({"shape": [7, -1, 8]}, "does not fit the 120 samples"),
        ({"range": [1, 2]}, "range: .* do not fit"),
        ({"prf": 1000}, "either prt or prf"),
        ({"prt": 400}, "seconds"),
        ({"time": "2024-13-45"}, "no date"),
        ({"binary": {"dtype": "object"}}, "no numeric type"),
    ],
)
def test_a_bad_layout_names_the_cure(tmp_path, ingest, layout, message):
    np.savez(tmp_path / "a.npz", signal=IQ, real=IQ.real, pickled=np.array([{}], object))
    with pytest.raises(rf.RadarflowError, match=message):
        ingest(tmp_path / "a.npz", **({"samples": "signal"} | layout))
    assert not (tmp_path / "cube.zarr").exists()


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, ingest, kind):
    large = np.tile(IQ, (50, 1, 1))
    WRITERS[kind](tmp_path / "cut", {"re": large.real, "im": large.imag, "x": IQ})
    content = (tmp_path / "cut").read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) // 2])
    with pytest.raises(rf.DataError, match="cut"):
        ingest(tmp_path / "cut", samples={"i": "re", "q": "im"})
