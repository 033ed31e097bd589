"""The bits of ``quality_flag``. Stored products hold these numbers, so none may change."""

import enum
from typing import Any

import numpy as np

# The type of quality_flag. Releases 0.1 and 0.2 stored its first 16 bits, as uint16.
Flags = np.uint32


class QualityFlag(enum.IntFlag):
    """The bits of ``quality_flag``, which say why a gate is censored or doubtful.

    A good gate has no bit set. The manual's page on cubes and products explains each flag.
    """

    INVALID_INPUT = 1
    NO_SIGNAL = 2
    FIT_NOT_CONVERGED = 4
    BEAMFORMER_NOT_CONVERGED = 8
    ECHO_OFF_GRID = 16
    NOT_SHARPENED = 32
    CLUTTER_FILTERED = 64
    NO_POLARIMETRY = 128
    NOT_GAUSSIAN = 256
    OVERLAID = 512
    VELOCITY_MENDED = 1024
    PULSES_LEFT_OUT = 2048
    CLIPPED = 4096
    NO_QUADRATURE = 8192
    DC_REMOVED = 16384
    SPECKLE = 32768
    NO_VELOCITY = 1 << 16
    NO_WIDTH = 1 << 17
    PULSE_PAIR_USED = 1 << 18
    NO_LDRH = 1 << 19
    NO_LDRV = 1 << 20
    NOT_CALIBRATED = 1 << 21
    NOISE_UNCERTAIN = 1 << 22
    CLUTTER_ONLY = 1 << 23
    PARTIAL_ECHO = 1 << 24
    WEAK_ECHO = 1 << 25
    NO_SHAPE = 1 << 26


def flag_attributes() -> dict[str, Any]:
    """The CF attributes that explain the bits."""
    return {
        "flag_masks": [flag.value for flag in QualityFlag],
        "flag_meanings": " ".join(str(flag.name).lower() for flag in QualityFlag),
    }
