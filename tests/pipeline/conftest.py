import pytest
from builders import small_array_cube

import radarflow as rf
from radarflow.cube import _chunks


@pytest.fixture
def small_chunks(monkeypatch):
    """One ray to a chunk, and so to a part."""
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 20_000)


@pytest.fixture
def source(tmp_path, small_chunks):
    rf.write_cube(small_array_cube(rays=12), tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"
