"""A design's spectra on the frequency grid of a block of echoes, in FFT order."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError, SettingsError
from radarflow.sar._system import System, chirp, frequencies, system_of, to_samples

_SHARED = ("bandwidth", "pulse_duration", "sampling_rate", "prf")


def check_design(design: Any) -> None:
    if not isinstance(design, xr.Dataset) or "waveform_spectrum" not in design:
        raise DataError("expected a design; give the result of sar.design, or one out of a study")


def spectrum_of(design: xr.Dataset, name: str) -> np.ndarray:
    check_design(design)
    spectrum = design[name].squeeze()
    if spectrum.ndim != 1:
        raise DataError(
            f"there are several designs along '{spectrum.dims[0]}'; select one with .sel or .isel"
        )
    if spectrum.isnull().any():
        raise DataError("this design failed, so it has no filters; choose another")
    return spectrum.values


def check_fits(design: xr.Dataset | None, system: System, samples: int) -> None:
    if samples < system.pulse_samples:
        raise DataError(
            f"a line has {samples} samples, fewer than the pulse's {system.pulse_samples}; give "
            "longer lines, as (azimuth, range)"
        )
    designed_for = system if design is None else system_of(None, design)
    for name in _SHARED:
        if not np.isclose(getattr(designed_for, name), getattr(system, name), atol=0):
            raise SettingsError(f"the design is for another {name}; design it for this system")


def range_response(design: xr.Dataset | None, name: str, system: System, count: int) -> np.ndarray:
    """The waveform's spectrum, or the range filter. Without a design, the chirp's."""
    is_filter = name == "range_filter"
    if design is None:
        response = fft.fft(chirp(system), count) / np.sqrt(system.range_samples)
    else:
        spectrum = spectrum_of(design, name)
        samples = to_samples(spectrum.conj() if is_filter else spectrum)
        # What leaks out of the pulse lies half after it, and half before.
        before = (samples.size - system.pulse_samples) // 2
        padded = np.zeros(count, complex)
        np.add.at(padded, (np.arange(samples.size) - before) % count, np.roll(samples, before))
        response = fft.fft(padded) / np.sqrt(samples.size)
    return response.conj() if is_filter else response


def azimuth_response(design: xr.Dataset | None, offsets: np.ndarray) -> np.ndarray:
    """The azimuth filter at cycles per pulse from the centroid. Without a design, 1."""
    if design is None:
        return np.ones(offsets.size)
    spectrum = spectrum_of(design, "azimuth_filter")
    return np.interp(offsets, frequencies(spectrum.size), spectrum, period=1)


def as_echoes(echoes: Any) -> Any:
    """Complex (pulse, sample), as a NumPy or a Dask array."""
    if isinstance(echoes, xr.DataArray):
        slow, fast = (
            {*echoes.dims} & names for names in ({"pulse", "azimuth"}, {"sample", "range"})
        )
        is_named = len(slow) == len(fast) == 1 and echoes.ndim == 2
        echoes = (echoes.transpose(*slow, *fast) if is_named else echoes).data
    raw = echoes if hasattr(echoes, "dask") else np.asarray(echoes)
    if raw.ndim != 2 or raw.dtype.kind not in "cfiub" or raw.size == 0:
        raise DataError("echoes must be a 2-D array of numbers; give it as ('pulse', 'sample')")
    if raw.dtype.kind != "c":
        raise DataError(f"the echoes are real-valued ({raw.dtype}); combine them as I + 1j * Q")
    return raw


def check_image(image: Any) -> None:
    if not isinstance(image, xr.DataArray) or set(image.dims) != {"azimuth", "range"}:
        raise DataError("expected an image over 'azimuth' and 'range'; give the result of focus")


def as_lines(array: object, name: str, dims: tuple[str, str]) -> np.ndarray:
    """Finite values as (azimuth, range). Labelled dimensions may come in either order."""
    if isinstance(array, xr.DataArray) and set(array.dims) == set(dims):
        array = array.transpose(*dims)
    values = np.asarray(array)
    if values.ndim != 2 or values.dtype.kind not in "cfiub" or values.size == 0:
        raise DataError(f"{name} must be a 2-D array of numbers; give it as {dims}")
    if not np.isfinite(values).all():
        raise DataError(f"{name} holds NaN or infinity; set missing samples to 0")
    return values
