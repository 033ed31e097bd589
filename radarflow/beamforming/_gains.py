"""The elements' gains from the echoes alone, by maximum likelihood.

Echoes from different directions are uncorrelated. So once the samples x are multiplied by the right
corrections h, a cell has the covariance C = sum_j p_j a_j a_j^H + noise, for some powers p_j. With
those held, minus the log-likelihood is

    sum over cells and pulses of (h x)^H C^-1 (h x) - 2 sum_n log |h_n|.

It is least when the echo that wrong gains scatter is gone from each cell's empty directions. Its
minimum alternates with better powers. No spacing or symmetry is assumed.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from radarflow._screening.noise import detection_threshold

# A cell's echo fixes the gains to about the root of its noise over its power, so a few strong ones
# are enough. The rounds were tuned on the model storm, with errors of up to 3 dB and 30 degrees.
_CELLS, _ROUNDS, _LEAST_CELLS = 32, 12, 4
# At first the powers are the beams' own, which settle at once but are blurred. Then they take the
# likelihood's slower steps.
_ROUGH_ROUNDS = 2
_DIRECTIONS_PER_BEAMWIDTH = 2
# An element is dead with this share of the others' coherence, or of their voltage gain. Undoing a
# gain so low would add more noise than the element has echo.
_DEAD_COHERENCE, _DEAD_GAIN = 0.15, 0.25
# Of a cell's power. It keeps noise-free data within reach of float64.
_LEAST_NOISE = 1e-9
_BANDS = 6


class Calibration(NamedTuple):
    """Factors on the gains that the samples were divided by, and their relative standard error."""

    factors: np.ndarray
    error: float


def fit_gains(iq: np.ndarray, positions: np.ndarray, noise: np.ndarray) -> Calibration:
    """From finite (cell, element, pulse), positions in wavelengths, and each element's noise."""
    factors = np.ones(positions.size, complex)
    power = np.median(np.mean(np.abs(iq).astype(float) ** 2, axis=2) / noise, axis=1)
    strongest = np.argsort(-power, kind="stable")[:_CELLS]
    # The noise is known only so well, so a quarter over it is the least that counts as echo.
    least = 1.25 * detection_threshold(iq[0].size / 2)
    iq = iq[strongest[power[strongest] > least]].astype(complex)
    live = _is_coherent(iq) if len(iq) >= _LEAST_CELLS else None
    if live is None or live.sum() < 3:
        return Calibration(factors, np.inf)
    found, error = _most_likely(iq[:, live], positions[live], noise[live])
    factors[~live], factors[live] = 0, found * (np.abs(found) > _DEAD_GAIN)
    return Calibration(factors, error)


def _is_coherent(iq: np.ndarray) -> np.ndarray | None:
    """The elements whose echo correlates with another's. None if the echo is too weak to tell."""
    cells, elements, pulses = iq.shape
    unit = np.nan_to_num(iq / np.linalg.norm(iq, axis=2, keepdims=True))
    coherence = np.mean(np.abs(unit @ unit.conj().mT) ** 2, axis=0) * (1 - np.eye(elements))
    # Noise alone reaches about 1 / pulses, and this much with the best of the other elements.
    chance = detection_threshold(cells, 0.5 / elements) / pulses
    excess = coherence.max(axis=1) - min(chance, 1)
    usual = np.quantile(excess, 0.75)
    if usual < 6 / (pulses * np.sqrt(cells)):
        is_heard = np.any(iq != 0, axis=(0, 2))
        return is_heard if usual > 0 or pulses < 4 else None
    return excess > _DEAD_COHERENCE * usual


def _most_likely(
    iq: np.ndarray, positions: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, float]:
    elements, pulses = iq.shape[1:]
    aperture = np.ptp(positions) * elements / (elements - 1)
    sines = np.linspace(-1, 1, int(2 * aperture * _DIRECTIONS_PER_BEAMWIDTH) + 2)
    steering = np.exp(-2j * np.pi * np.outer(positions, sines))
    size = np.sqrt(np.mean(np.abs(iq) ** 2, axis=(0, 2)))
    corrections = (np.median(size) / size).astype(complex)
    taper = np.cos(np.pi * (positions - np.median(positions)) / (1.2 * aperture)) ** 2 + 0.01
    beams = (steering.conj().T * taper / taper.sum()) @ (iq * corrections[:, None])
    powers = np.mean(np.abs(beams) ** 2, axis=2) / _DIRECTIONS_PER_BEAMWIDTH
    for round_ in range(_ROUNDS):
        # Two halves of the cells are kept apart, since their difference shows the error.
        forms = np.zeros((2, elements, elements), complex)
        for index, cell in enumerate(iq * corrections[:, None]):
            floor = noise * np.abs(corrections) ** 2 + _LEAST_NOISE * powers[index].sum()
            inverse = np.linalg.inv(steering * powers[index] @ steering.conj().T + np.diag(floor))
            forms[index % 2] += inverse * (cell.conj() @ cell.T) / pulses
            weights = inverse @ steering
            expected = np.vecdot(steering.T, weights.T).real
            heard = np.mean(np.abs(weights.conj().T @ cell) ** 2, axis=1)
            if round_ < _ROUGH_ROUNDS:
                echo = np.maximum(heard - floor @ np.abs(weights) ** 2, 0.01 * heard)
                powers[index] = echo / expected**2 / _DIRECTIONS_PER_BEAMWIDTH
            else:
                powers[index] *= heard / expected
        corrections *= np.exp(_seen_part(_best_step(forms.sum(axis=0)), positions))
    deviation = _seen_part(_best_step(forms[0]) - _best_step(forms[1]), positions) / 2
    found = _seen_part(-np.log(corrections), positions)
    order = np.argsort(positions)
    found[order] = _trusted(found[order].real, deviation[order].real) + 1j * _trusted(
        found[order].imag, deviation[order].imag
    )
    return np.exp(found), float(np.sqrt(np.mean(np.abs(deviation) ** 2)))


def _best_step(form: np.ndarray) -> np.ndarray:
    """The logarithms of the h that minimise h^H form h - 2 k sum log |h|, whatever the k."""
    step = np.ones(len(form), complex)
    inverse = np.linalg.inv(form)
    for _ in range(30):
        target = inverse @ (1 / step.conj())
        step = step + target / np.exp(np.mean(np.log(np.abs(target))))
        step /= np.exp(np.mean(np.log(np.abs(step))))
    return np.log(step)


def _seen_part(logarithms: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Less a common gain and a ramp of phase, which echoes cannot tell from another scene."""
    centred = positions - positions.mean()
    slope = centred @ logarithms.imag / (centred @ centred)
    return logarithms - logarithms.mean() - 1j * slope * centred


def _trusted(values: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Each band of scales along the array, shrunk by the share of it that may be error."""
    terms, errors = fft.dct(values, norm="ortho"), fft.dct(deviation, norm="ortho")
    edges = np.unique(np.geomspace(4, max(values.size, 4), _BANDS).astype(int)[:-1])
    for band, error in zip(np.split(terms, edges), np.split(errors, edges), strict=True):
        band *= max(1 - 2 * (error @ error) / (band @ band + 1e-300), 0)
    return fft.idct(terms, norm="ortho")
