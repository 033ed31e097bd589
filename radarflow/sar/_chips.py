"""Complex image chips, and the target spectra that they suggest."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError, MissingError, SettingsError
from radarflow.sar._responses import as_lines
from radarflow.sar._system import SystemSource, frequencies, system_of

_HEADER_BYTES = 1 << 16


def read_chip(path: str | os.PathLike[str]) -> xr.DataArray:
    """Read a chip, which is a small complex image of a target.

    Parameters
    ----------
    path
        An MSTAR file, which gives axes in m, or a .npy file of (azimuth, range).
    """
    path = Path(path)
    if not path.is_file():
        raise MissingError(f"there is no file {path}; check the path")
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    try:
        if head.startswith(b"\x93NUMPY"):
            return xr.DataArray(np.array(np.load(path, mmap_mode="r")), dims=("azimuth", "range"))
        if b"PhoenixHeaderLength" in head:
            return _read_mstar(path, head)
    except (KeyError, ValueError, OverflowError) as error:
        raise DataError(f"cannot read {path} ({error}); give a whole, 2-D chip") from None
    raise DataError(f"{path} is neither an MSTAR chip nor a .npy file; give one of those")


def _read_mstar(path: Path, head: bytes) -> xr.DataArray:
    text = head.partition(b"[EndofPhoenixHeader]")[0].decode("latin-1")
    header = dict(re.findall(r"(\w+)= *(\S+)", text))
    start = int(header["PhoenixHeaderLength"]) + int(header.get("native_header_length", 0))
    shape = int(header["NumberOfRows"]), int(header["NumberOfColumns"])
    size, phase = np.memmap(path, ">f4", "r", start, (2, *shape))
    spacings = {"range": "RangePixelSpacing", "azimuth": "CrossRangePixelSpacing"}
    coords = {
        dim: (dim, float(header[key]) * np.arange(count), {"units": "m"})
        for (dim, key), count in zip(spacings.items(), shape, strict=True)
        if key in header
    }
    # The radar is at the bottom of the picture.
    return xr.DataArray(np.asarray(size * np.exp(1j * phase))[::-1], coords, list(spacings))


def estimate_psd(
    chip: Any, *, system: SystemSource = None, lags: int = 32
) -> tuple[xr.DataArray, xr.DataArray]:
    """Estimate a target's power spectra in range and in azimuth from a chip.

    Each is the sum of the chip's 2-D spectrum along the other axis, smoothed by a triangular lag
    window. It is given at the system's frequencies, and sums to 1. The spectra include the passband
    and the background of the image that the chip was cut from.

    Parameters
    ----------
    chip
        A complex image as (azimuth, range), or a DataArray with those dimensions. If it has
        coordinates in m, its spatial frequencies are matched to the system's, so its pixels must be
        at least as fine. If it has none, one pixel counts as one of the system's samples.
    system
        The radar on whose frequencies the spectra are wanted: a ``System``, a dict or a YAML file.
    lags
        The reach of the lag window, in pixels. A larger value resolves finer detail, and is
        noisier.
    """
    radar, dims = system_of(system), ("azimuth", "range")
    values = as_lines(chip, "chip", dims)
    if values.dtype.kind != "c" or not values.any():
        raise DataError("the chip has no phase, or is all zero; give the complex image")
    if not isinstance(lags, int | np.integer) or lags < 1:
        raise SettingsError(f"lags is {lags!r}; give a whole number of 1 or more")
    psds = []
    for dim, lines, count, spacing, rate in (
        ("range", values, radar.range_samples, radar.range_spacing, radar.sampling_rate),
        ("azimuth", values.T, radar.azimuth_samples, radar.azimuth_spacing, radar.prf),
    ):
        pixel = _pixel(chip, dim) or spacing
        if pixel > 1.001 * spacing:
            raise DataError(
                f"the chip's pixels are {pixel:.3g} m in {dim}, coarser than the system's "
                f"{spacing:.3g} m; give a finer chip, or drop its coordinates"
            )
        psd = _smoothed(lines.astype(complex), frequencies(count) * pixel / spacing, int(lags))
        axis = xr.Variable(f"{dim}_frequency", frequencies(count) * rate, {"units": "Hz"})
        psds.append(xr.DataArray(psd / psd.sum(), {axis.dims[0]: axis}, axis.dims))
    return psds[0], psds[1]


def _pixel(chip: Any, dim: str) -> float | None:
    if not isinstance(chip, xr.DataArray) or dim not in chip.coords or chip.sizes[dim] < 2:
        return None
    if (step := float(chip[dim].diff(dim).mean())) <= 0:
        raise DataError(f"the chip's {dim} does not rise; sort it with .sortby('{dim}')")
    return step


def _smoothed(lines: np.ndarray, cycles: np.ndarray, lags: int) -> np.ndarray:
    """The Blackman-Tukey estimate of (line, pixel), at frequencies in cycles per pixel."""
    pixels = lines.shape[1]
    correlation = fft.ifft(np.mean(np.abs(fft.fft(lines, 2 * pixels)) ** 2, axis=0))
    steps = np.arange(min(lags, pixels))
    terms = correlation[steps] * (1 - steps / steps.size)
    return np.maximum(
        2 * (np.exp(-2j * np.pi * np.outer(cycles, steps)) @ terms).real - terms[0].real, 0
    )
