"""``dealias``: Py-ART's region-based dealiasing, on sweeps of any shape."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import clockwise, ray_step
from radarflow._antenna.scans import TURNING
from radarflow._settings import Settings, keywords_of
from radarflow._warnings import warn
from radarflow.cube import SWEEP, QualityFlag, Step
from radarflow.retrieval._anchor import common_fold, fold_against
from radarflow.retrieval._libraries import library_of, pyart_sweep
from radarflow.retrieval._sweeps import NO_WEATHER, Geometry, learn_rays, map_sweeps, unflagged

_NO_VELOCITY = (
    NO_WEATHER | QualityFlag.OVERLAID | QualityFlag.NO_QUADRATURE | QualityFlag.NO_VELOCITY
)
_BRIDGED = 100  # empty rays or gates across which two regions are compared; Py-ART's default
# These are ours.
_SAME_NYQUIST = 1.05  # ratio within which Nyquist velocities are those of one PRF
_WIDEST_SEAM = 30.0  # degrees from the last ray to the first, across which they are compared
_WIDESPREAD = 1000  # gates of echo, from which a doubt is worth a warning
_NOTICEABLE = 0.02  # share of the gates that must be folded, for more than noise to have done it


class DealiasOptions(Settings):
    """The Nyquist velocity is the product's."""

    wind: tuple[float, float] | None = None
    """Towards east and north in m/s, at the lowest echo. For sweeps too narrow to show it."""


@keywords_of(DealiasOptions)
def dealias(fields: xr.Dataset, *, wind: tuple[float, float] | None = None) -> xr.Dataset:
    """Add ``VRADDH``, the dealiased radial velocity, sweep by sweep.

    Py-ART's ``dealias_region_based`` makes each sweep continuous. A fit of a uniform wind near the
    radar then decides the Nyquist interval of the sweep as a whole. This function needs the extra
    ``retrieval``.

    Parameters
    ----------
    fields
        A product or an archive, with ``VRADH`` and ``nyquist_velocity``. It stays lazy if it is.
    wind
        The wind at the lowest echo, as its eastward and northward speeds in m/s. It need only be
        right to within the Nyquist velocity. It decides the Nyquist interval of sweeps that are too
        narrow to show the wind themselves.

    References
    ----------
    Helmus and Collis (2016), "The Python ARM Radar Toolkit (Py-ART)", doi:10.5334/jors.119.

    Examples
    --------
    >>> import numpy as np, radarflow as rf, xarray as xr
    >>> grid = xr.Dataset(coords={"azimuth": np.arange(360.0), "range": 250 * np.arange(1, 9)})
    >>> wind = 30 * np.cos(np.radians(grid.azimuth)) + 0 * grid.range
    >>> folded = grid.assign(VRADH=(wind + 10) % 20 - 10, nyquist_velocity=10.0)
    >>> float(rf.dealias(folded).VRADDH.max())
    30.0
    """
    return DEALIAS.apply(fields, DealiasOptions.of_call(locals()))


def _learn(fields: xr.Dataset, _: DealiasOptions) -> dict[str, Any]:
    library_of("dealias")
    cure = "give it a product of estimate_moments"
    return learn_rays(fields, "dealias", dict.fromkeys(("VRADH", "nyquist_velocity"), cure))


def _run(fields: xr.Dataset, options: DealiasOptions, along: str | None) -> xr.Dataset:
    inputs = {
        "velocity": unflagged(fields, "VRADH", _NO_VELOCITY),
        "nyquist": fields.variables["nyquist_velocity"],
    }
    return map_sweeps(partial(_dealiased, wind=options.wind), fields, along, inputs, ["VRADDH"])


def _dealiased(
    sweep: Geometry, velocity: np.ndarray, nyquist: np.ndarray, wind: Any
) -> dict[str, Any]:
    """The rays of each PRF are dealiased among themselves."""
    result = np.full(velocity.shape, np.nan, np.float32)
    is_left = np.isfinite(velocity) & (nyquist > 0)
    while is_left.any():
        is_own = is_left & (nyquist <= _SAME_NYQUIST * nyquist[is_left].min())
        rays, is_left = is_own.any(axis=1), is_left & ~is_own
        own = sweep._replace(azimuth=sweep.azimuth[rays], elevation=sweep.elevation[rays])
        found = _of_one_prf(own, np.where(is_own, velocity, np.nan)[rays], 2 * nyquist[rays], wind)
        result[is_own] = found[is_own[rays]]
    return {"VRADDH": result}


def _of_one_prf(
    sweep: Geometry, velocity: np.ndarray, interval: np.ndarray, wind: Any
) -> np.ndarray:
    rows, count, is_ring = _rows(sweep)
    # In intervals, from -0.5 up to 0.5: Py-ART would pass over a gate at exactly +0.5.
    cycles = velocity / interval
    folded = np.full((count, velocity.shape[1]), np.nan)
    folded[rows] = (cycles + 0.5) % 1 - 0.5
    pyart = library_of("dealias")
    unfolded = pyart.correct.dealias_region_based(
        pyart_sweep(pyart, {"velocity": folded}),
        vel_field="velocity",
        nyquist_vel=0.5,
        rays_wrap_around=is_ring,
        skip_between_rays=_BRIDGED,
        skip_along_ray=_BRIDGED,
        set_limits=False,
    )["data"]
    folds = np.rint(np.ma.filled(unfolded, np.nan)[rows] - cycles)
    common = common_fold(sweep, cycles + folds)
    if common is None and wind is not None:
        common = fold_against(sweep, velocity + folds * interval, interval, wind)
    known = folds[np.isfinite(folds)]
    # A narrow sweep may be folded throughout, and then shows no fold at all.
    is_narrow = sweep.mode in ("sector", "rhi") and known.size > _WIDESPREAD
    if common is None and (is_narrow or np.mean(known != 0) > _NOTICEABLE):
        warn(
            "a sweep's echo spans too small an angle to show the wind, so VRADDH may be off by "
            "whole Nyquist intervals; give dealias a rough wind",
            stacklevel=2,
        )
    return velocity + (folds - (common or 0)) * interval


def _rows(sweep: Geometry) -> tuple[np.ndarray, int, bool]:
    """Each ray's row in order of angle, the count of rows, and whether they close a circle.

    Missing rays get empty rows, so that the two sides of a gap are not taken for neighbours.
    """
    if sweep.mode not in (*TURNING, "rhi"):
        return np.arange(sweep.azimuth.size), sweep.azimuth.size, False
    angles = sweep.elevation if sweep.mode == "rhi" else sweep.azimuth
    order = clockwise(angles)
    gaps = np.diff(angles[order], append=angles[order[0]]) % 360
    steps = np.rint(gaps / (ray_step(angles) or 1)).clip(1, _BRIDGED + 2).astype(int)
    rows = np.empty(order.size, int)
    rows[order] = np.cumsum(steps) - steps
    is_ring = sweep.mode != "rhi" and gaps[-1] <= _WIDEST_SEAM
    return rows, steps.sum() if is_ring else rows.max() + 1, is_ring


DEALIAS = Step("dealias", DealiasOptions, _run, whole=(SWEEP,), learn=_learn)
