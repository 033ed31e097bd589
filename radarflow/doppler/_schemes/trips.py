"""Echo from beyond the unambiguous range: where it falls, and which trip a velocity belongs to."""

import numpy as np

from radarflow.cube import Flags, QualityFlag as Flag
from radarflow.doppler._fields import FIELDS, STAND_IN
from radarflow.doppler._series import Fields, has_flag, set_flag

VELOCITY_MARGIN = 10**0.5  # over all other trips, which gives one the velocity; the WSR-88D's 5 dB
_WIDTH_MARGIN = 10**1.5  # and the width; ours: a second peak 15 dB down still widens a spectrum
# The flags that go with a velocity to its trip.
_OF_DOPPLER = Flags(
    Flag.FIT_NOT_CONVERGED
    | Flag.NOT_GAUSSIAN
    | Flag.CLUTTER_FILTERED
    | Flag.PULSES_LEFT_OUT
    | Flag.CLIPPED
    | Flag.NO_QUADRATURE
    | Flag.PULSE_PAIR_USED
    | Flag.NOISE_UNCERTAIN
)
_RAY_SPAN = 1e9  # m; further than any range, so that it keeps the rays apart


def gates_at(
    ray: np.ndarray, distance: np.ndarray, is_allowed: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """For each gate, the allowed one of its ray that lies at the ``wanted`` distance, or -1."""
    allowed = np.flatnonzero(is_allowed & np.isfinite(distance))
    if allowed.size < 2:
        return np.full(ray.size, -1)
    keys = ray[allowed] * _RAY_SPAN + distance[allowed]
    order, wanted = np.argsort(keys, kind="stable"), ray * _RAY_SPAN + wanted
    keys, allowed = keys[order], allowed[order]
    nearest = np.minimum(np.searchsorted((keys[1:] + keys[:-1]) / 2, wanted), keys.size - 1)
    steps = np.diff(keys)
    spacing = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[nearest]
    is_near = np.abs(keys[nearest] - wanted) <= 0.51 * np.where(spacing < _RAY_SPAN / 2, spacing, 1)
    return np.where(is_near, allowed[nearest], -1)


def folded_gates(
    ray: np.ndarray, distance: np.ndarray, trip: np.ndarray, is_sampled: np.ndarray
) -> np.ndarray:
    """The gate at which a PRT with the range ``trip`` receives each gate's echo, or -1."""
    own = np.where(is_sampled, np.arange(ray.size), -1)
    if not (is_beyond := distance >= trip).any():
        return own
    folded = gates_at(ray, distance, is_sampled & ~is_beyond, distance % trip)
    return np.where(is_beyond & (folded >= 0), folded, own)


def echo_power(fields: Fields) -> np.ndarray:
    """The signal power, and 0 where there is none."""
    has_echo = ~has_flag(fields["quality_flag"], Flag.NO_SIGNAL | Flag.INVALID_INPUT)
    return np.where(has_echo, np.fmax(fields["signal_power"], 0), 0).astype(float)


def power_of_others(power: np.ndarray, source: np.ndarray) -> np.ndarray:
    """What the other gates with the same ``source`` add to each one's samples."""
    return np.where(source < 0, 0, np.bincount(source + 1, power)[source + 1] - power)


def with_doppler(
    powers: Fields,
    doppler: Fields,
    source: np.ndarray,
    others: np.ndarray | float = 0.0,
    has_peak: bool = True,
) -> Fields:
    """``powers``, with the ``source`` gate's velocity and width where no ``others`` hide them.

    A fit is drawn towards a second peak, even one 25 dB down. So where the others add one, the
    pulse pair stands in for it.
    """
    power, flags = echo_power(powers), powers["quality_flag"].copy()
    is_own = (source >= 0) & (power >= VELOCITY_MARGIN * others)
    has_echo, theirs = power > 0, doppler["quality_flag"][source]
    flags |= (is_own & has_echo) * (theirs & _OF_DOPPLER)
    set_flag(flags, Flag.OVERLAID, has_echo & (~is_own | has_flag(theirs, Flag.OVERLAID)))
    is_unheard = has_flag(theirs, Flag.NO_SIGNAL | Flag.INVALID_INPUT)
    set_flag(flags, Flag.NO_VELOCITY, is_own & has_echo & is_unheard)
    is_replaced = is_own & (others > 0) & (has_peak and STAND_IN.format("VRADH") in doppler)
    set_flag(flags, Flag.PULSE_PAIR_USED, is_replaced & ~is_unheard)
    has_width = is_own & (power >= _WIDTH_MARGIN * others)
    is_shown = {"velocity": is_own, "width": has_width}
    fields = powers | {"quality_flag": flags}
    for name, row in FIELDS.items():
        if name in doppler and row.source in is_shown:
            values = doppler[name][source]
            if is_replaced.any() and (twin := STAND_IN.format(name)) in doppler:
                values = np.where(is_replaced, doppler[twin][source], values)
            elif "fit" in row.needs:
                values = np.where(is_replaced, np.nan, values)
            fields[name] = np.where(is_shown[row.source], values, np.nan)
    return fields
