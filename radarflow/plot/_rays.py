"""Choose the rays of a picture, and leave the gaps between them blank."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._antenna.angles import (
    MOST_JITTER,
    SAME_BEAM,
    SAME_TILT,
    angle_groups,
    beam_groups,
    clockwise,
    is_vertical,
    middle_angle,
    ray_step,
    signed_elevation,
)
from radarflow._antenna.scans import SWINGING, TURNING, is_on_tilt
from radarflow._errors import DataError
from radarflow._numerics.grids import bin_edges, wrapped
from radarflow.cube import RAY, Sweep, sweeps_of
from radarflow.plot._cuts import cut

_GAP = 1.75  # times the usual step, from which one is a gap (ours)
_SECOND = 1 / 86400


class Cells(NamedTuple):
    """The ``edges`` of cells along an axis, and the value that each shows, or -1 for a gap."""

    edges: np.ndarray
    shown: np.ndarray


def cells(centres: np.ndarray, lone_width: float = 1.0, least_step: float = 0.0) -> Cells:
    """From centres in order. Where they crowd, ``least_step`` says what step is no gap."""
    edges, shown = bin_edges(centres, lone_width), np.arange(centres.size)
    steps = np.diff(centres)
    if steps.size < 2:
        return Cells(edges, shown)
    # Steps may grow along the axis, so each is compared with its neighbours.
    beside = np.pad(np.abs(steps), 1, mode="reflect")
    usual = np.maximum(
        np.minimum(beside[:-2], beside[2:]), max(np.median(np.abs(steps)), least_step)
    )
    is_gap, half = np.abs(steps) > _GAP * usual, np.sign(steps) * usual / 2
    edges[1:-1] = np.where(is_gap, centres[:-1] + half, edges[1:-1])
    edges[[0, -1]] = np.where(
        is_gap[[0, -1]], centres[[0, -1]] + half[[0, -1]] * [-1, 1], edges[[0, -1]]
    )
    gaps = np.flatnonzero(is_gap)
    return Cells(
        np.insert(edges, gaps + 2, (centres[1:] - half)[gaps]), np.insert(shown, gaps + 1, -1)
    )


def ray_cells(angles: np.ndarray) -> Cells:
    """From rising angles."""
    step = ray_step(angles)
    found = cells(angles, least_step=step)
    if angles.size > 1 and np.median(np.diff(angles)) < step / 4:
        # Several rays share each direction, so the outermost has no neighbour to show its width.
        found.edges[[0, -1]] = angles[0] - step / 2, angles[-1] + step / 2
    return found


def time_cells(days: np.ndarray) -> Cells:
    """From times in order. Profiles with one stamp share its cell."""
    stamps, counts = np.unique(days, return_counts=True)
    steps = np.diff(stamps)
    # Stamps in whole seconds skip one now and then if profiles take a little longer.
    in_seconds = np.allclose(steps / _SECOND, np.rint(steps / _SECOND), rtol=0, atol=1e-3)
    skips = np.count_nonzero(np.rint(steps / _SECOND) == 2)
    is_slow = in_seconds and skips > max(2, steps.size / 20)
    whole = cells(stamps, 60 * _SECOND, 1.2 * _SECOND if is_slow else 0)
    shares = np.where(whole.shown < 0, 1, counts[whole.shown])
    edges = np.interp(range(shares.sum() + 1), np.append(0, np.cumsum(shares)), whole.edges)
    is_gap = np.repeat(whole.shown < 0, shares)
    return Cells(edges, np.where(is_gap, -1, np.cumsum(~is_gap) - 1))


def with_gaps(values: np.ndarray, rows: Cells, columns: Cells) -> np.ndarray:
    is_gap = (rows.shown[:, None] < 0) | (columns.shown < 0)
    return np.where(is_gap, np.nan, values[rows.shown][:, columns.shown])


def _sweeps(product: xr.Dataset, name: str, moving: str) -> list[Sweep]:
    if not {moving, f"ray_{moving}"} & set(product.variables):
        raise DataError(f"{name} has no {moving} coordinate; give it one, in the layout or by hand")
    kept = [name, *{"quality_flag", "nyquist_velocity"} & set(product.data_vars) - {name}]
    return [tilt for sweep in sweeps_of(product[kept]) for tilt in _tilts(sweep)]


def _tilts(sweep: Sweep) -> list[Sweep]:
    """A profiler's first cycle, a tilt at a time. Any other sweep as it is."""
    if sweep.mode != SWINGING or not {"azimuth", "elevation"} <= set(sweep.rays.coords):
        return [sweep]
    elevation = sweep.rays["elevation"].values
    firsts = np.array([own[0] for own in beam_groups(sweep.rays["azimuth"].values, elevation)])
    groups = angle_groups(elevation[firsts], SAME_BEAM)
    tilts = [firsts[groups == group] for group in np.unique(groups)]
    return [
        Sweep(sweep.rays.isel({RAY: own}), sweep.mode, float(np.median(elevation[own])))
        for own in sorted(tilts, key=lambda own: elevation[own[0]])
    ]


