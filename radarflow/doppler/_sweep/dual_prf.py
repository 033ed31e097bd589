"""Dual PRF: find the sweeps whose rays take two or more PRTs in turn, and unfold them."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._pulse_schemes import PRT_JITTER, nyquist_extent
from radarflow._warnings import warn
from radarflow.cube import Flags, QualityFlag, map_cells
from radarflow.doppler._censoring import is_hidden
from radarflow.doppler._series import Fields, set_flag
from radarflow.doppler._sweep.dealiasing import unfolded
from radarflow.doppler._sweep.geometry import along, even_prt, loaded, neighbours_of, pointing

# The limits are ours.
_LEAST_CHANGES = 3  # of the PRT in a sweep
_LEAST_SHARE = 0.29  # of the rays after which it changes; turns of three rays give a third
_USUAL_SHARE = 0.22  # of the rays that a PRT needs to set the interval; four PRTs have a quarter
_LEAST_PAIRED = 0.5  # share of the rays that see the same air as one of another PRT
_MOST_SECTORS = 4  # changes of the PRT by sector, which are not meant to unfold
_LEAST_RHI_RAYS = 8  # elevations that are an RHI's rays, unless their mode is stated
_RHI_STEP = 1.05  # degrees between those, at most


class _Pattern(NamedTuple):
    """The longest PRT over the shortest, and the Nyquist velocity in units of the shortest's."""

    ratio: float
    extent: float
    shortest: float


def dual_dim(product: xr.Dataset) -> Hashable | None:
    """The dimension along which PRTs take turns."""
    dims = (dim for dim in _ray_dims(product) if _patterns(product, dim)["ratio"].notnull().any())
    return next(dims, None)


def warn_of_folded_rays(product: xr.Dataset) -> None:
    for dim in _ray_dims(product):
        sweeps = even_prt(product).transpose(..., dim).values.reshape(-1, product.sizes[dim])
        if any(_changes(prt) > _MOST_SECTORS and not _pattern_of(prt) for prt in sweeps):
            warn(
                f"the PRT changes along {dim} in no pattern that allows dual-PRF dealiasing, "
                "so each ray's velocity stays within its own nyquist_velocity",
                stacklevel=4,
            )


def unfolded_variables(product: xr.Dataset, dim: Hashable) -> dict[str, xr.Variable]:
    """The velocities and flags after unfolding, and what describes the new interval."""
    sweep, nyquist = _patterns(product, dim), loaded(product, "nyquist_velocity", np.nan)
    core = [dim, *(["range"] if "range" in product.dims else [])]
    names = [name for name in ("VRADH", "VRADV", "quality_flag") if name in product]
    rays = pointing(product) | {"nyquist": nyquist.where(even_prt(product).notnull())}
    inputs = {name: (product.variables[name], core) for name in names}
    inputs |= along(rays, dim, product.sizes[dim]) | {"extended": (sweep["extended"], [])}
    found = map_cells(_unfold_sweeps, inputs, {n: (product[n].dtype, core) for n in names})
    is_dual = sweep["extended"].notnull()
    return {name: values.transpose(*product[name].dims) for name, values in found.items()} | {
        "nyquist_velocity": sweep["extended"]
        if is_dual.all()
        else sweep["extended"].fillna(nyquist),
        "prt_ratio": sweep["ratio"].fillna(loaded(product, "prt_ratio", 1.0)),
        "prt_mode": xr.where(is_dual, "dual", loaded(product, "prt_mode", "fixed")),
    }


def _ray_dims(product: xr.Dataset) -> Iterator[str]:
    """Those along which the PRT may change from ray to ray."""
    if "prt" in product.variables and product.variables["prt"].dims:
        for dim in ("azimuth", "time", "ray", "elevation"):
            # A list of sweeps can alternate too, but only an RHI's elevations are rays.
            if dim in product.variables["prt"].dims and (dim != "elevation" or _is_rhi(product)):
                yield dim


