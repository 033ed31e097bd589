"""Products beside the scene that they were simulated from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from radarflow.plot._fields import ppi, rhi

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "DBZH": ("Reflectivity (dBZ)", "dB"),
    "VRADH": ("Velocity (m/s)", "m/s"),
    "WRADH": ("Width (m/s)", "m/s"),
}
_LIMITS: dict[str, dict[str, Any]] = {
    "DBZH": {"vmin": 0, "vmax": 65},
    "VRADH": {"vmin": -20, "vmax": 20},
    "WRADH": {"vmin": 0, "vmax": 8},
}


def field_errors(scene: xr.Dataset, product: xr.Dataset, above: float) -> dict[str, float]:
    """RMS errors where both have echo, and the share of clear gates that show echo.

    Both are for elevations ``above`` so many degrees. A clear gate is four bins from any echo.
    """
    is_clear = scene["DBZH"].rolling(elevation=9, center=True, min_periods=1).max().isnull()
    product = product.sel(elevation=slice(above, None))
    nyquist = product["nyquist_velocity"]
    errors = {name: product[name] - scene[name] for name in _LABELS}
    errors["VRADH"] = (errors["VRADH"] + nyquist) % (2 * nyquist) - nyquist
    false_echo = product["DBZH"].notnull().where(is_clear).mean()
    rms = {name: float(np.sqrt((error**2).mean())) for name, error in errors.items()}
    return rms | {"false_echo": float(false_echo)}


def comparison_figure(
    scene: xr.Dataset,
    products: Mapping[str, xr.Dataset],
    azimuth: float,
    elevation: float,
    above: float,
) -> "Figure":
    """A column for the truth and each product: one sweep, then a vertical section of each field."""
    from matplotlib.figure import Figure

    nyquist = next(iter(products.values()))["nyquist_velocity"]
    columns = {"Truth": scene.assign(nyquist_velocity=nyquist), **products}
    figure = Figure(figsize=(4.2 * len(columns) + 1, 11), layout="constrained")
    grid = figure.subplots(4, len(columns), sharey="row", height_ratios=[1.8, 1, 1, 1])
    for (top, *sections), (title, fields) in zip(grid.T, columns.items(), strict=True):
        # Cut first: to find the sweeps of a whole volume takes longer than to draw them.
        tilt = fields.sel(elevation=[elevation], method="nearest")
        section = fields.sel(azimuth=[azimuth], method="nearest")
        ppi(tilt, "DBZH", ax=top, colorbar=False, **_LIMITS["DBZH"])
        top.axline((0, 0), slope=1 / np.tan(np.radians(azimuth)), color="k", ls="--", lw=0.6)
        top.set(xlim=(1, 27), ylim=(1, 25), aspect="auto")
        top.set_title(title, fontweight="bold")
        errors = field_errors(scene, fields, above)
        for ax, (name, (_, units)) in zip(sections, _LABELS.items(), strict=True):
            rhi(section, name, ax=ax, colorbar=False, **_LIMITS[name])
            ax.set(xlim=(8, 33), ylim=(0, 12.5), ylabel="Height (km)")
            note = f"RMS error in echo {errors[name]:.2f} {units}"
            if name == "DBZH":
                note += f", false echo {errors['false_echo']:.1%}"
            ax.set_title(note if title in products else "Along the dashed line", fontsize="medium")
    for row, name in zip(grid, ["DBZH", *_LABELS], strict=True):
        figure.colorbar(row[0].collections[0], ax=row, label=_LABELS[name][0], pad=0.01)
        for ax in row[1:]:
            ax.set_ylabel("")
    return figure
