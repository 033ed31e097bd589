"""A dry run: list the work, time a sample of one volume, and scale it by the inputs' sizes."""

import math
import operator
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from radarflow._errors import DataError, RadarflowError, SettingsError, StoreError
from radarflow._storage.staging import finished_root
from radarflow._warnings import collected_warnings
from radarflow.cube import Step
from radarflow.pipeline._batches._queue import JobQueue
from radarflow.pipeline._batches._report import Outcome, Outcomes, Report, Status
from radarflow.pipeline._recipe import Recipe
from radarflow.pipeline._runner._planning import Learned, Stage, plan_stages
from radarflow.pipeline._runner._sources import Selection, Source, glance
from radarflow.pipeline._runner._tasks import learn_anew
from radarflow.pipeline._runner._volume import Volume

_SAMPLE_BYTES = 16 << 20  # Of I/Q that is timed. Ours: enough to outweigh the overheads.


def rehearse(jobs: JobQueue, outcomes: Outcomes) -> Report:
    size, rate = 0, None
    for place, job in jobs:
        try:
            with job.opened(operator.call) as (volume, identity):
                if identity is None:
                    continue
                target = job.target(identity, volume.source, job.claim.is_first)
                volume = replace(volume, target=target)
                is_current = volume.is_current(finished_root(target, "product"), identity)
                size += 0 if is_current else identity.size
                if rate is None and not is_current:
                    with suppress(DataError, StoreError), collected_warnings():
                        rate = _core_seconds(volume, identity.is_raw) / identity.size
        except SettingsError:
            raise
        except RadarflowError as error:
            outcomes.by_place[place] = job.failure(error)
            continue
        status: Status = "skipped" if is_current else "pending"
        outcomes.by_place[place] = Outcome(str(volume.source), str(target), status)
    return outcomes.report(size * rate if rate is not None else None if size else 0.0)


def _core_seconds(volume: Volume, is_raw: bool) -> float:
    learned: Learned = {}

    def learn(step: Step, data: xr.Dataset, options: BaseModel) -> dict[str, Any]:
        return learned.setdefault(step.name, learn_anew(step, data, options))

    with glance(Source(volume.source, volume.layout, is_raw, volume.target)) as cube:
        (first, before), *later = plan_stages(cube, volume.recipe, learn)
        thinning = _thinning(cube, first)
        sample = cube.isel(thinning).compute(scheduler="synchronous")
    result, seconds = _timed(first, sample, volume.recipe, learned, thinning)
    seconds *= _bulk(cube).size / _bulk(sample).size
    for stage, lazy in later:
        regions = stage.regions()
        selection, _ = stage.reach(regions[0])
        part = _stretched(result, before.isel(selection))
        result, spent = _timed(stage, part, volume.recipe, learned, selection)
        seconds, before = seconds + spent * len(regions), lazy
    return seconds


def _bulk(data: xr.Dataset) -> xr.Variable:
    """A cube's samples, or one of a product's fields."""
    return max(data.variables.values(), key=lambda variable: variable.size)


def _thinning(cube: xr.Dataset, stage: Stage) -> Selection:
    """Rays from all round the volume, since empty cells cost far less than rain."""
    selection: dict[str, Any] = {}
    for dim in [str(dim) for dim in _bulk(cube).dims if dim not in stage.whole]:
        wanted = math.ceil(_bulk(cube.isel(selection)).nbytes / _SAMPLE_BYTES)
        fewest = max(4, 2 * stage.overlap.get(dim, 0) + 1)
        selection[dim] = slice(None, None, min(wanted, cube.sizes[dim] // fewest or 1))
    return selection


def _stretched(sample: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """The sample's values, repeated to fill the grid of ``like``."""
    picks = {dim: np.arange(size) * sample.sizes[dim] // size for dim, size in like.sizes.items()}
    return sample.isel(picks).assign_coords({dim: like[dim].variable for dim in like.indexes})


def _timed(
    stage: Stage, data: xr.Dataset, recipe: Recipe, learned: Learned, selection: Selection
) -> tuple[xr.Dataset, float]:
    stage.run(data, recipe, learned, selection)  # Compiles the kernels.
    started = time.perf_counter()
    result = stage.run(data, recipe, learned, selection)
    return result, time.perf_counter() - started
