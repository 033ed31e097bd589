"""What workers do: lay a product out, and fill it in part by part.

A part reads its slice, runs the steps and writes its chunks in one task, so reads cannot outrun the
arithmetic. The first stage takes whole rays. Deconvolution is a second, which takes whole circles.
"""

import itertools
import math
import os
import tempfile
import time
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import zarr

import radarflow as rf
from radarflow.cube._checks import samples_of
from radarflow.cube._location import Location
from radarflow.cube._staging import finished_at
from radarflow.cube._store import open_arrays, open_cube, write_arrays
from radarflow.cube._variables import WHOLE_DIMS
from radarflow.deconvolution._product import sharpen_product
from radarflow.pipeline._recipe import Recipe, gate_steps

PLAN = "plan.json"
RECORDS = "done"
# The names of the arrays that parts fill. The others are written when they are declared.
_PENDING = "pending.json"

# Noise is estimated along rays, and looks and polarizations may be combined.
_RAY_DIMS = ("range", "scan", "polarization", *WHOLE_DIMS)
# Gates in a part of the second stage.
SHARPEN_GATES = 2 << 20

Region = dict[str, tuple[int, int]]


@dataclass(frozen=True)
class Job:
    """One volume. ``source`` is a cube, or a raw file that is first ingested into ``work``."""

    source: Location
    work: Location
    recipe: Recipe
    is_raw: bool = False
    layout: Any = None
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def cube(self) -> Location:
        return self.work / "cube" if self.is_raw else self.source

    def output(self, stage: int) -> Location:
        return self.work / f"stage-{stage}"


def ingest_raw(job: Job) -> None:
    if finished_at(job.cube, "cube") is not None:
        return
    with tempfile.TemporaryDirectory(prefix="radarflow-") as scratch:
        path = job.source.url
        if not job.source.is_local:
            filesystem, remote = job.source.resolve()
            path = os.path.join(scratch, job.source.name)
            filesystem.get_file(remote, path)
        rf.ingest(path, job.cube.url, job.layout, storage_options=job.cube.options)


def lay_out(job: Job, _item: None) -> list[list[Region]]:
    """Declare each stage's arrays from the lazy graph of its steps. Returns each stage's parts."""
    if job.is_raw:
        ingest_raw(job)
    cube = open_cube(job.cube.url, storage_options=job.cube.options)
    stored = samples_of(cube).chunksizes
    rays = {dim: sizes[0] for dim, sizes in stored.items() if dim not in _RAY_DIMS}
    fields = gate_steps(cube, job.recipe)
    stages = [(fields, rays, rays)]
    if job.recipe.deconvolve is not None:
        sharp = sharpen_product(fields, job.recipe.deconvolve)
        lines = _line_blocks(fields["signal_power"].sizes)
        stages = [(fields, rays, lines | rays), (sharp, lines, lines)]
    for stage, (product, _, chunks) in enumerate(stages):
        lazy = {
            name: variable.chunk({dim: chunks.get(dim, -1) for dim in variable.dims})
            for name, variable in product.variables.items()
            if variable.chunks is not None
        }
        write_arrays(
            product.assign(lazy).assign_attrs(job.attributes), job.output(stage), compute=False
        )
        (job.output(stage) / _PENDING).write_json(list(lazy))
    return [_regions(product.sizes, parts) for product, parts, _ in stages]


def _line_blocks(sizes: Mapping[Hashable, int]) -> dict[Hashable, int]:
    blocks, room = {}, max(SHARPEN_GATES // sizes["azimuth"], 1)
    for dim in reversed([dim for dim in sizes if dim != "azimuth"]):
        blocks[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / room))
        room = max(room // blocks[dim], 1)
    return blocks


def _regions(sizes: Mapping[Hashable, int], blocks: Mapping[Hashable, int]) -> list[Region]:
    spans = [
        [(at, min(at + size, sizes[dim])) for at in range(0, sizes[dim], size)]
        for dim, size in blocks.items()
    ]
    return [dict(zip(map(str, blocks), span, strict=True)) for span in itertools.product(*spans)]


def fill_part(job: Job, part: tuple[int, int, Region]) -> dict[str, float]:
    """Compute and store a region, and only then record it. Returns where the time went."""
    stage, index, region = part
    started = time.perf_counter()
    slices = {dim: slice(*span) for dim, span in region.items()}
    source, target = job.output(0) if stage else job.cube, job.output(stage)
    opened = _opened(job.work.url, stage, repr((source.options, target.options)))
    with source.failing("read"):
        if "source" not in opened:
            opened["source"] = open_arrays(source, with_dask=False)
        data = opened["source"].isel(slices).compute()
    loaded = time.perf_counter()
    sharpening = job.recipe.deconvolve if stage else None
    result = sharpen_product(data, sharpening) if sharpening else gate_steps(data, job.recipe)
    computed = time.perf_counter()

    with target.failing("write"):
        if "target" not in opened:
            opened["target"] = _pending_arrays(target)
        for name, array in opened["target"].items():
            dims = array.metadata.dimension_names or ()
            # Each chunk has one writer: of the parts that share it, the first.
            if all(dim in dims or span[0] == 0 for dim, span in region.items()):
                array[tuple(slices.get(dim, slice(None)) for dim in dims)] = (
                    result[name].transpose(*dims).values
                )
        seconds = {
            "read": loaded - started,
            "compute": computed - loaded,
            "write": time.perf_counter() - computed,
        }
        (job.work / RECORDS / record_name(stage, index)).write_json(seconds)
    return seconds


@lru_cache(maxsize=4)
def _opened(_attempt: str, _stage: int, _options: str) -> dict[str, Any]:
    """Where a worker keeps an attempt's stores open from one part to the next."""
    return {}


def _pending_arrays(target: Location) -> dict[str, zarr.Array]:
    group: Any = zarr.open_group(target.zarr_store(), mode="r+")
    stored = {name: group[name] for name in (target / _PENDING).read_json()}
    return {
        name: zarr.Array(zarr.AsyncArray(a.metadata, a.store_path, {"write_empty_chunks": True}))
        for name, a in stored.items()
    }


def record_name(stage: int, index: int) -> str:
    return f"{stage}-{index}.json"
