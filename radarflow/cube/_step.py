"""A row in a recipe's table of steps. Each method package exports its own."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from radarflow._settings import options_of

# In ``whole``: range, and whichever dimension the rays of a sweep lie along.
SWEEP = "sweep"
_ALONG = "along_dims"


@dataclass(frozen=True)
class Step:
    """A step of a recipe. A package offers one under the entry point group ``radarflow.steps``.

    Parameters
    ----------
    name
        Its key in a recipe.
    options
        A pydantic model of the options that a recipe gives under that key.
    run
        The function ``run(data, options, **learned)``, which returns the next Dataset. It is called
        once on the lazy volume, to learn which variables it adds, and then on each part in memory.
    whole
        The dimensions that must not be split between parts. A package's step always gets whole
        sweeps.
    overlap
        A function ``overlap(data, options)`` that gives, for each dimension, the number of
        neighbours that a part needs on each side to get the same result as the whole volume. In a
        full circle, the neighbours in ``azimuth`` wrap round from the last ray to the first.
    learn
        A function ``learn(data, options)`` that runs once on the whole lazy volume. It returns the
        dict ``learned``, which is stored so that a run can resume. Each value is plain JSON or a
        small ``xr.Variable``. A variable may be lazy, and ``run`` gets the piece of it that belongs
        to its part.
    version
        The version of the step. Change it when the results change, so that ``--update`` makes the
        products again. The default is the version of the package that offers the step.

    Examples
    --------
    >>> import pydantic, radarflow as rf, xarray as xr
    >>> class Bias(pydantic.BaseModel):
    ...     decibels: float = 0.0
    >>> def unbiased(data, options):
    ...     return data.assign(DBZH_unbiased=data.DBZH - options.decibels)
    >>> step = rf.Step("unbias", Bias, unbiased, version="1")
    >>> float(step.apply(xr.Dataset({"DBZH": 30.0}), {"decibels": 1.5}).DBZH_unbiased)
    28.5
    """

    name: str
    options: type[BaseModel]
    run: Callable[..., xr.Dataset]
    _: KW_ONLY
    whole: tuple[str, ...] = ()
    overlap: Callable[[xr.Dataset, Any], Mapping[str, int]] | None = None
    learn: Callable[[xr.Dataset, Any], dict[str, Any]] | None = None
    version: str | None = None

    def apply(
        self, data: xr.Dataset, options: BaseModel | Mapping[str, Any] | None = None
    ) -> xr.Dataset:
        """Learn from ``data``, and run on it. ``options`` is the model, or a dict of its keys."""
        options = options_of(self.options, options or {})
        if not is_needed(self, data, options):
            return data
        return run_step(self, data, options, self.learn(data, options) if self.learn else {})


@dataclass(frozen=True, kw_only=True)
class FinishingStep(Step):
    """It has no key of its own, and takes the options of the step that it ``follows``.

    It runs if ``is_needed(data, options)`` says so of the whole volume.
    """

    follows: str
    is_needed: Callable[[xr.Dataset, Any], bool]


def key_of(step: Step) -> str:
    """Where a recipe has the step's options."""
    return step.follows if isinstance(step, FinishingStep) else step.name


def is_needed(step: Step, data: xr.Dataset, options: BaseModel) -> bool:
    return not isinstance(step, FinishingStep) or step.is_needed(data, options)


def run_step(
    step: Step,
    data: xr.Dataset,
    options: BaseModel,
    learned: Mapping[str, Any],
    selection: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Run on a volume, or on the part of it that ``selection`` has cut."""
    keywords = dict(learned)
    for key, value in learned.items():
        if isinstance(value, dict) and _ALONG in value:
            whole = xr.Variable(value[_ALONG], np.array(value["values"], value["dtype"]))
            keywords[key] = whole.isel(selection or {}, missing_dims="ignore")
    return step.run(data, options, **keywords)


def learned_as_json(learned: Mapping[str, Any]) -> dict[str, Any]:
    """With its variables computed, and in the form that ``run_step`` takes them from."""
    variables = {key: v.compute() for key, v in learned.items() if isinstance(v, xr.Variable)}
    return dict(learned) | {
        key: {_ALONG: list(v.dims), "dtype": v.dtype.name, "values": v.values.tolist()}
        for key, v in variables.items()
    }
