"""Which dwells hold ground clutter, and how wide a notch each one needs."""

import math
from functools import lru_cache

import numpy as np

from radarflow._numerics.grids import median_of_known
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load_splat,
    log,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from radarflow._numerics.windows import taper
from radarflow.doppler._clutter.regression import coefficients, panels_of, without
from radarflow.doppler._clutter.sequences import (
    WIDTH_LADDER,
    Sequences,
)
from radarflow.doppler._clutter.texture import is_rain, neighbours_along
from radarflow.doppler._estimators.fisher_scoring import gather, row, scatter
from radarflow.doppler._lags import mean_power

# The limits are ours, tuned on Gaussian clutter of 0.1 to 0.5 m/s under rain, at 16 to 64 pulses.
_PROMINENCE = 30.0  # factor by which the spectrum at zero must stand above its flanks
_PROMINENCE_OVER_NOISE = 7.0  # that will do if they hold only noise
_FAR_PROMINENCE = 150.0  # or over the flanks of the widest clutter
_FAINT_PROMINENCE = 3.0  # of a peak that counts only by its neighbours
_SURROUNDED = 4  # of three gates on each side that must hold clutter for that
_OVER_NEIGHBOURS = 6.0  # or the factor over their median power
_FLANK_BINS = 3  # on each side
_SHORT_DWELL = 0.3  # bins; a dwell is short if clutter is narrower
_FEW_PULSES = 32  # or if it has no more pulses
_WIDTH_PENALTY = 5.0  # log-likelihood that each rung of width must earn, or narrow rain would
_RESIDUE_NOISE = 0.5  # samples' worth of noise that a notch may leave of the clutter
_RESIDUE_BESIDE = 0.3  # or of what the sequences next to it hold

_FAINT, _CLEAR = 1, 2


def has_clutter(iq: np.ndarray, noise: np.ndarray, place: np.ndarray, of: Sequences) -> np.ndarray:
    """For one look's (gate, channel, pulse). Only the first two channels count."""
    iq, noise = iq[:, :2], np.ascontiguousarray(noise[:, :2], float)
    panels, spans = _bins_near_zero(of)
    peaks = np.zeros(len(iq), np.uint8)
    _find_peaks(coefficients(iq, panels), noise, spans, peaks)
    is_found, pulses = peaks == _CLEAR, iq.shape[-1]
    if (asked := np.flatnonzero(is_found)).size:
        is_short = of.width * pulses < _SHORT_DWELL or pulses <= _FEW_PULSES
        is_found[asked] = ~is_rain(iq, noise, place, asked, of.shapes, is_short)
    faint = np.flatnonzero(peaks == _FAINT)
    near, is_in = neighbours_along(place, faint, 3)
    power = mean_power(iq[near.ravel()]).reshape(near.shape)
    stands_out = power[:, 3] > _OVER_NEIGHBOURS * median_of_known(np.where(is_in, power, np.nan))
    is_found[faint] = stands_out | (np.sum(is_found[near] & is_in, axis=1) >= _SURROUNDED)
    return is_found


@lru_cache(maxsize=32)
def _bins_near_zero(of: Sequences) -> tuple[np.ndarray, np.ndarray]:
    """The cosines and sines of a Hann periodogram's first bins, in turn.

    With them, the first and last bin of the centre and of the flanks: for the expected clutter, and
    for the widest.
    """
    pulses, spans = of.times.size, []
    for width in (of.width, of.width * WIDTH_LADDER[-1]):
        # The window adds a third of a squared bin to the clutter's variance.
        spread = np.sqrt((width * pulses) ** 2 + 1 / 3)
        first = int(np.ceil(3.3 * spread))
        # Clutter that changes sign within the dwell has its power beside zero, not on it.
        spans += [
            (0, max(int(1.4 * spread), 1)),
            (first, first + max(_FLANK_BINS, int(spread)) - 1),
        ]
    angles = 2 * np.pi * np.outer(np.arange(np.max(spans) + 1), of.times) / pulses
    weights = np.interp(of.times, np.arange(pulses), taper("hann", pulses)) / of.window
    rows = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, pulses)
    return panels_of(rows * weights / np.sqrt(pulses)), np.array([spans[0], spans[1], spans[3]])


@kernel
def _find_peaks(found: np.ndarray, noise: np.ndarray, spans: np.ndarray, peaks: np.ndarray) -> None:
    """Whether either channel has a clear peak at zero, or else a faint one."""
    for gate in range(len(found)):
        for channel in range(found.shape[1]):
            floor, centre, flanks, far_flanks = noise[gate, channel], 0.0, 0.0, 0.0
            for span in range(3):
                rising = falling = 0.0
                for index in range(spans[span, 0], spans[span, 1] + 1):
                    a, b = found[gate, channel, 0, 2 * index], found[gate, channel, 1, 2 * index]
                    c = found[gate, channel, 0, 2 * index + 1]
                    d = found[gate, channel, 1, 2 * index + 1]
                    rising += (np.float64(a) + d) ** 2 + (np.float64(b) - c) ** 2
                    falling += ((np.float64(a) - d) ** 2 + (np.float64(b) + c) ** 2) * (index > 0)
                bins = spans[span, 1] - spans[span, 0] + 1
                if span == 0:
                    centre = (rising + falling) / (2 * bins - 1)
                else:
                    # On the skirt of a weather spectrum one flank is high and the other low.
                    flanks, far_flanks = far_flanks, math.sqrt(rising * falling) / bins
            least = _PROMINENCE_OVER_NOISE * floor if flanks < 2 * floor else _PROMINENCE * flanks
            if centre > least or centre > _FAR_PROMINENCE * far_flanks:
                peaks[gate] = _CLEAR
            elif centre > _FAINT_PROMINENCE * flanks and centre > _FAINT_PROMINENCE * floor:
                peaks[gate] = max(peaks[gate], _FAINT)


