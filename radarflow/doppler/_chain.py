"""The kernel that ``estimate_moments`` maps over I/Q: it hands each ray to its pulse scheme."""

from collections.abc import Callable, Iterator

import numpy as np

from radarflow._errors import DataError
from radarflow._screening.gaps import filled_pulses
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._clutter.filter import MIN_CLUTTER_PULSES
from radarflow.doppler._estimators.lags import lags_needed
from radarflow.doppler._fields import set_flag
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.patterns import Scheme, Train
from radarflow.doppler._prepare.phase_decoding import cohered
from radarflow.doppler._prepare.range_averaging import places_along_rays
from radarflow.doppler._prepare.screening import screened_as_stored
from radarflow.doppler._schemes.alternating import alternating_fields
from radarflow.doppler._schemes.batch import batch_fields
from radarflow.doppler._schemes.phase_coded import MIN_CODED_PULSES, coded_fields
from radarflow.doppler._schemes.staggered import staggered_fields
from radarflow.doppler._schemes.uniform import BLOCK_SAMPLES, plain_fields
from radarflow.doppler._series import Block, Fields, Setup, blank_fields, put_fields

_MIN_PULSES = 3
_FAULTS = Flags(
    QualityFlag.PULSES_LEFT_OUT
    | QualityFlag.CLIPPED
    | QualityFlag.NO_QUADRATURE
    | QualityFlag.DC_REMOVED
)
_SCHEMES: dict[Scheme, Callable[[Block, Train, Setup], Fields]] = {
    "uniform": plain_fields,
    "staggered": staggered_fields,
    "batch": batch_fields,
    "phase_coded": coded_fields,
    "alternating": alternating_fields,
}


def least_pulses(options: MomentOptions, train: Train) -> int:
    """The shortest dwell that these options can use."""
    left_out = options.bins_left_out(is_iq=True).size if options.clutter_bins else 0
    segment = max(_MIN_PULSES + left_out, lags_needed(options.lags))
    filtering = MIN_CLUTTER_PULSES if options.clutter == "regression" else 0
    even = max(segment * options.segments, filtering)
    return {
        "uniform": even,
        "staggered": max(even, 2 * _MIN_PULSES),
        "batch": even + sum(step > 1 for step in train.steps) + 1,
        "phase_coded": max(even + 1, MIN_CODED_PULSES),
        "alternating": 2 * even,
    }[train.scheme]


def estimate_gates(
    iq: np.ndarray, pulse_count: np.ndarray, kind: np.ndarray, setup: Setup, **metadata: np.ndarray
) -> Fields:
    """The named fields from (gate, scan, polarization, pulse). Too short a dwell is invalid."""
    if pulse_count.max() > iq.shape[-1]:
        raise DataError(
            f"pulse_count is {pulse_count.max():.0f}, but iq has {iq.shape[-1]} pulses; lower it, "
            "or drop it"
        )
    fields, gates = blank_fields(setup.names, len(iq)), setup.ray_gates
    stated = np.where(np.isfinite(metadata["velocity_scale"]), np.nan_to_num(pulse_count), 0)
    stated = stated.astype(np.int64)
    place = places_along_rays(len(iq), gates)
    whole = Block(iq, ray=np.repeat(np.arange(len(iq) // gates), gates), place=place, **metadata)
    size = -(-max(BLOCK_SAMPLES // iq[0].size, 16) // gates) * gates
    for start in range(0, len(iq), size):
        span = slice(start, start + size)
        block, counts = whole.of_gates(span).of_pulses(slice(None)), stated[span]
        if setup.options.screen and setup.window is None:
            counts = filled_pulses(block.iq.reshape(len(counts), -1, iq.shape[-1]), counts, gates)
        flags = block.flags.astype(Flags)
        # The product has one channel's flags, and its polarimetry rests on both.
        block = block._replace(flags=flags | flags[:, ::-1] & _FAULTS)
        views = {name: values[span] for name, values in fields.items()}
        for number, count, own in _alike(kind[span], counts):
            train = setup.trains[number].first(count)
            if count >= least_pulses(setup.options, train):
                part = block.of_gates(own).of_pulses(slice(count))
                put_fields(views, own, _fields_of(part, train, setup))
        set_flag(views["quality_flag"], QualityFlag.PULSES_LEFT_OUT, counts < stated[span])
    return fields


def _alike(kind: np.ndarray, count: np.ndarray) -> Iterator[tuple[int, int, np.ndarray | slice]]:
    """Each kind of train and length of dwell, with the gates that have it."""
    if np.ptp(count) == 0 and np.ptp(kind) == 0:
        yield int(kind[0]), int(count[0]), slice(None)
    else:
        keys = kind * (count.max() + 1) + count
        for first in np.unique(keys, return_index=True)[1]:
            yield int(kind[first]), int(count[first]), np.flatnonzero(keys == keys[first])


def _fields_of(block: Block, train: Train, setup: Setup) -> Fields:
    if train.sent == "V" and block.iq.shape[2] == 2:
        block = block.of_channels([1, 0])
    if block.code.max() >= 0:
        block = cohered(screened_as_stored(block, setup), setup.phasors)
    return _SCHEMES[train.scheme](block, train, setup)
