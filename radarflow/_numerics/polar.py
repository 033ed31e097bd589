"""Phases and decibels of whole fields. NumPy's own take most of the time of a pulse pair."""

import numpy as np

from radarflow._numerics.jit import kernel

# atan(x) / x in powers of x^2, highest first, to 2e-8 (Abramowitz and Stegun, eq. 4.4.49).
_ARCTANGENT = (0.0028662257, -0.0161657367, 0.0429096138, -0.0752896400, 0.1065626393)
_SERIES = (*_ARCTANGENT, -0.1420889944, 0.1999355085, -0.3333314528, 1.0)


def phase_cycles(values: np.ndarray) -> np.ndarray:
    """The phase of complex values, from -1/2 to 1/2."""
    parts = np.ascontiguousarray(values, complex).reshape(-1).view(float)
    return _phase_cycles(parts).reshape(np.shape(values))


@kernel
def _phase_cycles(parts: np.ndarray) -> np.ndarray:
    phases = np.empty(parts.size // 2)
    for index in range(phases.size):
        real, imag = parts[np.uint64(2 * index)], parts[np.uint64(2 * index + 1)]
        is_steep = abs(imag) > abs(real)
        ratio = (abs(real) if is_steep else abs(imag)) / (
            abs(imag) if is_steep else abs(real) + 1e-300
        )
        series = 0.0
        for order in range(len(_SERIES)):
            series = series * (ratio * ratio) + _SERIES[order]
        phase = series * ratio * (0.5 / np.pi)
        phase = 0.25 - phase if is_steep else phase
        phase = 0.5 - phase if real < 0 else phase
        phases[index] = -phase if imag < 0 else phase
    return phases


def decibels(ratio: np.ndarray) -> np.ndarray:
    """As float32."""
    return np.log(ratio, dtype=np.float32) * np.float32(10 / np.log(10))
