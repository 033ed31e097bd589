import pytest
from builders import small_array_cube
from processes import Killed
from references.series_files import Sweep, rvp

import radarflow as rf
from radarflow.cube import _chunks
from radarflow.pipeline._runner import _volume, _workers


@pytest.fixture
def raw(tmp_path):
    """Write an RVP file, which its product's number of rays tells from any other."""

    def write(name, rays=2, **sweep):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(rvp([Sweep(rays=rays, **sweep)]))
        return path

    return write


@pytest.fixture
def small_chunks(monkeypatch):
    """One ray to a chunk, and so to a part."""
    monkeypatch.setattr(_chunks, "CHUNK_BYTES", 20_000)


@pytest.fixture
def source(tmp_path, small_chunks):
    rf.write_cube(small_array_cube(rays=12), tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


@pytest.fixture
def interrupt(monkeypatch):
    """Run ``process`` until it has finished this many parts."""

    def run(parts, *arguments, **options):
        def stopping(workers, function, *given, over):
            nonlocal parts
            if function.__name__ != "fill_part":
                yield from original(workers, function, *given, over=over)
                return
            yield from original(workers, function, *given, over=over[:parts])
            if (parts := parts - len(over)) < 0:
                raise Killed

        original = _workers.Workers.map
        with monkeypatch.context() as patch:
            patch.setattr(_workers.Workers, "map", stopping)
            with pytest.raises(Killed):
                rf.process(*arguments, **options)

    return run


@pytest.fixture
def computed(monkeypatch):
    """The names of the parts that have been computed from here on."""
    calls, original = [], _volume.fill_part

    def fill_part(job, plan, part):
        calls.append(part.name)
        return original(job, plan, part)

    monkeypatch.setattr(_volume, "fill_part", fill_part)
    return calls
