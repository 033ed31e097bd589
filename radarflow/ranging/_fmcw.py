"""``fmcw_range``: the fast-time FFT of a frequency-modulated continuous-wave radar."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._errors import DataError
from radarflow._numerics.windows import taper
from radarflow.cube._apply import map_cells, without_dims
from radarflow.cube._checks import checked_cube
from radarflow.cube._chunks import cube_order
from radarflow.cube._variables import labelled
from radarflow.ranging._options import FmcwOptions


def fmcw_range(cube: xr.Dataset, *, bandwidth: float, **options: Any) -> xr.Dataset:
    """Remove each sweep's DC, and transform ``sample`` to ``range`` (Dash et al., section VII).

    Half of the beat frequencies become gates, c / (2 bandwidth) apart. The one at zero is dropped
    with the DC. Noise keeps its power, so ``noise_power`` still holds; ``dbz_offset`` is taken to
    describe the gates.

    Parameters
    ----------
    cube
        A cube with ``sample``, the fast time within a sweep, in place of ``range``. Each
        ``pulse`` is one sweep. Give real beat samples as complex numbers.
    bandwidth
        The frequency swept during the recorded samples, in Hz.
    beat_sign
        +1 (default) if targets have positive beat frequencies, else -1.
    window
        ``hann`` (default), ``hamming``, ``blackman`` or ``rectangular``.
    """
    settings = FmcwOptions.load({"bandwidth": bandwidth, **options})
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
    return without_dims(cube, ["sample"]).assign(
        iq=labelled("iq", iq.transpose(*cube_order(iq.dims))), range=labelled("range", distance)
    )


def _transform(iq: np.ndarray, bins: np.ndarray, options: FmcwOptions) -> dict[str, np.ndarray]:
    tapered = (iq - iq.mean(axis=-1, keepdims=True)) * taper(options.window, iq.shape[-1])
    return {"iq": fft.fft(tapered, norm="ortho", overwrite_x=True)[:, bins]}
