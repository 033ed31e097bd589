"""Products beside the scene that they were simulated from."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from radarflow.plot._style import field_style, ground_and_height

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LABELS = {
    "DBZH": ("Reflectivity (dBZ)", "dB"),
    "VRADH": ("Velocity (m/s)", "m/s"),
    "WRADH": ("Width (m/s)", "m/s"),
}


def field_errors(scene: xr.Dataset, product: xr.Dataset) -> dict[str, float]:
    """RMS errors where both have echo, and the share of the scene's clear gates that show echo."""
    nyquist = product["nyquist_velocity"]
    errors = {name: product[name] - scene[name] for name in _LABELS}
    errors["VRADH"] = (errors["VRADH"] + nyquist) % (2 * nyquist) - nyquist
    false_echo = product["DBZH"].notnull().where(scene["DBZH"].isnull()).mean()
    rms = {name: float(np.sqrt((error**2).mean())) for name, error in errors.items()}
    return rms | {"false_echo": float(false_echo)}


def comparison_figure(
    scene: xr.Dataset, products: Mapping[str, xr.Dataset], azimuth: float, elevation: float
) -> "Figure":
    """A column for the truth and each product: one sweep, then a vertical section of each field."""
    from matplotlib.figure import Figure

    columns = {"Truth": scene, **products}
    nyquist = float(next(iter(products.values()))["nyquist_velocity"].max())
    errors = {title: field_errors(scene, product) for title, product in products.items()}
    figure = Figure(figsize=(4.2 * len(columns) + 1, 10.5), layout="constrained")
    grid = figure.subplots(4, len(columns), sharey="row", height_ratios=[1.75, 1, 1, 1])
    for row, name in enumerate(["DBZH", *_LABELS]):
        for axes, (title, fields) in zip(grid[row], columns.items(), strict=True):
            cut = {"azimuth": azimuth} if row else {"elevation": elevation}
            field = fields[name].sel(cut, method="nearest")
            x, y = ground_and_height(field["elevation"], field["range"])
            if row == 0:
                bearing = np.radians(field["azimuth"])
                x, y = x * np.sin(bearing), x * np.cos(bearing)
            x, y = (place.transpose(*field.dims) for place in (x, y))
            mesh = axes.pcolormesh(x, y, field, shading="nearest", **field_style(name, nyquist))
            if row == 0:
                axes.plot(
                    *np.outer([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))], [0, 40]),
                    "k--",
                    lw=0.6,
                )
                axes.set(xlim=(1, 27), ylim=(1, 25), xlabel="East (km)")
                axes.set_title(title, fontweight="bold")
                note = f"elevation {float(field['elevation']):.1f}\N{DEGREE SIGN}"
            else:
                axes.set(xlim=(8, 33), ylim=(0, 12.5), xlabel="Distance (km)" if row == 3 else "")
                note = f"azimuth {float(field['azimuth']):.0f}\N{DEGREE SIGN}"
                if title in errors:
                    note = f"RMS error {errors[title][name]:.2f} {_LABELS[name][1]}"
                    if name == "DBZH":
                        note += f", false echo {errors[title]['false_echo']:.0%}"
            axes.text(
                0.02,
                0.96,
                note,
                va="top",
                transform=axes.transAxes,
                bbox={"fc": "w", "ec": "w", "alpha": 0.8, "pad": 1},
            )
        grid[row, 0].set_ylabel("Height (km)" if row else "North (km)")
        figure.colorbar(mesh, ax=grid[row], label=_LABELS[name][0], pad=0.01)
    return figure
