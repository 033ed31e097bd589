"""Recipes, and the chain of steps that one describes."""

import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import xarray as xr
from pydantic import BaseModel, PrivateAttr, model_serializer, model_validator

from radarflow._errors import DataError, SettingsError
from radarflow._settings import Settings, SettingsSource, key_error, name_choices, options_of
from radarflow._storage.format import KIND
from radarflow.beamforming import BEAMFORM, CALIBRATE, BeamformOptions, CalibrateOptions
from radarflow.cube import METADATA, SAMPLES, SITE, Step, key_of
from radarflow.deconvolution import DECONVOLVE, SharpenOptions
from radarflow.doppler import MOMENTS, NEIGHBOURS, SPECTRA, MomentOptions, SpectraOptions
from radarflow.pipeline._offered_steps import installed_step, load_step, offers
from radarflow.pipeline._provenance import RECIPE, STEP_VERSIONS
from radarflow.ranging import COMPRESS, FMCW, CompressOptions, FmcwOptions
from radarflow.retrieval import (
    ATTENUATION,
    DEALIAS,
    KDP,
    AttenuationOptions,
    DealiasOptions,
    KdpOptions,
    check_installed,
)

# In the order in which they run. Each takes its options from a field of Recipe. Packages' steps
# come last, in the order of the recipe.
_OF_CUBES = (FMCW, COMPRESS, CALIBRATE, BEAMFORM, MOMENTS, NEIGHBOURS, SPECTRA)
STEPS = (*_OF_CUBES, DECONVOLVE, DEALIAS, KDP, ATTENUATION)


class _Offered(NamedTuple):
    name: str
    version: str
    options: BaseModel


def _advice_on(key: object, steps: list[str]) -> str:
    """For a key of a recipe that is none of the ``steps``."""
    if key in MomentOptions.model_fields:
        return "is an option of moments; indent it under 'moments:'"
    if key in (*SITE, *METADATA):
        return "describes the radar; move it from the recipe to a layout"
    return f"unknown key; {name_choices(key, steps)}, or an installed package's step"


class Recipe(Settings):
    """The steps from a cube to a product. Any further key names a step of an installed package."""

    fmcw: FmcwOptions | None = None
    """Turns the beat signal of an FMCW radar into range gates."""
    compress: CompressOptions | None = None
    """Compresses pulses in range."""
    calibrate: CalibrateOptions | None = None
    """Estimates the gains of an array's elements from the echoes."""
    beamform: BeamformOptions | None = None
    """Forms beams from an array's elements."""
    moments: MomentOptions = MomentOptions()
    """Estimates the fields. This step runs even if the recipe does not name it."""
    spectra: SpectraOptions | None = None
    """Stores Doppler spectra in place of the moments."""
    deconvolve: SharpenOptions | None = None
    """Sharpens the power in azimuth."""
    dealias: DealiasOptions | None = None
    """Dealiases the velocity."""
    kdp: KdpOptions | None = None
    """Estimates the specific differential phase."""
    attenuation: AttenuationOptions | None = None
    """Corrects the reflectivity and ZDR for the attenuation by rain. It needs kdp."""

    _offered: tuple[_Offered, ...] = PrivateAttr(())

    @model_validator(mode="wrap")
    @classmethod
    def _take_offered(cls, content: Any, validate: Any) -> Self:
        keys = content if isinstance(content, Mapping) else ()
        if not (unknown := [key for key in keys if key not in cls.model_fields]):
            return validate(content)
        points, offered = offers(), []
        for key in unknown:
            if key not in points:
                raise key_error(str(key), _advice_on(key, [*cls.model_fields, *points]))
            try:
                if content[key] is not None:
                    step = load_step(points[key])
                    options = options_of(step.options, content[key])
                    offered.append(_Offered(key, str(step.version), options))
            except SettingsError as error:
                raise key_error(key, str(error)) from None
        recipe = validate({key: value for key, value in content.items() if key not in unknown})
        recipe._offered = tuple(offered)
        return recipe

    @model_validator(mode="after")
    def _check_spectra(self) -> Self:
        stated = self.model_dump(exclude_defaults=True)
        later = [step.name for step in STEPS[STEPS.index(MOMENTS) :] if step.name in stated]
        if self.spectra is not None and len(later) > 1:
            other = next(name for name in later if name != "spectra")
            raise key_error("spectra", f"takes the place of the moments; remove it, or {other}")
        return self

    @model_serializer(mode="wrap")
    def _with_offered(self, serialize: Any, info: Any) -> Any:
        how = {"mode": info.mode, "exclude_defaults": info.exclude_defaults, "by_alias": True}
        return serialize(self) | {own.name: own.options.model_dump(**how) for own in self._offered}


