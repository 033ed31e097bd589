"""Which rays and sweeps look at the same air, judged by the scan's own spacing."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import SAME_BEAM
from radarflow._numerics.grids import median_of_known, wrapped
from radarflow.cube import in_memory, variable_or

# The limits are ours.
REACH = 2  # rays on each side that are a ray's neighbours
_GAP = 1.5  # usual steps by which neighbours may lie further apart than they should
_ONWARD = 1.7  # steps that a scan covers in two rays; a profiler's beams turn back
_SAME_AIR = 60.0  # s from one ray to the next; after that the air has moved on


def loaded(product: xr.Dataset, name: str, default: Any) -> xr.Variable:
    variable = variable_or(product, name, default).to_base_variable()
    return variable.copy(data=in_memory(variable))


def even_prt(product: xr.Dataset) -> xr.Variable:
    """NaN for the rays that are padding, or have a scheme of their own."""
    is_even = loaded(product, "prt_mode", "fixed") == "fixed"
    return loaded(product, "prt", np.nan).where(is_even & (loaded(product, "pulse_count", 1) > 0))


def pointing(product: xr.Dataset) -> dict[str, xr.Variable]:
    """Each ray's ``azimuth`` and ``elevation`` in degrees, and its time in ``seconds``; or NaN."""
    found = {}
    for name in ("azimuth", "elevation"):
        angle = loaded(
            product, f"ray_{name}" if f"ray_{name}" in product.variables else name, np.nan
        )
        found[name] = angle.astype(float) if angle.dtype.kind in "iuf" else xr.Variable((), np.nan)
    time = loaded(product, "time", np.nan)
    is_date = time.dtype.kind == "M"
    seconds = (time.values - np.datetime64(0, "s")) / np.timedelta64(1, "s") if is_date else np.nan
    return found | {"seconds": xr.Variable(time.dims if is_date else (), seconds)}


def along(variables: dict[str, xr.Variable], dim: Hashable, size: int) -> dict[str, Any]:
    """As inputs of ``map_cells``, each with a value for every ray along ``dim``."""
    return {
        name: (v.isel(range=0, missing_dims="ignore").set_dims({dim: size} | _but_range(v)), [dim])
        for name, v in variables.items()
    }


def _but_range(variable: xr.Variable) -> dict[Hashable, int]:
    return {dim: size for dim, size in variable.sizes.items() if dim != "range"}


def neighbours_of(azimuth: np.ndarray, elevation: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """(ray, offset): the rays from ``REACH`` before each to as many after it, or -1.

    Where an antenna does not move on steadily, only rays of one direction are neighbours.
    """
    rays, offsets = np.arange(azimuth.size)[:, None], np.arange(-REACH, REACH + 1)
    near = (rays + offsets) % azimuth.size
    is_inside = near == rays + offsets
    turn, tilt = (np.zeros_like(a) if np.isnan(a).all() else a for a in (azimuth, elevation))
    apart = _angle_between(turn[rays], tilt[rays], turn[near], tilt[near])
    step, two_steps = median_of_known(np.where(is_inside, apart, np.nan).T[REACH + 1 :])
    is_scan = step > 0 and not two_steps < _ONWARD * step
    is_near = ~(apart > ((np.abs(offsets) + _GAP) * step if is_scan else SAME_BEAM))
    later = np.abs(seconds[near] - seconds[rays])
    pace = median_of_known(later[None, :-1, REACH + 1])[0] if azimuth.size > 1 else np.nan
    # Clocks often count whole seconds.
    is_soon = ~(later > np.minimum((np.abs(offsets) + _GAP) * pace + 1, REACH * _SAME_AIR))
    is_round = is_scan and np.nansum(np.abs(wrapped(np.diff(turn)))) > 180
    is_across = is_near & is_round & np.isfinite(apart)
    return np.where(
        np.where(is_inside, is_near & is_soon & (not pace > _SAME_AIR), is_across), near, -1
    )


def _angle_between(*degrees: np.ndarray) -> np.ndarray:
    """Of two directions, each an azimuth and an elevation."""
    turn, tilt, other_turn, other_tilt = map(np.radians, degrees)
    across = np.cos(tilt) * np.cos(other_tilt) * np.sin((turn - other_turn) / 2) ** 2
    return np.degrees(2 * np.arcsin(np.sqrt(np.abs(np.sin((tilt - other_tilt) / 2) ** 2 + across))))
