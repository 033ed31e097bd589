"""``SCHEMES``: how each pulse scheme splits a block into series, and merges their fields."""

from collections.abc import Callable
from typing import NamedTuple

from radarflow._pulse_schemes import PulsePattern, SchemeName
from radarflow.doppler._clutter import MIN_CLUTTER_PULSES
from radarflow.doppler._estimators import Estimates
from radarflow.doppler._lags import lags_needed
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._schemes import alternating, batch, phase_coded, staggered
from radarflow.doppler._series import Fields, Series, Setup

Named = dict[str, Series]

_MIN_PULSES = 3  # in a look; a fit has three unknowns


def _whole(block: Series, _setup: Setup) -> Named:
    return {"all": block}


def _as_they_are(series: Named, _block: Series, _setup: Setup) -> Named:
    return series


def _unchanged(found: Estimates) -> Estimates:
    return found


def _only(fields: dict[str, Fields], _series: Named, _block: Series, _setup: Setup) -> Fields:
    return fields["all"]


class Scheme(NamedTuple):
    """A row of ``SCHEMES``. The options that it refuses are in ``_support.py``.

    Attributes
    ----------
    least_pulses
        The shortest dwell, from that of evenly spaced pulses and the pattern.
    split
        A block's series, by name. A series comes after its guide.
    separate_trips
        Once noise and clutter are known: the series with overlaid trips told apart.
    complete
        What the scheme knows of one series' estimates beyond what an even series shows.
    merge
        The block's fields, from those of its series.
    """

    least_pulses: Callable[[int, PulsePattern], int]
    split: Callable[[Series, Setup], Named] = _whole
    separate_trips: Callable[[Named, Series, Setup], Named] = _as_they_are
    complete: Callable[[Estimates], Estimates] = _unchanged
    merge: Callable[[dict[str, Fields], Named, Series, Setup], Fields] = _only


SCHEMES: dict[SchemeName, Scheme] = {
    "uniform": Scheme(lambda even, _: even),
    "staggered": Scheme(
        lambda even, _: max(even, 2 * _MIN_PULSES),
        staggered.split,
        staggered.separate_trips,
        merge=staggered.merge,
    ),
    "batch": Scheme(
        lambda even, pattern: even + sum(step > 1 for step in pattern.steps) + 1,
        batch.split,
        merge=batch.merge,
    ),
    "phase_coded": Scheme(
        lambda even, _: max(even + 1, phase_coded.MIN_PULSES),
        phase_coded.split,
        phase_coded.separate_trips,
        merge=phase_coded.merge,
    ),
    "alternating": Scheme(
        lambda even, _: 2 * even, alternating.split, complete=alternating.complete
    ),
}


def least_pulses(options: MomentOptions, pattern: PulsePattern, looks: int = 1) -> int:
    """The shortest dwell that these options can use. Several looks make do with pairs."""
    left_out = options.bins_left_out(is_iq=True).size if options.clutter_bins else 0
    is_of_pairs = options.method == "pulse_pair" and looks > 1 and not options.has_filter()
    segment = max(0 if is_of_pairs else _MIN_PULSES + left_out, lags_needed(options.lags))
    filtering = MIN_CLUTTER_PULSES if options.clutter == "regression" else 0
    return SCHEMES[pattern.scheme].least_pulses(max(segment * options.segments, filtering), pattern)
