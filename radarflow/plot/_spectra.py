"""Doppler spectra of a beam cube."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

import radarflow as rf
from radarflow._errors import DataError
from radarflow._numerics.grids import bin_edges
from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import keywords_of
from radarflow.cube import checked_cube, samples_of
from radarflow.doppler import MomentOptions
from radarflow.plot._cuts import coordinate, cut, field_name
from radarflow.plot._style import axes_or_new, field_label, field_style, place_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POWER_LABEL = "Power (dB re 1 unit of |iq|\N{SUPERSCRIPT TWO})"
_VELOCITY_LABEL = "Velocity, positive away (m/s)"
_SHOWN_DB = 60
_FITTED_DIMS = ("range", "scan", "polarization", "pulse", "velocity")


@keywords_of(MomentOptions)
def spectrum(
    cube: xr.Dataset,
    *,
    range: float | None = None,
    azimuth: float | None = None,
    elevation: float | None = None,
    method: str = "pse",
    ax: "Axes | None" = None,
    censor: bool = True,
    false_alarm: float = FALSE_ALARM,
    detection: str = "power",
    min_snr: float | None = None,
    min_sqi: float | None = None,
    speckle: bool = False,
    screen: bool = True,
    noise: str = "echo_free",
    clutter: str | None = None,
    clutter_width: float = 0.3,
    clutter_gates: str = "detected",
    clutter_bins: int = 0,
    segments: int = 1,
    range_average: int = 1,
    whiten: bool = False,
    window: str | None = None,
    lags: tuple[int, int] | str = (0, 1),
    dynamic_range: float = 35.0,
    polarimetry: str = "lag_zero",
    gas_attenuation: bool | float = False,
    unfold: bool = True,
) -> "Axes":
    """Draw the periodogram of one gate, with the model that was fitted to it.

    All keywords that are not listed here are passed on to ``estimate_moments``, which describes
    them.

    Parameters
    ----------
    cube
        A beam cube, or a cube of spectra.
    range
        The range, in m. The nearest gate is drawn, and by default the first.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    elevation
        The elevation, in degrees. The nearest one is drawn, and by default the first.
    method
        The estimator whose fit is drawn, as for ``estimate_moments``.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    """
    options = MomentOptions.of_call(locals()).model_dump(exclude_defaults=True)
    # The whole ray is fitted, since its noise may have to be estimated.
    ray = _beams(cube, allow_spectra=True)
    samples = samples_of(ray)
    keep = tuple(dim for dim in _FITTED_DIMS if dim in samples.dims)
    ray = cut(ray, str(samples.name), keep, {"azimuth": azimuth, "elevation": elevation})
    gate = cut(
        rf.doppler.fitted_spectrum(ray, **options),
        "observed",
        ("velocity",),
        {"range": range},
    )
    gate = gate.compute()
    ax = axes_or_new(ax)
    ax.plot(gate["velocity"], _decibels(gate["observed"].values), ".-", lw=0.7, label="periodogram")
    fit = f"{method}: {float(gate['VRADH']):.2f} m/s, width {float(gate['WRADH']):.2f} m/s"
    label = fit if gate["VRADH"].notnull() else "no signal"
    ax.plot(gate["velocity"], _decibels(gate["fitted"].values), lw=2, label=label)
    ax.set(xlabel=_VELOCITY_LABEL, ylabel=_POWER_LABEL)
    ax.set_title(place_title(gate), fontsize="medium")
    ax.legend()
    return ax


def periodogram(
    cube: xr.Dataset,
    *,
    range: float | None = None,
    azimuth: float | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the power at one range and azimuth, over elevation and velocity.

    Parameters
    ----------
    cube
        A beam cube.
    range
        The range, in m. The nearest gate is drawn, and by default the first.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    import cmweather  # noqa: F401

    beams = _beams(cube)
    keep = ("elevation", *(dim for dim in _FITTED_DIMS if dim in beams["iq"].dims))
    rays = cut(beams, "iq", keep, {"azimuth": azimuth})
    tilts = bin_edges(coordinate(rays["iq"], "elevation"))
    # The PRT may differ by sweep, so each kind has a velocity axis of its own.
    prts = np.broadcast_to(rays["prt"].values, tilts.size - 1)
    rows: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for own in (np.flatnonzero(prts == prt) for prt in np.unique(prts)):
        spectra = rf.doppler.fitted_spectrum(rays.isel(elevation=own), method="dft")
        cell = cut(spectra, "observed", ("elevation", "velocity"), {"range": range})["observed"]
        cell = cell.transpose("elevation", "velocity").compute()
        edges = bin_edges(cell["velocity"].values)
        rows |= {
            int(row): (edges, values)
            for row, values in zip(own, _decibels(cell.values), strict=True)
        }
    top = max(np.max(power, initial=-300, where=np.isfinite(power)) for _, power in rows.values())
    style = {"cmap": "HomeyerRainbow", "vmin": top - _SHOWN_DB, "vmax": top} | style
    ax = axes_or_new(ax)
    for row, (edges, power) in sorted(rows.items()):
        mesh = ax.pcolormesh(edges, tilts[row : row + 2], power[None], **style)
    ax.figure.colorbar(mesh, ax=ax, label=_POWER_LABEL)
    ax.set(xlabel=_VELOCITY_LABEL, ylabel="Elevation (degrees)")
    ax.set_title(place_title(cell), fontsize="medium")
    return ax


def range_doppler(
    cube: xr.Dataset,
    field: str | None = None,
    *,
    azimuth: float | None = None,
    elevation: float | None = None,
    ax: "Axes | None" = None,
    **style: Any,
) -> "Axes":
    """Draw the spectra of one ray, over velocity and range.

    Parameters
    ----------
    cube
        A cube of spectra, or of I/Q.
    field
        ``spectrum`` (default), which is drawn in dB for the co-polar channel, or another spectral
        field of ``doppler_spectra``.
    azimuth
        The azimuth, in degrees. The nearest one is drawn, and by default the first.
    elevation
        The elevation, in degrees. The nearest one is drawn, and by default the first.
    ax
        The Matplotlib axes to draw on. By default a new figure is made.
    **style
        Further keywords for Matplotlib's ``pcolormesh``.
    """
    import cmweather  # noqa: F401

    samples = samples_of(_beams(cube, allow_spectra=True))
    keep = tuple(dim for dim in _FITTED_DIMS if dim in samples.dims)
    ray = cut(cube, str(samples.name), keep, {"azimuth": azimuth, "elevation": elevation})
    ray = rf.doppler_spectra(ray) if "iq" in ray else ray
    name = field_name(
        ray[[n for n in ray.data_vars if "velocity" in ray[n].dims]], field or "spectrum"
    )
    is_v = (
        str(ray["polarization_mode"].values) == "vertical" if "polarization_mode" in ray else False
    )
    ray = cut(
        ray.isel(polarization=int(is_v), missing_dims="ignore"), name, ("range", "velocity"), {}
    )
    values = ray[name].transpose("range", "velocity").compute()
    shown, label = values.values, field_label(values)
    if name == "spectrum":
        shown, label = _decibels(shown), _POWER_LABEL
        top = np.max(shown, initial=-300, where=np.isfinite(shown))
        least = np.nanmedian(shown) - 3 if np.isfinite(shown).any() else top - _SHOWN_DB
        usual = {"cmap": "HomeyerRainbow", "vmin": max(least, top - _SHOWN_DB), "vmax": top}
    else:
        usual = field_style(ray, name.removeprefix("spectral_"), shown)
    has_range = "range" in values.coords
    gates = values["range"].values / (1000 if has_range else 1)
    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(
        bin_edges(values["velocity"].values), bin_edges(gates), shown, **usual | style
    )
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=_VELOCITY_LABEL, ylabel="Range (km)" if has_range else "Gate (index)")
    ax.set_title(place_title(ray), fontsize="medium")
    return ax


def _beams(cube: xr.Dataset, allow_spectra: bool = False) -> xr.Dataset:
    if "element" in samples_of(checked_cube(cube, allow_spectra)).dims:
        raise DataError("this is an array cube; beamform it first (on the command line, --recipe)")
    return cube


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))
