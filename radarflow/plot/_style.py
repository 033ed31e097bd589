"""The community's colour maps and ranges for each field, and the axes to draw on."""

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIXED = {
    "DBZH": ("HomeyerRainbow", 0, 65),
    "SNRH": ("Carbone17", -5, 60),
    "SQIH": ("Carbone17", 0, 1),
    "CCORH": ("magma", -50, 0),
    "ZDR": ("HomeyerRainbow", -2, 6),
    "LDRH": ("Carbone17", -35, -5),
    "PHIDP": ("Wild25", -180, 180),
    "KDP": ("HomeyerRainbow", -0.5, 2),
    "PHIDP_filtered": ("viridis", 0, 30),
    "PIA": ("viridis", 0, 3),
    "RHOHV": ("plasmidis", 0.7, 1),
}
# Fields that are drawn as another is.
_ALIKE = {f"{name}V": f"{name}H" for name in ("DBZ", "VRAD", "WRAD", "SNR", "SQI", "LDR", "CCOR")}
_ALIKE |= {"DBTH": "DBZH", "DBTV": "DBZH", "VRADDH": "VRADH"}
_TITLE_COLUMNS = 52
_UNITS = {"m s-1": "m/s", "degrees km-1": "degrees/km", "1": "dimensionless"}


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def field_style(product: xr.Dataset, name: str, shown: np.ndarray) -> dict[str, Any]:
    """Keywords for ``pcolormesh``. The usual limits widen to cover the values that are shown."""
    import cmweather  # noqa: F401

    own, name = name, _ALIKE.get(name, name.removesuffix("_unsharpened").removesuffix("_corrected"))
    if name in ("signal_power", "noise_power"):
        return {"cmap": "HomeyerRainbow", "norm": "log"}
    values = shown[np.isfinite(shown)]
    styles: dict[str, tuple[str, float, float]] = dict(_FIXED)
    if name in ("VRADH", "WRADH"):
        limit = max(
            float(abs(product.get("nyquist_velocity", product[own])).max()),
            np.abs(values).max(initial=0),
        )
        styles |= {"VRADH": ("balance", -limit, limit), "WRADH": ("NWS_SPW", 0, 0.4 * limit)}
    if name not in styles:
        return {"cmap": "viridis"}
    colours, low, high = styles[name]
    if values.size:
        # Ratios vary without bound at the edge of an echo.
        least, most = np.percentile(
            values, [1, 99] if name in ("ZDR", "RHOHV", "KDP") else [0, 100]
        )
        low, high = min(low, least), max(high, most)
    return {"cmap": colours, "vmin": low, "vmax": high}


def field_label(field: xr.DataArray) -> str:
    units = field.attrs.get("units", "1")
    if "_power" in str(field.name):
        units = "units of |iq|\N{SUPERSCRIPT TWO}"
    return f"{field.name} ({_UNITS.get(units, units)})"


def place_title(data: xr.DataArray | xr.Dataset) -> str:
    """Where and when a cut was taken."""
    parts = [
        pattern.format(float(data[name]) * scale)
        for name, pattern, scale in (
            ("elevation", "elevation {:z.1f}\N{DEGREE SIGN}", 1),
            ("azimuth", "azimuth {:.1f}\N{DEGREE SIGN}", 1),
            ("range", "range {:.2f} km", 1e-3),
        )
        if name in data.coords and data[name].ndim == 0
    ]
    if "time" in data.coords and data["time"].notnull().any():
        start = np.datetime_as_string(data["time"].min().values, "s")
        parts.append(str(start).replace("T", " ") + " UTC")
    return textwrap.fill(", ".join(parts), _TITLE_COLUMNS)
