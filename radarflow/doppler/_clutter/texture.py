"""Narrow rain near zero velocity, which a short dwell cannot tell from clutter. Its neighbours can.

As in CMD (Hubbert et al., 2009), the evidence is pooled along range. Rain is smooth in power, alike
in its polarimetry from gate to gate, and over many gates plainly less steady than the ground.
"""

import numpy as np

from radarflow._numerics.grids import median_of_known
from radarflow.doppler._clutter.regression import coefficients
from radarflow.doppler._clutter.spectral_shapes import Shapes

# The limits are ours, tuned on patches of clutter 6 to 14 gates long, and on rain of 0.5 to 1.5 m/s
# in cells that rise by up to 2 dB a gate.
_REACH = 16  # gates on each side over which the evidence is pooled
_LEAST_GATES = 5  # of those that must have echo near zero velocity
# Fading rain passes the first in 2% of its gates, and clutter that is 10 dB over it in 96%.
_STANDS_OUT = (4.1, 6.5)  # times the neighbours' steady power: a target, in one channel and in two
_NEAREST = _REACH + np.r_[-5:0, 1:6]  # the gates that count alone on the crest of a cell
_CREST = 0.8  # median steps by which those must stand out
_ON_CREST = 2.0  # times the usual power, from which a gate is on the crest
_CREST_ODDS = 4.0  # log-odds of being rain that its nearest gates then need
_ROUGH = 1.6  # natural logarithm of the median step in power that fading stays under
_ORDERLY = 0.93  # length of the gates' mean H-V correlation in rain
_DISORDERLY = 0.75  # and in clutter, at most
_DOUBT = -10.0  # log-odds that orderly polarimetry outweighs on a short dwell


def is_rain(
    series: np.ndarray,
    noise: np.ndarray,
    place: np.ndarray,
    asked: np.ndarray,
    shapes: Shapes,
    is_short: bool,
) -> np.ndarray:
    """Whether the ``asked`` gates of (gate, polarization, pulse) hold rain near zero velocity."""
    count, dwells = len(shapes.sequences), _within_reach(asked, len(series))
    series, noise, place, asked = (
        series[dwells],
        noise[dwells],
        place[dwells],
        np.searchsorted(dwells, asked),
    )
    found = coefficients(series, shapes.panels)[..., :count]
    found = found[:, :, 0] + 1j * found[:, :, 1]
    energy = np.abs(found[:, 0]).astype(float) ** 2
    power = energy.sum(axis=1) - count * noise[:, 0]
    is_heard, is_open = power > 3 * noise[:, 0], np.ones(asked.size, bool)
    order = np.zeros(asked.size)
    if series.shape[1] == 2:
        order, own = _polarimetric_order(found, noise, place, is_heard, asked)
        # This settles most clutter, for far less than the shape of its spectrum would cost.
        is_open = ~(order < _DISORDERLY) & ~(own < _DISORDERLY)
    if not is_open.any():
        return is_open
    asked, order = asked[is_open], order[is_open]
    rest = np.maximum(np.vecdot(series[:, 0], series[:, 0]).real - energy.sum(axis=1), 0)
    near, is_in = neighbours_along(place, asked, _REACH)
    is_in &= is_heard[near]
    gates, powers = is_in.sum(axis=1), np.where(is_in, power[near], np.nan)
    fading = median_of_known(np.abs(np.diff(np.log(powers), axis=1)))
    is_smooth = (fading < _ROUGH) & (gates >= _LEAST_GATES)

    columns = np.nan_to_num(np.column_stack([energy, rest, noise[:, 0]]))
    pooled = _pooled(columns, near, powers)
    odds = np.full(asked.size, -np.inf)
    odds[is_smooth] = shapes.odds_of_rain(
        pooled[is_smooth, :-1], pooled[is_smooth, -1], gates[is_smooth]
    )
    looks_so = (odds > 0) | ((order > _ORDERLY) & is_short & (odds > _DOUBT))
    is_crest = np.zeros(asked.size, bool)
    for first in (shapes.steady, count):
        own, usual = (part[:, :first].sum(axis=1) for part in (energy[asked], pooled))
        beside = energy[near[:, _NEAREST], :first].sum(axis=2)
        beside = median_of_known(np.where(is_in[:, _NEAREST], beside, np.nan))
        is_raised = beside > np.exp(_CREST * fading) * usual
        is_crest |= is_raised & (own > _ON_CREST * usual)
        looks_so &= own < _STANDS_OUT[series.shape[1] - 1] * np.where(is_raised, beside, usual)
    # A patch of clutter is a crest too, so its own gates must look like rain.
    crests = np.flatnonzero(is_crest & looks_so)
    top = _pooled(columns, near[crests][:, _NEAREST], powers[crests][:, _NEAREST])
    heard = is_in[crests][:, _NEAREST].sum(axis=1)
    looks_so[crests] = shapes.odds_of_rain(top[:, :-1], top[:, -1], heard) > _CREST_ODDS
    is_open[is_open] = looks_so
    return is_open


def _within_reach(asked: np.ndarray, gates: int) -> np.ndarray:
    edges = np.bincount(np.maximum(asked - _REACH, 0), minlength=gates + _REACH + 1)
    edges -= np.bincount(asked + _REACH + 1, minlength=edges.size)
    return np.flatnonzero(np.cumsum(edges[:gates]))


def _pooled(columns: np.ndarray, near: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Over the ``near`` gates that have a power. A few strong ones must not speak for all."""
    weights = np.nan_to_num(1 / np.maximum(powers, 2 * median_of_known(powers)[:, None]))
    return np.einsum("an,ank->ak", weights, columns[near]) / weights.sum(axis=1, keepdims=True)


def neighbours_along(
    place: np.ndarray, asked: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The gates round each one asked for, and which of them lie on its ray with no gap between."""
    steps = np.arange(-reach, reach + 1)
    near = np.clip(asked[:, None] + steps, 0, place.size - 1)
    return near, (place[near] - place[asked, None] == steps) & (near - asked[:, None] == steps)


def _polarimetric_order(
    found: np.ndarray, noise: np.ndarray, place: np.ndarray, is_heard: np.ndarray, asked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The length of the neighbours' mean H-V correlation, and each gate's own along it."""
    powers = np.vecdot(found, found).real.astype(float) - found.shape[2] * noise
    total = powers.sum(axis=1)
    cross = np.vecdot(found[:, 0], found[:, 1]) / total
    # Along an unbroken stretch of gates, a gate's place less its index stays the same.
    stretch, is_heard = place - np.arange(place.size), is_heard & np.isfinite(cross)
    first = np.maximum(asked - _REACH, np.searchsorted(stretch, stretch[asked]))
    end = np.minimum(asked + _REACH + 1, np.searchsorted(stretch, stretch[asked], side="right"))
    sums = np.zeros((3, place.size + 1), complex)
    sums[:, 1:] = np.cumsum(np.where(is_heard, [cross, powers[:, 1] / total, 1 + 0 * total], 0), 1)
    summed, v_share, count = sums[:, end] - sums[:, first]
    scale = np.sqrt(v_share.real * (count.real - v_share.real))
    return np.abs(summed) / scale, (cross[asked] * summed.conj()).real / np.abs(
        summed
    ) * count.real / scale
