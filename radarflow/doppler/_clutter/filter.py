"""Ground clutter: find it, and remove it by regression on slowly varying sequences."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from radarflow._numerics.grids import median_of_known
from radarflow._numerics.waveforms import gaussian_correlation
from radarflow._numerics.windows import taper
from radarflow._screening.noise import tapered_spectra
from radarflow.doppler._clutter.restoration import restore_weather
from radarflow.doppler._clutter.spectral_shapes import Shapes, shapes_for
from radarflow.doppler._clutter.texture import is_rain, neighbours_along
from radarflow.doppler._looks import Looks
from radarflow.doppler._series import Block, Setup

Restorer = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

MIN_CLUTTER_PULSES, MAX_CLUTTER_PULSES = 16, 1024

# Clutter is found where the spectrum at zero stands this far above its flanks. Less will do if
# they hold only noise. Over the flanks of the widest clutter it takes more.
_PROMINENCE, _PROMINENCE_OVER_NOISE, _FAR_PROMINENCE = 30.0, 7.0, 150.0
# A faint peak counts if so many of three gates on each side hold clutter, for it has only faded; or
# if it has so many times their median power.
_FAINT_PROMINENCE, _SURROUNDED, _OVER_NEIGHBOURS = 3.0, 4, 6.0
_FLANK_BINS = 3
# A dwell is short if clutter is under this many bins wide, or if it has so few pulses.
_SHORT_DWELL, _FEW_PULSES = 0.3, 32
# The widths for which a gate's notch may be cut, in units of the expected one.
_WIDTH_LADDER = np.array([1.0, 1.2, 1.4, 1.7, 2.0])
# Narrow weather beside the notch looks like wide clutter, so each rung must earn this likelihood.
_WIDTH_PENALTY = 5.0
# The notch widens until the clutter that is left holds this share of the weather's energy, or
# this many samples' worth of noise.
_RESIDUE_SHARE, _RESIDUE_NOISE = 0.01, 0.5


def filter_clutter(
    block: Block, setup: Setup, times: np.ndarray | None = None, restore: Restorer | None = None
) -> Looks:
    """Pulses at uneven ``times``, in shortest intervals, bring their own ``restore``."""
    iq, options = block.iq, setup.options
    gates, scans, _, pulses = iq.shape
    looks = partial(
        Looks, noise=block.noise, worth=np.full(gates, float(scans)), window=setup.window
    )
    if options.clutter in (None, "none"):
        return looks(iq, iq[:, :, 0], share=np.ones(gates))
    series = iq.reshape(gates * scans, -1, pulses).copy()
    noise, restored = np.repeat(block.noise[:, 0], scans), series[:, 0].copy()
    orders = np.zeros(len(series), int)
    # To ml, a hole in the spectrum's leakage would look like a line at zero.
    if restore is None and (options.clutter == "regression" or options.fits_series()):
        restore = restore_weather
    for chosen, notch in clutter_notches(block, setup, times):
        orders[chosen] = len(notch)
        series[chosen] -= _project(series[chosen], notch) @ notch
        restored[chosen] = (
            restore(restored[chosen], noise[chosen], notch) if restore else series[chosen, 0]
        )
    return looks(
        series.reshape(iq.shape),
        restored.reshape(gates, scans, pulses),
        share=1 - orders.reshape(gates, scans).mean(axis=1) / pulses,
    )


def clutter_notches(
    block: Block, setup: Setup, times: np.ndarray | None = None, is_deep: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each set of orthonormal sequences to remove, with the looks of (gate * look) that need it.

    A deep notch leaves no more than noise, where another leaves a little of the weather's power.
    """
    options, (gates, scans, _, pulses) = setup.options, block.iq.shape
    shape = np.ones(pulses) if setup.window is None else setup.window.astype(float)
    if options.clutter == "mean":
        yield np.arange(gates * scans), shape[None] / np.linalg.norm(shape)
    if options.clutter != "regression":
        return
    series, noise = (
        block.iq.reshape(gates * scans, -1, pulses),
        np.repeat(block.noise, scans, axis=0),
    )
    power = np.vecdot(series, series).real.sum(axis=1)
    spacing = 1 if times is None else times[-1] / (pulses - 1)
    # PRTs that differ only by jitter share a filter.
    widths = np.exp(np.log(options.clutter_width * spacing / np.abs(block.velocity_scale)).round(2))
    widths = np.repeat(widths, scans)
    places = np.arange(pulses, dtype=float) if times is None else times / spacing
    for width in np.unique(widths):
        basis, energies, shapes = _clutter_basis(shape.tobytes(), places.tobytes(), float(width))
        alike = np.flatnonzero(widths == width)
        spectra = _spectra(
            series[alike] / shape.astype(np.float32), None if times is None else places
        )
        is_found, is_faint = _peaks(spectra, noise[alike], width)
        is_short = width * pulses < _SHORT_DWELL or pulses <= _FEW_PULSES
        for scan in range(scans):
            own, has_clutter = alike[scan::scans], is_found[scan::scans]
            place, asked = block.place[own // scans], np.flatnonzero(has_clutter)
            faint = np.flatnonzero(is_faint[scan::scans] & ~has_clutter)
            has_clutter[asked] = ~is_rain(series[own], noise[own], place, asked, shapes, is_short)
            near, is_in = neighbours_along(place, faint, 3)
            around = median_of_known(np.where(is_in, power[own][near], np.nan))
            stands_out = power[own][faint] > _OVER_NEIGHBOURS * around
            has_clutter[faint] = stands_out | (np.sum(has_clutter[near] & is_in, 1) >= _SURROUNDED)
        found = alike[is_found]
        share = 0 if is_deep else _RESIDUE_SHARE
        orders = _notch_orders(series[found], noise[found], basis, energies, share).max(axis=1)
        for order in np.unique(orders):
            yield found[orders == order], basis[:order]


def _spectra(series: np.ndarray, places: np.ndarray | None) -> np.ndarray:
    if places is None:
        return tapered_spectra(series)
    pulses = places.size
    waves = np.exp(-2j * np.pi * np.outer(places, np.fft.fftfreq(pulses))) / np.sqrt(pulses)
    window = np.interp(places, np.arange(pulses), taper("hann", pulses))
    return np.abs(series.reshape(-1, pulses) @ (waves * window[:, None])).reshape(series.shape) ** 2


@lru_cache(maxsize=32)
def _clutter_basis(
    window: bytes, times: bytes, width: float
) -> tuple[np.ndarray, np.ndarray, Shapes]:
    """Slepian sequences as rows, unit clutter's energy in each as (width, sequence), and shapes.

    A ``window`` on the pulses is on the clutter, and so on the sequences. They are smooth, so at
    uneven ``times`` they are interpolated.
    """
    from scipy.interpolate import make_interp_spline
    from scipy.signal.windows import dpss

    shape, places = np.frombuffer(window), np.frombuffer(times)
    pulses, is_even = shape.size, np.ptp(np.diff(places)) == 0
    basis = dpss(pulses, min(3 * width, 0.2) * pulses, pulses // 2, norm=2)
    basis = basis if is_even else make_interp_spline(np.arange(pulses), basis, k=7, axis=1)(places)
    basis = np.linalg.qr((basis * shape).T)[0].T if np.ptp(shape) or not is_even else basis
    lags, seen = np.subtract.outer(places, places), basis * shape
    energies = [
        np.sum(seen @ gaussian_correlation(lags, width * rung).real * seen, axis=1)
        for rung in _WIDTH_LADDER
    ]
    shapes = shapes_for(basis, shape, places, width)
    return np.ascontiguousarray(basis), np.maximum(energies, 0), shapes


def _project(series: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return series.astype(complex) @ basis.T


def _peaks(power: np.ndarray, noise: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether either polarization has a clear peak at zero, and whether a faint one."""
    centre, flanks = _centre_and_flanks(power, width)
    threshold = np.where(flanks < 2 * noise, _PROMINENCE_OVER_NOISE * noise, _PROMINENCE * flanks)
    _, far_flanks = _centre_and_flanks(power, width * _WIDTH_LADDER[-1])
    is_clear = centre > np.minimum(threshold, _FAR_PROMINENCE * far_flanks)
    is_faint = centre > _FAINT_PROMINENCE * np.maximum(flanks, noise)
    return np.any(is_clear, axis=1), np.any(is_faint, axis=1)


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
    series: np.ndarray, noise: np.ndarray, basis: np.ndarray, energies: np.ndarray, share: float
) -> np.ndarray:
    """How many sequences to remove from each of (gate, polarization)."""
    found = np.abs(_project(series, basis)) ** 2
    rest = np.sum(np.abs(series.astype(complex)) ** 2, axis=-1, keepdims=True) - found.cumsum(-1)
    weather = rest - noise[..., None] * series.shape[-1]
    allowed = np.maximum(share * weather, _RESIDUE_NOISE * noise[..., None])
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
