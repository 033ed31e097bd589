"""SZ(8/64) and random phase: two trips from one dwell, by the phases that were sent.

Cohered to one trip, the other is spread over the spectrum, and acts as noise. So the stronger is
estimated as any even series is, and the weaker from what is left once that has been taken out.
"""

from itertools import pairwise

import numpy as np

from radarflow._pulse_schemes import PulsePattern
from radarflow.cube import Flags, QualityFlag as Flag
from radarflow.doppler._clutter import spread_share
from radarflow.doppler._clutter.texture import neighbours_along
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._estimators.pulse_pair import SHARE_FOR_WIDTH
from radarflow.doppler._fields import FIELDS
from radarflow.doppler._lags import lag_products, mean_power, mean_product
from radarflow.doppler._prepare.phase_decoding import second_trip_shifts
from radarflow.doppler._schemes.trip_separation import Trips, separated
from radarflow.doppler._schemes.trips import gates_at
from radarflow.doppler._series import (
    Fields,
    Role,
    Series,
    Setup,
    blank_fields,
    has_flag,
    put_fields,
)

MIN_PULSES, MAX_PULSES = 16, 256

# The limits are ours, tuned on Gaussian trips of 1 to 6 m/s, 0 to 50 dB apart, at 64 pulses.
_LEAST_SHARE = 0.11  # of the spectrum that the notch must leave for the weak trip
_MOST_RATIO = 2e4  # of the strong trip's power to the weak one's; 43 dB
_LEAST_CORRELATION = 0.4  # of a weak trip from pulse to pulse
_LEAST_COHERENCE = 0.25  # of a strong trip; with less it is a further one, or several
_LEAST_GATES = 16  # from which a weak trip can be seen to fill a ray
_PLAIN_COHERENCE = 0.7  # of their median, which shows that it does
_PHASE_NOISE = 10**-2  # share of the strong trip that a transmitter may spread; 5.7 degrees rms
_OVER_SPREAD = 4.0  # factor by which a weak trip must exceed the jitter that is measured
_REACH = 12  # gates on each side, over which a weak trip under that share must show its coherence
_LEAST_DEVIATIONS = 4.0  # by which that coherence must then exceed the one of white power


def split(block: Series, _setup: Setup) -> dict[str, Series]:
    is_sampled = block.has_samples(np.arange(1, 5)) | has_flag(block.flags[:, 0], Flag.NO_SIGNAL)
    if not is_sampled.any():
        return {}
    # The first pulse's second trip was sent before the dwell, with a phase that is not known.
    return {"both": block.of_gates(is_sampled).of_pulses(slice(1, None)).but(role=Role.TWO_TRIPS)}


def separate_trips(series: dict[str, Series], block: Series, setup: Setup) -> dict[str, Series]:
    """Each gate's strong trip and its weak one, as series at the gates where their echo lies."""
    if not series:
        return series
    both, trips = separated(series["both"], setup)
    if not setup.is_noise_known:
        both = both.but(noise=_noise_under_trips(both, trips))
    strong, weak = _series_of_trips(both, trips, setup)
    is_sampled = np.zeros(len(block), bool)
    is_sampled[both.index] = True
    source = gates_at(block.ray, block.distance, is_sampled, block.distance - block.trip)
    further = np.flatnonzero((source >= 0) & ~is_sampled)
    heard = np.append(np.arange(len(both)), np.searchsorted(both.index, source[further]))
    index, is_first = np.append(both.index, further), np.arange(heard.size) < len(both)
    is_strong, found = trips.is_second[heard] != is_first, {}
    for name, one, own in (("strong", strong, is_strong), ("weak", weak, ~is_strong)):
        if own.any():
            one = one.of_gates(heard[own]).but(index=index[own])
            found[name] = _at_its_gates(
                one, block, trips.clutter[heard[own]] * is_first[own], setup
            )
    return found


def merge(
    fields: dict[str, Fields], series: dict[str, Series], block: Series, setup: Setup
) -> Fields:
    merged = blank_fields(setup.names, len(block))
    for name, found in fields.items():
        put_fields(merged, series[name].index, found)
    flags = merged["quality_flag"]
    is_lost = has_flag(flags, Flag.OVERLAID)
    flags[is_lost] &= ~Flags(Flag.NO_SIGNAL | Flag.PULSE_PAIR_USED)
    for name, values in merged.items():
        if values.dtype.kind == "f" and not (name in FIELDS and FIELDS[name].source == "ray"):
            values[is_lost] = np.nan
    return merged


def _at_its_gates(trip: Series, block: Series, clutter: np.ndarray, setup: Setup) -> Series:
    trip = trip.but(dbz_offset=block.dbz_offset[trip.index], distance=block.distance[trip.index])
    if not setup.options.has_filter():
        return trip
    if setup.options.clutter == "regression":
        trip = trip.flagged(Flag.CLUTTER_FILTERED, clutter > 0)
    signal = np.maximum(trip.level(0) - trip.floor()[:, 0], 0)
    return trip.but(total=np.where(clutter > 0, signal + trip.noise[:, 0] + clutter, np.nan))


