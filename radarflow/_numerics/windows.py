"""Tapers for spectra and matched filters."""

from typing import Literal

import numpy as np

Window = Literal["rectangular", "hann", "hamming", "blackman"]

_COSINE_TERMS = {
    "rectangular": (1.0,),
    "hann": (0.5, -0.5),
    "hamming": (0.54, -0.46),
    "blackman": (0.42, -0.5, 0.08),
}


def taper(window: Window, size: int) -> np.ndarray:
    """Weights that keep the power of noise. They are sampled at mid-step, so none is zero."""
    terms = np.array(_COSINE_TERMS[window])
    angles = 2 * np.pi * (np.arange(size) + 0.5) / size
    weights = terms @ np.cos(np.outer(np.arange(terms.size), angles))
    return _of_unit_power(weights)


def tukey(share: float, size: int) -> np.ndarray:
    """Flat but for cosine flanks over this ``share`` of it; 1 is Hann. Otherwise as ``taper``."""
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    flank = np.maximum(share * size / 2, 0.5)
    return _of_unit_power(np.sin(np.pi / 2 * np.minimum(from_edge / flank, 1)) ** 2)


def kaiser(beta: float, size: int) -> np.ndarray:
    """About the narrowest main lobe for its sidelobes, which fall as ``beta`` grows."""
    place = (2 * np.arange(size) + 1) / size - 1
    return _of_unit_power(np.i0(beta * np.sqrt(1 - place**2)))


def _of_unit_power(weights: np.ndarray) -> np.ndarray:
    return (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
