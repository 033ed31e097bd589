"""The Doppler centroid from the echoes: within the PRF by their phase, beyond it by range walk."""

from typing import Any

import numpy as np
from scipy import fft

from radarflow._warnings import warn
from radarflow.sar._responses import as_echoes, as_lines, range_response
from radarflow.sar._system import System, SystemSource, recording_system

_MOST_PULSES = 4096
# Lines this share of the aperture apart are compared, and their shift must stand out so many times
# from the spread of those that are tried: up to so many PRFs from the system's centroid.
_APERTURE_SHARE, _LEAST_CONTRAST, _MOST_AMBIGUITIES = 0.25, 6.0, 20
_OVERSAMPLING = 16


def estimate_doppler_centroid(echoes: Any, *, system: SystemSource = None) -> float:
    """Estimate the Doppler centroid in Hz, from up to 4096 pulses in the middle of the strip.

    The phase of the correlation from pulse to pulse gives the centroid within one PRF. The range
    walk of bright targets gives the number of whole PRFs to add. If the scene has no bright
    targets, the number is the one that comes closest to the system's centroid, and you get a
    warning.

    Parameters
    ----------
    echoes
        Complex samples as (pulse, sample).
    system
        The radar, as for ``focus``.
    """
    return centroid_of(as_echoes(echoes), recording_system(system, echoes, finds_centroid=True))


def centroid_of(raw: Any, system: System) -> float:
    start = max((len(raw) - _MOST_PULSES) // 2, 0)
    lines = as_lines(raw[start : start + _MOST_PULSES], "echoes", ("pulse", "sample")).astype(
        np.complex64
    )
    # An offset of the converter would count as echo at zero Doppler.
    lines -= lines.mean()
    lag = np.vecdot(lines[:-1], lines[1:]).sum(dtype=complex)
    folded = float(np.angle(lag)) / (2 * np.pi) * system.prf
    walked = _by_range_walk(lines, system)
    if walked is None:
        warn(
            "the scene has too little contrast to tell the Doppler centroid's whole PRFs, so it is "
            f"taken to lie within half a PRF of {system.doppler_centroid:g} Hz",
            stacklevel=3,
        )
    rough = system.doppler_centroid if walked is None else walked
    return folded + system.prf * round((rough - folded) / system.prf)


def _by_range_walk(lines: np.ndarray, system: System) -> float | None:
    aperture = system.prf**2 * system.wavelength * system.near_range / (2 * system.speed**2)
    apart, samples = max(min(round(_APERTURE_SHARE * aperture), len(lines) // 2), 1), lines.shape[1]
    size = fft.next_fast_len(samples + system.pulse_samples)
    spectra = fft.fft(lines, size) * range_response(None, "range_filter", system, size).astype(
        np.complex64
    )
    power = np.abs(fft.ifft(spectra, overwrite_x=True)) ** 2
    profiles = fft.rfft(power)
    cross = np.vecdot(profiles[:-apart].T, profiles[apart:].T, dtype=complex)
    # The broad shape of a line does not walk.
    cross *= np.sin(np.pi * np.arange(cross.size) / size) ** 2
    correlation = fft.irfft(cross, _OVERSAMPLING * size)
    # A target at the Doppler frequency f closes at wavelength f / 2.
    per_step = -2 * system.range_spacing * system.prf / (system.wavelength * apart * _OVERSAMPLING)
    doppler = fft.fftfreq(correlation.size, 1 / correlation.size) * per_step
    is_tried = np.abs(doppler - system.doppler_centroid) <= _MOST_AMBIGUITIES * system.prf
    is_tried &= np.abs(doppler) + system.prf < 1.8 * system.speed / system.wavelength
    best = np.argmax(np.where(is_tried, correlation, -np.inf))
    spread = 1.48 * np.median(
        np.abs(correlation[np.abs(doppler / per_step) < _OVERSAMPLING * samples / 8])
    )
    return float(doppler[best]) if correlation[best] > _LEAST_CONTRAST * spread else None
