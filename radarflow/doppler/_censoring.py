"""The last stage: apply the thresholds, make the flagged gates NaN, and explain every NaN."""

import numpy as np

from radarflow.cube import QualityFlag as Flag
from radarflow.doppler._fields import FIELDS
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._series import NO_ECHO, Fields, has_flag, set_flag

# Under these a gate may lack a value that no threshold has hidden.
_UNMEASURED = Flag.OVERLAID | Flag.VELOCITY_MENDED


def censored(fields: Fields, options: MomentOptions) -> Fields:
    return hidden(with_thresholds(fields, options), options)


def with_thresholds(
    fields: Fields, options: MomentOptions, is_surveillance: np.ndarray | None = None
) -> Fields:
    """With the flags of ``min_snr`` and ``min_sqi``.

    Good rain has a low SQI at the long PRT of a surveillance cut, so there it loses only its
    velocity and width.
    """
    flags = fields["quality_flag"].copy()
    is_valid = ~has_flag(flags, Flag.INVALID_INPUT)
    if options.min_snr is not None:
        set_flag(flags, Flag.NO_SIGNAL, is_valid & (fields["SNRH"] < options.min_snr))
    if options.min_sqi is not None:
        is_low = is_valid & (fields["SQIH"] < options.min_sqi)
        if is_surveillance is not None:
            set_flag(flags, Flag.NO_VELOCITY, is_low & is_surveillance)
            is_low &= ~is_surveillance
        set_flag(flags, Flag.NO_SIGNAL, is_low)
    return fields | {"quality_flag": flags}


def is_hidden(flags: np.ndarray, name: str) -> np.ndarray:
    """Where censoring makes this field NaN."""
    row = FIELDS[name]
    found = has_flag(flags, NO_ECHO | row.hidden_by)
    return found & ~has_flag(flags, row.shown_by) if row.shown_by else found


def hidden(fields: Fields, options: MomentOptions) -> Fields:
    """With NaN where the flags say so, and a flag wherever a value is missing."""
    flags, result = fields["quality_flag"].copy(), dict(fields)
    is_invalid = has_flag(flags, Flag.INVALID_INPUT)
    blanks: dict[tuple[int, int], tuple[np.ndarray, np.ndarray]] = {}
    for name, row in FIELDS.items():
        if name not in fields or row.source == "ray":
            continue
        if (key := (row.hidden_by, row.shown_by)) not in blanks:
            is_lost = is_invalid | is_hidden(fields["quality_flag"], name)
            blank = np.float32(0) / ~(is_lost if options.censor else is_invalid)
            blanks[key] = is_lost, blank
        is_lost, blank = blanks[key]
        # Adding 0 or NaN is several times as fast as choosing.
        result[name] = np.add(fields[name], blank, dtype=np.float32)
        if row.missing and (is_missing := np.isnan(result[name]) & ~is_lost).any():
            set_flag(flags, Flag(row.missing), is_missing & ~has_flag(flags, _UNMEASURED))
    return result | {"quality_flag": flags}
