"""The end of the chain, for products whose rays need one another."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow.cube import Flags, labelled, map_cells
from radarflow.doppler._censoring import hidden, with_thresholds
from radarflow.doppler._fields import FIELDS, spec_of, stand_ins
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._series import Fields
from radarflow.doppler._sweep.dual_prf import dual_dim, unfolded_variables, warn_of_folded_rays
from radarflow.doppler._sweep.speckle import speckle_flags
from radarflow.doppler._sweep.split_cuts import merged_variables, surveillance_offsets, sweep_dim

# The attribute of fields that still await this stage. No finished product has it.
UNCENSORED = "radarflow_uncensored"


def across_rays(
    product: xr.Dataset,
    options: MomentOptions,
    offsets: xr.Variable | None = None,
    is_surveillance: xr.Variable | None = None,
) -> xr.Dataset:
    """Merge split cuts, apply the thresholds, find speckle, unfold dual PRF, and censor."""
    if offsets is not None:
        product = _with(product, merged_variables(product, offsets.values))
    product = product.drop_vars(stand_ins(product.variables), errors="ignore")  # type: ignore[arg-type]
    product = _with(product, _threshold_flags(product, options, is_surveillance))
    if options.speckle:
        product = _with(product, {"quality_flag": speckle_flags(product)})
    if options.unfold and (dim := dual_dim(product)) is not None:
        product = _with(product, unfolded_variables(product, dim))
    product = _with(product, _hidden_variables(product, options))
    product.attrs = {key: value for key, value in product.attrs.items() if key != UNCENSORED}
    return product


def needs_other_rays(rays: xr.Dataset, options: MomentOptions) -> bool:
    """From the metadata that a product will have."""
    is_dual = options.unfold and dual_dim(rays) is not None
    if options.unfold and not is_dual:
        warn_of_folded_rays(rays)
    return is_dual or options.speckle or has_split_cuts(rays, options)


def has_split_cuts(rays: xr.Dataset, options: MomentOptions) -> bool:
    return options.unfold and surveillance_offsets(rays).size > 0


def awaits_other_rays(product: xr.Dataset, _options: MomentOptions) -> bool:
    return UNCENSORED in product.attrs


def learn_cuts(product: xr.Dataset, options: MomentOptions) -> dict[str, Any]:
    """The keywords of ``across_rays``, which only the whole volume can tell."""
    if not has_split_cuts(product, options):
        return {}
    offsets, dim = surveillance_offsets(product), sweep_dim(product)
    sweeps = np.arange(offsets.size)
    is_surveillance = np.isin(sweeps, (sweeps + offsets)[offsets != 0])
    return {
        "offsets": xr.Variable([dim], offsets),
        "is_surveillance": xr.Variable([dim], is_surveillance),
    }


def neighbouring_sweeps(product: xr.Dataset, options: MomentOptions) -> Mapping[str, int]:
    """How many sweeps on each side a part needs."""
    if not options.unfold:
        return {}
    dim = dual_dim(product)
    # Other rays than those along azimuth are few, and a margin of them all keeps them whole.
    whole = {} if dim in (None, "azimuth") else {str(dim): product.sizes[dim]}
    reach = np.abs(surveillance_offsets(product)).max(initial=0)
    return {str(sweep_dim(product)): int(reach)} | whole


def _with(product: xr.Dataset, variables: Mapping[str, xr.Variable]) -> xr.Dataset:
    return product.assign({n: labelled(n, v, spec_of(n)) for n, v in variables.items()})


def _threshold_flags(
    product: xr.Dataset, options: MomentOptions, is_surveillance: xr.Variable | None
) -> dict[str, xr.Variable]:
    inputs = {name: product.variables[name] for name in ("quality_flag", "SNRH", "SQIH")}
    inputs["is_surveillance"] = (
        xr.Variable((), False) if is_surveillance is None else is_surveillance
    )
    kernel = partial(_flag_thresholds, options=options)
    return map_cells(kernel, {n: (v, []) for n, v in inputs.items()}, {"quality_flag": (Flags, [])})


def _flag_thresholds(options: MomentOptions, is_surveillance: np.ndarray, **fields: Any) -> Fields:
    return with_thresholds(fields, options, is_surveillance)


def _hidden_variables(product: xr.Dataset, options: MomentOptions) -> dict[str, xr.Variable]:
    names = [name for name, row in FIELDS.items() if name in product and row.source != "ray"]
    inputs: Any = {name: (product.variables[name], []) for name in ["quality_flag", *names]}
    outputs: Any = {name: (product[name].dtype, []) for name in inputs}
    return map_cells(partial(_hide, options=options), inputs, outputs)


def _hide(options: MomentOptions, **fields: np.ndarray) -> Fields:
    return hidden(fields, options)