def circle_rays(product: xr.Dataset, name: str, elevation: float | None) -> xr.Dataset:
    """The sweep nearest an elevation, clockwise from its widest gap."""
    sweeps = [sweep for sweep in _sweeps(product, name, "azimuth") if sweep.mode != "rhi"]
    is_grid = {"elevation", "azimuth"} <= set(product[name].dims)
    if is_grid and not any(sweep.mode in TURNING for sweep in sweeps):
        # A grid has its tilts, in whatever order the rays were taken.
        tilt = cut(product, name, ("azimuth", "range"), {"elevation": elevation})
        stated = {"sweep_mode", "fixed_angle"} & set(tilt.variables)
        return circle_rays(tilt.drop_vars(stated), name, elevation)
    if not sweeps:
        raise DataError(
            f"this picture needs 'azimuth', along which {name} does not run; draw an rhi"
        )
    first = next((sweep for sweep in sweeps if sweep.mode in TURNING), sweeps[0])
    wanted = first.fixed_angle if elevation is None else elevation
    # An antenna may have been parked at the tilt at which it then turned.
    sweep = min(
        sweeps,
        key=lambda s: round(abs(s.fixed_angle - wanted), 1) + SAME_TILT * (s.mode not in TURNING),
    )
    rays = sweep.rays
    if "elevation" in rays.coords:
        rays = rays.isel({RAY: is_on_tilt(rays["elevation"].values)})
    rays = rays.isel({RAY: clockwise(rays["azimuth"].values)})
    return rays.assign_coords(elevation=sweep.fixed_angle) if "elevation" in rays.coords else rays


def section_rays(product: xr.Dataset, name: str, azimuth: float | None) -> xr.Dataset:
    """The RHI nearest an azimuth; or else each sweep's ray there, lowest first."""
    sweeps = _sweeps(product, name, "elevation")
    if nods := [sweep for sweep in sweeps if sweep.mode == "rhi"]:
        wanted = nods[0].fixed_angle if azimuth is None else azimuth
        sweep = min(nods, key=lambda sweep: round(abs(wrapped(sweep.fixed_angle - wanted)), 1))
        rays = sweep.rays.sortby("elevation")
        return rays.assign_coords(azimuth=sweep.fixed_angle) if "azimuth" in rays.coords else rays
    bearings = [
        s.rays["azimuth"].values if "azimuth" in s.rays.coords else np.zeros(1) for s in sweeps
    ]
    every = np.concatenate(bearings)
    wanted = every[0 if azimuth is None else np.argmin(np.abs(wrapped(every - azimuth)))]
    found: list[xr.Dataset] = []
    for sweep, angles in sorted(
        zip(sweeps, bearings, strict=True), key=lambda pair: pair[0].fixed_angle
    ):
        offsets = np.abs(wrapped(angles - wanted))
        is_new = not found or sweep.fixed_angle - found[-1]["elevation"] > SAME_TILT / 20
        if is_new and offsets.min() <= max(ray_step(angles), SAME_TILT):
            ray = sweep.rays.isel({RAY: int(np.argmin(offsets))})
            found.append(ray.assign_coords(elevation=sweep.fixed_angle))
    rays = xr.concat(found, RAY, data_vars="all", coords="different", compat="equals")
    rays = rays.assign_coords(elevation=(RAY, [float(ray["elevation"]) for ray in found]))
    return rays.assign_coords(azimuth=wanted) if "azimuth" in rays.coords else rays