def _noise_under_trips(both: Series, trips: Trips) -> np.ndarray:
    """On a ray with a weak trip in most gates, its estimated noise is that trip. Its lag tells."""
    weak, noise = trips.weak[:, :1], both.noise.copy()
    level = mean_power(weak) / trips.share
    coherent = np.abs(mean_product(weak[..., :-1], weak[..., 1:]) / trips.gain[:, 0]) / level
    is_open = (trips.share >= SHARE_FOR_WIDTH) & (level > 0)
    for start, stop in pairwise(both.starts()):
        own = start + np.flatnonzero(is_open[start:stop])
        if own.size >= _LEAST_GATES and (share := np.median(coherent[own])) > _PLAIN_COHERENCE:
            most = np.median(level[own]) * max(1 - share, 0.01)
            noise[start:stop] *= np.minimum(most / noise[start:stop, :1], 1)
    return noise


def _series_of_trips(both: Series, trips: Trips, setup: Setup) -> tuple[Series, Series]:
    """The strong trip and the weak one, each flagged ``OVERLAID`` where it cannot be recovered."""
    options, pulses, share = setup.options, trips.weak.shape[-1], trips.share
    noise, floor = both.noise, both.floor()
    levels, totals = (
        np.vecdot(iq, iq).real.astype(float) / pulses for iq in (trips.weak, trips.strong)
    )
    levels /= share[:, None]
    samples, signals = np.maximum(np.rint(share * pulses), 1), levels - floor
    is_quiet, is_open = is_noise(levels[:, 0], floor[:, 0], samples, options), share >= _LEAST_SHARE
    # Only a weak trip that shows is noise to the strong one. It cannot be the stronger.
    beside = np.clip(signals, 0, np.maximum(totals - floor, 0) / 2) * (is_open & ~is_quiet)[:, None]
    cross = mean_product(trips.weak[:, :1], trips.weak[:, -1:]) / share
    cross *= np.nan_to_num(beside[:, 0] / signals[:, 0])
    both = both.but(pattern=PulsePattern(sent=both.pattern.sent), role=Role.BOTH)
    strong = both.but(
        iq=trips.strong[:, None],
        beside=floor - noise + beside,
        cross_beside=cross if both.cross_beside is None else cross + both.cross_beside,
    )
    weak = both.but(iq=trips.weak[:, None], role=Role.WEAK_TRIP, share=share, lag_gain=trips.gain)

    own, white = totals[:, 0] - strong.floor()[:, 0], strong.floor()[:, 0]
    has_strong = ~is_noise(totals[:, 0], white, pulses, options)
    is_incoherent = np.abs(lag_products(trips.strong[:, :1], 2)[1]) < _LEAST_COHERENCE * own
    is_mixed = np.where(has_strong, is_incoherent, beside[:, 0] > floor[:, 0])
    lag = np.abs(lag_products(trips.weak[:, :1], 2)[1])
    is_lost = lag < _LEAST_CORRELATION * signals[:, 0] * np.abs(trips.gain[:, 0])
    is_lost |= (own > _MOST_RATIO * signals[:, 0]) | is_mixed
    coherence = (lag / levels[:, 0]) ** 2 / trips.white_lag
    is_suspect = ~is_quiet & is_open & (signals[:, 0] < _PHASE_NOISE * own)
    is_lost |= _is_white(coherence, is_suspect, both.place)
    if is_suspect.any():
        spread = _spread_by_jitter(both, trips, is_suspect, setup) * own[is_suspect]
        is_lost[is_suspect] |= (signals[:, 0] * share)[is_suspect] < _OVER_SPREAD * spread
    is_lost = (is_lost & ~is_quiet) | (~is_open & (own > floor[:, 0]))
    weak = weak.flagged(Flag.OVERLAID, is_lost).flagged(Flag.NO_SIGNAL, ~is_open)
    return strong.flagged(Flag.OVERLAID, is_mixed), weak


def _spread_by_jitter(both: Series, trips: Trips, gates: np.ndarray, setup: Setup) -> np.ndarray:
    """The share of the strong trip that is seen to lie in what its notch has left."""
    shifts, row = second_trip_shifts(both, setup)
    back = np.where(trips.is_second[gates, None], shifts[row[gates]], shifts[row[gates]].conj())
    left = trips.weak[gates, :1] * back[:, None]
    return spread_share(trips.strong[gates, :1], left, both.ray[gates], both.place[gates])


def _is_white(coherence: np.ndarray, is_suspect: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Where the strong trip's phase noise could explain a weak one.

    ``coherence`` is exponential with a mean of 1 for white power. So little is left of a weak trip
    that one gate seldom shows the difference, but its neighbours on each side together do.
    """
    asked, is_white = np.flatnonzero(is_suspect), np.zeros(is_suspect.size, bool)
    near, is_in = neighbours_along(place, asked, _REACH)
    is_in &= is_suspect[near]
    # One very coherent gate must not speak for its neighbours.
    pooled = np.sum(np.minimum(coherence, 2 * _LEAST_DEVIATIONS)[near], axis=1, where=is_in)
    count = is_in.sum(axis=1)
    is_white[asked] = pooled < count + _LEAST_DEVIATIONS * np.sqrt(count)
    return is_white
