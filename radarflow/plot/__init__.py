"""Pictures of cubes and products, with Matplotlib."""

from radarflow.plot._fields import compare, ppi, rhi, time_height
from radarflow.plot._sar import sar_image
from radarflow.plot._spectra import periodogram, spectrum

__all__ = ["compare", "periodogram", "ppi", "rhi", "sar_image", "spectrum", "time_height"]