def beam_in_time(
    product: xr.Dataset, along: str, elevation: float | None, azimuth: float | None
) -> xr.Dataset:
    """Of profiles along one dimension, those that were measured, and look the same way.

    The beam's angles become scalars. An antenna that scans by once has no beam to follow, so
    without an ``azimuth`` all its rays are kept.
    """
    is_kept = product["time"].notnull().compute()
    if "ray_time" in product.variables:
        is_kept = is_kept & product["ray_time"].notnull().compute()
    kept = _some(np.flatnonzero(is_kept.values))
    kept = kept[np.argsort(product["time"].values[kept], stable=True)]
    beam, tilt = {}, 90.0
    if (tilts := _angles(product, "elevation", along)) is not None:
        tilts = signed_elevation(tilts)
        kept = _some(kept[np.isfinite(tilts[kept])])
        kept = kept[_same_way(tilts[kept], 90 if elevation is None else elevation)]
        beam["elevation"] = tilt = float(np.median(tilts[kept]))
    bearings = _angles(product, "azimuth", along)
    if bearings is not None and (known := kept[np.isfinite(bearings[kept])]).size:
        is_up = is_vertical(np.abs(np.array(tilt)))
        if azimuth is None:
            is_chosen = not is_up and _comes_again(bearings[known])
        else:
            is_chosen = not is_up or ray_step(bearings[known]) > SAME_TILT
        if is_chosen:
            wanted = bearings[known[0]] if azimuth is None else azimuth
            kept = known[_same_way(bearings[known], wanted)]
            beam["azimuth"] = middle_angle(bearings[kept]) % 360
    product = product.isel({along: kept})
    return product.assign_coords({name: angle for name, angle in beam.items() if name != along})


def _some(profiles: np.ndarray) -> np.ndarray:
    if not profiles.size:
        raise DataError("no profile was measured in that direction; choose another")
    return profiles


def _angles(product: xr.Dataset, name: str, along: str) -> np.ndarray | None:
    """Each profile's. The measured one counts where the coordinate is another beam's."""
    found = [
        product.variables[key].set_dims({along: product.sizes[along]}).values.astype(float)
        for key in (name, f"ray_{name}")
        if key in product.variables and set(product.variables[key].dims) <= {along}
    ]
    if not found:
        return None
    return np.where(np.abs(wrapped(found[-1] - found[0])) > SAME_BEAM, found[-1], found[0])


def _same_way(angles: np.ndarray, wanted: float) -> np.ndarray:
    """Which angles are those of the beam nearest the one wanted."""
    offsets, groups = np.abs(wrapped(angles - wanted)), angle_groups(angles)
    nearest = int(np.argmin(offsets))
    is_same, apart = groups == groups[nearest], wrapped(angles - angles[nearest])
    # A fine scan is one group, but no one beam.
    return is_same if apart[is_same].std() < MOST_JITTER else np.abs(apart) <= SAME_TILT


def _comes_again(azimuth: np.ndarray) -> bool:
    """Whether these rays are of beams that stare or take turns, and not of one pass."""
    groups = angle_groups(azimuth)
    is_beam = wrapped(azimuth[groups == groups[0]] - azimuth[0]).std() < MOST_JITTER
    return bool(is_beam and 2 * np.unique(groups).size <= groups.size)
