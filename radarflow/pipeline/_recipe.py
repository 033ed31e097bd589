"""Recipes, and the chain of steps that one describes."""

import xarray as xr

from radarflow._errors import SettingsError
from radarflow._settings import Settings, SettingsSource
from radarflow.beamforming import beamform
from radarflow.beamforming._options import BeamformOptions
from radarflow.deconvolution._options import SharpenOptions
from radarflow.deconvolution._product import sharpen_product
from radarflow.doppler import estimate_moments
from radarflow.doppler._options import MomentOptions
from radarflow.ranging import compress_pulses, fmcw_range
from radarflow.ranging._options import CompressOptions, FmcwOptions


class Recipe(Settings):
    """The steps from a cube to a product."""

    fmcw: FmcwOptions | None = None
    """For the beat samples of an FMCW radar."""
    compress: CompressOptions | None = None
    """For pulses that are not yet compressed."""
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
    recipe = load_recipe(recipe)
    fields = gate_steps(cube, recipe)
    return sharpen_product(fields, recipe.deconvolve) if recipe.deconvolve else fields


def gate_steps(cube: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """The steps that need no neighbouring ray."""
    beams = beam_steps(cube, recipe)
    return estimate_moments(beams, **recipe.moments.model_dump(exclude_defaults=True))


def beam_steps(cube: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """The steps before the moments."""
    if "element" in cube.dims and recipe.beamform is None:
        raise SettingsError(
            "the input is an array cube, so the recipe needs a step such as "
            "'beamform: {method: nl1, elevations: {start: -15, stop: 30, count: 110}}'"
        )
    if recipe.fmcw is not None:
        cube = fmcw_range(cube, **recipe.fmcw.model_dump())
    if recipe.compress is not None:
        cube = compress_pulses(cube, **recipe.compress.model_dump())
    if recipe.beamform is not None:
        if "element" not in cube.dims:
            raise SettingsError("the input is a beam cube; remove 'beamform' from the recipe")
        cube = beamform(cube, **recipe.beamform.model_dump(exclude_defaults=True))
    return cube
