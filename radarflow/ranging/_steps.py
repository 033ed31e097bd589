"""The range steps of a recipe."""

import xarray as xr

from radarflow.cube import Step
from radarflow.ranging._compress import compress_pulses
from radarflow.ranging._fmcw import fmcw_range
from radarflow.ranging._options import CompressOptions, FmcwOptions


def _fmcw(cube: xr.Dataset, options: FmcwOptions) -> xr.Dataset:
    return fmcw_range(cube, **options.model_dump())


def _compress(cube: xr.Dataset, options: CompressOptions) -> xr.Dataset:
    return compress_pulses(cube, **options.model_dump())


FMCW = Step("fmcw", FmcwOptions, _fmcw, whole=("sample",))
COMPRESS = Step("compress", CompressOptions, _compress, whole=("range",))
