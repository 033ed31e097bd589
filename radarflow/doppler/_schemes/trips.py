"""Echo from beyond the unambiguous range: where it falls, and which trip a velocity belongs to."""

import numpy as np

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._series import Fields

DOPPLER = (
    "VRADH",
    "WRADH",
    "SQIH",
    "VRADH_error",
    "WRADH_error",
    "log_likelihood",
    "goodness_of_fit",
)
# A fit is drawn towards a second peak, even one 25 dB down. Where a trip adds one, these stand in.
CLASSICAL = ("VRADH_pulse_pair", "WRADH_pulse_pair")
_WIDTHS = ("WRADH", "WRADH_error")
# A trip has the velocity if it is 5 dB over the others together. They spoil the width sooner.
VELOCITY_MARGIN, _WIDTH_MARGIN = 10**0.5, 10**1.5
# The flags that go with a velocity to its trip.
_OF_DOPPLER = Flags(
    QualityFlag.FIT_NOT_CONVERGED
    | QualityFlag.NOT_GAUSSIAN
    | QualityFlag.PULSES_LEFT_OUT
    | QualityFlag.CLIPPED
    | QualityFlag.NO_QUADRATURE
)
_RAY_SPAN = 1e9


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
    """The gate at which a PRT with the range ``trip`` hears each gate's echo, or -1."""
    own = np.where(is_sampled, np.arange(ray.size), -1)
    if not (is_beyond := distance >= trip).any():
        return own
    folded = gates_at(ray, distance, is_sampled & ~is_beyond, distance % trip)
    return np.where(is_beyond & (folded >= 0), folded, own)


def echo_power(fields: Fields) -> np.ndarray:
    """The signal power, and 0 where there is none."""
    has_echo = fields["quality_flag"] & Flags(QualityFlag.NO_SIGNAL) == 0
    return np.where(has_echo, np.fmax(fields["signal_power"], 0), 0).astype(float)


def power_of_others(power: np.ndarray, source: np.ndarray) -> np.ndarray:
    """What the other gates with the same ``source`` add to each one's samples."""
    return np.where(source < 0, 0, np.bincount(source + 1, power)[source + 1] - power)


def with_doppler(powers: Fields, doppler: Fields, source: np.ndarray, others: np.ndarray) -> Fields:
    """``powers``, with the ``source`` gate's velocity and width where no ``others`` hide them."""
    power, flags = echo_power(powers), powers["quality_flag"].copy()
    is_own = (source >= 0) & (power >= VELOCITY_MARGIN * others)
    is_own &= ~np.isnan(powers["signal_power"])
    fields = powers | {"quality_flag": flags}
    for name in doppler.keys() & DOPPLER:
        is_shown = is_own & (power >= _WIDTH_MARGIN * others) if name in _WIDTHS else is_own
        values = doppler[name][source]
        if CLASSICAL[0] in doppler and name != "SQIH" and others.any():
            has_peak = (others > 0) & np.isfinite(doppler[CLASSICAL[0]][source])
            plain = doppler[f"{name}_pulse_pair"][source] if name in ("VRADH", "WRADH") else np.nan
            values = np.where(has_peak, plain, values)
        fields[name] = np.where(is_shown, values, np.nan)
    flags |= is_own * (doppler["quality_flag"][source] & _OF_DOPPLER)
    flags |= ((power > 0) & ~is_own) * Flags(QualityFlag.OVERLAID)
    return fields
