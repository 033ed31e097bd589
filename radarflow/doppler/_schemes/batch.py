"""Batch mode: a few pulses at a long PRT give the power, and many at a short one the velocity."""

import numpy as np

from radarflow.cube import QualityFlag
from radarflow.doppler._fields import FIELDS
from radarflow.doppler._schemes.trips import (
    VELOCITY_MARGIN,
    echo_power,
    folded_gates,
    power_of_others,
    with_doppler,
)
from radarflow.doppler._series import ALL, Fields, Series, Setup, has_flag, in_block


def split(block: Series, _setup: Setup) -> dict[str, Series]:
    steps = block.pattern.steps
    is_long = np.append(steps, steps[-1]) > 1
    # The first pulse of each PRT still receives the echo of the other's last.
    long, short = (np.flatnonzero(mask) for mask in (is_long, ~is_long))
    long = long[1:] if long.size > 2 else long
    is_near = block.has_samples(short[1:]) | has_flag(block.flags[:, 0], QualityFlag.NO_SIGNAL)
    series = {}
    if is_near.any():
        fast = block.but(iq=block.iq[..., short[1] : short[-1] + 1])
        series["short"] = fast.of_gates(ALL if is_near.all() else is_near)
    guide = "short" if series else None
    return series | {"long": block.for_power(slice(long[0], long[-1] + 1), max(steps), guide)}


def merge(
    fields: dict[str, Fields], series: dict[str, Series], block: Series, _setup: Setup
) -> Fields:
    powers = fields["long"]
    if "short" not in series:
        return with_doppler(powers, powers, np.full(len(block), -1))
    doppler = in_block(fields["short"], series["short"], block)
    is_near = np.zeros(len(block), bool)
    is_near[series["short"].index] = True
    source = folded_gates(block.ray, block.distance, block.trip, is_near)
    if series["long"].total is not None:
        is_filtered = np.isfinite(series["long"].total) & is_near
        powers = _from_short_pulses(powers, doppler, source, is_filtered)
    return with_doppler(powers, doppler, source, power_of_others(echo_power(powers), source))


def _from_short_pulses(
    powers: Fields, doppler: Fields, source: np.ndarray, is_filtered: np.ndarray
) -> Fields:
    """A few pulses filter clutter poorly. Where no other trip matters, the many give the power."""
    others = power_of_others(echo_power(powers), source)
    # If the long pulses have lost the gate's echo, a rougher power is better than none.
    margin = np.where(echo_power(powers) > 0, VELOCITY_MARGIN**2, VELOCITY_MARGIN)
    is_taken = is_filtered & (echo_power(doppler) >= margin * others)
    of_power = [
        name for name in powers if name not in FIELDS or FIELDS[name].source in ("power", "ray")
    ]
    taken = {name: np.where(is_taken, doppler[name], powers[name]) for name in of_power}
    return powers | taken
