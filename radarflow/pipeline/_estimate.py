"""A dry run's estimate: time a sample of one volume, and scale it by the inputs' sizes."""

import tempfile
import time
from contextlib import suppress

from radarflow._errors import DataError, StoreError
from radarflow.cube._checks import samples_of
from radarflow.cube._location import Location
from radarflow.cube._store import open_cube
from radarflow.cube._variables import WHOLE_DIMS
from radarflow.pipeline._fingerprint import files_in
from radarflow.pipeline._recipe import gate_steps
from radarflow.pipeline._stages import Job, ingest_raw
from radarflow.pipeline._volume import Volume

_SAMPLE_BYTES = 16 << 20


def estimate_core_seconds(volumes: list[Volume], sizes: list[int]) -> float | None:
    for volume, size in zip(volumes, sizes, strict=True):
        with suppress(DataError, StoreError):
            return _core_seconds(volume) * sum(sizes) / size
    return None if volumes else 0.0


def stored_bytes(source: Location) -> int:
    with source.failing("read"):
        return sum(details["size"] for details in files_in(source).values())


def _core_seconds(volume: Volume) -> float:
    with tempfile.TemporaryDirectory(prefix="radarflow-") as scratch:
        job = Job(
            volume.source,
            Location.of(scratch),
            volume.recipe,
            volume.source.is_file(),
            volume.layout,
        )
        if job.is_raw:
            ingest_raw(job)
        sample = cube = open_cube(job.cube.url, storage_options=job.cube.options)
        whole = (*WHOLE_DIMS, "polarization", *(["range"] if volume.recipe.compress else []))
        # Rays from all round the volume, since empty cells cost far less than rain.
        for dim in [dim for dim in samples_of(cube).dims if dim not in whole]:
            sample = sample.thin(
                {
                    dim: min(
                        -(-samples_of(sample).nbytes // _SAMPLE_BYTES), cube.sizes[dim] // 4 or 1
                    )
                }
            )
        sample = sample.compute(scheduler="synchronous")
    gate_steps(sample, volume.recipe)  # Compiles the kernels.
    started = time.perf_counter()
    gate_steps(sample, volume.recipe)
    return (time.perf_counter() - started) * samples_of(cube).size / samples_of(sample).size
