"""Multilooking: less speckle for less resolution."""

import xarray as xr

from radarflow._errors import SettingsError
from radarflow.sar._responses import check_image


def multilook(image: xr.DataArray, *, azimuth: int = 1, range: int = 1) -> xr.DataArray:
    """Average the power of an image over cells of several pixels.

    Pixels at the end that do not fill a cell are dropped. A cell's ``aperture_share`` is the
    smallest of its pixels. The result is lazy if the image is.

    Parameters
    ----------
    image
        An image from ``focus``.
    azimuth
        The pixels of a cell in azimuth.
    range
        The pixels of a cell in range.
    """
    check_image(image)
    looks = {"azimuth": azimuth, "range": range}
    for dim, count in looks.items():
        if not 1 <= count <= image.sizes[dim] or count % 1:
            raise SettingsError(f"{dim} is {count} looks; give 1 to {image.sizes[dim]}")
    power = image.real**2 + image.imag**2 if image.dtype.kind == "c" else image
    cells = power.coarsen(looks, boundary="trim", coord_func={"aperture_share": "min"})
    return cells.mean().rename("power").assign_attrs(image.attrs)
