"""What workers do: lay a product out, and fill it in part by part.

A part reads its slice, runs the steps and writes its chunks in one task, so reads cannot outrun the
arithmetic. The last stage writes straight into the product's folder.
"""

import json
import time
import uuid
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import xarray as xr
from pydantic import BaseModel

from radarflow._errors import RadarflowError
from radarflow._storage.arrays import (
    CHECKSUM_BYTES,
    Block,
    Document,
    Written,
    arrays_of,
    declared,
    is_sound,
    write_blocks,
)
from radarflow._storage.format import WARNINGS
from radarflow._storage.location import Location
from radarflow._storage.records import Records, read_sealed, write_sealed
from radarflow._storage.staging import Attempt
from radarflow._storage.stores import open_arrays, write_loaded
from radarflow._warnings import collected_warnings
from radarflow.cube import Step, learned_as_json
from radarflow.pipeline._recipe import Recipe, record_of
from radarflow.pipeline._runner._planning import Learned, Region, Stage, plan_stages
from radarflow.pipeline._runner._sources import (
    Source,
    glance,
    is_intact,
    open_lazy,
    read_part,
    survey,
)
from radarflow.pipeline._runner._workers import computing_here

_PLAN = "plan.json"


@dataclass(frozen=True)
class PartContext:
    """One attempt at one volume. ``attributes`` go into the product."""

    source: Source
    attempt: Attempt
    recipe: Recipe
    attributes: Mapping[str, Any]


@dataclass(frozen=True)
class Output:
    """Where a stage's result goes, and the arrays of it that parts fill."""

    stage: Stage
    store: Location
    root: Document
    pending: list[str]


@dataclass(frozen=True)
class WorkPlan:
    """``token`` ties records to the plan that they were made by."""

    token: str
    notes: Any
    learned: Learned
    warnings: list[str]
    outputs: list[Output]
    # The product's chunks that no part writes.
    written: Written

    def parts(self) -> list[list["Part"]]:
        return [
            [Part(number, index, region) for index, region in enumerate(output.stage.regions())]
            for number, output in enumerate(self.outputs)
        ]


@dataclass(frozen=True)
class Part:
    stage: int
    index: int
    region: Region

    @property
    def name(self) -> str:
        return f"{self.stage}-{self.index}"


@dataclass(frozen=True)
class Record:
    """A finished part: its chunks, its warnings, and where its time went."""

    part: str
    token: str
    written: Written
    warnings: list[str]
    seconds: dict[str, float]


def lay_out(context: PartContext) -> WorkPlan:
    """Declare each stage's arrays from its lazy graph, and write those that are known already.

    On resuming this writes them again, which repairs any that are damaged. What was surveyed and
    learned is kept, so that every part works from the same.
    """
    kept = read_sealed(context.attempt.work / _PLAN)
    with collected_warnings() as warned, computing_here():
        is_anew = kept is None or not is_intact(context.source, kept["notes"])
        if is_anew:
            kept = {"token": uuid.uuid4().hex, "learned": {}, "warnings": []}

        def learn(step: Step, data: xr.Dataset, options: BaseModel) -> dict[str, Any]:
            if step.name not in kept["learned"]:
                kept["learned"][step.name] = learn_anew(step, data, options)
            return kept["learned"][step.name]

        if is_anew:
            # A recipe that does not suit the file fails before the file is converted.
            notes = survey(
                context.source, check=lambda cube: plan_stages(cube, context.recipe, learn)
            )
            kept["notes"] = _as_stored(notes)
        cube = open_lazy(context.source, kept["notes"])
        planned = plan_stages(cube, context.recipe, learn)
    outputs, written = [], {}
    attributes = {**context.attributes, **record_of(cube, context.recipe)}
    for number, (stage, result) in enumerate(planned):
        is_last = number == len(planned) - 1
        # A chunk has one writer, and is no wider than the next stage reads.
        blocks = stage.blocks if is_last else planned[number + 1][0].blocks | stage.blocks
        pending = [str(name) for name, v in result.variables.items() if v.chunks is not None]
        root = declared(
            result.assign_attrs(attributes) if is_last else result,
            dict.fromkeys(pending, blocks),
            context.attempt.taken if is_last else (),
        )
        store = context.attempt.store if is_last else context.attempt.work / f"stage-{number}"
        if is_last:
            context.attempt.declare(root)
        written = write_loaded(result, root, store)
        outputs.append(Output(stage, store, root, pending))
    stages = _as_stored([asdict(stage) for stage, _ in planned])
    if kept.setdefault("stages", stages) != stages:
        kept |= {"token": uuid.uuid4().hex, "stages": stages}
    warned = [*cube.attrs.get(WARNINGS, []), *kept["warnings"], *warned]
    kept["warnings"] = list(dict.fromkeys(warned))
    write_sealed(context.attempt.work / _PLAN, kept)
    return WorkPlan(
        kept["token"], kept["notes"], kept["learned"], kept["warnings"], outputs, written
    )


