"""What a gate's moments need from other rays: dual PRF, split cuts, and the speckle filter."""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow.cube import Flags, QualityFlag, in_memory, labelled, map_cells, variable_or
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._schemes.trips import CLASSICAL, DOPPLER
from radarflow.doppler._series import Fields
from radarflow.doppler._sweep.dual_prf import dual_pattern, neighbours_of, prt_changes, unfolded
from radarflow.doppler._sweep.split_cuts import merged, surveillance_cuts

_GATE_FIELDS = ("signal_power", "DBZH", "SNRH", "ZDR", "PHIDP", "RHOHV", "LDRH", *DOPPLER)
_NO_ECHO = Flags(QualityFlag.NO_SIGNAL | QualityFlag.INVALID_INPUT)
# Unless their mode is stated, elevations are an RHI's rays if they are so many, and so near.
_LEAST_RHI_RAYS, _RHI_STEP = 8, 1.05
# A sweep may change its PRT by sector so many times, without being meant to unfold.
_MOST_SECTORS = 4


def needs_neighbours(product: xr.Dataset, options: MomentOptions) -> bool:
    if options.unfold:
        if _dual_dim(product) is not None:
            return True
        _warn_of_folded_rays(product)
    if options.speckle or CLASSICAL[0] in product:
        return True
    return options.unfold and has_split_cuts(product)


def neighbouring_sweeps(product: xr.Dataset, options: MomentOptions) -> Mapping[str, int]:
    """How many sweeps on each side a part needs."""
    if not options.unfold:
        return {}
    dim = _dual_dim(product)
    # Other rays than those along azimuth are few, and a margin of them all keeps them whole.
    whole = {} if dim in (None, "azimuth") else {str(dim): product.sizes[dim]}
    cuts = _cuts(product)
    reach = np.abs(cuts - np.arange(cuts.size))[cuts >= 0].max(initial=0)
    return {str(_sweep_dim(product)): int(reach)} | whole


def with_neighbours(product: xr.Dataset, options: MomentOptions) -> xr.Dataset:
    if options.speckle:
        product = _despeckled(product, options.censor)
    if options.unfold and (dim := _dual_dim(product)) is not None:
        product = _unfolded(product, dim)
    if options.unfold and np.any((cuts := _cuts(product)) >= 0):
        product = _with_cuts_merged(product, cuts)
    return product.drop_vars(CLASSICAL, errors="ignore")


def has_split_cuts(data: xr.Dataset) -> bool:
    return bool(np.any(_cuts(data) >= 0))


def _loaded(product: xr.Dataset, name: str, default: object) -> xr.Variable:
    variable = variable_or(product, name, default).to_base_variable()
    return variable.copy(data=in_memory(variable))


def _even_prt(product: xr.Dataset) -> xr.Variable:
    """NaN for the rays that are padding, or have a scheme of their own."""
    is_even = _loaded(product, "prt_mode", "fixed") == "fixed"
    return _loaded(product, "prt", np.nan).where(is_even & (_loaded(product, "pulse_count", 1) > 0))


def _angles(product: xr.Dataset, dim: Hashable) -> xr.Variable:
    name = f"ray_{dim}" if f"ray_{dim}" in product.variables else dim
    if dim in ("azimuth", "elevation") and name in product.variables:
        return _loaded(product, str(name), None).astype(float)
    return xr.Variable([dim], np.full(product.sizes.get(dim, 1), np.nan))


def _dual_dim(product: xr.Dataset) -> Hashable | None:
    """The dimension along which PRTs take turns."""
    for dim, sweeps in _prts_along_rays(product):
        if any(map(dual_pattern, sweeps)):
            return dim
    return None


def _prts_along_rays(product: xr.Dataset) -> Iterator[tuple[str, np.ndarray]]:
    """Each dimension of rays along which the PRT may change, with that as (sweep, ray)."""
    if "prt" not in product.variables or not product.variables["prt"].dims:
        return
    prt = _even_prt(product)
    for dim in ("azimuth", "time", "ray", "elevation"):
        # A list of sweeps can alternate too, but only an RHI's elevations are rays.
        if dim in prt.dims and (dim != "elevation" or _is_rhi(product)):
            yield dim, prt.transpose(..., dim).values.reshape(-1, prt.sizes[dim])


def _is_rhi(product: xr.Dataset) -> bool:
    modes = _loaded(product, "sweep_mode", "")
    if (modes == "rhi").all() or product.sizes.get("azimuth", 1) == 1:
        return True
    steps = np.abs(np.diff(_angles(product, "elevation").values))
    is_fine = steps.size >= _LEAST_RHI_RAYS and 0 < steps.min() <= np.median(steps) <= _RHI_STEP
    return bool((modes == "").all() and is_fine)


