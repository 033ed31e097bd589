"""``beamform``: labels, units and metadata around the kernels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._numerics import windows
from radarflow._numerics.grids import bin_edges
from radarflow._numerics.jit import serial_blas
from radarflow._settings import keywords_of
from radarflow._storage.format import format_attributes
from radarflow.beamforming._cells import form_beams, lone_bin_width, plan_for, survey_rays
from radarflow.beamforming._faults import Screened, screened, unscreened
from radarflow.beamforming._options import NONLINEAR, BeamformOptions
from radarflow.beamforming._survey import LIVE_GATES
from radarflow.cube import (
    CALIBRATION,
    VARIABLES,
    checked_cube,
    labelled,
    map_cells,
    pulse_schemes,
    sample_gates,
    variable_or,
    whole_rays,
    without_dims,
)

_OUTPUT_DIMS = {
    "iq": ["elevation", "pulse"],
    "noise_power": ["elevation"],
    "power_correction": ["elevation"],
    "quality_flag": ["elevation"],
    "beamformer_iterations": [],
}


@keywords_of(BeamformOptions)
def beamform(
    cube: xr.Dataset,
    elevations: Any,
    *,
    method: str = "nl1",
    weights: Any = "auto",
    doppler_group: int | None = None,
    elevation_group: int | None = None,
    window: str = "rectangular",
    skip_empty: bool | None = None,
    tolerance: float | None = None,
    max_iterations: int = 1000,
    taper: str = "uniform",
    loading: float | None = None,
    cutoff: float = 0.005,
    screen: bool = True,
) -> xr.Dataset:
    """Turn an array cube into a beam cube. Equations are those of Kitahara et al. (2022).

    Parameters
    ----------
    cube
        An array cube. It stays lazy if it is lazy.
    elevations
        Bin centres in degrees (theta_m), or ``{"start": ..., "stop": ..., "count": ...}`` for equal
        bins between two edges. ``nl1``, ``nl2``, ``least_squares`` and ``mmse`` need a grid that is
        finer than the beam and covers every direction of echo; cells that break this are flagged.
    method
        ``auto`` gives the best fields, and has nothing to set. Their methods are
        ``nl1`` (eq. 43), ``nl2`` (eq. 54), ``fourier`` (eq. 19), ``least_squares`` (eq. 18),
        ``capon`` (eq. 23) or ``mmse`` (eq. 30).
    weights
        ``nl1`` and ``nl2``: ``"auto"`` follows the noise; ``"paper"`` is section V-A, which suits
        only their scale. Or the pair (Xi_1, Xi_2) in the units of ``iq``, each a number or a
        matrix: (Doppler bin, beam) and (beam, Doppler bin), on ascending frequency.
    doppler_group
        For ``nl1`` and ``nl2``: the group size b_f. By default it follows the geometry.
    elevation_group
        For ``nl1`` and ``nl2``: the group size b_e. By default it follows the geometry.
    window
        ``nl1`` and ``nl2``: ``hann``, ``hamming`` or ``blackman`` over the pulses, which keeps the
        spectra sparse. ``iq`` then has it on, and ``pulse_window`` says so to the moments.
        The power comes from a second solution without it, which doubles the time.
    skip_empty
        ``nl1`` and ``nl2``: return zeros where no beam has echo. On by default with ``"auto"``.
    tolerance
        For ``nl1``, ``nl2`` and ``mmse``: the change at which the iteration stops.
    max_iterations
        For the same methods: the most iterations.
    taper
        ``fourier``: ``uniform``, ``hann``, ``hamming``, ``blackman`` or ``taylor``.
    loading
        ``capon``: added to the diagonal, in mean element powers. 0 gives eq. 23.
    cutoff
        ``least_squares``: the smallest singular value that is inverted.
    screen
        Whether to look for interference, padding, DC offsets, clipping and a missing Q in the
        elements. A pulse that is left out is zero in ``iq``, and ``estimate_moments`` bridges it.

    Returns
    -------
    xarray.Dataset
        ``iq`` is the method's own estimate, unscaled. ``noise_power``, ``power_correction``,
        ``bin_width`` and ``quality_flag`` let ``estimate_moments`` give unbiased power from it.

    Notes
    -----
    The nonlinear methods reach their optimum by another ADMM splitting than theirs.

    References
    ----------
    Kitahara, Kuroda, Hirabayashi, Yoshikawa, Kikuchi and Ushio (2022), "Nonlinear Beamforming Based
    on Group-Sparsities of Periodograms for Phased Array Weather Radar", IEEE Transactions on
    Geoscience and Remote Sensing, 60, doi:10.1109/TGRS.2022.3154118.

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> layer = xr.Dataset({"signal_power": 100.0, "VRADH": 5.0, "WRADH": 1.0})
    >>> cube = rf.simulate.simulate_cube(
    ...     layer.expand_dims(elevation=[4.0]),
    ...     wavelength=0.032, prt=4e-4, pulses=20, element_position=0.016 * np.arange(64),
    ... )
    >>> beams = rf.beamform(cube, np.arange(-10.0, 20), method="auto")
    >>> float(rf.estimate_moments(beams).signal_power.idxmax())
    4.0
    """
    settings = BeamformOptions.of_call(locals())
    cube = checked_cube(cube)
    if "element" not in cube["iq"].dims:
        raise DataError("iq has no 'element' dimension, so it is a beam cube; skip beamform")
    _check_train(cube, settings)
    centres = settings.centres()
    positions, wavelength = cube.variables["element_position"], cube.variables["wavelength"]
    gains = variable_or(cube, "element_gain", 1.0) * xr.Variable("element", np.ones(positions.size))
    boresight = variable_or(cube, "boresight", 0.0)
    _check_plan(positions / wavelength, gains, boresight, cube.sizes["pulse"], settings)
    # A window is made for all of the pulses.
    samples = (
        screened(cube, gains, settings.window == "rectangular")
        if settings.screen
        else unscreened(cube)
    )
    noise, live = _survey(cube, samples, gains, boresight, settings)

    results = map_cells(
        partial(form_beams, options=settings, has_gaps="pulse_time" in cube.variables),
        {
            "iq": (samples.iq, ["element", "pulse"]),
            "noise": (noise, []),
            "pulse_count": (samples.pulse_count, []),
            "left_out": (samples.left_out, ["pulse"]),
            "flags": (samples.flags, []),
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
    results |= {name: cube.variables[name] for name in CALIBRATION if name in cube.variables}
    if settings.window != "rectangular":
        shape = windows.taper(settings.window, cube.sizes["pulse"])
        results["pulse_window"] = xr.Variable("pulse", shape)
    beams = beams.assign({name: labelled(name, values) for name, values in results.items()})
    return beams.assign_attrs(
        format_attributes("cube", beams.variables), beamform_method=settings.method
    )


def _check_train(cube: xr.Dataset, settings: BeamformOptions) -> None:
    if settings.window != "rectangular" and "pulse_count" in cube.variables:
        raise SettingsError("a window needs rays of one length; remove it, or drop pulse_count")
    if settings.method in NONLINEAR and (schemes := pulse_schemes(cube) - {"uniform"}):
        scheme = min(schemes).replace("_", "-")
        raise SettingsError(
            f"{settings.method} needs a sparse Doppler spectrum, and these pulses are {scheme}; "
            "use auto, mmse, capon, fourier or least_squares"
        )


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
        # The plan is kept, and its rounding must not depend on who asked first.
        with serial_blas():
            plan_for(first, gains.values, boresight.values.flat[0], pulses, settings)


def _survey(
    cube: xr.Dataset,
    samples: Screened,
    gains: xr.Variable,
    boresight: xr.Variable,
    settings: BeamformOptions,
) -> tuple[xr.Variable, xr.Variable]:
    """The noise power, given or estimated, and each ray's live elements."""
    known = "noise_power" in cube.variables
    positions = cube.variables["element_position"] / cube.variables["wavelength"]
    gates = sample_gates(samples.iq, LIVE_GATES if known else samples.iq.sizes.get("range", 1))
    survey = map_cells(
        partial(survey_rays, options=settings, estimate_noise=not known),
        {
            "iq": (whole_rays(gates, ["element", "pulse"]), ["range", "element", "pulse"]),
            "positions": (positions.isel(range=0, missing_dims="ignore"), ["element"]),
            "boresight": (boresight.isel(range=0, missing_dims="ignore"), []),
            "pulse_count": (samples.pulse_count.isel(range=0, missing_dims="ignore"), []),
            "gains": (gains, ["element"]),
        },
        {"noise": (float, ["range"]), "live": (bool, ["element"])},
    )
    noise = survey["noise"] if "range" in cube.dims else survey["noise"].isel(range=0)
    return cube.variables["noise_power"] if known else noise, survey["live"]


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