def try_recipe(source: Source, recipe: Recipe) -> None:
    """Raise if the recipe does not suit the input. Nothing is stored."""
    with collected_warnings(), computing_here(), glance(source) as cube:
        plan_stages(cube, recipe, learn_anew)


def learn_anew(step: Step, data: xr.Dataset, options: BaseModel) -> dict[str, Any]:
    return _as_stored(learned_as_json(step.learn(data, options))) if step.learn else {}


def fill_part(context: PartContext, plan: WorkPlan, part: Part) -> Record:
    """Compute and store a region, and only then record it."""
    output = plan.outputs[part.stage]
    selection, own = output.stage.reach(part.region)
    started = time.perf_counter()
    with collected_warnings() as warned:
        if part.stage == 0:
            data = read_part(context.source, plan.notes, selection)
        else:
            before = plan.outputs[part.stage - 1]
            data = open_arrays(before.store, before.root, with_dask=False).isel(selection).compute()
        loaded = time.perf_counter()
        result = output.stage.run(data, context.recipe, plan.learned, selection)
    computed = time.perf_counter()

    arrays, blocks = arrays_of(output.root), list[Block]()
    origin = {dim: start for dim, (start, _) in part.region.items()}
    for array in (arrays[name] for name in output.pending):
        # Of the parts that share a chunk, the first writes it.
        if all(dim in array.dims or start == 0 for dim, start in origin.items()):
            variable = result.variables[array.name].isel(own, missing_dims="ignore")
            values = variable.transpose(*array.dims).values
            spans = zip(array.dims, array.document["shape"], strict=True)
            shape = tuple(len(range(*part.region.get(dim, (size,)))) for dim, size in spans)
            if values.shape != shape:
                raise RadarflowError(
                    f"a part of {array.name} has shape {values.shape}, not {shape}; one of the "
                    f"steps {output.stage.steps} must declare a further dimension whole"
                )
            blocks += array.blocks(values, origin)
    context.attempt.check_current()
    written = write_blocks(output.store, blocks)
    seconds = {
        "read": loaded - started,
        "compute": computed - loaded,
        "write": time.perf_counter() - computed,
    }
    record = Record(part.name, plan.token, written, warned, seconds)
    Records(context.attempt.work).write(part.name, asdict(record))
    return record


def check_part(context: PartContext, plan: WorkPlan, part: Part) -> Record | None:
    """The part's record, if it has one and every chunk of it reads back as it was written."""
    stored = Records(context.attempt.work).read(part.name)
    if stored is None or stored["token"] != plan.token:
        return None
    record = Record(**stored)
    return None if damaged(plan.outputs[part.stage].store, record.written) else record


def damaged(store: Location, written: Written) -> set[str]:
    """The chunks that do not read back as they were written."""

    def differs(key: str) -> bool:
        chunk = (store / key).read()
        return not (chunk and is_sound(chunk) and chunk[-CHECKSUM_BYTES:].hex() == written[key][1])

    return {key for key, bad in zip(written, store.each(differs, written), strict=True) if bad}


def has_plan(work: Location) -> bool:
    return read_sealed(work / _PLAN) is not None


def parts_done(work: Location) -> tuple[int, int]:
    """How many parts of an attempt are recorded, and how many it has."""
    stages = (read_sealed(work / _PLAN) or {}).get("stages", [])
    return len(Records(work).names()), sum(len(Stage(**stage).regions()) for stage in stages)


def _as_stored(content: Any) -> Any:
    """A first run must see what a resumed one will: lists for tuples, text for keys."""
    return json.loads(json.dumps(content))
