"""``calibrate_array``: a sample of the cube, and labels, around the fit of the gains."""

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._warnings import warn
from radarflow.beamforming._faults import screened
from radarflow.beamforming._gains import fit_gains
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._survey import NOISE_GATES, flat_noise, quiet_beams
from radarflow.cube import (
    Flags,
    QualityFlag,
    checked_cube,
    cube_order,
    labelled,
    map_cells,
    variable_or,
)

# The sample: so many cells on so many rays, and their first pulses.
_CELLS, _RAYS, _PULSES = 1536, 32, 64
# A standard error of 0.4 dB or 3 degrees, which is a third of what an uncalibrated array has.
_MOST_ERROR = 0.05
_DISTORTED = Flags(QualityFlag.CLIPPED | QualityFlag.NO_QUADRATURE)


def calibrate_array(cube: xr.Dataset) -> xr.DataArray:
    """Find the complex gain of each element of an array from the echoes that it has recorded.

    Parameters
    ----------
    cube
        An array cube. The estimate starts from its ``element_gain``, if it has one. A sample of 32
        rays is read, and the result is lazy if the cube is.

    Returns
    -------
    xarray.DataArray
        The complex voltage gains along ``element``, for use as ``element_gain``. The gain is 0 for
        an element that is dead, gives only noise, or is 12 dB weaker than the others. Echoes cannot
        show a gain that all elements share, nor a linear ramp of phase, so those stay as they were.
        If there is too little echo, the starting gains are returned with a warning.

    Examples
    --------
    >>> import numpy as np, radarflow as rf
    >>> scene = rf.simulate.storm_scene(np.arange(0, 30, 0.5), [45], np.arange(15e3, 25e3, 200))
    >>> cube = rf.simulate.simulate_cube(
    ...     scene, wavelength=0.032, prt=4e-4, pulses=20, dbz_offset=-12,
    ...     element_position=0.016 * np.arange(32), gain_errors=(1, 8),
    ... )
    >>> gain = rf.calibrate_array(cube).compute()
    >>> round(float(np.std(20 * np.log10(abs(gain)))))
    1
    >>> cube = cube.assign(element_gain=gain)
    """
    cube = checked_cube(cube)
    if "element" not in cube["iq"].dims:
        raise DataError("iq has no 'element' dimension; only an array cube can be calibrated")
    sample = _sample(cube)
    cells = [dim for dim in cube_order(sample["iq"].dims) if dim not in ("element", "pulse")]
    positions = sample.variables["element_position"] / sample.variables["wavelength"].min()
    start = variable_or(sample, "element_gain", 1.0) * xr.ones_like(positions.to_base_variable())
    samples = screened(sample, start)
    gain = map_cells(
        _calibrate,
        {
            "iq": (samples.iq, [*cells, "element", "pulse"]),
            "flags": (samples.flags, cells),
            "positions": (positions, ["element"]),
            "start": (start, ["element"]),
            "noise": (variable_or(sample, "noise_power", np.nan).mean(), []),
        },
        {"gain": (complex, ["element"])},
    )["gain"]
    coords = {name: c for name, c in cube.coords.items() if c.dims == ("element",)}
    return xr.DataArray(labelled("element_gain", gain), coords, name="element_gain")


def _sample(cube: xr.Dataset) -> xr.Dataset:
    """Evenly spread cells, whatever the chunks."""
    sizes, chosen, rays = cube["iq"].sizes, {}, 1
    others = [dim for dim in cube_order(sizes) if dim not in ("range", "element", "pulse")]
    for dim in [*sorted(others, key=lambda dim: -sizes[dim]), *{"range"} & sizes.keys()]:
        count = min(sizes[dim], max((_CELLS if dim == "range" else _RAYS) // rays, 1))
        chosen[dim] = ((np.arange(count) + 0.5) * sizes[dim] / count).astype(int)
        rays *= count
    return cube.isel(chosen).isel(pulse=slice(_PULSES))


def _calibrate(
    iq: np.ndarray, flags: np.ndarray, positions: np.ndarray, start: np.ndarray, noise: np.ndarray
) -> dict[str, np.ndarray]:
    iq, positions, start = iq.reshape(-1, *iq.shape[-2:]), positions[0], start[0].astype(complex)
    is_heard = np.isfinite(iq) & (iq != 0)
    live = is_heard.any(axis=(0, 2)) & (start != 0)
    # Rays of unequal length end in padding, so the pulses that most of them have are taken.
    has_pulse = is_heard[:, live].any(axis=1)
    iq = iq[:, live][..., has_pulse.sum(axis=0) >= 0.5 * has_pulse.sum(axis=0).max()]
    is_linear = flags.ravel() & _DISTORTED == 0
    iq = iq[is_linear & np.isfinite(iq).all(axis=(1, 2)) & (iq != 0).any(axis=(1, 2))]
    error = np.inf
    if live.sum() >= 3 and len(iq):
        level = noise[0]
        if np.isnan(level):
            beams = quiet_beams(Geometry(positions[live], start[live], np.zeros(1)))
            level = flat_noise(iq[:: -(-len(iq) // NOISE_GATES)], beams)
        level = max(level, 1e-12 * np.mean(np.abs(iq).astype(float) ** 2))
        own = start[live]
        factors, error = fit_gains(iq / own[:, None], positions[live], level / np.abs(own) ** 2)
    gain = start * live if live.sum() >= 2 else start
    if error < _MOST_ERROR:
        gain[live] *= factors
    else:
        warn(
            "there is too little echo to calibrate the array, so its gains stay as they were; "
            "calibrate on a volume with rain or ground clutter, and give those as element_gain",
            stacklevel=2,
        )
    return {"gain": gain[None]}
