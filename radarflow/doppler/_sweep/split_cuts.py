"""Split cuts: one elevation swept at a long PRT for power, and at a short one for velocity."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._antenna.angles import SAME_TILT, ray_step
from radarflow._numerics.grids import wrapped
from radarflow.cube import QualityFlag as Flag, map_cells, variable_or
from radarflow.doppler._fields import FIELDS, WITH_STAND_IN, stand_ins
from radarflow.doppler._schemes.trips import echo_power, folded_gates, power_of_others, with_doppler
from radarflow.doppler._series import Fields, has_flag
from radarflow.doppler._sweep.geometry import even_prt, loaded, pointing

# The limits are ours. The WSR-88D's cuts have PRTs 3.1 times apart, and follow within 20 s.
_LEAST_RATIO = 1.5  # of the surveillance cut's PRT to the Doppler cut's
_FINE_STEP = 0.3  # share of a fine scan's usual step, within which its tilts are one
_NEAREST_RAY = 1.1  # steps between rays, within which a Doppler ray takes another's powers
_SAME_AIR = 180.0  # s from the end of one cut to the start of the other
_THIRD_TRIP = 0.5  # share of a trip's power with which a further one spoils a code's recovery


def sweep_dim(product: xr.Dataset) -> Hashable:
    dims = variable_or(product, "elevation", np.nan).dims
    return dims[0] if len(dims) == 1 and dims[0] not in ("azimuth", "range") else "elevation"


def surveillance_offsets(product: xr.Dataset) -> np.ndarray:
    """How many sweeps after each one its surveillance cut lies, or 0 if it has none.

    A sweep needs one only if echo can lie beyond its own range. Empty if there are no split cuts.
    """
    prt, dim = variable_or(product, "prt", np.nan), sweep_dim(product)
    has_axes = {"azimuth", "range"} <= {*product.dims} and {"elevation", "range"} <= {
        *product.variables
    }
    if dim not in prt.dims or not has_axes:
        return np.zeros(0, int)
    fixed = loaded(product, "fixed_angle", np.nan)
    tilts = (fixed.values if fixed.dims == (dim,) else product["elevation"].values).astype(float)
    prts, rays, run = _sweep_prts(product), _rays(product), _runs_of_one_tilt(tilts)
    offsets = np.zeros(tilts.size, int)
    for own in np.flatnonzero(speed_of_light * prts / 2 < product["range"].values.max()):
        longer = np.flatnonzero((run == run[own]) & (prts >= _LEAST_RATIO * prts[own]))
        nearest_first = longer[np.argsort(np.abs(longer - own), stable=True)]
        offsets[own] = next((n - own for n in nearest_first if _is_same_air(rays, [own, n])), 0)
    return offsets if offsets.any() else np.zeros(0, int)


def merged_variables(product: xr.Dataset, offsets: np.ndarray) -> dict[str, xr.Variable]:
    """The fields and flags with each Doppler cut merged, and the range that it then reaches."""
    of_gates = [name for name, row in FIELDS.items() if name in product and row.source != "ray"]
    names = [*of_gates, *(name for name in stand_ins(of_gates) if name in product), "quality_flag"]
    core, own = (sweep_dim(product), "azimuth", "range"), np.arange(offsets.size)
    # The sweeps of a part's margin may have their surveillance cut outside it.
    cuts = np.where((offsets != 0) & np.isin(own + offsets, own), own + offsets, -1)
    trips = speed_of_light * _sweep_prts(product) / 2
    usual = loaded(product, "prt", 0) * speed_of_light / 2
    reach = loaded(product, "unambiguous_range", np.nan).fillna(usual)
    farthest = np.fmax.reduce(reach.transpose(core[0], ...).values.reshape(trips.size, -1), axis=1)
    geometry = _rays(product)["azimuth"], product["range"].values, trips, farthest > 1.5 * trips
    found = map_cells(
        partial(_merge_cuts, cuts, *geometry),
        {name: (product.variables[name], core) for name in names},
        {name: (product[name].dtype, core) for name in names},
    )
    longer = xr.Variable(core[:1], np.where(cuts < 0, np.nan, trips[cuts]))
    found = {name: values.transpose(*product[name].dims) for name, values in found.items()}
    return found | {"unambiguous_range": longer.fillna(reach)}


def _sweep_prts(product: xr.Dataset) -> np.ndarray:
    """NaN for a sweep that has several."""
    dim = sweep_dim(product)
    prt = even_prt(product).transpose(dim, ...).values.reshape(product.sizes[dim], -1)
    shortest, longest = np.fmin.reduce(prt, axis=1), np.fmax.reduce(prt, axis=1)
    return np.where(longest < 1.02 * shortest, shortest, np.nan)


def _rays(product: xr.Dataset) -> dict[str, np.ndarray]:
    """``azimuth`` and ``seconds`` as (sweep, ray), with NaN for padding."""
    sizes = {dim: product.sizes[dim] for dim in (sweep_dim(product), "azimuth")}
    rays, is_ray = pointing(product), even_prt(product).notnull()
    if rays["azimuth"].isnull().all():
        rays["azimuth"] = xr.Variable(
            "azimuth", np.arange(sizes["azimuth"]) * 360 / sizes["azimuth"]
        )
    known = {name: rays[name].where(is_ray) for name in ("azimuth", "seconds")}
    return {
        name: v.set_dims(sizes | dict(v.sizes))
        .transpose(..., *sizes)
        .values.reshape(-1, *sizes.values())[0]
        for name, v in known.items()
    }


def _runs_of_one_tilt(tilts: np.ndarray) -> np.ndarray:
    """A number for each sweep, which it shares with the next ones at its tilt."""
    steps = np.abs(np.diff(tilts))
    is_same = steps <= SAME_TILT
    run = np.cumsum(np.append(0, ~is_same))
    for number in np.unique(run):
        own = np.flatnonzero(run == number)
        # Small steps that add up are a fine scan, and no jitter.
        if np.ptp(tilts[own]) > SAME_TILT:
            inner = steps[own[:-1]]
            is_same[own[:-1]] = inner <= _FINE_STEP * np.median(inner[inner > inner.mean() / 2])
    return np.cumsum(np.append(0, ~is_same))


def _is_same_air(rays: dict[str, np.ndarray], pair: list) -> bool:
    times = rays["seconds"][pair]
    pause = np.fmin.reduce(times, axis=1).max() - np.fmax.reduce(times, axis=1).min()
    return not pause > _SAME_AIR and bool(np.any(_partners(*rays["azimuth"][pair]) >= 0))


def _partners(doppler: np.ndarray, surveillance: np.ndarray) -> np.ndarray:
    """For each azimuth of the Doppler cut, the ray of the other that looks its way, or -1."""
    apart = np.nan_to_num(np.abs(wrapped(doppler[:, None] - surveillance)), nan=np.inf)
    known = [angles[np.isfinite(angles)] for angles in (doppler, surveillance)]
    step = max((ray_step(angles) for angles in known if angles.size), default=0) or 1.0
    return np.where(apart.min(axis=1) <= _NEAREST_RAY * step, apart.argmin(axis=1), -1)


def _merge_cuts(
    cuts: np.ndarray,
    azimuths: np.ndarray,
    distance: np.ndarray,
    trips: np.ndarray,
    is_coded: np.ndarray,
    /,
    **fields: np.ndarray,
) -> Fields:
    """A Doppler ray that has no partner stays as it is, like any other of its PRT."""
    result = {name: values.copy() for name, values in fields.items()}
    for own in np.flatnonzero(cuts >= 0):
        partners = _partners(azimuths[own], azimuths[cuts[own]])
        rays = np.flatnonzero(partners >= 0)
        for cell in range(len(fields["quality_flag"])):
            doppler = {name: values[cell, own, rays].ravel() for name, values in fields.items()}
            powers = {
                n: values[cell, cuts[own], partners[rays]].ravel() for n, values in fields.items()
            }
            merged = _merged(doppler, powers, distance, trips[own], is_coded[own])
            for name, values in merged.items():
                result[name][cell, own, rays] = values.reshape(rays.size, distance.size)
    return result


def _merged(
    doppler: Fields, powers: Fields, distance: np.ndarray, trip: float, is_coded: bool
) -> Fields:
    """The long PRT's powers, with each velocity of the short one in its own trip."""
    flags = doppler["quality_flag"]
    ray, distances = np.arange(flags.size) // distance.size, np.resize(distance, flags.size)
    is_sampled = ~has_flag(flags, Flag.INVALID_INPUT)
    source, power = folded_gates(ray, distances, np.array(trip), is_sampled), echo_power(powers)
    # What the long PRT's own fit came to says nothing of the velocity that takes its place.
    of_fit = Flag.FIT_NOT_CONVERGED | Flag.NOT_GAUSSIAN
    powers = powers | {"quality_flag": powers["quality_flag"] & ~np.uint32(of_fit)}
    if not is_coded:
        return with_doppler(powers, doppler, source, power_of_others(power, source))
    # The code has told the first two trips apart, and only further ones are in the way.
    further = np.where(distances >= 2 * trip, power, 0)
    is_found = (power_of_others(further, source) <= _THIRD_TRIP * power) & is_sampled
    fields = with_doppler(powers, doppler, np.where(is_found, np.arange(flags.size), -1))
    # As in SZ-2, a weak trip takes its width from the long PRT.
    for name in (
        name for name in fields if name in WITH_STAND_IN and FIELDS[name].source == "width"
    ):
        lacks_width = np.isnan(fields[name]) & np.isfinite(fields["VRADH"])
        fields[name] = np.where(lacks_width, powers[name], fields[name])
    return fields
