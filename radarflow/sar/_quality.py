"""How good an image is: the response to a point, and the detection of an extended target."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError
from radarflow.sar._responses import as_lines, check_image, spectrum_of
from radarflow.sar._system import SYSTEM, squint_cosine, system_of

_OVERSAMPLING = 16
_CURVE_POINTS = 200


def point_response(design: xr.Dataset) -> xr.Dataset:
    """Give a design's response to a point target, in range and in azimuth.

    The names of the variables start with ``range`` or ``azimuth``. ``_profile`` is the power
    relative to the peak in dB, along ``_offset`` in m. ``_resolution`` is the width at half power,
    in m. ``_pslr`` and ``_islr`` are the peak and the integrated sidelobe ratios beyond the first
    minima, in dB.

    Parameters
    ----------
    design
        A result of ``design``.
    """
    system = system_of(None, design)
    in_range = spectrum_of(design, "waveform_spectrum") * spectrum_of(design, "range_filter")
    spectra = {
        "range": (in_range, system.range_spacing),
        "azimuth": (spectrum_of(design, "azimuth_filter"), system.azimuth_spacing),
    }
    variables: dict[str, Any] = {}
    for axis, (spectrum, spacing) in spectra.items():
        power = np.abs(fft.ifft(spectrum, _OVERSAMPLING * spectrum.size)) ** 2
        variables |= _measures(axis, power, spacing / _OVERSAMPLING)
    return xr.Dataset(variables)


def measure_point(
    image: xr.DataArray, *, azimuth: float | None = None, range: float | None = None, size: int = 48
) -> xr.Dataset:
    """The resolution and sidelobes of a bright point in a focused image.

    Parameters
    ----------
    image
        The complex image from ``focus``.
    azimuth
        Roughly where the point is in azimuth, in m. By default it is the brightest pixel.
    range
        The same in range.
    size
        The pixels of the square patch that is oversampled. Sidelobes beyond it do not count, and
        other targets within it do.

    Returns
    -------
    xarray.Dataset
        The variables of ``point_response``, on cuts through the peak, at its ``azimuth`` and
        ``range``.
    """
    check_image(image)
    if image.dtype.kind != "c" or not 8 <= size <= min(image.shape):
        raise DataError(
            f"give a complex image, not multilooked, and a size of 8 to {min(image.shape)}"
        )
    image = image.transpose("azimuth", "range").reset_coords(drop=True)
    near = {
        dim: _span(int(np.argmin(np.abs(image[dim].values - place))), size // 2, image.sizes[dim])
        for dim, place in (("azimuth", azimuth), ("range", range))
        if place is not None
    }
    brightest = np.unravel_index(int(abs(image.isel(near)).data.argmax()), image.isel(near).shape)
    patch = image.isel(
        {
            dim: _span(int(index) + near.get(dim, slice(0, 0)).start, size, image.sizes[dim])
            for dim, index in zip(("azimuth", "range"), brightest, strict=True)
        }
    )
    fine = patch.values.astype(complex)
    for axis, centre in enumerate(_band_centres(image, fine)):
        turns = np.exp(-2j * np.pi * centre * np.arange(size))
        spectrum = fft.fftshift(fft.fft(fine * np.expand_dims(turns, 1 - axis), axis=axis), axis)
        fine = fft.ifft(spectrum, _OVERSAMPLING * size, axis=axis)
    power = np.abs(fine) ** 2
    peak = np.unravel_index(power.argmax(), power.shape)
    variables: dict[str, Any] = {}
    for dim, cut, index in (
        ("azimuth", power[:, peak[1]], peak[0]),
        ("range", power[peak[0]], peak[1]),
    ):
        step = float(patch[dim][1] - patch[dim][0]) / _OVERSAMPLING
        variables |= _measures(dim, cut, step) | {
            dim: ((), float(patch[dim][0]) + index * step, {"units": "m"})
        }
    return xr.Dataset(variables).set_coords(["azimuth", "range"])


def _span(middle: int, size: int, count: int) -> slice:
    start = min(max(middle - size // 2, 0), count - size)
    return slice(start, start + size)


def _band_centres(image: xr.DataArray, patch: np.ndarray) -> list[float]:
    """In cycles per pixel. A squint moves both, and a full band does not show where it lies."""
    if SYSTEM not in image.attrs:
        lags = np.vdot(patch[:-1], patch[1:]), np.vdot(patch[:, :-1], patch[:, 1:])
        return [float(np.angle(lag)) / (2 * np.pi) for lag in lags]
    system = system_of(None, image)
    cosine = float(squint_cosine(system, system.doppler_centroid))
    return [
        system.doppler_centroid / system.prf,
        2 * system.range_spacing * (cosine - 1) / system.wavelength,
    ]


def _measures(axis: str, power: np.ndarray, step: float) -> dict[str, Any]:
    """Of a periodic profile whose samples lie ``step`` m apart."""
    peak = int(np.argmax(power))
    power = power / power[peak]
    sides = np.roll(power, -peak), np.roll(power[::-1], peak + 1)
    right, left = (_first_minimum(side) for side in sides)
    sidelobes = sides[0][right : power.size - left]
    offsets = (np.arange(power.size) - power.size // 2) * step
    return {
        f"{axis}_offset": (f"{axis}_offset", offsets, {"units": "m"}),
        f"{axis}_profile": (f"{axis}_offset", _decibels(fft.fftshift(sides[0])), {"units": "dB"}),
        f"{axis}_resolution": ((), step * sum(map(_half_power, sides)), {"units": "m"}),
        f"{axis}_pslr": ((), _decibels(sidelobes.max(initial=0)), {"units": "dB"}),
        f"{axis}_islr": (
            (),
            _decibels(sidelobes.sum() / (power.sum() - sidelobes.sum())),
            {"units": "dB"},
        ),
    }


def _decibels(power: Any) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def _first_minimum(side: np.ndarray) -> int:
    return int(np.argmax(np.diff(side[1:]) > 0)) + 1


def _half_power(side: np.ndarray) -> float:
    below = int(np.argmax(side < 0.5))
    return below - (0.5 - side[below]) / (side[below - 1] - side[below]) if below else np.inf


def detection_curve(image: Any, target: Any) -> xr.DataArray:
    """Give the probability of detection against that of a false alarm, for all thresholds.

    The values are the shares of the target's pixels that exceed each threshold. Their coordinate
    ``false_alarm`` is the share of the other pixels that do.

    Parameters
    ----------
    image
        An image, as (azimuth, range).
    target
        True at the target's pixels.
    """
    dims = ("azimuth", "range")
    size, mask = np.abs(as_lines(image, "image", dims)), as_lines(target, "target", dims) != 0
    if mask.shape != size.shape or mask.all() or not mask.any():
        raise DataError("target must have the image's shape, and mark some of its pixels, not all")
    false_alarm = np.geomspace(1 / np.count_nonzero(~mask), 1, _CURVE_POINTS)
    thresholds = np.quantile(size[~mask], 1 - false_alarm)
    missed = np.searchsorted(np.sort(size[mask]), thresholds, side="right") / mask.sum()
    return xr.DataArray(1 - missed, {"false_alarm": false_alarm}, name="detection")
