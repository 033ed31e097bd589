"""Liu's adaptive regularisation (eq. 8) on the circulant model, with Morozov's rule."""

import numpy as np
from scipy import fft

_LOG_ALPHA_RANGE = (-30.0, 5.0)
_BISECTIONS = 30


def transfer_function(pattern: np.ndarray, length: int) -> np.ndarray:
    """Of a pattern centred on index ``len // 2``, scaled to unit sum."""
    circular = np.zeros(length)
    np.add.at(circular, (np.arange(pattern.size) - pattern.size // 2) % length, pattern)
    return fft.rfft(circular / pattern.sum())


def adaptive(power: np.ndarray, kp: np.ndarray, pattern: np.ndarray) -> dict[str, np.ndarray]:
    """Deconvolve (line, sample), leaving the residual that the noise explains."""
    length = power.shape[-1]
    power = power.astype(np.float64)
    transfer = transfer_function(pattern, length)
    gain = np.abs(transfer) ** 2
    spectrum = fft.rfft(power)
    index = np.arange(gain.size)
    energy = np.abs(spectrum) ** 2 * np.where((index == 0) | (2 * index == length), 1, 2) / length
    allowed = np.sum(kp**2 / (1 + kp**2) * power**2, axis=-1, keepdims=True)
    low, high = (np.full_like(allowed, bound) for bound in _LOG_ALPHA_RANGE)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        alpha = np.exp(middle)
        residual = np.sum(energy * (alpha / (gain**2 + alpha)) ** 2, axis=-1, keepdims=True)
        low, high = np.where(residual > allowed, (low, middle), (middle, high))
    return {"power": fft.irfft(spectrum * transfer.conj() * gain / (gain**2 + alpha), length)}
