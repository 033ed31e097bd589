"""``fmcw_range``: the fast-time FFT of a frequency-modulated continuous-wave radar."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._errors import DataError
from radarflow._numerics.windows import taper
from radarflow._settings import keywords_of
from radarflow.cube import checked_cube, cube_order, labelled, map_cells, without_dims
from radarflow.ranging._faults import raw_flags
from radarflow.ranging._options import FmcwOptions


@keywords_of(FmcwOptions)
def fmcw_range(
    cube: xr.Dataset,
    *,
    bandwidth: float,
    beat_sign: int = 1,
    window: str = "hann",
    screen: bool = True,
) -> xr.Dataset:
    """Turn the beat signal of an FMCW radar into range gates (Dash et al., section VII).

    The mean of each frequency sweep is subtracted, and its samples are Fourier transformed. Half of
    the beat frequencies become gates, which lie c / (2 bandwidth) apart. The gate at zero range is
    dropped. White noise keeps its power, so ``noise_power`` stays valid. ``dbz_offset`` must be the
    calibration of the resulting gates.

    Parameters
    ----------
    cube
        A cube with ``sample``, the fast time within a sweep, in place of ``range``. Each
        ``pulse`` is one sweep. The samples may be real.
    bandwidth
        The frequency swept during the recorded samples, in Hz.
    beat_sign
        +1 (default) if targets have positive beat frequencies, else -1.
    window
        ``hann`` (default), ``hamming``, ``blackman`` or ``rectangular``.
    screen
        Whether to add a ``quality_flag``, which marks all gates of a dwell that is clipped.

    References
    ----------
    Dash, Driessen, Krasnov and Yarovoy (2024), as for ``estimate_moments``.

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> beat = np.cos(2 * np.pi * 100 * np.arange(512) / 512)
    >>> sweeps = xr.DataArray(np.tile(beat, (16, 1)), dims=("pulse", "sample"))
    >>> gates = rf.fmcw_range(rf.make_cube(sweeps, wavelength=0.032, prt=8e-4), bandwidth=50e6)
    >>> round(float(abs(gates.iq[:, 0]).idxmax()))
    300
    """
    settings = FmcwOptions.of_call(locals())
    cube = checked_cube(cube)
    if cube["iq"].sizes.get("sample", 0) < 4 or "range" in cube.variables or "range" in cube.dims:
        raise DataError(
            "fmcw needs 4 or more fast-time samples and no range; name that dimension 'sample'"
        )
    bins = np.arange(1, (cube.sizes["sample"] + 1) // 2)
    iq = map_cells(
        partial(_transform, bins=settings.beat_sign * bins, options=settings),
        {"iq": (cube.variables["iq"], ["sample"])},
        {"iq": (np.complex64, ["range"])},
        {"range": bins.size},
    )["iq"]
    distance = xr.Variable("range", bins * speed_of_light / (2 * settings.bandwidth))
    found = {"iq": iq.transpose(*cube_order(iq.dims)), "range": distance}
    if settings.screen:
        found["quality_flag"] = raw_flags(cube, "sample", None, needs_q=False)
    return without_dims(cube, ["sample"]).assign(
        {name: labelled(name, values) for name, values in found.items()}
    )


def _transform(iq: np.ndarray, bins: np.ndarray, options: FmcwOptions) -> dict[str, np.ndarray]:
    # SciPy's rounding follows the number of rows, and in single precision would show the chunks.
    tapered = iq.astype(np.complex128)
    tapered -= tapered.mean(axis=-1, keepdims=True)
    tapered *= taper(options.window, iq.shape[-1])
    return {"iq": fft.fft(tapered, norm="ortho", overwrite_x=True)[:, bins]}
