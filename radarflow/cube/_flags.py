"""The bits of ``quality_flag``. Stored products hold these numbers, so none may change."""

import enum
from typing import Any


class QualityFlag(enum.IntFlag):
    """Why a gate is censored or doubtful. A good gate has no bit set."""

    INVALID_INPUT = 1
    NO_SIGNAL = 2
    FIT_NOT_CONVERGED = 4
    BEAMFORMER_NOT_CONVERGED = 8
    ECHO_OFF_GRID = 16
    NOT_SHARPENED = 32
    CLUTTER_FILTERED = 64
    NO_POLARIMETRY = 128


def flag_attributes() -> dict[str, Any]:
    """The CF attributes that explain the bits."""
    return {
        "flag_masks": [flag.value for flag in QualityFlag],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in QualityFlag),
    }
