"""A dry run's estimate: time a sample of one volume, and scale it by the inputs' sizes."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, StoreError
from radarflow._settings import Settings
from radarflow._warnings import collected_warnings
from radarflow.cube import Step, samples_of
from radarflow.pipeline._recipe import Recipe
from radarflow.pipeline._runner._fingerprint import Identity
from radarflow.pipeline._runner._planning import Learned, Stage, plan_stages
from radarflow.pipeline._runner._sources import Source, glance
from radarflow.pipeline._runner._tasks import learn_anew
from radarflow.pipeline._runner._volume import Volume

_SAMPLE_BYTES = 16 << 20  # Of I/Q that is timed. Ours: enough to outweigh the overheads.


def estimate_core_seconds(volumes: list[Volume], identities: list[Identity]) -> float | None:
    total = sum(identity.size for identity in identities)
    for volume, identity in zip(volumes, identities, strict=True):
        with suppress(DataError, StoreError), collected_warnings():
            return _core_seconds(volume, identity.is_raw) * total / identity.size
    return None if volumes else 0.0


def _core_seconds(volume: Volume, is_raw: bool) -> float:
    learned: Learned = {}

    def learn(step: Step, data: xr.Dataset, options: Settings) -> dict[str, Any]:
        return learned.setdefault(step.name, learn_anew(step, data, options))

    with glance(Source(volume.source, volume.layout, is_raw, volume.target)) as cube:
        (first, before), *later = plan_stages(cube, volume.recipe, learn)
        sample = _thinned(cube, first).compute(scheduler="synchronous")
    result, seconds = _timed(first, sample, volume.recipe, learned)
    seconds *= samples_of(cube).size / samples_of(sample).size
    for stage, lazy in later:
        regions = stage.regions()
        selection, _ = stage.reach(regions[0])
        part = _stretched(result, before.isel(selection))
        result, spent = _timed(stage, part, volume.recipe, learned)
        seconds, before = seconds + spent * len(regions), lazy
    return seconds


def _thinned(cube: xr.Dataset, stage: Stage) -> xr.Dataset:
    """Rays from all round the volume, since empty cells cost far less than rain."""
    for dim in [dim for dim in samples_of(cube).dims if dim not in stage.whole]:
        wanted = math.ceil(samples_of(cube).nbytes / _SAMPLE_BYTES)
        fewest = max(4, 2 * stage.overlap.get(str(dim), 0) + 1)
        cube = cube.thin({dim: min(wanted, cube.sizes[dim] // fewest or 1)})
    return cube


def _stretched(sample: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """The sample's values, repeated to fill the grid of ``like``."""
    picks = {dim: np.arange(size) * sample.sizes[dim] // size for dim, size in like.sizes.items()}
    return sample.isel(picks).assign_coords({dim: like[dim].variable for dim in like.indexes})


def _timed(
    stage: Stage, data: xr.Dataset, recipe: Recipe, learned: Learned
) -> tuple[xr.Dataset, float]:
    stage.run(data, recipe, learned)  # Compiles the kernels.
    started = time.perf_counter()
    result = stage.run(data, recipe, learned)
    return result, time.perf_counter() - started