def _warn_of_folded_rays(product: xr.Dataset) -> None:
    for dim, sweeps in _prts_along_rays(product):
        if max(map(prt_changes, sweeps)) > _MOST_SECTORS:
            warnings.warn(
                f"the PRT changes along {dim} in no pattern that unfolds, so each ray's velocity "
                "stays within its own nyquist_velocity",
                stacklevel=4,
            )


def _unfolded(product: xr.Dataset, dim: Hashable) -> xr.Dataset:
    prt, nyquist = _even_prt(product), _loaded(product, "nyquist_velocity", np.nan)
    rays = {"prt": (prt, [dim]), "nyquist": (nyquist, [dim])}
    sweep = map_cells(_describe_sweeps, rays, dict.fromkeys(("extended", "ratio"), (float, [])))
    core = [dim, *(["range"] if "range" in product.dims else [])]
    inputs = {name: (product.variables[name], core) for name in ("VRADH", "quality_flag")}
    inputs |= {
        "nyquist": (nyquist.where(prt.notnull()), [dim]),
        "angles": (_angles(product, dim), [dim]),
    }
    found = map_cells(
        _unfold_sweeps,
        inputs | {"extended": (sweep["extended"], [])},
        {"VRADH": (np.float32, core), "quality_flag": (Flags, core)},
    )
    is_dual = sweep["extended"].notnull()
    found = {name: values.transpose(*product[name].dims) for name, values in found.items()}
    found["nyquist_velocity"] = (
        sweep["extended"] if is_dual.all() else sweep["extended"].fillna(nyquist)
    )
    found["prt_ratio"] = sweep["ratio"].fillna(_loaded(product, "prt_ratio", 1.0))
    found["prt_mode"] = xr.where(is_dual, "dual", _loaded(product, "prt_mode", "fixed"))
    return product.assign({name: labelled(name, values) for name, values in found.items()})


def _describe_sweeps(prt: np.ndarray, nyquist: np.ndarray) -> Fields:
    extended, ratio = np.full((2, len(prt)), np.nan)
    for index, pattern in enumerate(map(dual_pattern, prt)):
        if pattern:
            extended[index] = (
                pattern.extent * np.nanmedian(nyquist[index] * prt[index]) / pattern.shortest
            )
            ratio[index] = pattern.ratio
    return {"extended": extended, "ratio": ratio}


def _unfold_sweeps(
    nyquist: np.ndarray, angles: np.ndarray, extended: np.ndarray, **fields: np.ndarray
) -> Fields:
    velocity, flags = fields["VRADH"].copy(), fields["quality_flag"].copy()
    for index in np.flatnonzero(np.isfinite(extended)):
        sweep = velocity[index].reshape(velocity.shape[1], -1)
        near = neighbours_of(angles[index])
        sweep[:], is_mended = unfolded(sweep, nyquist[index].astype(float), extended[index], near)
        flags[index] |= is_mended.reshape(flags.shape[1:]) * Flags(QualityFlag.VELOCITY_MENDED)
    return {"VRADH": velocity, "quality_flag": flags}


def _sweep_dim(product: xr.Dataset) -> Hashable:
    dims = variable_or(product, "elevation", np.nan).dims
    return dims[0] if len(dims) == 1 and dims[0] not in ("azimuth", "range") else "elevation"


def _sweep_prts(product: xr.Dataset) -> np.ndarray:
    """NaN for a sweep that has several."""
    dim = _sweep_dim(product)
    prt = _even_prt(product).transpose(dim, ...).values.reshape(product.sizes[dim], -1)
    shortest, longest = np.fmin.reduce(prt, axis=1), np.fmax.reduce(prt, axis=1)
    return np.where(longest < 1.02 * shortest, shortest, np.nan)


def _cuts(product: xr.Dataset) -> np.ndarray:
    """Each sweep's surveillance cut, if echo can lie beyond its own range."""
    prt, dim = variable_or(product, "prt", np.nan), _sweep_dim(product)
    if (
        dim not in prt.dims
        or not {"azimuth", "range"} <= {*product.dims}
        or not {"elevation", "range"} <= {*product.variables}
    ):
        return np.array([-1])
    fixed = _loaded(product, "fixed_angle", np.nan)
    angles = fixed.values if fixed.dims == (dim,) else product["elevation"].values
    prts = _sweep_prts(product)
    is_folded = speed_of_light * prts / 2 < product["range"].values.max()
    return np.where(is_folded, surveillance_cuts(angles.astype(float), prts), -1)