def regressed(
    iq: np.ndarray, noise: np.ndarray, of: Sequences, share: float, further: np.ndarray | int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """(dwell, channel, pulse) without its clutter, and how many sequences each dwell has lost.

    The notch widens until what is left of the clutter is this ``share`` of the weather's energy and
    does not stand out beside the notch, or is lost in the noise; and then by ``further`` ones.
    """
    found, orders = coefficients(iq, of.panels), np.full(len(iq), len(of.rows))
    beyond = without(iq, found, orders, of.doubled).view(np.float32)
    beyond = np.vecdot(beyond, beyond)[:, :2] - noise[:, :2] * iq.shape[-1]
    leading = of.energies > 0.02 * of.energies[:, :1]
    weights = leading / np.maximum(of.energies, 1e-300) / leading.sum(axis=1, keepdims=True)
    tails = np.cumsum(of.energies[:, ::-1], axis=1)[:, ::-1] - of.energies
    table = np.stack([of.energies, weights, tails]).astype(np.float32)
    floors = np.stack([noise[:, :2], beyond], axis=1).reshape(len(iq), -1).astype(np.float32)
    values, chosen = found.reshape(len(iq), -1), np.empty((len(iq), 1), np.float32)
    work = aligned_zeros((values.shape[1] + 4 + 3 * len(of.rows)) * LANES)
    _notch_orders(values, found.shape[3], floors, table, share, np.arange(len(iq)), work, chosen)
    orders = np.minimum(chosen[:, 0].astype(np.int64) + further, len(of.rows))
    return without(iq, found, orders, of.doubled), orders


@kernel
def _notch_orders(
    found: np.ndarray,
    rows: int,
    floors: np.ndarray,
    table: np.ndarray,
    share: float,
    dwells: np.ndarray,
    work: np.ndarray,
    orders: np.ndarray,
) -> None:
    """``floors`` has each channel's noise, and then the weather's energy beyond all sequences."""
    channels, size = floors.shape[1] // 2, found.shape[1] * LANES
    own, levels, energies = work[:size], work[size : size + 4 * LANES], work[size + 4 * LANES :]
    count = table.shape[2]
    for first in range(0, dwells.size, LANES):
        gather(found, dwells, first, own)
        gather(floors, dwells, first, levels)
        order = splat(1)
        for channel in range(channels):
            at, largest = 2 * channel * rows, splat(1e-30)
            for index in range(count):
                parts = abs(row(own, at + index)) + abs(row(own, at + rows + index))
                largest = maximum(largest, parts)
            # In units of the largest, so that float32 holds the squares.
            unit = 1 / largest
            floor = maximum(row(levels, channel) * unit * unit, 1e-20)
            weather = row(levels, channels + channel) * unit * unit
            for index in range(count - 1, -1, -1):
                real, imag = row(own, at + index) * unit, row(own, at + rows + index) * unit
                store(energies, index * LANES, real * real + imag * imag)
                beside = splat(0)
                for later in range(index + 1, index + 1 + _FLANK_BINS):
                    beside += row(energies, min(later, count - 1)) * (1 / _FLANK_BINS)
                # Far from the weather, even a small residue would be a second peak to a fit.
                allowed = minimum(weather * share, _RESIDUE_BESIDE * beside)
                store(energies, (count + index) * LANES, maximum(allowed, _RESIDUE_NOISE * floor))
                store(energies, (2 * count + index) * LANES, maximum(beside, floor))
                weather += row(energies, index)
            order = maximum(order, _likeliest_order(energies, table))
        store(levels, 0, order)
        scatter(levels, dwells, first, orders)


@kernel
def _likeliest_order(energies: np.ndarray, table: np.ndarray) -> Vector:
    """``energies`` has, by sequence: its own, the residue that is allowed after it, and the level
    beside it. ``table`` has, by rung and sequence: unit clutter's energy, the weights that give a
    clutter's power, and the energy in all later sequences.
    """
    rungs, count = table.shape[1:]
    best, least, judged = splat(1), splat(np.inf), splat(0)
    # From the widest down, since each is judged on the sequences that the widest takes.
    for rung in range(rungs - 1, -1, -1):
        power, order, grows, level = splat(0), splat(1), splat(1), row(energies, 2 * count)
        for index in range(count):
            power += row(energies, index) * load_splat(table, (rungs + rung) * count + index)
        for index in range(count - 1):
            tail = load_splat(table, (2 * rungs + rung) * count + index)
            grows *= power * tail > row(energies, count + index)
            order, level = order + grows, where(grows, row(energies, 2 * count + index + 1), level)
        judged = order if rung == rungs - 1 else judged
        cost = splat(_WIDTH_PENALTY * rung)
        for index in range(count):
            expected = power * load_splat(table, rung * count + index) + level
            cost += where(judged > index, row(energies, index) / expected + log(expected), 0)
        best, least = where(cost <= least, order, best), minimum(cost, least)
    return best
