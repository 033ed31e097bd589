"""Maps and sections of a product's fields."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import signed_elevation
from radarflow._errors import DataError, SettingsError
from radarflow.cube import RAY
from radarflow.plot._cuts import coordinate, cut, field_name, kilometres
from radarflow.plot._rays import (
    Cells,
    beam_in_time,
    cells,
    circle_rays,
    ray_cells,
    section_rays,
    time_cells,
    with_gaps,
)
from radarflow.plot._style import axes_or_new, field_label, field_style, place_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def ppi(
    product: xr.Dataset,
    field: str | None = None,
    *,
    elevation: float | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Draw one sweep as a map.

    Parameters
    ----------
    product
        A product.
    field
        The field to draw. The default is ``DBZH``, or ``signal_power`` if there is none.
    elevation
        The elevation, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    colorbar
        Whether to draw a colour bar.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    name = field_name(product, field)
    sweep = circle_rays(product, name, elevation)
    values = sweep[name].transpose(RAY, "range")
    rays, gates = ray_cells(np.unwrap(values["azimuth"].values, period=360)), _gates(values)
    ground, _ = kilometres(float(values.coords.get("elevation", 0)), gates.edges)
    bearing = np.radians(rays.edges)[:, None]
    ax = axes_or_new(ax)
    x, y = ground * np.sin(bearing), ground * np.cos(bearing)
    _draw(ax, x, y, with_gaps(values.values, rays, gates), values, sweep, colorbar, style)
    ax.set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
    return ax


def rhi(
    product: xr.Dataset,
    field: str | None = None,
    *,
    azimuth: float | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Draw the vertical section at one azimuth.

    Parameters
    ----------
    product
        A product.
    field
        The field to draw. The default is ``DBZH``, or ``signal_power`` if there is none.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    colorbar
        Whether to draw a colour bar.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    name = field_name(product, field)
    section = section_rays(product, name, azimuth)
    values = section[name].transpose(RAY, "range")
    rays, gates = ray_cells(values["elevation"].values), _gates(values)
    ground, height = kilometres(rays.edges[:, None], gates.edges)
    ax = axes_or_new(ax)
    _draw(
        ax, ground, height, with_gaps(values.values, rays, gates), values, section, colorbar, style
    )
    ax.set(xlabel="Distance (km)", ylabel="Height above the radar (km)")
    return ax


def time_height(
    product: xr.Dataset,
    field: str | None = None,
    *,
    elevation: float | None = None,
    azimuth: float | None = None,
    ax: "Axes | None" = None,
    colorbar: bool = True,
    **style: Any,
) -> "Axes":
    """Draw one beam through time: from an archive, or from a radar that stares.

    Parameters
    ----------
    product
        An archive, or the product of a radar that stares.
    field
        The field to draw. The default is ``DBZH``, or ``signal_power`` if there is none.
    elevation
        The elevation, in degrees. The nearest one is drawn, and by default the highest. Data
        without an elevation are taken to point straight up.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    colorbar
        Whether to draw a colour bar.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    from matplotlib import dates

    name = field_name(product, field)
    if "time" not in product.coords or product["time"].ndim == 0:
        raise DataError("a time-height picture needs a time for each profile; open an archive")
    along = "time" if "time" in product.dims else str(product["time"].dims[-1])
    near = {"elevation": 90 if elevation is None else elevation, "azimuth": azimuth}
    beam = cut(product, name, (along, "range"), {d: at for d, at in near.items() if d != along})
    beam = beam_in_time(beam, along, elevation, azimuth)
    values = beam[name].transpose("range", along)
    tilt = float(np.mean(signed_elevation(np.asarray(values.coords.get("elevation", 90.0)))))
    gates, days = _gates(values), time_cells(dates.date2num(values["time"].values))
    _, height = kilometres(tilt, gates.edges)
    ax = axes_or_new(ax)
    _draw(
        ax, days.edges, height, with_gaps(values.values, gates, days), values, beam, colorbar, style
    )
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.set(xlabel="Time (UTC)", ylabel="Height above the radar (km)")
    return ax


def profile(
    product: xr.Dataset,
    field: str | None = None,
    *,
    elevation: float | None = None,
    azimuth: float | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw a field along one ray, with the range running upwards.

    Parameters
    ----------
    product
        A product.
    field
        The field to draw. The default is ``DBZH``, or ``signal_power`` if there is none.
    elevation
        The elevation, in degrees. The nearest one is drawn, and by default the first.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **style
        Further keywords for Matplotlib's ``plot``.
    """
    name = field_name(product, field)
    ray = cut(product, name, ("range",), {"elevation": elevation, "azimuth": azimuth})
    values, has_range = ray[name].compute(), "range" in ray.coords
    ax = axes_or_new(ax)
    style.setdefault("marker", ".")
    ax.plot(values, values["range"] / (1000 if has_range else 1), **style)
    ax.set(xlabel=field_label(values), ylabel="Range (km)" if has_range else "Gate (index)")
    ax.set_xscale("log" if "_power" in name else "linear")
    ax.set_title(place_title(ray), fontsize="medium")
    return ax


def compare(
    first: xr.Dataset,
    second: xr.Dataset,
    field: str | None = None,
    *,
    elevation: float | None = None,
    azimuth: float | None = None,
    titles: Sequence[str] = ("first", "second"),
    **style: Any,
) -> "Figure":
    """Draw two products on one colour scale, as PPIs, or as RHIs if ``azimuth`` is given.

    Parameters
    ----------
    first
        The product on the left.
    second
        The product on the right.
    field
        The field to draw. The default is ``DBZH``, or ``signal_power`` if there is none.
    elevation
        The elevation of the PPIs, in degrees.
    azimuth
        The azimuth of the RHIs, in degrees.
    titles
        The titles of the two panels.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    import matplotlib.pyplot as plt

    if elevation is not None and azimuth is not None:
        raise SettingsError("both elevation and azimuth are given; choose a sweep or a section")
    name = field_name(first, field)
    figure, pair = plt.subplots(
        1, 2, figsize=(12, 5), sharex=True, sharey=True, layout="constrained"
    )
    for ax, product, title in zip(pair, (first, second), titles, strict=True):
        if azimuth is None:
            ppi(product, name, elevation=elevation, ax=ax, colorbar=False, **style)
        else:
            rhi(product, name, azimuth=azimuth, ax=ax, colorbar=False, **style)
        ax.set_title(f"{title}\n{ax.get_title()}", fontsize="medium")
    meshes = [ax.collections[0] for ax in pair]
    limits = np.array([mesh.get_clim() for mesh in meshes], float)
    for mesh in meshes:
        mesh.set_clim(np.nanmin(limits), np.nanmax(limits))
    figure.colorbar(meshes[0], ax=pair, label=field_label(first[name]))
    return figure


def _gates(values: xr.DataArray) -> Cells:
    return cells(coordinate(values, "range"))


def _draw(
    ax: "Axes",
    x: np.ndarray,
    y: np.ndarray,
    shown: np.ndarray,
    values: xr.DataArray,
    product: xr.Dataset,
    colorbar: bool,
    style: dict[str, Any],
) -> None:
    usual = field_style(product, str(values.name), shown)
    if "norm" in style or ("norm" in usual and not np.any(shown > 0)):
        # A given scale brings its own limits, and a logarithmic one needs a positive value.
        usual = {"cmap": usual["cmap"]}
    mesh = ax.pcolormesh(x, y, shown, **(usual | style))
    ax.set_title(place_title(values), fontsize="medium")
    if colorbar:
        ax.figure.colorbar(mesh, ax=ax, label=field_label(values))
