"""``beamform``: labels, units and metadata around the kernels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import bin_edges
from radarflow.beamforming._cells import form_beams, lone_bin_width, plan_for, survey_rays
from radarflow.beamforming._options import BeamformOptions
from radarflow.beamforming._survey import LIVE_GATES, NOISE_GATES
from radarflow.cube._apply import map_cells, sample_gates, variable_or, without_dims
from radarflow.cube._checks import checked_cube
from radarflow.cube._format import format_attributes
from radarflow.cube._variables import VARIABLES, labelled

_OUTPUT_DIMS = {
    "iq": ["elevation", "pulse"],
    "noise_power": ["elevation"],
    "power_correction": ["elevation"],
    "quality_flag": ["elevation"],
    "beamformer_iterations": [],
}


def beamform(
    cube: xr.Dataset, elevations: Any, *, method: str = "nl1", **options: Any
) -> xr.Dataset:
    """Turn an array cube into a beam cube. Equations are those of Kitahara et al. (2022).

    Parameters
    ----------
    cube
        An array cube. It stays lazy if it is lazy.
    elevations
        Bin centres in degrees (theta_m), or ``{"start": ..., "stop": ..., "count": ...}`` for equal
        bins between two edges. All methods but ``fourier`` and ``capon`` need a grid that is finer
        than the beam and covers every direction of echo; cells that break this are flagged.
    method
        ``nl1`` (eq. 43), ``nl2`` (eq. 54), ``fourier`` (eq. 19), ``least_squares`` (eq. 18),
        ``capon`` (eq. 23) or ``mmse`` (eq. 30).
    weights
        ``nl1`` and ``nl2``: ``"auto"`` follows the noise; ``"paper"`` is section V-A, which suits
        only the paper's scale. Or the pair (Xi_1, Xi_2) in the units of ``iq``, each a number or a
        matrix: (Doppler bin, beam) and (beam, Doppler bin), on ascending frequency.
    doppler_group, elevation_group
        ``nl1`` and ``nl2``: the group sizes b_f and b_e. They follow the geometry by default.
    skip_empty
        ``nl1`` and ``nl2``: return zeros where no beam has echo. On by default with ``"auto"``.
    tolerance, max_iterations
        ``nl1``, ``nl2`` and ``mmse``: the stopping rule.
    taper
        ``fourier``: ``uniform``, ``hann``, ``hamming``, ``blackman`` or ``taylor``.
    loading
        ``capon``: added to the diagonal, in mean element powers. 0 gives the paper's.
    cutoff
        ``least_squares``: the smallest singular value that is inverted.

    Returns
    -------
    xarray.Dataset
        ``iq`` is the method's own estimate, unscaled. ``noise_power``, ``power_correction``,
        ``bin_width`` and ``quality_flag`` let ``estimate_moments`` give unbiased power from it.

    Notes
    -----
    The nonlinear methods reach the paper's optimum by another ADMM splitting than the paper's.
    """
    settings = BeamformOptions.load({"method": method, "elevations": elevations, **options})
    cube = checked_cube(cube)
    if "pulse_count" in cube.variables:
        raise DataError(
            "beamform needs rays of one length; select them, cut off any padding along 'pulse', "
            "and drop pulse_count"
        )
    if "element" not in cube["iq"].dims:
        raise DataError("iq has no 'element' dimension, so it is a beam cube; skip beamform")
    centres = settings.centres()
    positions, wavelength = cube.variables["element_position"], cube.variables["wavelength"]
    gains = variable_or(cube, "element_gain", 1.0) * xr.Variable("element", np.ones(positions.size))
    boresight = variable_or(cube, "boresight", 0.0)
    _check_plan(positions / wavelength, gains, boresight, cube.sizes["pulse"], settings)
    noise, live = _survey(cube, positions / wavelength, gains, boresight, settings)

    results = map_cells(
        partial(form_beams, options=settings),
        {
            "iq": (cube.variables["iq"], ["element", "pulse"]),
            "noise": (noise, []),
            "wavelength": (wavelength, []),
            "boresight": (boresight, []),
            "live": (live, ["element"]),
            "positions": (positions, ["element"]),
            "gains": (gains, ["element"]),
        },
        {name: (VARIABLES[name].dtype, dims) for name, dims in _OUTPUT_DIMS.items()},
        {"elevation": centres.size},
    )
    beams = without_dims(cube, ["element"]).drop_vars("elevation", errors="ignore")
    beams = beams.assign_coords(elevation=labelled("elevation", xr.Variable("elevation", centres)))
    results["bin_width"] = _bin_width(positions / wavelength, gains, boresight, settings)
    beams = beams.assign({name: labelled(name, values) for name, values in results.items()})
    return beams.assign_attrs(format_attributes("cube"), beamform_method=settings.method)


def _check_plan(
    positions: xr.Variable,
    gains: xr.Variable,
    boresight: xr.Variable,
    pulses: int,
    settings: BeamformOptions,
) -> None:
    """Report a grid or an option that cannot work now, not from the first task of a long run."""
    if all(variable.chunks is None for variable in (positions, gains, boresight)):
        first = positions.transpose(..., "element").values.reshape(-1, gains.size)[0]
        plan_for(first, gains.values, boresight.values.flat[0], pulses, settings)


def _survey(
    cube: xr.Dataset,
    positions: xr.Variable,
    gains: xr.Variable,
    boresight: xr.Variable,
    settings: BeamformOptions,
) -> tuple[xr.Variable, xr.Variable]:
    """The noise power, given or estimated, and each ray's live elements."""
    known = "noise_power" in cube.variables
    gates = sample_gates(cube.variables["iq"], LIVE_GATES if known else NOISE_GATES)
    survey = map_cells(
        partial(survey_rays, options=settings, estimate_noise=not known),
        {
            "iq": (gates, ["range", "element", "pulse"]),
            "positions": (positions.isel(range=0, missing_dims="ignore"), ["element"]),
            "boresight": (boresight.isel(range=0, missing_dims="ignore"), []),
            "gains": (gains, ["element"]),
        },
        {"noise": (float, []), "live": (bool, ["element"])},
    )
    return cube.variables["noise_power"] if known else survey["noise"], survey["live"]


def _bin_width(
    positions: xr.Variable, gains: xr.Variable, boresight: xr.Variable, settings: BeamformOptions
) -> xr.Variable:
    centres = settings.centres()
    if centres.size > 1:
        return xr.Variable("elevation", np.abs(np.diff(bin_edges(centres))))
    return map_cells(
        partial(lone_bin_width, options=settings),
        {
            "positions": (positions, ["element"]),
            "gains": (gains, ["element"]),
            "boresight": (boresight, []),
        },
        {"bin_width": (float, ["elevation"])},
        {"elevation": 1},
    )["bin_width"]
