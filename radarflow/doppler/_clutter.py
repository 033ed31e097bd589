"""Ground clutter: find it, and remove it by regression on slowly varying sequences."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg

from radarflow._numerics.noise import tapered_spectra
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._pulse_pair import lag_products
from radarflow.doppler._restore import restore_weather

MIN_CLUTTER_PULSES, MAX_CLUTTER_PULSES = 16, 1024

# Clutter is found where the spectrum at zero stands this far above its flanks. Less will do if
# they hold only noise. Over the flanks of the widest clutter it takes more.
_PROMINENCE, _PROMINENCE_OVER_NOISE, _FAR_PROMINENCE = 30.0, 7.0, 150.0
_FLANK_BINS = 3
# The widths for which a gate's notch may be cut, in units of the expected one.
_WIDTH_LADDER = np.array([1.0, 1.2, 1.4, 1.7, 2.0])
# Narrow weather beside the notch looks like wide clutter, so each rung must earn this likelihood.
_WIDTH_PENALTY = 5.0
# The notch widens until the clutter that is left holds this share of the weather's energy, or
# this many samples' worth of noise.
_RESIDUE_SHARE, _RESIDUE_NOISE = 0.01, 0.5


@dataclass(frozen=True)
class Filtered:
    """``iq`` is (gate, scan, polarization, pulse), less ``removed`` sequences in each gate.

    ``restored`` is the first polarization with the weather put back, as (gate, scan, pulse).
    """

    iq: np.ndarray
    restored: np.ndarray
    removed: np.ndarray

    def samples(self) -> np.ndarray | int:
        """How many independent noise samples are left."""
        whole = self.iq.shape[1] * self.iq.shape[3]
        return whole - self.removed if np.any(self.removed) else whole

    def level(self, polarization: int) -> np.ndarray:
        """The power in each of those samples."""
        iq = np.ascontiguousarray(self.iq[:, :, polarization])
        return lag_products(iq, 1)[0].real * (iq[0].size / self.samples())


def filter_clutter(
    iq: np.ndarray, noise: np.ndarray, span: np.ndarray, options: MomentOptions
) -> Filtered:
    """``noise`` is (gate, polarization), and ``span`` the m/s of one cycle per pulse."""
    gates, scans, _, pulses = iq.shape
    if options.clutter in (None, "none"):
        return Filtered(iq, np.ascontiguousarray(iq[:, :, 0]), np.zeros(gates, int))
    series = iq.reshape(gates * scans, -1, pulses).copy()
    noise, restored = np.repeat(noise, scans, axis=0), series[:, 0].copy()
    orders = np.zeros(len(series), int)
    if options.clutter == "mean":
        orders[:], basis = 1, np.full((1, pulses), pulses**-0.5)
        series -= series.mean(axis=-1, keepdims=True, dtype=complex)
        # To ml, a hole in the spectrum's leakage would look like a line at zero.
        is_ml = options.method == "ml"
        restored = restore_weather(restored, noise[:, 0], basis) if is_ml else series[:, 0]
    else:
        # PRTs that differ only by jitter share a filter.
        widths = np.repeat(np.exp(np.log(options.clutter_width / span).round(2)), scans)
        for width in np.unique(widths):
            basis, energies = _clutter_basis(pulses, float(width))
            found = np.flatnonzero(widths == width)
            found = found[_has_clutter(series[found], noise[found], width).any(axis=1)]
            orders[found] = _notch_orders(series[found], noise[found], basis, energies).max(axis=1)
            for order in np.unique(orders[found]):
                chosen, notch = found[orders[found] == order], basis[:order]
                series[chosen] -= _project(series[chosen], notch) @ notch
                restored[chosen] = restore_weather(restored[chosen], noise[chosen, 0], notch)
    return Filtered(
        series.reshape(iq.shape),
        np.ascontiguousarray(restored).reshape(gates, scans, pulses),
        orders.reshape(gates, scans).sum(axis=1),
    )


@lru_cache(maxsize=32)
def _clutter_basis(pulses: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Slepian sequences as rows, and the energy in each of unit clutter, as (width, sequence)."""
    from scipy.signal.windows import dpss

    basis = dpss(pulses, min(3 * width, 0.2) * pulses, pulses // 2, norm=2)
    correlations = gaussian_correlation(np.arange(pulses), width * _WIDTH_LADDER[:, None]).real
    energies = [np.sum(basis @ linalg.toeplitz(row) * basis, axis=1) for row in correlations]
    return basis, np.maximum(energies, 0)


def _project(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return series.astype(complex) @ basis.T


def _has_clutter(series: np.ndarray, noise: np.ndarray, width: float) -> np.ndarray:
    power = tapered_spectra(series)
    centre, flanks = _centre_and_flanks(power, width)
    threshold = np.where(flanks < 2 * noise, _PROMINENCE_OVER_NOISE * noise, _PROMINENCE * flanks)
    _, far_flanks = _centre_and_flanks(power, width * _WIDTH_LADDER[-1])
    return centre > np.minimum(threshold, _FAR_PROMINENCE * far_flanks)


def _centre_and_flanks(power: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    pulses = power.shape[-1]
    # The window adds a third of a squared bin to the clutter's variance.
    spread = np.sqrt((width * pulses) ** 2 + 1 / 3)
    # Clutter that changes sign within the dwell has its power beside zero, not on it.
    reach = max(int(1.4 * spread), 1)
    centre = np.arange(-reach, reach + 1) % pulses
    flank = (int(np.ceil(3.3 * spread)) + np.arange(max(_FLANK_BINS, int(spread)))) % pulses
    # On the skirt of a weather spectrum one flank is high and the other low.
    flanks = np.sqrt(power[..., flank].mean(axis=-1) * power[..., -flank].mean(axis=-1))
    return power[..., centre].mean(axis=-1), flanks


def _notch_orders(
    series: np.ndarray, noise: np.ndarray, basis: np.ndarray, energies: np.ndarray
) -> np.ndarray:
    """How many sequences to remove from each of (gate, polarization)."""
    found = np.abs(_project(series, basis)) ** 2
    rest = np.sum(np.abs(series.astype(complex)) ** 2, axis=-1, keepdims=True) - found.cumsum(-1)
    weather = rest - noise[..., None] * series.shape[-1]
    allowed = np.maximum(_RESIDUE_SHARE * weather, _RESIDUE_NOISE * noise[..., None])
    leading = energies > 0.02 * energies[:, :1]
    powers = found @ np.where(leading, 1 / energies, 0).T / leading.sum(axis=1)
    clutter = powers[..., None] * energies
    beyond = np.cumsum(clutter[..., ::-1], axis=-1)[..., ::-1] - clutter
    orders = np.argmax(~(beyond > allowed[..., None, :]), axis=-1) + 1

    # Which width? Each is judged on the sequences that the widest would take, over the level of
    # the few that follow its own notch.
    after = np.minimum(orders[..., None] + np.arange(_FLANK_BINS), len(basis) - 1)
    level = np.take_along_axis(found[..., None, :], after, axis=-1).mean(axis=-1, keepdims=True)
    expected = clutter + np.maximum(level, noise[..., None, None])
    is_judged = np.arange(len(basis)) < orders[..., -1:, None]
    cost = np.sum(np.log(expected) + found[..., None, :] / expected, axis=-1, where=is_judged)
    best = np.argmin(cost + _WIDTH_PENALTY * np.arange(len(energies)), axis=-1, keepdims=True)
    return np.take_along_axis(orders, best, axis=-1)[..., 0]