def _with_cuts_merged(product: xr.Dataset, cuts: np.ndarray) -> xr.Dataset:
    names = [name for name in (*_GATE_FIELDS, *CLASSICAL, "quality_flag") if name in product]
    core = _sweep_dim(product), "azimuth", "range"
    sizes = {dim: product.sizes[dim] for dim in core[:2]}
    azimuths = _angles(product, "azimuth")
    azimuths = (
        azimuths
        if azimuths.notnull().any()
        else xr.Variable("azimuth", np.linspace(0, 360, sizes["azimuth"], endpoint=False))
    )
    azimuths = azimuths.where(_even_prt(product).notnull()).set_dims(
        sizes | dict(_even_prt(product).sizes)
    )
    azimuths = azimuths.transpose(..., *sizes).values.reshape(-1, *sizes.values())[0]
    trips = speed_of_light * _sweep_prts(product) / 2
    reach = _loaded(product, "unambiguous_range", np.nan).fillna(
        _loaded(product, "prt", 0) * speed_of_light / 2
    )
    farthest = np.fmax.reduce(reach.transpose(core[0], ...).values.reshape(trips.size, -1), axis=1)
    kernel = partial(
        _merge_cuts, cuts, azimuths, product["range"].values, trips, farthest > 1.5 * trips
    )
    found = map_cells(
        kernel,
        {name: (product.variables[name], core) for name in names},
        {name: (product[name].dtype, core) for name in names},
    )
    found = {name: values.transpose(*product[name].dims) for name, values in found.items()}
    found["unambiguous_range"] = xr.Variable(
        core[:1], np.where(cuts < 0, np.nan, trips[cuts])
    ).fillna(reach)
    return product.assign({name: labelled(name, values) for name, values in found.items()})


def _merge_cuts(
    cuts: np.ndarray,
    azimuths: np.ndarray,
    distance: np.ndarray,
    trips: np.ndarray,
    is_coded: np.ndarray,
    /,
    **fields: np.ndarray,
) -> Fields:
    result = {name: values.copy() for name, values in fields.items()}
    for cell in range(len(fields["quality_flag"])):
        for own in np.flatnonzero(cuts >= 0):
            pair = [
                {name: values[cell, n] for name, values in fields.items()} for n in (own, cuts[own])
            ]
            angles = azimuths[own], azimuths[cuts[own]]
            for name, values in merged(
                pair[0], pair[1], angles, distance, trips[own], is_coded[own]
            ).items():
                result[name][cell, own] = values
    return result


def _despeckled(product: xr.Dataset, censor: bool) -> xr.Dataset:
    flags = product.variables["quality_flag"]
    core = [dim for dim in ("azimuth", "range") if dim in flags.dims]
    inputs = {"flags": (flags, core)} | (
        {"angles": (_angles(product, "azimuth"), ["azimuth"])} if "azimuth" in core else {}
    )
    is_speckle = map_cells(_find_speckle, inputs, {"is_speckle": (bool, core)})[
        "is_speckle"
    ].transpose(*flags.dims)
    found = {
        name: product.variables[name].where(~is_speckle)
        for name in _GATE_FIELDS
        if name in product and censor
    }
    found["quality_flag"] = flags | is_speckle * Flags(QualityFlag.SPECKLE | QualityFlag.NO_SIGNAL)
    return product.assign({name: labelled(name, values) for name, values in found.items()})


def _find_speckle(flags: np.ndarray, angles: np.ndarray | None = None) -> Fields:
    """Echo with under two more among the eight gates round it; or with none, along one line."""
    has_echo = (flags & _NO_ECHO == 0).reshape(
        len(flags), 1 if angles is None else angles.shape[1], -1
    )
    padded = np.pad(has_echo, ((0, 0), (0, 1), (1, 1))).astype(np.uint8)
    along = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
    around = along[:, :-1].copy()
    for cell, own in enumerate(() if angles is None else angles):
        near = neighbours_of(own)
        around[cell] += (
            along[cell, near[:, near.shape[1] // 2 - 1]]
            + along[cell, near[:, near.shape[1] // 2 + 1]]
        )
    least = 2 + (min(has_echo.shape[1:]) > 1)
    return {
        "is_speckle": (has_echo & (around < least) & (has_echo[0].size > 1)).reshape(flags.shape)
    }
