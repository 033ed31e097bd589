"""The range-Doppler processor, on one block of echoes that is taken as periodic.

After the FFTs in both directions, each Doppler line gets the range filter, the secondary range
compression and the RCMC of its first column. The rest of the RCMC stretches the line by 1 / cos of
its squint. That is an inverse FFT at uneven places, done as in a NUFFT: oversample a little, and
interpolate by a short kernel whose spectrum was divided out. The plain twin is the tests'
``plain_sar``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.constants import speed_of_light

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, aligned_zeros, load, store, turn
from radarflow.sar._system import System, frequencies, squint_cosine

# With these the interpolation errs by about -70 dB.
_OVERSAMPLING, _TAPS, _PHASES, _SHARPNESS = 1.25, 8, 2048, 14.8
_BLOCK_SAMPLES = 1 << 17


class Filters(NamedTuple):
    """In FFT order. Their lengths are those to which a block is padded."""

    in_range: np.ndarray
    in_azimuth: np.ndarray


def doppler_offsets(system: System, pulses: int) -> np.ndarray:
    """Cycles per pulse from the centroid, in FFT order."""
    return (fft.fftfreq(pulses) - system.doppler_centroid / system.prf + 0.5) % 1 - 0.5


def compress_block(
    raw: np.ndarray, system: System, closest: np.ndarray, filters: Filters
) -> np.ndarray:
    """(pulse, sample) focused on the ``closest`` ranges, with the rows at closest approach."""
    pulses, samples = filters.in_azimuth.size, filters.in_range.size
    fine = fft.next_fast_len(int(np.ceil(_OVERSAMPLING * samples)))
    cosines = squint_cosine(
        system, system.doppler_centroid + doppler_offsets(system, pulses) * system.prf
    )
    cycles = fft.ifftshift(frequencies(samples))
    weights, spread = _kernel_table(), _kernel_spectrum(cycles * samples / fine)
    response = (filters.in_range * (fine / samples) / spread).astype(np.complex64)
    # The eighth of a turn undoes that of the azimuth chirp's spectrum.
    gains = filters.in_azimuth * np.exp(0.25j * np.pi)
    starts = gains * np.exp(4j * np.pi * closest[0] * (cosines - 1) / system.wavelength)
    steps = np.exp(4j * np.pi * system.range_spacing * (cosines - 1) / system.wavelength)
    delays = 2 * (closest[0] / cosines - system.near_range) / speed_of_light
    geometry = cycles * system.sampling_rate, system.frequency, 2 * closest.mean() / speed_of_light

    lines = fft.fft(raw.astype(np.complex64, copy=False), pulses, axis=0)
    size = max(_BLOCK_SAMPLES // fine, 1)
    for start in range(0, pulses, size):
        rows = slice(start, start + size)
        spectra = _filtered(
            fft.fft(lines[rows], samples), response, cosines[rows], delays[rows], *geometry, fine
        )
        stretches = fine / samples / cosines[rows]
        _resample(
            fft.ifft(spectra, overwrite_x=True),
            stretches,
            starts[rows],
            steps[rows],
            weights,
            lines[rows],
        )
    return fft.ifft(lines, axis=0, overwrite_x=True)


def _semicircle(offsets: np.ndarray) -> np.ndarray:
    """The exponential of a semicircle, which is nearly Kaiser's kernel."""
    return np.exp(_SHARPNESS * (np.sqrt(np.maximum(1 - (2 * offsets / _TAPS) ** 2, 0)) - 1))


@cache
def _kernel_table() -> np.ndarray:
    fractions = (np.arange(_PHASES)[:, None] + 0.5) / _PHASES
    return _semicircle(np.arange(_TAPS) - (_TAPS // 2 - 1) - fractions).astype(np.float32)


def _kernel_spectrum(cycles: np.ndarray) -> np.ndarray:
    nodes, weights = np.polynomial.legendre.leggauss(4 * _TAPS)
    offsets = nodes * _TAPS / 2
    return (
        np.cos(2 * np.pi * np.outer(cycles, offsets)) @ (weights * _semicircle(offsets)) * _TAPS / 2
    )


@kernel
def _filtered(
    spectra: np.ndarray,
    response: np.ndarray,
    cosines: np.ndarray,
    delays: np.ndarray,
    offsets: np.ndarray,
    carrier: float,
    round_trip: float,
    fine: int,
) -> np.ndarray:
    """(Doppler, range frequency) with flat phase, and zeros in the middle up to ``fine`` bins."""
    rows, samples = spectra.shape
    filtered, size = np.zeros((rows, fine), np.complex64), (samples + LANES - 1) // LANES * LANES
    cosine, sine, positive = aligned_zeros(size), aligned_zeros(size), (samples + 1) // 2
    for row in range(rows):
        along, inverse = carrier**2 * (1 - cosines[row] ** 2), 1 / cosines[row]
        for index in range(samples):
            exact = np.sqrt((carrier + offsets[index]) ** 2 - along)
            curved = exact - carrier * cosines[row] - offsets[index] * inverse
            cycles = round_trip * curved + delays[row] * offsets[index]
            cosine[index] = cycles - np.rint(cycles)
        for at in range(0, size, LANES):
            real, imag = turn(load(cosine, at))
            store(cosine, at, real)
            store(sine, at, imag)
        for first, stop, gap in ((0, positive, 0), (positive, samples, fine - samples)):
            for index in range(np.uint64(first), np.uint64(stop)):
                phasor = np.complex64(complex(cosine[index], sine[index]))
                filtered[row, index + np.uint64(gap)] = (
                    spectra[row, index] * response[index] * phasor
                )
    return filtered


@kernel
def _resample(
    lines: np.ndarray,
    stretches: np.ndarray,
    starts: np.ndarray,
    steps: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Each line at multiples of its stretch, times a phasor that turns by a step each column."""
    fine = lines.shape[1]
    for row in range(len(lines)):
        real = np.empty(int(stretches[row] * out.shape[1]) + _TAPS + 1, np.float32)
        imag, source = np.empty_like(real), (1 - _TAPS // 2) % fine
        for index in range(real.size):
            real[index], imag[index] = lines[row, source].real, lines[row, source].imag
            source = source + 1 if source + 1 < fine else 0
        phasor = starts[row]
        for column in range(out.shape[1]):
            place = np.uint64(stretches[row] * column * _PHASES)
            first, phase = place // np.uint64(_PHASES), place % np.uint64(_PHASES)
            sum_real = sum_imag = np.float32(0)
            for tap in range(_TAPS):
                sum_real += weights[phase, tap] * real[first + np.uint64(tap)]
                sum_imag += weights[phase, tap] * imag[first + np.uint64(tap)]
            out[row, column] = complex(sum_real, sum_imag) * phasor
            phasor *= steps[row]
