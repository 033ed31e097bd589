"""Recipes, and the chain of steps that one describes."""

from collections.abc import Iterable

import xarray as xr

from radarflow._settings import Settings, SettingsSource
from radarflow.beamforming import BEAMFORM, CALIBRATE, BeamformOptions, CalibrateOptions
from radarflow.cube import Step
from radarflow.deconvolution import DECONVOLVE, SharpenOptions
from radarflow.doppler import MOMENTS, NEIGHBOURS, MomentOptions
from radarflow.ranging import COMPRESS, FMCW, CompressOptions, FmcwOptions

# In the order in which they run. Each takes its options from a field of Recipe.
STEPS = (FMCW, COMPRESS, CALIBRATE, BEAMFORM, MOMENTS, NEIGHBOURS, DECONVOLVE)


class Recipe(Settings):
    """The steps from a cube to a product."""

    fmcw: FmcwOptions | None = None
    """For the beat samples of an FMCW radar."""
    compress: CompressOptions | None = None
    """For pulses that are not yet compressed."""
    calibrate: CalibrateOptions | None = None
    """For array cubes whose gains are not known well."""
    beamform: BeamformOptions | None = None
    """For array cubes only."""
    moments: MomentOptions = MomentOptions()
    deconvolve: SharpenOptions | None = None
    """An optional last step."""


RecipeSource = Recipe | SettingsSource | None


def load_recipe(recipe: RecipeSource) -> Recipe:
    return Recipe.load({} if recipe is None else recipe)


def apply_recipe(cube: xr.Dataset, recipe: RecipeSource = None) -> xr.Dataset:
    """Run a recipe (a path, a dict or a ``Recipe``) on a cube. A lazy cube gives a lazy product."""
    return apply_steps(cube, load_recipe(recipe), STEPS)


def apply_steps(data: xr.Dataset, recipe: Recipe, steps: Iterable[Step]) -> xr.Dataset:
    """Run those of the steps that the recipe orders."""
    for step in steps:
        if (options := getattr(recipe, step.follows or step.name)) is not None:
            data = step.apply(data, options)
    return data


def ordered_steps(recipe: Recipe) -> list[tuple[Step, Settings]]:
    """The steps that the recipe orders, with their options."""
    found = [(step, getattr(recipe, step.follows or step.name)) for step in STEPS]
    return [(step, options) for step, options in found if options is not None]


def beam_steps(cube: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """The steps before the moments."""
    return apply_steps(cube, recipe, STEPS[: STEPS.index(MOMENTS)])
