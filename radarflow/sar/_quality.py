"""How good an image is: the response to a point, and the detection of an extended target."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError
from radarflow.sar._responses import as_lines, spectrum_of
from radarflow.sar._system import system_of

_OVERSAMPLING = 16
_CURVE_POINTS = 200


def point_response(design: xr.Dataset) -> xr.Dataset:
    """A design's response to a point target, in range and in azimuth.

    For each, ``_profile`` is the power over its peak, in dB along ``_offset`` (m); ``_resolution``
    is its width at half power, in m; and ``_pslr`` and ``_islr`` are the peak and the integrated
    sidelobes beyond the first minima, in dB.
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
        peak, step = int(np.argmax(power)), spacing / _OVERSAMPLING
        power /= power[peak]
        sides = np.roll(power, -peak), np.roll(power[::-1], peak + 1)
        right, left = (_first_minimum(side) for side in sides)
        sidelobes = sides[0][right : power.size - left]
        offsets = (np.arange(power.size) - power.size // 2) * step
        variables |= {
            f"{axis}_offset": (f"{axis}_offset", offsets, {"units": "m"}),
            f"{axis}_profile": (f"{axis}_offset", _decibels(fft.fftshift(power)), {"units": "dB"}),
            f"{axis}_resolution": ((), step * sum(map(_half_power, sides)), {"units": "m"}),
            f"{axis}_pslr": ((), _decibels(sidelobes.max(initial=0)), {"units": "dB"}),
            f"{axis}_islr": (
                (),
                _decibels(sidelobes.sum() / (power.sum() - sidelobes.sum())),
                {"units": "dB"},
            ),
        }
    return xr.Dataset(variables)


def _decibels(power: Any) -> np.ndarray:
    return 10 * np.log10(np.maximum(power, 1e-30))


def _first_minimum(side: np.ndarray) -> int:
    return int(np.argmax(np.diff(side[1:]) > 0)) + 1


def _half_power(side: np.ndarray) -> float:
    below = int(np.argmax(side < 0.5))
    return below - (0.5 - side[below]) / (side[below - 1] - side[below]) if below else np.inf


def detection_curve(image: Any, target: Any) -> xr.DataArray:
    """The share of a target's pixels over a threshold, along that of the others, ``false_alarm``.

    ``target`` is true at the target's pixels. Both are (azimuth, range).
    """
    dims = ("azimuth", "range")
    size, mask = np.abs(as_lines(image, "image", dims)), as_lines(target, "target", dims) != 0
    if mask.shape != size.shape or mask.all() or not mask.any():
        raise DataError("target must have the image's shape, and mark some of its pixels, not all")
    false_alarm = np.geomspace(1 / np.count_nonzero(~mask), 1, _CURVE_POINTS)
    thresholds = np.quantile(size[~mask], 1 - false_alarm)
    missed = np.searchsorted(np.sort(size[mask]), thresholds, side="right") / mask.sum()
    return xr.DataArray(1 - missed, {"false_alarm": false_alarm}, name="detection")
