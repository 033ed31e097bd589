"""A focused SAR image."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from radarflow.plot._style import axes_or_new
from radarflow.sar import multilook

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PIXELS = 1600
_LEVELS, _COLOURS = (0.5, 0.99), ("tab:orange", "tab:cyan")


def sar_image(image: xr.DataArray, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw an image from ``sar.focus`` or ``sar.multilook``, in dB over its mean power.

    Lines mark where half and all of a pixel's echo was recorded. A large image is multilooked to
    fit.

    Parameters
    ----------
    image
        An image from ``sar.focus`` or ``sar.multilook``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **style
        Further keywords for Matplotlib's ``imshow``.
    """
    looks = {str(dim): -(-size // _MOST_PIXELS) for dim, size in image.sizes.items()}
    power = multilook(image, **looks).transpose("azimuth", "range").compute()
    decibels = 10 * np.log10(np.maximum(power.values / (power.values.mean() or 1), 1e-30))
    ends = [float(power[dim][index]) for dim in ("range", "azimuth") for index in (0, -1)]
    style = {"cmap": "gray", "vmin": -20, "vmax": 15, "origin": "lower", "extent": ends, **style}
    ax = axes_or_new(ax)
    ax.figure.colorbar(ax.imshow(decibels, **style), ax=ax, label="Power (dB over the mean)")
    if "aperture_share" in power.coords:
        share = power["aperture_share"]
        ax.contour(share["range"], share["azimuth"], share, _LEVELS, colors=_COLOURS, linewidths=1)
        for label, colour in zip(
            ("half of the echo recorded", "fully focused"), _COLOURS, strict=True
        ):
            ax.plot([], [], color=colour, lw=1, label=label)
        ax.legend(loc="upper right", fontsize="small")
    ax.set(xlabel="Range (m)", ylabel="Along track (m)")
    return ax
