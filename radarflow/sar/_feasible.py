"""Projections onto the waveforms that the constraints allow."""

import numpy as np

from radarflow._numerics.jit import kernel

_BISECTIONS = 40


@kernel
def onto_cap(spectrum: np.ndarray, reference: np.ndarray, distance: float) -> np.ndarray:
    """The nearest point with the reference's energy, within a squared ``distance`` of it."""
    energy = np.vdot(reference, reference).real
    spectrum = spectrum * np.sqrt(energy / np.vdot(spectrum, spectrum).real)
    cosine, least = np.vdot(reference, spectrum).real / energy, 1 - distance / (2 * energy)
    if cosine >= least:
        return spectrum
    across = spectrum - cosine * reference
    scale = np.sqrt((1 - least**2) * energy / max(np.vdot(across, across).real, 1e-300))
    return least * reference + scale * across


@kernel
def onto_sendable(
    samples: np.ndarray, chirp: np.ndarray, distance: float, peak: float, leakage: float
) -> np.ndarray:
    """As ``onto_cap``, in time, with limits on the amplitude and the energy after the pulse."""
    length = chirp.size
    least = length - distance / 2
    best = _limited(samples, length, peak, leakage)
    if np.vdot(chirp, best[:length]).real >= least:
        return best
    # The multiplier of the similarity mixes in some of the chirp.
    samples = samples * np.sqrt(length / np.vdot(samples, samples).real)
    low, high = 0.0, 1.0
    best[:length], best[length:] = chirp, 0
    for _ in range(_BISECTIONS):
        share = 0.5 * (low + high)
        mixed = (1 - share) * samples
        mixed[:length] += share * chirp
        trial = _limited(mixed, length, peak, leakage)
        if np.vdot(chirp, trial[:length]).real >= least:
            high, best = share, trial
        else:
            low = share
    return best


@kernel
def _limited(samples: np.ndarray, length: int, peak: float, leakage: float) -> np.ndarray:
    whole = _clipped(samples, length, peak)
    outside = np.vdot(whole[length:], whole[length:]).real
    if outside > leakage * length:
        whole[:length] = _clipped(samples[:length], (1 - leakage) * length, peak)
        whole[length:] = _clipped(samples[length:], leakage * length, peak)
    return whole


@kernel
def _clipped(samples: np.ndarray, energy: float, peak: float) -> np.ndarray:
    """Scale to an energy, clipping what would pass the peak."""
    power = samples.real**2 + samples.imag**2
    gain, count = energy / power.sum(), 0
    while True:
        clipped, rest = 0, 0.0
        for value in power:
            is_clipped = value * gain >= peak**2
            clipped += is_clipped
            rest += 0.0 if is_clipped else value
        if clipped <= count or rest == 0:
            return samples * np.sqrt(np.minimum(gain, peak**2 / (power + 1e-300)))
        gain, count = max((energy - clipped * peak**2) / rest, gain), clipped
