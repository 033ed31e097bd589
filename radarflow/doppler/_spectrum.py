"""``fitted_spectrum``: each gate's periodogram beside the one that its moments predict."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError
from radarflow.cube._apply import map_cells, variable_or
from radarflow.doppler._estimate import estimate_moments


def fitted_spectrum(cube: xr.Dataset, *, method: str = "pse", **options: Any) -> xr.Dataset:
    """The ``observed`` periodogram of each gate, and the ``fitted`` one (Dash's eq. 10).

    Both run along ``velocity``, in m/s and positive away, and are in the units of
    ``signal_power``; their mean is signal plus noise. ``VRADH`` and ``WRADH`` come along. The
    arguments are those of ``estimate_moments``. All gates must share one Nyquist velocity.
    """
    fields = estimate_moments(cube, method=method, **options)
    scales = np.unique(2 * fields["nyquist_velocity"] * variable_or(cube, "doppler_sign", -1))
    if scales.size > 1:
        raise DataError("the gates differ in Nyquist velocity; select those of one prt")
    velocity = fft.fftfreq(cube.sizes["pulse"]) * scales[0]
    order = np.argsort(velocity)

    def spectra(
        iq: np.ndarray,
        correction: np.ndarray,
        signal: np.ndarray,
        noise: np.ndarray,
        mean: np.ndarray,
        width: np.ndarray,
    ) -> dict[str, np.ndarray]:
        lags = np.arange(order.size)
        exponent = np.outer(2j * np.pi * mean, lags) - 2 * np.outer(np.pi * width, lags) ** 2
        shape = 2 * fft.fft((1 - lags / lags.size) * np.exp(exponent)).real - 1
        return {
            "observed": (np.abs(fft.fft(iq, norm="ortho")) ** 2 * correction[:, None])[:, order],
            "fitted": (signal[:, None] * shape + noise[:, None])[:, order],
        }

    results = map_cells(
        spectra,
        {
            "iq": (cube.variables["iq"], ["pulse"]),
            "correction": (variable_or(cube, "power_correction", 1.0), []),
            "signal": (fields.variables["signal_power"], []),
            "noise": (fields.variables["noise_power"], []),
            "mean": (fields.variables["VRADH"] / scales[0], []),
            "width": (fields.variables["WRADH"] / scales[0], []),
        },
        dict.fromkeys(("observed", "fitted"), (np.float32, ["velocity"])),
        {"velocity": order.size},
    )
    axis = xr.Variable("velocity", velocity[order], {"units": "m s-1"})
    return (
        fields[["VRADH", "WRADH"]]
        .drop_attrs(deep=False)
        .assign_coords(velocity=axis)
        .assign(results)
    )
