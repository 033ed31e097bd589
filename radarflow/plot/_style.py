"""The community's colour maps and ranges for each field, and where a gate lies."""

from typing import Any

import numpy as np
import xarray as xr

# Refraction bends a beam as if the Earth were a third larger.
_EFFECTIVE_RADIUS_KM = 6371 * 4 / 3


def field_style(name: str, nyquist: float) -> dict[str, Any]:
    """Keywords for ``pcolormesh``."""
    import cmweather  # noqa: F401

    cmap, low, high = {
        "DBZH": ("HomeyerRainbow", 0, 65),
        "VRADH": ("balance", -nyquist, nyquist),
        "WRADH": ("NWS_SPW", 0, 0.4 * nyquist),
    }[name]
    return {"cmap": cmap, "vmin": low, "vmax": high}


def ground_and_height(elevation: Any, distance: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """In km from the radar, for degrees and m."""
    up, slant = np.radians(elevation), distance / 1000
    across, outward = slant * np.cos(up), _EFFECTIVE_RADIUS_KM + slant * np.sin(up)
    return (
        _EFFECTIVE_RADIUS_KM * np.arctan2(across, outward),
        np.hypot(across, outward) - _EFFECTIVE_RADIUS_KM,
    )
