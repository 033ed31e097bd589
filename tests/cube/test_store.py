import json

import numpy as np
import pytest
import xarray as xr
from builders import RADAR, small_array_cube, small_beam_cube, white
from hypothesis import given, settings, strategies as st

import radarflow as rf
from radarflow.cube._chunks import CHUNK_BYTES, plan_chunks


def test_round_trip_and_plain_xarray(tmp_path):
    cube = small_array_cube(time=np.datetime64("2024-05-01T12:00:00.123456789"), latitude=1.5)
    cube = cube.assign(iq=cube.iq.expand_dims(polarization=["H", "V"]))
    rf.write_cube(cube.transpose("pulse", ...).chunk(3), tmp_path / "ä b.zarr")
    for opened in (rf.open_cube(tmp_path / "ä b.zarr"), xr.open_zarr(tmp_path / "ä b.zarr")):
        assert opened.iq.chunksizes["pulse"] == (16,)
        assert opened.iq.chunksizes["element"] == (20,)
        xr.testing.assert_equal(opened, cube.transpose(*opened.iq.dims))


def test_a_url_works():
    cube = small_beam_cube()
    rf.write_cube(cube, "memory://store/cube.zarr")
    rf.write_cube(cube.assign(iq=2 * cube.iq), "memory://store/cube.zarr", overwrite=True)
    xr.testing.assert_equal(rf.open_cube("memory://store/cube.zarr").iq, 2 * cube.iq)


@settings(derandomize=True, database=None, deadline=None)
@given(st.tuples(*[st.integers(1, 3000)] * 2, st.integers(1, 256), st.integers(1, 512)))
def test_chunks_are_bounded_and_not_needlessly_small(shape):
    sizes = dict(zip(("azimuth", "range", "element", "pulse"), shape, strict=True))
    chunks = plan_chunks(sizes)
    assert (chunks["element"], chunks["pulse"]) == shape[2:]
    assert min(np.prod(shape), CHUNK_BYTES / 32) <= np.prod([*chunks.values()]) <= CHUNK_BYTES / 8


@pytest.fixture
def stored(tmp_path):
    rf.write_cube(small_beam_cube(), tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def test_a_flipped_bit_is_caught(stored):
    chunk = next(path for path in (stored / "iq" / "c").rglob("*") if path.is_file())
    content = bytearray(chunk.read_bytes())
    content[10] ^= 1
    chunk.write_bytes(content)
    with pytest.raises((ValueError, OSError), match="checksum"):
        rf.open_cube(stored).compute()


def test_a_newer_format_is_refused(stored):
    metadata = json.loads((stored / "zarr.json").read_text())
    metadata["attributes"]["radarflow_format"] = 3
    (stored / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(rf.DataError, match=r"version 3.*upgrade"):
        rf.open_cube(stored)


def test_nothing_is_replaced_unasked(stored, tmp_path):
    with pytest.raises(FileExistsError, match="overwrite"):
        rf.write_cube(small_beam_cube(), stored)
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(FileExistsError, match="not a cube"):
        rf.write_cube(small_beam_cube(), tmp_path, overwrite=True)
    assert (tmp_path / "thesis.txt").exists()


def test_a_failed_overwrite_keeps_the_old_cube(stored):
    def fail(block):
        raise RuntimeError("no samples")

    iq = xr.DataArray(white(4, 8), dims=("range", "pulse")).chunk()
    broken = rf.make_cube(iq.copy(data=iq.data.map_blocks(fail, meta=iq.data._meta)), **RADAR)
    with pytest.raises(rf.StoreError, match="no samples"):
        rf.write_cube(broken, stored, overwrite=True)
    xr.testing.assert_equal(rf.open_cube(stored).iq, small_beam_cube().iq)


def test_a_cube_can_replace_its_own_source(stored):
    rf.write_cube(rf.open_cube(stored).isel(range=slice(2)), stored, overwrite=True)
    xr.testing.assert_equal(rf.open_cube(stored).iq, small_beam_cube().iq.isel(range=slice(2)))
