"""From a cube to the fields that each ray gives alone, with their labels and metadata."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import median_of_known
from radarflow._storage.format import format_attributes
from radarflow.cube import (
    QualityFlag,
    checked_cube,
    is_spectra,
    labelled,
    map_cells,
    product_order,
    variable_or,
)
from radarflow.doppler._blocks import map_blocks
from radarflow.doppler._chain import block_fields
from radarflow.doppler._fields import spec_of
from radarflow.doppler._from_spectra import spectra_fields
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import CHANNEL, mean_of_scans, paired_channels
from radarflow.doppler._prepare.patterns import CubePatterns, cube_patterns
from radarflow.doppler._product_layout import layout_of, ray_metadata, with_ranges
from radarflow.doppler._series import Fields, Series, Setup, has_flag
from radarflow.doppler._sweep.sequence import UNCENSORED

_NOISES = ("noise_power", "noise_power_v")
_MERGED_BY = ("signal_power", "quality_flag")
_JITTERS = ("phase_noise", "amplitude_jitter")
_RAY_DIMS = ("azimuth", "elevation", "time", "ray")
_SURVEY_RAYS = 16  # of a sweep, that are searched for its noise; ours: one in each 23 degrees


def checked(cube: xr.Dataset) -> tuple[xr.Dataset, CubePatterns | None]:
    """Spectra have no patterns."""
    cube = checked_cube(cube, allow_spectra=True)
    if is_spectra(cube):
        return cube, None
    if "element" in cube["iq"].dims:
        raise DataError("iq has an 'element' dimension; beamform the array cube first")
    if "sample" in cube["iq"].dims:
        raise DataError("iq has a 'sample' dimension; turn it into range first, by the fmcw step")
    cube = paired_channels(cube)
    return cube, cube_patterns(cube)


def learn_volume(cube: xr.Dataset, options: MomentOptions) -> dict[str, Any]:
    """The keywords of ``ray_moments``, which depend on all of the rays."""
    cube, patterns = checked(cube)
    layout = layout_of(cube, patterns, options)
    noise = sweep_noise(cube, patterns, options)
    return layout | ({} if noise is None else {"noise": noise})


def ray_moments(cube: xr.Dataset, options: MomentOptions, **learned: Any) -> xr.Dataset:
    return product_of(*checked(cube), options, **learned)


def product_of(
    cube: xr.Dataset,
    patterns: CubePatterns | None,
    options: MomentOptions,
    names: list[str],
    further: list[float],
    method: str,
    estimators: str,
    is_last: bool,
    noise: xr.Variable | None = None,
) -> xr.Dataset:
    """The keywords are those of ``layout_of``, and the ``noise`` of each sweep."""
    options = options.model_copy(update={"method": method})
    if patterns is None:
        fields = spectra_fields(cube, options, names, is_last)
    else:
        if further:
            cube = with_ranges(cube, further)
        outputs: Any = {name: (spec_of(name).dtype, {}) for name in names}
        fields = map_blocks(block_fields, cube, patterns, options, outputs, noise, is_last)
        fields |= _noise_variables(cube, fields)
        for name in fields.keys() & _JITTERS if "range" in cube.dims else ():
            fields[name] = _median(fields[name], ["range"])
        if "scan" in cube.dims or options.range_average > 1:
            fields["averages"] = xr.Variable((), cube.sizes.get("scan", 1) * options.range_average)
    product = ray_metadata(cube, patterns)
    product.update({name: labelled(name, values, spec_of(name)) for name, values in fields.items()})
    product.attrs = product.attrs | format_attributes("product") | {"moments_method": estimators}
    product.attrs |= {} if is_last else {UNCENSORED: 1}
    return product.transpose(*product_order(product.dims))


def _noise_variables(cube: xr.Dataset, fields: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The noise that was stated; or the one that was found, as each ray's median."""
    names = _NOISES[: cube.sizes.get(CHANNEL, 1)]
    if "noise_power" in cube.variables:
        correction = mean_of_scans(variable_or(cube, "power_correction", 1.0))
        stated = mean_of_scans(cube.variables["noise_power"]) * correction
        return {
            name: stated.isel({CHANNEL: index}, missing_dims="ignore")
            for index, name in enumerate(names)
            if name not in fields
        }
    if "range" not in fields["noise_power"].dims:
        return {}
    return {name: _median(fields[name], ["range"]) for name in names} | {
        "gate_noise_power": fields["noise_power"]
    }


def sweep_noise(
    cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions
) -> xr.Variable | None:
    """Each sweep's noise in each receiver, from a sample of its rays, for those full of echo.

    It stays lazy if the cube is. NaN where none of the sample can tell.
    """
    if patterns is None or "noise_power" in cube.variables or "range" not in cube.dims:
        return None
    dim = max(_RAY_DIMS, key=lambda name: cube["iq"].sizes.get(name, 0))
    rays = cube["iq"].sizes.get(dim, 0)
    if rays < 2:
        return None
    step = -(-rays // _SURVEY_RAYS) | 1
    sample = cube.isel({dim: slice(step // 2, None, step)})
    sample = sample.drop_vars("power_correction", errors="ignore")
    names = _NOISES[: cube.sizes.get(CHANNEL, 1)]
    outputs: Any = {name: (spec_of(name).dtype, {}) for name in (*names, *_MERGED_BY)}
    plain = MomentOptions(method="pulse_pair", screen=options.screen)
    found = map_blocks(_surveyed, sample, cube_patterns(sample), plain, outputs)
    core, flags = [dim, "range"], found.pop("quality_flag")
    return xr.Variable.concat([_median(found[name], core, flags) for name in names], CHANNEL)


def _surveyed(block: Series, setup: Setup) -> Fields:
    return block_fields(block, replace(setup, is_survey=True, is_last=False))


def _median(noise: xr.Variable, dims: list[str], flags: xr.Variable | None = None) -> xr.Variable:
    """With ``flags``, of the gates whose noise is sure."""
    inputs = {"noise": (noise, dims)} | ({} if flags is None else {"flags": (flags, dims)})
    return map_cells(_usual_noise, inputs, {"noise": (np.float32, [])})["noise"]


def _usual_noise(noise: np.ndarray, flags: np.ndarray | None = None) -> Fields:
    if flags is None:
        return {"noise": median_of_known(noise)}
    # Of (sweep, ray, gate). Echo can only raise an estimate, so the rays under the median count.
    noise = np.where(has_flag(flags, QualityFlag.NOISE_UNCERTAIN), np.nan, noise)
    rays = median_of_known(noise.reshape(-1, noise.shape[-1])).reshape(noise.shape[:2])
    return {
        "noise": median_of_known(np.where(rays <= median_of_known(rays)[:, None], rays, np.nan))
    }