RecipeSource = Recipe | SettingsSource | None


def load_recipe(recipe: RecipeSource) -> Recipe:
    """For running: a step whose library is not installed is refused."""
    recipe = Recipe.load({} if recipe is None else recipe)
    for step, _ in ordered_steps(recipe):
        check_installed(step.name)
    return recipe


def step_versions(recipe: Recipe) -> dict[str, str]:
    """Of packages' steps, in their order."""
    return {own.name: own.version for own in recipe._offered}


def apply_recipe(cube: xr.Dataset, recipe: RecipeSource = None) -> xr.Dataset:
    """Run a recipe on a cube, without storing the product.

    A lazy cube gives a lazy product. If the input is a product, only the steps that follow the
    moments run.

    Parameters
    ----------
    cube
        A cube, or a product for the steps that follow the moments.
    recipe
        The steps to run, as a YAML file, a dict or a ``Recipe``.
    """
    return _applied(cube, steps_for(cube, load_recipe(recipe)))


def _applied(data: xr.Dataset, steps: Iterable[tuple[Step, BaseModel]]) -> xr.Dataset:
    for step, options in steps:
        data = step.apply(data, options)
    return data


def ordered_steps(recipe: Recipe) -> list[tuple[Step, BaseModel]]:
    """The steps that the recipe orders, with their options."""
    steps = [step for step in STEPS if recipe.spectra is None or key_of(step) != MOMENTS.name]
    found = [(step, getattr(recipe, key_of(step))) for step in steps]
    found += [(installed_step(own.name, own.version), own.options) for own in recipe._offered]
    return [(step, options) for step, options in found if options is not None]


def is_product(data: xr.Dataset) -> bool:
    is_marked = isinstance(data, xr.Dataset) and data.attrs.get(KIND) == "product"
    return is_marked and not SAMPLES.keys() & data.variables.keys()


def steps_for(data: xr.Dataset, recipe: Recipe) -> list[tuple[Step, BaseModel]]:
    """Those of the recipe's steps that ``data`` has yet to go through."""
    if not is_product(data):
        return ordered_steps(recipe)
    stated, made = recipe.model_dump(exclude_defaults=True), _recorded(data, RECIPE)
    left = []
    for step, options in ordered_steps(recipe):
        key = key_of(step)
        # These cannot be done twice.
        is_past = step in _OF_CUBES or (step is DECONVOLVE and key in made)
        if not is_past:
            left.append((step, options))
        elif key in stated and (key not in made or step.options(**made[key]) != options):
            raise SettingsError(
                f"the input is a product that was not made with this recipe's {key}; leave {key} "
                "out, or give the raw data"
            )
    if not left:
        raise DataError(
            "the input is a product, not a cube; give a cube, or a recipe with a step that follows "
            "the moments, such as 'dealias: {}'"
        )
    return left


def record_of(data: xr.Dataset, recipe: Recipe) -> dict[str, str]:
    """The attributes that say which steps made the product of ``data``, from the samples on."""
    text, versions = recipe.model_dump_json(exclude_none=True), step_versions(recipe)
    if is_product(data):
        run = {step.name for step, _ in steps_for(data, recipe)}
        keys = _recorded(data, RECIPE) | {k: v for k, v in json.loads(text).items() if k in run}
        text = json.dumps(keys, separators=(",", ":"))
        versions = _recorded(data, STEP_VERSIONS) | versions
    return {RECIPE: text} | ({STEP_VERSIONS: json.dumps(versions)} if versions else {})


def _recorded(product: xr.Dataset, name: str) -> dict[str, Any]:
    return json.loads(product.attrs.get(name, "{}"))


def beam_steps(cube: xr.Dataset, recipe: Recipe) -> xr.Dataset:
    """The steps before the moments."""
    before = STEPS[: STEPS.index(MOMENTS)]
    return _applied(cube, [pair for pair in ordered_steps(recipe) if pair[0] in before])
