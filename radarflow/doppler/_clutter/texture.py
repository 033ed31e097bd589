"""Narrow rain near zero velocity, which a short dwell cannot tell from clutter. Its neighbours can.

As in CMD (Hubbert et al., 2009), the evidence is pooled along range. Rain is smooth in power, alike
in its polarimetry from gate to gate, and over many gates plainly less steady than the ground.
"""

import numpy as np

from radarflow._numerics.grids import median_of_known
from radarflow.doppler._clutter.spectral_shapes import Shapes

# The evidence is pooled over so many gates on each side, of which so many must have echo near zero.
_REACH, _LEAST_GATES = 16, 5
# A gate with this many times its neighbours' power in the steadiest sequences holds a target: with
# one polarization, and with two, which have other ways to tell. Fading rain passes the first in 2%
# of its gates, and clutter that is 10 dB over it in 96%.
_STANDS_OUT = (4.1, 6.5)
# On the crest of a cell, the nearest gates count alone, if they stand so many median steps out.
_NEAREST, _CREST = _REACH + np.r_[-5:0, 1:6], 0.8
# A gate is on it with so many times the usual power, and then they need these odds of being rain.
# Tuned on patches of clutter 6 to 14 gates long, against cells that rise by 2 dB a gate.
_ON_CREST, _CREST_ODDS = 2.0, 4.0
# The median step in power from gate to gate, as a natural logarithm, that fading stays under.
_ROUGH = 1.6
# The mean over gates of the H-V correlation is this long in rain, and at most that in clutter.
_ORDERLY, _DISORDERLY = 0.93, 0.75
# On a short dwell, orderly polarimetry outweighs odds down to this.
_DOUBT = -10.0


def is_rain(
    series: np.ndarray,
    noise: np.ndarray,
    place: np.ndarray,
    asked: np.ndarray,
    shapes: Shapes,
    is_short: bool,
) -> np.ndarray:
    """Whether the ``asked`` gates of (gate, polarization, pulse) hold rain near zero velocity."""
    count = len(shapes.sequences)
    found = series @ shapes.sequences.T
    energy = np.abs(found[:, 0]).astype(float) ** 2
    rest = np.maximum(np.vecdot(series[:, 0], series[:, 0]).real - energy.sum(axis=1), 0)
    power = energy.sum(axis=1) - count * noise[:, 0]
    near, is_in = neighbours_along(place, asked, _REACH)
    is_in &= (power > 3 * noise[:, 0])[near]
    gates, powers = is_in.sum(axis=1), np.where(is_in, power[near], np.nan)
    fading = median_of_known(np.abs(np.diff(np.log(powers), axis=1)))
    is_smooth = (fading < _ROUGH) & (gates >= _LEAST_GATES)

    columns = np.nan_to_num(np.column_stack([energy, rest, noise[:, 0]]))
    pooled = _pooled(columns, near, powers)
    odds = np.full(asked.size, -np.inf)
    odds[is_smooth] = shapes.odds_of_rain(
        pooled[is_smooth, :-1], pooled[is_smooth, -1], gates[is_smooth]
    )
    looks_so = odds > 0
    if series.shape[1] == 2:
        order, own = _polarimetric_order(found, noise, near, is_in, asked)
        looks_so |= (order > _ORDERLY) & is_short & (odds > _DOUBT)
        looks_so &= ~(order < _DISORDERLY) & ~(own < _DISORDERLY)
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
    return looks_so


def _pooled(columns: np.ndarray, near: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """Over the ``near`` gates that have a power. A few strong ones must not speak for all."""
    weights = np.nan_to_num(1 / np.maximum(powers, 2 * median_of_known(powers)[:, None]))
    return np.einsum("an,ank->ak", weights, columns[near]) / weights.sum(axis=1, keepdims=True)


def neighbours_along(
    place: np.ndarray, asked: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The gates round each one asked for, and which of them lie on its ray."""
    steps = np.arange(-reach, reach + 1)
    near = np.clip(asked[:, None] + steps, 0, place.size - 1)
    return near, (place[near] - place[asked, None] == steps) & (near - asked[:, None] == steps)


def _polarimetric_order(
    found: np.ndarray, noise: np.ndarray, near: np.ndarray, is_in: np.ndarray, asked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The length of the neighbours' mean H-V correlation, and each gate's own along it."""
    cross = np.vecdot(found[:, 0], found[:, 1])
    powers = np.sum(np.abs(found).astype(float) ** 2, axis=2) - found.shape[2] * noise
    total = powers.sum(axis=1)
    mean_cross, v_share = (
        np.where(is_in, (part / total)[near], 0).sum(axis=1) / is_in.sum(axis=1)
        for part in (cross, powers[:, 1])
    )
    scale = np.sqrt(v_share * (1 - v_share))
    own = (cross[asked] / total[asked] * np.exp(-1j * np.angle(mean_cross))).real
    return np.abs(mean_cross) / scale, own / scale
