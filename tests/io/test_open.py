"""Raw files and products, opened lazily by ``open_cube`` and by xarray."""

import bz2
import gzip
import pickle
import subprocess
import sys
import tempfile

import numpy as np
import pytest
import xarray as xr
from builders import RADAR
from references.series_files import Sweep, radarkit, rvp

import radarflow as rf
from radarflow._storage.location import Location
from radarflow._xarray_backend import RadarflowBackend

pytestmark = pytest.mark.slow

VOLUME = [Sweep(tilt, 0, 1, 60, 32, 200) for tilt in (0.5, 1.5)]
OPENERS = {
    "open_cube": rf.open_cube,
    "engine": lambda path: xr.open_dataset(path, engine=RadarflowBackend),
}


def two_members(content):
    return gzip.compress(content[:300_001], 1) + bytes(3) + gzip.compress(content[300_001:], 1)


@pytest.fixture(scope="module")
def content():
    return rvp(VOLUME)


@pytest.mark.parametrize("pack", [bytes, two_members, bz2.compress])
@pytest.mark.parametrize("opener", OPENERS)
def test_one_ray_costs_about_its_bytes_and_no_copy(opener, pack, content, tmp_path, monkeypatch):
    (path := tmp_path / "raw").write_bytes(pack(content))
    stored = rf.ingest(path, tmp_path / "cube").compute()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    monkeypatch.setattr("radarflow.io._time_series._streams.STEP_BYTES", 30_000)
    monkeypatch.setattr("radarflow.io._time_series._gzip_ranges.STEP_BYTES", 30_000)
    cube, sizes, read = OPENERS[opener](path), [], Location.read

    def counted(*arguments):
        sizes.append(len(found := read(*arguments)))
        return found

    monkeypatch.setattr(Location, "read", counted)
    ray = cube.isel(elevation=1, azimuth=47).compute()
    assert sum(sizes) < 2 * len(content) / 120
    xr.testing.assert_equal(ray, stored.isel(elevation=1, azimuth=47))
    chosen = {"azimuth": [50, 3], "range": slice(None, None, -7), "pulse": -1}
    xr.testing.assert_equal(cube.isel(chosen).compute(), stored.isel(chosen))
    xr.testing.assert_equal(pickle.loads(pickle.dumps(cube)).compute(), stored)


def test_the_engine_takes_xarrays_options_and_a_layout(content, tmp_path, no_compute):
    (path := tmp_path / "volume.rvp").write_bytes(content)
    with no_compute():
        cube = xr.open_dataset(
            path,
            engine=RadarflowBackend,
            chunks={},
            layout={"pulses": 16},
            drop_variables="dbz_offset",
        )
        fields = rf.estimate_moments(cube)
    assert (cube.iq.chunks is not None, cube.sizes["azimuth"], "DBZH" in fields) == (
        True,
        120,
        False,
    )
    assert float(fields.VRADH.mean()) == pytest.approx(5, abs=0.1)
    plain = OPENERS["engine"](path).isel(elevation=0, azimuth=slice(5))
    assert float(rf.estimate_moments(plain).VRADH.mean()) == pytest.approx(5, abs=0.1)


def test_stores_and_other_files_open_alike(tmp_path):
    iq = np.arange(48).reshape(6, 8) * (1 + 1j)
    np.savez_compressed(raw := tmp_path / "raw.npz", iq=iq)
    layout = {"samples": "iq", "dims": ["range", "pulse"], **RADAR}
    np.testing.assert_array_equal(
        xr.open_dataset(raw, engine=RadarflowBackend, layout=layout).iq, iq
    )
    rf.ingest(raw, tmp_path / "cube", layout)
    np.testing.assert_array_equal(OPENERS["engine"](tmp_path / "cube").iq, iq)
    with pytest.raises(rf.SettingsError, match="needs a layout"):
        rf.open_cube(raw)
    with pytest.raises(rf.SettingsError, match="leave out the layout"):
        rf.open_cube(tmp_path / "cube", layout=layout)


def test_a_product_opens_as_its_sweeps_even_without_a_position(content, tmp_path):
    (path := tmp_path / "raw").write_bytes(content)
    product = rf.process(path, tmp_path / "product", {"moments": {"method": "pulse_pair"}})
    for chunks in (None, {}):
        tree = xr.open_datatree(tmp_path / "product", engine=RadarflowBackend, chunks=chunks)
        assert list(tree.children) == ["sweep_0", "sweep_1"]
        assert (tree["sweep_1"].DBZH.chunks is None) == (chunks is None)
        np.testing.assert_array_equal(tree["sweep_1"].DBZH, product.DBZH[1])
    xr.testing.assert_equal(OPENERS["engine"](tmp_path / "product"), product)
    with pytest.raises(rf.DataError, match="estimate a cube's moments first"):
        xr.open_datatree(path, engine=RadarflowBackend)


def test_the_installed_engine_is_known_by_name_and_loads_nothing_else(tmp_path):
    (path := tmp_path / "sweep.rkc").write_bytes(radarkit([Sweep()]))
    code = f"""
import sys, xarray as xr
assert "radarflow" in xr.backends.list_engines()
print(*(name for name in sys.modules if name.startswith("radarflow.")))
path = {str(path)!r}
assert xr.open_dataset(path).iq.equals(xr.open_dataset(path, engine="radarflow").iq)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert set(done.stdout.split()) == {
        f"radarflow._{n}" for n in ("version", "accessor", "garbage", "xarray_backend")
    }


def test_the_spectrum_of_a_raw_file_is_drawn(content, tmp_path, cli):
    (path := tmp_path / "raw.gz").write_bytes(gzip.compress(content, 1))
    (tmp_path / "site.yaml").write_text("angle_step: 2")
    place = ["--kind", "spectrum", "--range", 5000, "--azimuth", 20, "--elevation", 1.5]
    for name, more in (("a.png", []), ("b.png", ["--layout", tmp_path / "site.yaml"])):
        assert cli("plot", path, "-o", tmp_path / name, *place, *more).status == 0
    assert (tmp_path / "a.png").read_bytes() != (tmp_path / "b.png").read_bytes()
