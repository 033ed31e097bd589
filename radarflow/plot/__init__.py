"""Pictures of cubes and products, with Matplotlib."""

from radarflow.plot._comparison import (
    comparison_figure as comparison_figure,
    field_errors as field_errors,
)
from radarflow.plot._fields import compare, ppi, profile, rhi, time_height
from radarflow.plot._quicklook import quicklook
from radarflow.plot._sar import sar_image
from radarflow.plot._spaceborne import accuracy_figure
from radarflow.plot._spectra import periodogram, range_doppler, spectrum

__all__ = [
    "accuracy_figure",
    "compare",
    "periodogram",
    "ppi",
    "profile",
    "quicklook",
    "range_doppler",
    "rhi",
    "sar_image",
    "spectrum",
    "time_height",
]
