"""From stores to a picture file, without a screen."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import radarflow as rf
from radarflow._antenna.scans import TURNING
from radarflow._dates import read_date
from radarflow._errors import DataError, SettingsError
from radarflow._settings import name_choices
from radarflow._storage.stores import read_attributes
from radarflow._warnings import collected_warnings
from radarflow.cube import sweeps_of
from radarflow.pipeline._recipe import beam_steps


def draw_stores(
    kind: str | None, stores: list[str], output: Path, select: list[str], **options: Any
) -> None:
    """``select`` has items like ``scan=2``. Without a ``kind``, it follows the scan."""
    import matplotlib
    import matplotlib.pyplot as plt

    if output.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise SettingsError(f"{output} is no known kind of picture; end it in .png, .pdf or .svg")
    matplotlib.use("agg")
    figure = _figure(kind, stores, select, options)
    output.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(output, dpi=130)
    plt.close(figure)


def _figure(kind: str | None, stores: list[str], select: list[str], options: dict[str, Any]) -> Any:
    if kind in ("spectrum", "periodogram", "range-doppler"):
        cube, recipe = (
            _selected(rf.open_cube(stores[0], layout=options.pop("layout", None)), select),
            rf.Recipe.load(options.get("recipe", {})),
        )
        cube = beam_steps(cube, recipe) if options.pop("recipe", None) else cube
        fit = recipe.moments.model_dump(exclude_defaults=True) if kind == "spectrum" else {}
        if kind == "range-doppler" and recipe.spectra is not None and "iq" in cube:
            cube = rf.doppler_spectra(cube, **recipe.spectra.model_dump(exclude_defaults=True))
        return getattr(rf.plot, kind.replace("-", "_"))(cube, **options, **fit).figure
    opened = (rf.open_product(s) if read_attributes(s) else rf.open_archive(s) for s in stores)
    products = [_selected(product, select) for product in opened]
    if len(products) == 1:
        kind = kind or ("range-doppler" if "spectrum" in products[0] else None)
        kind = kind or ("ppi" if "elevation" in options else _suitable(products[0]))
        return getattr(rf.plot, kind.replace("-", "_"))(products[0], **options).figure
    if kind == "rhi" and "azimuth" in products[0].coords:
        options.setdefault("azimuth", products[0]["azimuth"].values.flat[0])
    return rf.plot.compare(
        products[0], products[1], titles=[Path(store).name for store in stores], **options
    )


def _suitable(product: xr.Dataset) -> str:
    """A grid is drawn as a PPI, and a product that makes no sweeps gets the errors of one."""
    if "elevation" in product.dims and product.sizes.get("azimuth", 0) > 1:
        return "ppi"
    sizes = {field.size for field in product.data_vars.values() if "range" in field.dims}
    if "azimuth" not in product.dims and sizes == {product.sizes.get("range")}:
        return "profile"
    with suppress(DataError), collected_warnings():
        sweeps = sweeps_of(product)
        modes = {sweep.mode for sweep in sweeps}
        has_times = any(np.unique(sweep.rays.get("time", 0)).size > 1 for sweep in sweeps)
        if modes.isdisjoint(TURNING) and ("rhi" in modes or has_times or "time" in product.dims):
            return "rhi" if "rhi" in modes else "time-height"
    return "ppi"


def _selected(data: xr.Dataset, select: list[str]) -> xr.Dataset:
    for dim, _, value in (map(str.strip, item.partition("=")) for item in select):
        if dim not in data.dims:
            raise SettingsError(f"there is no dimension '{dim}'; {name_choices(dim, data.dims)}")
        labels = data[dim].values
        try:
            if labels.dtype.kind in "UOST":
                index = [str(label).lower() for label in labels].index(value.lower())
            elif dim in data.coords:
                wanted = read_date(value, dim) if labels.dtype.kind == "M" else float(value)
                index = int(np.nanargmin(np.abs(labels - wanted).astype(float)))
            else:
                index = labels[int(value)]
        except SettingsError:
            raise
        except (ValueError, IndexError):
            raise SettingsError(
                f"'{value}' selects nothing along '{dim}'; give one like {dim}={labels[-1]}"
            ) from None
        data = data.isel({dim: index})
    return data
