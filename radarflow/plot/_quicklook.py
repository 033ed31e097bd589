"""A volume at a glance."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from radarflow._antenna.angles import SAME_TILT
from radarflow.cube import RAY, sweeps_of
from radarflow.plot._fields import ppi, rhi, time_height
from radarflow.plot._spectra import range_doppler
from radarflow.plot._style import field_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIELDS = (("DBZH", "signal_power"), ("VRADH",), ("WRADH",), ("ZDR", "LDRH"), ("VRADDH",), ("KDP",))


def quicklook(product: xr.Dataset) -> "Figure":
    """Draw the main fields of the lowest sweep, in the picture that suits how the antenna moved.

    Sweeps below the horizon are passed over, and of RHIs the first is drawn. Of a split cut, the
    sweep with the highest Nyquist velocity is taken. No screen is needed.

    Parameters
    ----------
    product
        A product of fields or of spectra.
    """
    from matplotlib.figure import Figure

    if "spectrum" in product:
        figure = Figure(layout="constrained")
        others = set(product["spectrum"].dims) - {"range", "polarization", "velocity"}
        range_doppler(product.isel(dict.fromkeys(others, 0)), ax=figure.add_subplot())
        return figure
    names = [name for choices in _FIELDS for name in [n for n in choices if n in product][:1]]
    sweeps = sweeps_of(product if "range" in product.dims else product.expand_dims("range"))
    sweeps = [s for s in sweeps if s.fixed_angle > -SAME_TILT] or sweeps
    sweeps = [s for s in sweeps if s.mode != "pointing"] or sweeps
    lowest = min(sweeps, key=lambda sweep: np.inf if sweep.mode == "rhi" else sweep.fixed_angle)
    alike = [sweep for sweep in sweeps if abs(sweep.fixed_angle - lowest.fixed_angle) < SAME_TILT]
    sweep = max(alike, key=lambda sweep: float(np.max(sweep.rays.get("nyquist_velocity", 0))))
    rays = sweep.rays[[n for n in (*names, "nyquist_velocity") if n in sweep.rays]].compute()
    if sweep.mode == "rhi":
        # Without their index, close beams would pass for jitter.
        rays = rays.assign_coords(sweep_mode="rhi")
    draw = {"rhi": rhi, "sector": ppi, "azimuth_surveillance": ppi}.get(sweep.mode, time_height)
    has_picture = "range" in rays.coords and (draw is not time_height or "time" in rays.coords)
    figure = Figure(
        figsize=(5.5 * min(len(names), 2), 4.5 * -(-len(names) // 2)), layout="constrained"
    )
    for number, name in enumerate(names, 1):
        ax = figure.add_subplot(-(-len(names) // 2), min(len(names), 2), number)
        if has_picture:
            # A narrow sector would otherwise shrink its panel until the labels collide.
            draw(rays, name, ax=ax).set_adjustable("datalim")
        else:
            figure.colorbar(
                ax.pcolormesh(rays[name].transpose(RAY, "range")), label=field_label(rays[name])
            )
            ax.set(xlabel="Gate (index)", ylabel="Ray (index)")
    return figure
