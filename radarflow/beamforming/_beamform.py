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
    """Turn an array cube into a beam cube.

    The numbers of equations and sections are those of Kitahara et al. (2022).

    Parameters
    ----------
    cube
        An array cube. It stays lazy if it is lazy.
    elevations
        The centres of the bins in degrees, or ``{"start": ..., "stop": ..., "count": ...}`` for
        equal bins between two edges. ``nl1``, ``nl2``, ``least_squares`` and ``mmse`` need a grid
        that is finer than the beam and covers every direction of echo. Gates with echo from
        elsewhere are flagged.
    method
        The beamformer. ``auto`` gives the best fields, and has no options. The methods of Kitahara
        et al. are ``nl1`` (eq. 43), ``nl2`` (eq. 54), ``fourier`` (eq. 19), ``least_squares`` (eq.
        18), ``capon`` (eq. 23) and ``mmse`` (eq. 30).
    weights
        The weights of the two penalties of ``nl1`` and ``nl2``. ``"auto"`` scales them with the
        noise. ``"paper"`` takes those of section V-A, which suit only the signal levels used there.
        You can also give the pair (Xi_1, Xi_2) in the units of ``iq``. Each is a number or a
        matrix, the first as (Doppler bin, beam) and the second as (beam, Doppler bin), in order of
        rising frequency.
    doppler_group
        The number of Doppler bins in a group of ``nl1`` and ``nl2`` (b_f). By default it grows with
        the number of pulses.
    elevation_group
        The number of beams in a group of ``nl1`` and ``nl2`` (b_e). By default it grows with the
        number of beams in a beamwidth.
    window
        A window that ``nl1`` and ``nl2`` apply to the pulses, to keep the spectra sparse: ``hann``,
        ``hamming`` or ``blackman``. The resulting ``iq`` is windowed too, which ``pulse_window``
        tells ``estimate_moments``. The power comes from a second solution without the window, which
        doubles the time.
    skip_empty
        Whether ``nl1`` and ``nl2`` return zeros for gates in which no beam has echo, without
        solving them. This is the default if ``weights`` is ``"auto"``.
    tolerance
        The relative change at which the iteration of ``nl1``, ``nl2`` or ``mmse`` stops.
    max_iterations
        The largest number of iterations of those methods.
    taper
        The taper of ``fourier`` over the elements: ``uniform``, ``hann``, ``hamming``, ``blackman``
        or ``taylor``.
    loading
        The diagonal loading of ``capon``, as a multiple of the mean power of an element. A loading
        of 0 gives eq. 23.
    cutoff
        The smallest singular value that ``least_squares`` inverts.
    screen
        Whether to look for interference, padding, DC offsets, clipping and a missing Q channel in
        the elements. A pulse that is left out is zero in ``iq``, and ``estimate_moments``
        interpolates it.

    Returns
    -------
    xarray.Dataset
        A beam cube, whose ``iq`` is the method's own estimate without scaling. It also has
        ``noise_power``, ``power_correction``, ``bin_width`` and ``quality_flag``, which
        ``estimate_moments`` needs for an unbiased power.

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