def _is_rhi(product: xr.Dataset) -> bool:
    modes = loaded(product, "sweep_mode", "")
    if (modes == "rhi").all() or product.sizes.get("azimuth", 1) == 1:
        return True
    steps = np.abs(np.diff(np.atleast_1d(pointing(product)["elevation"].values)))
    is_fine = steps.size >= _LEAST_RHI_RAYS and 0 < steps.min() <= np.median(steps) <= _RHI_STEP
    return bool((modes == "").all() and is_fine)


def _patterns(product: xr.Dataset, dim: Hashable) -> dict[str, xr.Variable]:
    """Each sweep's ``extended`` Nyquist velocity and ``ratio`` of PRTs, or NaN."""
    rays = {"prt": even_prt(product), "nyquist": loaded(product, "nyquist_velocity", np.nan)}
    inputs = along(rays | pointing(product), dim, product.sizes[dim])
    return map_cells(_describe_sweeps, inputs, dict.fromkeys(("extended", "ratio"), (float, [])))


def _describe_sweeps(prt: np.ndarray, nyquist: np.ndarray, **rays: np.ndarray) -> Fields:
    extended, ratio = np.full((2, len(prt)), np.nan)
    for index, own in enumerate(prt):
        if (pattern := _pattern_of(own)) is None:
            continue
        near = neighbours_of(**{name: values[index] for name, values in rays.items()})
        is_paired = (near >= 0) & (np.abs(np.log(own[near] / own[:, None])) > 2 * PRT_JITTER)
        if is_paired.any(axis=1).sum() >= _LEAST_PAIRED * np.isfinite(own).sum():
            extended[index] = pattern.extent * np.nanmedian(nyquist[index] * own) / pattern.shortest
            ratio[index] = pattern.ratio
    return {"extended": extended, "ratio": ratio}


def _pattern_of(prt: np.ndarray) -> _Pattern | None:
    """Of one sweep's PRTs, which are NaN for rays that do not count."""
    prt = prt[np.isfinite(prt)]
    if _changes(prt) < max(_LEAST_CHANGES, _LEAST_SHARE * prt.size):
        return None
    ordered = np.sort(prt)
    alike = np.split(ordered, np.flatnonzero(ordered[1:] > ordered[:-1] * (1 + PRT_JITTER)) + 1)
    usual = np.array([np.median(own) for own in alike if own.size >= _USUAL_SHARE * prt.size])
    extent = nyquist_extent(usual / usual[0]) if usual.size > 1 else 1
    return _Pattern(usual[-1] / usual[0], extent, usual[0]) if extent > 1 else None


def _changes(prt: np.ndarray) -> int:
    """How often the PRT changes from one ray that counts to the next."""
    return int(np.sum(np.abs(np.diff(np.log(prt[np.isfinite(prt)]))) > PRT_JITTER))


def _unfold_sweeps(
    nyquist: np.ndarray,
    extended: np.ndarray,
    azimuth: np.ndarray,
    elevation: np.ndarray,
    seconds: np.ndarray,
    **fields: np.ndarray,
) -> Fields:
    """Only the gates that censoring keeps take part. The others stay folded."""
    result = {name: values.copy() for name, values in fields.items()}
    for index in np.flatnonzero(np.isfinite(extended)):
        near = neighbours_of(azimuth[index], elevation[index], seconds[index])
        flags = result["quality_flag"][index].reshape(len(near), -1)
        for name in sorted(result.keys() - {"quality_flag"}):
            velocity = result[name][index].reshape(flags.shape)
            is_kept = ~is_hidden(flags, name) & (flags & Flags(QualityFlag.INVALID_INPUT) == 0)
            kept = np.where(is_kept, velocity, np.nan)
            found, is_corrected = unfolded(
                kept, nyquist[index].astype(float), extended[index], near
            )
            velocity[is_kept] = found[is_kept]
            # V's own corrections are flagged only where they leave it without a value.
            is_flagged = is_corrected if name == "VRADH" else is_corrected & np.isnan(found)
            set_flag(flags, QualityFlag.VELOCITY_MENDED, is_flagged)
    return result
