"""What a sample of a volume's rays tells of all of them: the noise, and the gates' correlation.

The results stay lazy if the cube is.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import median_of_known
from radarflow.cube import QualityFlag, map_cells
from radarflow.doppler._blocks import CORRELATION_DIMS, map_blocks
from radarflow.doppler._chain import block_fields, prepared
from radarflow.doppler._fields import spec_of
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import CHANNEL
from radarflow.doppler._prepare.patterns import CubePatterns, cube_patterns
from radarflow.doppler._prepare.whitening import PARTS, correlations, lag_sums, pool_size
from radarflow.doppler._series import Fields, Series, Setup, has_flag

NOISES = ("noise_power", "noise_power_v")
_MERGED_BY = ("signal_power", "quality_flag")
_RAY_DIMS = ("azimuth", "elevation", "time", "ray")
_SURVEY_RAYS = 16  # of a sweep; ours: one in each 23 degrees
_WHITENING_RAYS = 48  # the same for the correlation, whose errors go straight into the power


def surveyed(
    cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions
) -> dict[str, Any]:
    """The keywords of ``map_blocks`` that these options need."""
    if patterns is None:
        return {}
    found = {}
    if "noise_power" not in cube.variables and "range" in cube.dims:
        sample, dim = _sample_of(cube, _SURVEY_RAYS)
        found = {} if dim is None else {"noise": _sweep_noise(sample, dim, options)}
    if options.whiten:
        if "range" not in cube.dims:
            raise DataError("whiten needs a 'range' dimension; name it so, or drop the option")
        sample = _sample_of(cube, _WHITENING_RAYS)[0]
        found["correlation"] = _range_correlation(sample, options, found.get("noise"))
    return found


def _sample_of(cube: xr.Dataset, count: int) -> tuple[xr.Dataset, str | None]:
    """With the dimension of its rays, unless it has only one."""
    dim = max(_RAY_DIMS, key=lambda name: cube["iq"].sizes.get(name, 0))
    rays, cube = cube["iq"].sizes.get(dim, 0), cube.drop_vars("power_correction", errors="ignore")
    if rays < 2:
        return cube, None
    step = -(-rays // count) | 1
    return cube.isel({dim: slice(step // 2, None, step)}), dim


def _sweep_noise(sample: xr.Dataset, dim: str, options: MomentOptions) -> xr.Variable:
    """Each sweep's noise in each receiver, for its rays that are full of echo, or NaN."""
    names = NOISES[: sample.sizes.get(CHANNEL, 1)]
    outputs: Any = {name: (spec_of(name).dtype, {}) for name in (*names, *_MERGED_BY)}
    plain = MomentOptions(method="pulse_pair", screen=options.screen)
    found = map_blocks(_plain_noise, sample, cube_patterns(sample), plain, outputs)
    core, usual = [dim, "range"], []
    for name in names:
        inputs = {"noise": (found[name], core), "flags": (found["quality_flag"], core)}
        usual.append(map_cells(_usual_noise, inputs, {"noise": (np.float32, [])})["noise"])
    return xr.Variable.concat(usual, CHANNEL)


def _plain_noise(block: Series, setup: Setup) -> Fields:
    return block_fields(block, replace(setup, is_survey=True, is_last=False))


def _usual_noise(noise: np.ndarray, flags: np.ndarray) -> Fields:
    """Of (sweep, ray, gate). Echo can only raise an estimate, so the lower rays count."""
    noise = np.where(has_flag(flags, QualityFlag.NOISE_UNCERTAIN), np.nan, noise)
    rays = median_of_known(noise.reshape(-1, noise.shape[-1])).reshape(noise.shape[:2])
    lower = np.where(rays <= median_of_known(rays)[:, None], rays, np.nan)
    return {"noise": median_of_known(lower)}


def _range_correlation(
    sample: xr.Dataset, options: MomentOptions, noise: xr.Variable | None
) -> xr.Variable:
    size, (lag, part) = pool_size(options.range_average), CORRELATION_DIMS

    def of_block(block: Series, setup: Setup) -> Fields:
        sums = np.zeros((len(block), size + 1, PARTS))
        # The first series has the most pulses.
        for series in list(prepared(block, setup).values())[:1]:
            sums[series.index] = lag_sums(series, size)
        return {"sums": sums}

    plain = options.model_copy(update={"range_average": 1, "whiten": False})
    outputs = {"sums": (np.float32, {"_row": size + 1, part: PARTS})}
    sums = map_blocks(of_block, sample, cube_patterns(sample), plain, outputs, noise=noise)["sums"]
    return map_cells(
        correlations,
        {"sums": (sums, list(sums.dims))},
        {"correlations": (np.float64, [lag, part])},
        {lag: size},
    )["correlations"]
