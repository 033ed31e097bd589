"""Range processing: from fast-time samples to gates."""

from radarflow.ranging._compress import compress_pulses
from radarflow.ranging._fmcw import fmcw_range
from radarflow.ranging._options import (
    CompressOptions as CompressOptions,
    FmcwOptions as FmcwOptions,
)
from radarflow.ranging._steps import COMPRESS as COMPRESS, FMCW as FMCW

__all__ = ["compress_pulses", "fmcw_range"]
