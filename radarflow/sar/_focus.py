"""``focus``: range-Doppler processing of stripmap echoes."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._errors import DataError
from radarflow.sar._responses import as_lines, azimuth_response, check_fits, range_response
from radarflow.sar._system import (
    SYSTEM,
    System,
    SystemSource,
    beam_delay,
    closest_ranges,
    frequencies,
    squint_cosine,
    system_of,
)

_BLOCK_SAMPLES = 1 << 16


def focus(
    echoes: Any, design: xr.Dataset | None = None, *, system: SystemSource = None
) -> xr.DataArray:
    """Focus raw echoes: range filter, migration correction, phase compensation, azimuth filter.

    The block is taken as periodic, so targets whose echoes it holds only in part are blurred, and
    wrap round.

    Parameters
    ----------
    echoes
        Complex samples as (pulse, sample), of any size that fits in memory.
    design
        Its filters are used. The default is the chirp's matched filter over the whole Doppler
        band, with no window.
    system
        The default is the one that the echoes or the design record, or else the paper's Table I.

    Returns
    -------
    xarray.DataArray
        The complex image over ``azimuth`` and ``range``, both in m: a target's place along the
        track at closest approach, counted from the first pulse, and its range there.

    Notes
    -----
    Unlike eq. 31 of Zhang et al. (2023), the migration is the exact hyperbola at each range, and
    secondary range compression is applied at mid-range. So the beam may be squinted.
    """
    radar = system_of(system, echoes, design)
    raw = as_lines(echoes, "echoes", ("pulse", "sample"))
    if raw.dtype.kind != "c":
        raise DataError(f"the echoes are real-valued ({raw.dtype}); combine them as I + 1j * Q")
    pulses, samples = raw.shape
    check_fits(design, radar, samples)
    offsets = (fft.fftfreq(pulses) - radar.doppler_centroid / radar.prf + 0.5) % 1 - 0.5
    doppler = radar.doppler_centroid + offsets * radar.prf
    closest = closest_ranges(radar, samples)
    range_filter = range_response(design, "range_filter", radar, samples).astype(np.complex64)
    # The eighth of a turn undoes that of the azimuth chirp's spectrum.
    azimuth_filter = azimuth_response(design, offsets) * np.exp(0.25j * np.pi)

    lines = fft.fft2(raw.astype(np.complex64), overwrite_x=True)
    size = max(_BLOCK_SAMPLES // samples, 1)
    for start in range(0, pulses, size):
        rows = slice(start, start + size)
        compressed = fft.fftshift(lines[rows] * range_filter, axes=1)
        lines[rows] = _straighten(compressed, doppler[rows, None], closest, radar)
        lines[rows] *= azimuth_filter[rows, None]
    delay = beam_delay(radar, closest)
    image = np.roll(fft.ifft(lines, axis=0, overwrite_x=True), delay, axis=0)
    coords = {
        "azimuth": ("azimuth", (np.arange(pulses) - delay) * radar.azimuth_spacing, {"units": "m"}),
        "range": ("range", closest, {"units": "m"}),
    }
    return xr.DataArray(image, coords, list(coords), "image", {SYSTEM: radar.model_dump_json()})


def _straighten(
    spectra: np.ndarray, doppler: np.ndarray, closest: np.ndarray, system: System
) -> np.ndarray:
    """From (Doppler, ascending range frequency) to (Doppler, closest range), with flat phase."""
    cosine = squint_cosine(system, doppler)
    offset = frequencies(closest.size) * system.sampling_rate
    exact = np.sqrt((system.frequency + offset) ** 2 - system.frequency**2 * (1 - cosine**2))
    curved = exact - system.frequency * cosine - offset / cosine
    first = (closest[0] / cosine - system.near_range) * offset
    spectra = spectra * _phasor(2 * (closest.mean() * curved + first) / speed_of_light)
    compensation = _phasor(2 * closest * (cosine - 1) / system.wavelength)
    return _stretched_inverse(spectra, 1 / cosine) * compensation


def _stretched_inverse(spectra: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Each row's inverse DFT at ``stretch`` times the usual spacing, by Bluestein's chirps."""
    count = spectra.shape[1]
    size, steps = fft.next_fast_len(2 * count - 1), np.arange(count)
    chirp = _phasor(stretch * steps**2 / (2 * count))
    mirrored = np.zeros((len(spectra), size), np.complex64)
    mirrored[:, :count], mirrored[:, size - count + 1 :] = chirp.conj(), chirp[:, :0:-1].conj()
    sums = fft.ifft(fft.fft(spectra * chirp, size) * fft.fft(mirrored))[:, :count]
    return sums * chirp * _phasor(-stretch * steps * (count // 2) / count) / count


def _phasor(cycles: np.ndarray) -> np.ndarray:
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)
