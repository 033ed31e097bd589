"""From a cube to the fields that each ray gives alone, with their labels and metadata."""

from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import median_of_known
from radarflow._storage.format import format_attributes
from radarflow.cube import (
    checked_cube,
    is_spectra,
    labelled,
    map_cells,
    product_order,
    variable_or,
)
from radarflow.doppler._blocks import CORRELATION_DIMS, map_blocks
from radarflow.doppler._chain import block_fields
from radarflow.doppler._fields import spec_of
from radarflow.doppler._from_spectra import spectra_fields
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import CHANNEL, mean_of_scans, paired_channels
from radarflow.doppler._prepare.patterns import CubePatterns, cube_patterns
from radarflow.doppler._prepare.whitening import PARTS
from radarflow.doppler._product_layout import layout_of, ray_metadata, with_ranges
from radarflow.doppler._series import Fields
from radarflow.doppler._survey import NOISES, surveyed
from radarflow.doppler._sweep.sequence import UNCENSORED

_JITTERS = ("phase_noise", "amplitude_jitter")


def checked(cube: xr.Dataset) -> tuple[xr.Dataset, CubePatterns | None]:
    """Spectra have no patterns."""
    cube = checked_cube(cube, allow_spectra=True)
    if is_spectra(cube):
        # Without a cross-spectrum, each polarization is estimated on its own.
        return paired_channels(cube) if "cross_spectrum_real" in cube else cube, None
    if "element" in cube["iq"].dims:
        raise DataError("iq has an 'element' dimension; beamform the array cube first")
    if "sample" in cube["iq"].dims:
        raise DataError(
            "iq has a 'sample' dimension; turn it into range gates first, with the fmcw step"
        )
    cube = paired_channels(cube)
    return cube, cube_patterns(cube)


def learn_volume(cube: xr.Dataset, options: MomentOptions) -> dict[str, Any]:
    """The keywords of ``ray_moments``, which depend on all of the rays."""
    cube, patterns = checked(cube)
    return layout_of(cube, patterns, options) | surveyed(cube, patterns, options)


def ray_moments(cube: xr.Dataset, options: MomentOptions, **learned: Any) -> xr.Dataset:
    return product_of(*checked(cube), options, **learned)


def product_of(
    cube: xr.Dataset,
    patterns: CubePatterns | None,
    options: MomentOptions,
    names: list[str],
    further: list[float],
    method: str,
    estimators: str,
    is_last: bool,
    **survey: xr.Variable,
) -> xr.Dataset:
    """The keywords are those of ``layout_of``, and those of ``surveyed``."""
    options = options.model_copy(update={"method": method})
    if patterns is None:
        fields = spectra_fields(cube, options, names, is_last)
    else:
        if further:
            cube = with_ranges(cube, further)
        outputs: Any = {name: (spec_of(name).dtype, {}) for name in names}
        fields = map_blocks(block_fields, cube, patterns, options, outputs, is_last, **survey)
        fields |= _noise_variables(cube, fields)
        fields |= _correlation_variables(survey["correlation"]) if options.whiten else {}
        for name in fields.keys() & _JITTERS if "range" in cube.dims else ():
            fields[name] = _ray_median(fields[name])
        if "scan" in cube.dims or options.range_average > 1:
            fields["averages"] = xr.Variable((), cube.sizes.get("scan", 1) * options.range_average)
    product = ray_metadata(cube, patterns)
    product.update({name: labelled(name, values, spec_of(name)) for name, values in fields.items()})
    product.attrs = product.attrs | format_attributes("product") | {"moments_method": estimators}
    product.attrs |= {} if is_last else {UNCENSORED: 1}
    return product.transpose(*product_order(product.dims))


def _noise_variables(cube: xr.Dataset, fields: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The noise that was stated; or the one that was found, as each ray's median."""
    names = NOISES[: cube.sizes.get(CHANNEL, 1)]
    if "noise_power" in cube.variables:
        correction = mean_of_scans(variable_or(cube, "power_correction", 1.0))
        stated = mean_of_scans(cube.variables["noise_power"]) * correction
        return {
            name: stated.isel({CHANNEL: index}, missing_dims="ignore")
            for index, name in enumerate(names)
            if name not in fields
        }
    if "range" not in fields["noise_power"].dims:
        return {}
    return {name: _ray_median(fields[name]) for name in names} | {
        "gate_noise_power": fields["noise_power"]
    }


def _ray_median(values: xr.Variable) -> xr.Variable:
    def median(values: np.ndarray) -> Fields:
        return {"median": median_of_known(values)}

    return map_cells(median, {"values": (values, ["range"])}, {"median": (np.float32, [])})[
        "median"
    ]


def _correlation_variables(correlation: xr.Variable) -> dict[str, xr.Variable]:
    parts = (correlation.isel({CORRELATION_DIMS[1]: n}) for n in range(PARTS))
    sizes = [abs(real + 1j * imag) for real, imag in zip(parts, parts, strict=True)]
    return dict(zip(("range_correlation", "noise_range_correlation"), sizes, strict=True))
