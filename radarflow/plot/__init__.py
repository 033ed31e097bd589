"""Pictures of cubes and products, with Matplotlib."""

from radarflow.plot._fields import compare, ppi, rhi, time_height
from radarflow.plot._spectra import periodogram, spectrum

__all__ = ["compare", "periodogram", "ppi", "rhi", "spectrum", "time_height"]
