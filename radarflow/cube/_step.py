"""A row in a recipe's table of steps. Each method package exports its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from radarflow._settings import Settings

_ALONG = "along_dims"


def _no_overlap(_data: xr.Dataset, _options: Any) -> Mapping[str, int]:
    return {}


def _always(_data: xr.Dataset, _options: Any) -> bool:
    return True


@dataclass(frozen=True)
class Step:
    """All that a runner knows of a step.

    Attributes
    ----------
    name, options
        Its key in a recipe, and the model of that key's value.
    run
        ``run(data, options, **learned)`` returns the next Dataset, lazily if ``data`` is lazy.
    whole
        The dimensions that a part must hold whole.
    overlap
        ``overlap(data, options)`` gives, by dimension, how many neighbours on each side a part
        needs so that its own cells come out as they do from the whole volume. Where the last ray
        lies next to the first, a part's neighbours in ``azimuth`` go round the circle.
    learn
        ``learn(data, options)`` runs once on the whole volume, and computes only what it samples.
        It returns ``learned``, whose values are stored for resuming. Each is plain JSON, or a small
        ``xr.Variable``, which may be lazy, and of which ``run`` gets the piece in its part.
    follows, is_needed
        A step that finishes another's work has no key of its own, and takes the options of the step
        that it ``follows``. It runs if ``is_needed(data, options)`` says so of the whole volume.
    """

    name: str
    options: type[Settings]
    run: Callable[..., xr.Dataset]
    whole: tuple[str, ...] = ()
    overlap: Callable[[xr.Dataset, Any], Mapping[str, int]] = _no_overlap
    learn: Callable[[xr.Dataset, Any], dict[str, Any]] | None = None
    follows: str | None = None
    is_needed: Callable[[xr.Dataset, Any], bool] = _always

    def apply(self, data: xr.Dataset, options: Settings) -> xr.Dataset:
        """Learn from ``data``, and run on it."""
        if not self.is_needed(data, options):
            return data
        return self.run_on(data, options, self.learn(data, options) if self.learn else {})

    def run_on(
        self,
        data: xr.Dataset,
        options: Settings,
        learned: Mapping[str, Any],
        selection: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Run on a volume, or on the part of it that ``selection`` has cut."""
        keywords = dict(learned)
        for key, value in learned.items():
            if isinstance(value, dict) and _ALONG in value:
                whole = xr.Variable(value[_ALONG], np.array(value["values"], value["dtype"]))
                keywords[key] = whole.isel(selection or {}, missing_dims="ignore")
        return self.run(data, options, **keywords)


def learned_as_json(learned: Mapping[str, Any]) -> dict[str, Any]:
    """With its variables computed, and in the form that ``Step.run_on`` takes them from."""
    variables = {key: v.compute() for key, v in learned.items() if isinstance(v, xr.Variable)}
    return dict(learned) | {
        key: {_ALONG: list(v.dims), "dtype": v.dtype.name, "values": v.values.tolist()}
        for key, v in variables.items()
    }
