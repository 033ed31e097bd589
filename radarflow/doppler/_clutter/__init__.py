"""Ground clutter: its detection, the filter, and a transmitter's jitter, which spreads it."""

from radarflow.doppler._clutter.filter import (
    MAX_CLUTTER_PULSES as MAX_CLUTTER_PULSES,
    MIN_CLUTTER_PULSES as MIN_CLUTTER_PULSES,
    filtered as filtered,
    notched as notched,
    without_clutter as without_clutter,
)
from radarflow.doppler._clutter.jitter import spread_share as spread_share
