"""Range processing: from fast-time samples to gates."""

from radarflow.ranging._compress import compress_pulses
from radarflow.ranging._fmcw import fmcw_range

__all__ = ["compress_pulses", "fmcw_range"]
