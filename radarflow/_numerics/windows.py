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
    return (weights / np.sqrt(np.mean(weights**2))).astype(np.float32)
