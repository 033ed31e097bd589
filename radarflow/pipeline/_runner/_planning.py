"""Cut a recipe into stages, and each stage into parts, from the table of steps alone.

A stage is a run of steps that one task applies to one part. A new stage, with a store between,
begins where a step needs what the parts so far do not hold.
"""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from radarflow._errors import SettingsError
from radarflow._numerics.grids import wrapped
from radarflow.cube import SWEEP, WHOLE_DIMS, Step, is_needed, ray_dim, run_step
from radarflow.pipeline._recipe import Recipe, ordered_steps, steps_for
from radarflow.pipeline._runner._sources import Selection

# Both are ours, and keep a task well within a worker of 2 GB.
PART_CELLS = 2 << 20  # Cells in a part of a later stage. The first takes the input's own chunks.
MAX_PART_BYTES = 256 << 20  # Bytes to which a part grows, sooner than store I/Q between stages.

Region = dict[str, tuple[int, int]]
# What each step learned from the whole volume, by its name.
Learned = dict[str, dict[str, Any]]


class RecipeError(SettingsError):
    """The recipe does not suit the input."""


@dataclass(frozen=True)
class Stage:
    """``blocks`` and ``overlap`` are by dimension; ``sizes`` has those that are cut."""

    steps: list[str]
    whole: list[str]
    sizes: dict[str, int]
    blocks: dict[str, int]
    overlap: dict[str, int]
    is_circle: bool

    def regions(self) -> list[Region]:
        spans = [
            [(at, min(at + size, self.sizes[dim])) for at in range(0, self.sizes[dim], size)]
            for dim, size in self.blocks.items()
        ]
        return [dict(zip(self.blocks, span, strict=True)) for span in itertools.product(*spans)]

    def reach(self, region: Region) -> tuple[Selection, dict[str, slice]]:
        """What a part reads, and where in that its own cells lie."""
        read: dict[str, slice | np.ndarray] = {}
        own = {}
        for dim, (start, stop) in region.items():
            size, margin = self.sizes[dim], self.overlap.get(dim, 0)
            first, last = start - margin, stop + margin
            if dim == "azimuth" and self.is_circle and (first < 0 or last > size):
                read[dim] = np.arange(first, last) % size
            else:
                read[dim] = slice(first := max(first, 0), min(last, size))
            own[dim] = slice(start - first, stop - first)
        return read, own

    def run(
        self, data: xr.Dataset, recipe: Recipe, learned: Learned, selection: Selection
    ) -> xr.Dataset:
        """On the ``selection`` of the volume that ``data`` is."""
        for step, options in ordered_steps(recipe):
            if step.name in self.steps:
                data = run_step(step, data, options, learned.get(step.name, {}), selection)
        return data


def plan_stages(
    cube: xr.Dataset,
    recipe: Recipe,
    learn: Callable[[Step, xr.Dataset, BaseModel], dict[str, Any]],
) -> list[tuple[Stage, xr.Dataset]]:
    """Each stage, with its lazy result. ``learn`` answers for the steps that learn."""
    planned = []
    draft, data = _Draft(cube, is_first=True), cube
    try:
        steps = steps_for(cube, recipe)
    except SettingsError as error:
        raise RecipeError(str(error)) from None
    for step, options in steps:
        if not is_needed(step, data, options):
            continue
        try:
            result = run_step(step, data, options, learn(step, data, options) if step.learn else {})
        except SettingsError as error:
            raise RecipeError(str(error)) from None
        if not isinstance(result, xr.Dataset):
            raise RecipeError(f"the step {step.name} returns no Dataset; have it return one")
        whole = {*step.whole, *_changed_dims(data, result)}
        if SWEEP in whole:
            whole |= {"range", ray_dim(data) or "range"}
        overlap = +Counter(step.overlap(data, options) if step.overlap else {})
        if draft.ends_before(data, whole, overlap):
            planned.append((draft.stage(), data))
            draft = _Draft(data, is_first=False)
        draft.steps.append(step.name)
        draft.whole |= whole
        # Each step needs its neighbours' results of the one before, so the margins add up.
        draft.overlap += overlap
        data = result
    return [*planned, (draft.stage(), data)]


@dataclass
class _Draft:
    data: xr.Dataset
    is_first: bool
    steps: list[str] = field(default_factory=list)
    whole: set[str] = field(default_factory=lambda: set(WHOLE_DIMS))
    overlap: Counter[str] = field(default_factory=Counter)

    def stage(self, whole: Iterable[str] = (), overlap: Mapping[str, int] | None = None) -> Stage:
        """The stage so far, or as it would be with further needs."""
        whole, margins = self.whole | set(whole), self.overlap + Counter(overlap)
        largest = max(self.data.variables.values(), key=lambda variable: variable.size)
        sizes = {str(dim): size for dim, size in largest.sizes.items()}
        if self.is_first:
            blocks = {str(dim): max(chunks) for dim, chunks in largest.chunksizes.items()}
        else:
            blocks = _even_blocks(sizes, whole)
        blocks = {
            dim: block
            for dim, block in blocks.items()
            if dim not in whole and block + 2 * margins[dim] < sizes[dim]
        }
        return Stage(
            list(self.steps),
            sorted(whole),
            {dim: sizes[dim] for dim in blocks},
            blocks,
            dict(margins),
            margins["azimuth"] > 0 and _is_circle(self.data),
        )

    def ends_before(self, data: xr.Dataset, whole: set[str], overlap: Mapping[str, int]) -> bool:
        """Whether to store ``data``, sooner than let the parts grow to meet a step's needs."""
        if not self.steps or not self.stage().blocks.keys() & {*whole, *overlap}:
            return False
        grown = self.stage(whole, overlap)
        share = math.prod(
            (block + 2 * grown.overlap.get(dim, 0)) / grown.sizes[dim]
            for dim, block in grown.blocks.items()
        )
        has_shrunk = 2 * data.nbytes < self.data.nbytes
        return has_shrunk or share * max(data.nbytes, self.data.nbytes) > MAX_PART_BYTES


def _even_blocks(sizes: Mapping[str, int], whole: set[str]) -> dict[str, int]:
    blocks = {}
    # Work on a sweep is slow beside its reading, so more workers should share a volume's.
    cells = PART_CELLS // 4 if SWEEP in whole else PART_CELLS
    room = max(cells // math.prod(sizes[dim] for dim in whole & sizes.keys()), 1)
    for dim in reversed([dim for dim in sizes if dim not in whole]):
        blocks[dim] = math.ceil(sizes[dim] / math.ceil(sizes[dim] / room))
        room = max(room // blocks[dim], 1)
    return dict(reversed(blocks.items()))


def _changed_dims(before: xr.Dataset, after: xr.Dataset) -> list[str]:
    """Along these a cell of the result is not the same cell of the input, so none can be cut."""
    return [
        str(dim)
        for dim, size in before.sizes.items()
        if after.sizes.get(dim) != size
        or (
            dim in before.variables
            and dim in after.variables
            and not before.variables[dim].equals(after.variables[dim])
        )
    ]


def _is_circle(data: xr.Dataset) -> bool:
    """Whether the last ray lies next to the first."""
    if "azimuth" not in data.indexes or data.sizes["azimuth"] < 3:
        return False
    angles = data["azimuth"].values
    steps = np.abs(wrapped(np.diff(angles, append=angles[0])))
    return bool(steps[-1] <= 1.5 * np.median(steps))
