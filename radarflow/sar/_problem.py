"""Problem P1: its checked inputs, and its objective (eq. 10)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from radarflow._errors import DataError, SettingsError
from radarflow.sar._options import DesignOptions
from radarflow.sar._system import System, chirp, doppler_band, to_spectrum

PsdPair = Sequence[Any] | None


@dataclass(frozen=True)
class Problem:
    """The PSDs are rows for target, clutter and noise. All spectra are on ascending frequency."""

    system: System
    range_psds: np.ndarray
    azimuth_psds: np.ndarray
    similarity: tuple[float, float, float]
    reference: np.ndarray
    band: np.ndarray

    def terms(self, x: np.ndarray, m: np.ndarray, w: np.ndarray) -> tuple[float, float]:
        """The alpha and beta of Zhang et al."""
        gain = (self.range_psds[0] @ (x * m)) * (self.azimuth_psds[0] @ w)
        in_range = np.sum(self.range_psds * np.abs([x * m, x * m, m]) ** 2, axis=1)
        return float(abs(gain) ** 2), float(in_range @ self.azimuth_psds @ np.abs(w) ** 2)

    def correlation(self, x: np.ndarray, m: np.ndarray, w: np.ndarray) -> float:
        alpha, beta = self.terms(x, m, w)
        return min(alpha / beta, 1.0) if beta > 0 else 0.0


@dataclass(frozen=True)
class Solution:
    """The spectra x, m and w, and the correlation at the start and after each iteration."""

    waveform: np.ndarray
    range_filter: np.ndarray
    azimuth_filter: np.ndarray
    history: list[float]
    # From the cvxpy solver: (objective, surrogate) at each step of its first three solves.
    steps: list[list[tuple[float, float]]] = field(default_factory=list)


def pose(
    system: System, target: PsdPair, clutter: PsdPair, noise: PsdPair, options: DesignOptions
) -> Problem:
    if system.pulse_samples > system.range_samples:
        raise SettingsError(
            f"the pulse has {system.pulse_samples} samples; raise the system's range_samples from "
            f"{system.range_samples} to that or more"
        )
    pairs = [
        psd_pair(pair, name, system)
        for name, pair in (("", target), ("clutter_psd", clutter), ("noise_psd", noise))
    ]
    levels = 10 ** (-np.array([[0], [options.scr_db], [options.snr_db]]) / 10)
    return Problem(
        system,
        levels * np.array([pair[0] for pair in pairs]),
        np.array([pair[1] for pair in pairs]),
        options.similarity,
        *(spectrum.copy() for spectrum in _references(system)),
    )


@lru_cache(maxsize=8)
def _references(system: System) -> tuple[np.ndarray, np.ndarray]:
    return to_spectrum(chirp(system), system.range_samples), doppler_band(system)


def psd_pair(pair: PsdPair, name: str, system: System) -> list[np.ndarray]:
    """The range and azimuth PSDs, each of sum 1. Those of clutter and noise are flat if None."""
    if pair is not None and (not hasattr(pair, "__len__") or len(pair) != 2):
        raise DataError(f"{name} is not a pair; give (range PSD, azimuth PSD)")
    sizes = {"range": system.range_samples, "azimuth": system.azimuth_samples}
    return [
        np.full(size, 1 / size)
        if name and psd is None
        else checked_psd(psd, f"the {axis} part of {name}" if name else f"{axis}_psd", axis, size)
        for psd, (axis, size) in zip(
            (None, None) if pair is None else pair, sizes.items(), strict=True
        )
    ]


def checked_psd(psd: Any, name: str, axis: str, size: int | None = None) -> np.ndarray:
    values = np.asarray(psd)
    if values.size == 0:
        raise DataError(f"{name} is empty; give a power for each frequency")
    if values.dtype.kind not in "fiub" or values.ndim != 1:
        raise DataError(f"{name} is not a 1-D array of real numbers; give linear powers")
    if size not in (None, values.size):
        raise DataError(
            f"{name} has length {values.size}, but the system has {size} {axis} samples; resample "
            f"it, or set the system's {axis}_samples"
        )
    if not np.isfinite(values).all():
        raise DataError(f"{name} holds NaN or infinity; give finite powers")
    if values.min() < 0:
        raise DataError(f"{name} has negative values; give linear powers, not decibels")
    if values.max() == 0:
        raise DataError(f"{name} is all zero; give it power in at least one bin")
    values = values.astype(float) / values.max()
    return values / values.sum()
