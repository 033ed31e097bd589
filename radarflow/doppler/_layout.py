"""What a product of I/Q will hold, which every part of a volume must agree on."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError, SettingsError
from radarflow.cube import in_memory, labelled
from radarflow.doppler._chain import least_pulses
from radarflow.doppler._clutter.filter import MAX_CLUTTER_PULSES
from radarflow.doppler._estimators import exact_likelihood as _ml
from radarflow.doppler._estimators.uneven_likelihood import MAX_UNEVEN_PULSES
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import CHANNEL
from radarflow.doppler._prepare.patterns import Train, Trains
from radarflow.doppler._schemes.phase_coded import MAX_CODED_PULSES

# The range axis stays even across the gap before a second trip, unless that makes it so much
# longer.
_MOST_GROWTH = 4
_PRT_MODES = {"staggered": "staggered", "batch": "batch"}
_POLARIZATION_MODES = {"H": "horizontal", "V": "vertical", "HV": "hv_alt", "VH": "hv_alt"}


def layout_of(cube: xr.Dataset, trains: Trains) -> dict[str, Any]:
    """The polarimetric fields, and the ranges that second trips add."""
    sent, is_dual = {train.sent for train in trains.kinds}, CHANNEL in cube.dims
    has_both = (is_dual and "both" in sent) or bool(sent & {"HV", "VH"})
    fields = ["ZDR", "PHIDP", "RHOHV"] * has_both + ["LDRH"] * (is_dual and sent != {"both"})
    return {"extra": fields, "further": _second_trip(cube, trains).tolist()}


def _second_trip(cube: xr.Dataset, trains: Trains) -> np.ndarray:
    is_coded = trains.by_ray([train.scheme == "phase_coded" for train in trains.kinds])
    if not is_coded.any() or "range" not in cube.indexes or cube.sizes["range"] < 2:
        return np.empty(0)
    ranges = cube["range"].values.astype(float)
    trip = speed_of_light * np.nanmax(in_memory(trains.prt.where(is_coded))) / 2
    step, last = ranges[-1] - ranges[-2], min(ranges[-1], trip) + trip
    if not step > 0:
        raise DataError("range does not rise, so the second trip has no place; sort the gates")
    count = max(round((last - ranges[-1]) / step), 0)
    return (
        ranges + trip
        if count > _MOST_GROWTH * ranges.size
        else ranges[-1] + step * np.arange(1, count + 1)
    )


def with_ranges(cube: xr.Dataset, further: list[float]) -> xr.Dataset:
    """With further gates, which have no samples, and the metadata of the last gate."""
    ranges, growth = cube["range"].variable, {"range": (0, len(further))}
    iq = cube.variables["iq"].pad(growth, constant_values=np.nan)
    last = np.minimum(np.arange(iq.sizes["range"]), ranges.size - 1)
    grown = cube.drop_vars(["iq", "range"])
    grown = grown.isel(range=last, missing_dims="ignore").assign(iq=iq)
    if "quality_flag" in grown and "range" in grown["quality_flag"].dims:
        grown["quality_flag"] = cube.variables["quality_flag"].pad(growth, constant_values=0)
    return grown.assign_coords(
        range=labelled("range", xr.Variable("range", np.append(ranges.values, further)))
    )


def scheme_variables(cube: xr.Dataset, trains: Trains) -> dict[str, xr.Variable]:
    """What exports say of the pulses. A plain train's follow from ``prt``."""
    kinds, found = trains.kinds, {}
    if any(train.steps or train.scheme == "phase_coded" for train in kinds):
        reach = [max(train.steps, default=1 + (train.scheme == "phase_coded")) for train in kinds]
        found["unambiguous_range"] = trains.by_ray(reach) * trains.prt * (speed_of_light / 2)
    if any(train.steps for train in kinds):
        found["prt"] = trains.prt
        found["prt_mode"] = trains.by_ray(
            [_PRT_MODES.get(train.scheme, "fixed") for train in kinds]
        )
        found["prt_ratio"] = trains.by_ray([max(train.steps, default=1.0) for train in kinds])
    if "pulse_polarization" in cube.variables:
        both = "hv_sim" if CHANNEL in cube.dims else "horizontal"
        found["polarization_mode"] = trains.by_ray(
            [_POLARIZATION_MODES.get(train.sent, both) for train in kinds]
        )
    return found


def check_dwell(cube: xr.Dataset, settings: MomentOptions, trains: Trains) -> None:
    """Refuse now what the kernels could not do."""
    if "pulse_window" in cube.variables and (settings.segments > 1 or settings.window):
        raise SettingsError(
            "the beamformer has windowed these pulses; remove 'window' and 'segments' from the "
            "moments, or 'window' from beamform"
        )
    pulses = cube.sizes["pulse"]
    least = max(least_pulses(settings, train) for train in trains.kinds)
    if pulses < least:
        raise DataError(
            f"iq has {pulses} pulses, but moments with these options need {least} or more; give "
            "longer dwells, or simpler options"
        )
    if settings.method == "ml" and pulses > _ml.MAX_PULSES * settings.segments:
        raise DataError(
            f"ml takes up to {_ml.MAX_PULSES} pulses in a look, and iq has {pulses}; "
            f"set segments to {-(-pulses // _ml.MAX_PULSES)} or more"
        )
    is_restoring = settings.clutter == "mean" and settings.fits_series()
    if (settings.clutter == "regression" or is_restoring) and pulses > MAX_CLUTTER_PULSES:
        raise DataError(
            f"this clutter filter takes up to {MAX_CLUTTER_PULSES} pulses, and iq has {pulses}; "
            "cut the dwell into looks along 'scan'"
        )
    for train in trains.kinds:
        _check_scheme(cube, settings, train)


def _check_scheme(cube: xr.Dataset, settings: MomentOptions, train: Train) -> None:
    given = settings.model_dump(exclude_defaults=True)
    if train.scheme == "staggered":
        spectral = [
            f"'{key}'" for key in ("segments", "clutter_bins", "window", "lags") if key in given
        ]
        if spectral := [settings.method] * (settings.method in ("dft", "levin")) + spectral:
            raise SettingsError(
                f"{spectral[0]} needs evenly spaced pulses, and these are staggered; use pse, ml, "
                "auto or pulse_pair, without it"
            )
        is_classical = settings.method == "pulse_pair" and settings.clutter in (None, "none")
        if len(train.steps) >= MAX_UNEVEN_PULSES and not is_classical:
            raise DataError(
                f"the likelihood takes up to {MAX_UNEVEN_PULSES} staggered pulses; cut the dwell "
                "into looks along 'scan', or use pulse_pair with no clutter filter"
            )
    if train.scheme == "phase_coded":
        if settings.range_average > 1 or cube.sizes.get("scan", 1) > 1:
            raise SettingsError(
                "the trips of a phase-coded train are parted in each dwell alone; remove "
                "range_average, and rename any 'scan' dimension"
            )
        if cube.sizes["pulse"] > MAX_CODED_PULSES:
            raise DataError(
                f"a phase-coded dwell may have {MAX_CODED_PULSES} pulses; cut it shorter"
            )
