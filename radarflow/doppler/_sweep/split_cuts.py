"""Split cuts: one elevation swept at a long PRT for power, and at a short one for velocity."""

import numpy as np

from radarflow._numerics.grids import wrapped
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._schemes.trips import (
    CLASSICAL,
    DOPPLER,
    echo_power,
    folded_gates,
    power_of_others,
    with_doppler,
)
from radarflow.doppler._series import Fields

# Two sweeps are at one elevation within so many degrees, and their PRTs differ by this factor.
_SAME_ANGLE, _LEAST_RATIO = 0.1, 1.5
# Further than so many degrees from any surveillance ray, a Doppler ray has no powers.
_NEAREST_RAY = 1.1
# A trip that a phase code recovered is spoilt by a further one of this share of its power.
_THIRD_TRIP = 0.5


def surveillance_cuts(angles: np.ndarray, prt: np.ndarray) -> np.ndarray:
    """For each sweep, the nearest of its run at one angle that gives its powers, or -1."""
    found = np.full(angles.size, -1)
    run = np.cumsum(np.append(0, ~(np.abs(np.diff(angles)) <= _SAME_ANGLE)))
    for own in range(angles.size):
        longer = np.flatnonzero((run == run[own]) & (prt >= _LEAST_RATIO * prt[own]))
        if longer.size:
            found[own] = longer[np.abs(longer - own).argmin()]
    return found


def merged(
    doppler: Fields,
    surveillance: Fields,
    azimuths: tuple[np.ndarray, np.ndarray],
    distance: np.ndarray,
    trip: float,
    is_coded: bool,
) -> Fields:
    """The Doppler cut's (ray, gate) with the other's powers, and each velocity in its own trip."""
    apart = np.nan_to_num(np.abs(wrapped(azimuths[0][:, None] - azimuths[1])), nan=np.inf)
    rays = np.flatnonzero(apart.min(axis=1) <= _NEAREST_RAY)
    nearest = apart[rays].argmin(axis=1)
    powers = {name: values[nearest].ravel() for name, values in surveillance.items()}
    own = {name: values[rays].ravel() for name, values in doppler.items()}
    ray, distances = np.repeat(rays, distance.size), np.tile(distance, rays.size)
    is_sampled = own["quality_flag"] & Flags(QualityFlag.INVALID_INPUT) == 0
    source, power = folded_gates(ray, distances, np.array(trip), is_sampled), echo_power(powers)
    if is_coded:
        # The code has told the first two trips apart, and only further ones are in the way.
        further = np.where(distances >= 2 * trip, power, 0)
        is_clear = power_of_others(further, source) <= _THIRD_TRIP * power
        is_found = is_clear & (own["quality_flag"] & Flags(QualityFlag.OVERLAID) == 0) & is_sampled
        own = {name: values for name, values in own.items() if name not in CLASSICAL}
        fields = with_doppler(powers, own, np.where(is_found, np.arange(ray.size), -1), 0 * power)
        # As in SZ-2, a weak trip takes its width from the long PRT.
        lacks_width = np.isnan(fields["WRADH"]) & np.isfinite(fields["VRADH"])
        fields["WRADH"] = np.where(lacks_width, powers["WRADH"], fields["WRADH"])
    else:
        fields = with_doppler(powers, own, source, power_of_others(power, source))
    result = {name: values.copy() for name, values in doppler.items()}
    # Without the long PRT, nothing tells which trip an echo is in.
    result["quality_flag"] |= (np.isfinite(result["VRADH"]) & (not is_coded)) * Flags(
        QualityFlag.OVERLAID
    )
    for name, values in result.items():
        if name in DOPPLER and not is_coded:
            values[:] = np.nan
        values[rays] = fields[name].reshape(rays.size, distance.size)
    return result
