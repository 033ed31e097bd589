"""What a format's scanner finds in a file: a row for each pulse, and the setups that they share."""

import enum
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from radarflow._errors import DataError
from radarflow.io._time_series._series_layout import SeriesLayout

H, V, BOTH = range(3)
SWEEP_MODES = ("", "azimuth_surveillance", "sector", "rhi", "vertical_pointing", "pointing", "idle")
UNSTATED, SURVEILLANCE, SECTOR, RHI, VERTICAL, POINTING, IDLE = range(len(SWEEP_MODES))

# What datetime64[ns] can hold.
_LAST_SECOND = 9e9


class Mark(enum.IntFlag):
    GAP_BEFORE = enum.auto()
    STARTS_SWEEP = enum.auto()
    ENDS_SWEEP = enum.auto()
    IN_TRANSITION = enum.auto()
    BLANKED = enum.auto()
    COHERED = enum.auto()


# What each column holds for a pulse whose file does not say.
_COLUMNS: dict[str, tuple[str, Any]] = {
    # The byte at which gate 0 of the H and of the V receiver begins.
    "at": ("2i8", -1),
    "gates": ("i4", 0),
    "setup": ("i4", 0),
    "scale": ("f4", 1),
    "offset": ("f4", 0),
    "time": ("i8", 0),
    # In ns too, from the steadiest clock that the file has.
    "clock": ("i8", 0),
    "number": ("i8", 0),
    "sweep": ("i8", 0),
    # Seconds since the last pulse, and until the next.
    "before": ("f8", np.nan),
    "after": ("f8", np.nan),
    "azimuth": ("f8", np.nan),
    "elevation": ("f8", np.nan),
    "fixed_azimuth": ("f4", np.nan),
    "fixed_elevation": ("f4", np.nan),
    # Degrees, from the best source to the worst: the burst's own; the last burst's less this one's;
    # and what the transmitter was told.
    "burst_phase": ("f4", np.nan),
    "burst_step": ("f4", np.nan),
    "code_phase": ("f4", np.nan),
    "mode": ("u1", UNSTATED),
    "marks": ("u1", 0),
    "sent": ("u1", H),
}
PULSE = np.dtype([(name, kind) for name, (kind, _) in _COLUMNS.items()])


@dataclass(frozen=True)
class Coding:
    """How samples are stored: in a ``Packing``, as ``float32`` or ``int32``, and in which order.

    Raw pulses have ``filters``, by group: each is (taps, first input, first output, gates).
    Every ``stride``-th of their gates is then kept.
    """

    kind: str
    is_big_endian: bool = False
    filters: tuple[tuple[tuple[tuple[float, ...], int, int, int], ...], ...] = ()
    stride: int = 1

    def gates_of(self, samples: Any) -> Any:
        """How many gates so many samples give. The last ones' echoes end after the last sample."""
        reach = [
            np.minimum(samples - len(parts) // 2 + 1 - first_input, count) + first_output
            for parts, first_input, first_output, count in (self.filters or ((),))[0]
        ]
        return -(-np.minimum(np.max(reach, axis=0), samples) // self.stride) if reach else samples


@dataclass(frozen=True)
class RadarSetup:
    """What holds for many pulses.

    ``gates`` is the ranges of a mask, or a start and a spacing. ``metadata`` are keywords of
    ``make_cube``; a value may be an array over the gates, and a pair has one for H and one for V.
    """

    gates: np.ndarray | tuple[float, float]
    coding: Coding
    metadata: Mapping[str, Any] = field(default_factory=dict)
    pulses: int = 0
    name: str = ""
    # What the file calls its phase code, if it has one.
    code: str = ""
    # The roles that it gives the receivers of alternating pulses: fixed, co_cross, or none.
    receivers: str = "fixed"
    # Whether the frequency changes after each pair of pulses, which begins at an even number.
    hops: bool = False
    # The unit of the samples' power, if it is known.
    power_units: str = "mW"

    def ranges(self, count: int) -> np.ndarray:
        if isinstance(self.gates, tuple):
            return self.gates[0] + self.gates[1] * np.arange(count)
        return self.gates[:count]

    def sampling(self) -> Hashable:
        """Pulses of one ray agree in this."""
        gates = self.gates if isinstance(self.gates, tuple) else self.gates.tobytes()
        return gates, self.coding, self.pulses


class Scanner:
    """Reads one file's headers, a buffer at a time. Each format has its own."""

    def __init__(self, layout: SeriesLayout, notes: set[str]) -> None:
        self.layout, self.notes = layout, notes
        self.setups: list[RadarSetup] = []
        self.facts: dict[str, Any] = {}

    @staticmethod
    def recognises(head: bytes) -> bool:
        raise NotImplementedError

    def scan(self, data: memoryview, origin: int) -> int:
        """Take the whole records at the start of ``data``, and return their bytes.

        ``origin`` is the place of ``data`` among the bytes of all files.
        """
        raise NotImplementedError

    def is_cut_short(self, rest: bytes) -> bool:
        """Whether bytes that are left at the end are part of a record."""
        return bool(rest)

    def pulses(self) -> np.ndarray:
        raise NotImplementedError


def new_pulses(count: int) -> np.ndarray:
    pulses = np.empty(count, PULSE)
    for name, (_, default) in _COLUMNS.items():
        pulses[name] = default
    return pulses


def nanoseconds(seconds: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    is_true = (seconds >= 0) & (seconds < _LAST_SECOND) & (fraction >= 0) & (fraction <= 10**9)
    if not is_true.all():
        raise DataError(
            f"a pulse has a time that cannot be true, {seconds[~is_true][0]} s; the file is damaged"
        )
    return seconds.astype(np.int64) * 10**9 + fraction.astype(np.int64)


def known(values: Mapping[str, Any]) -> dict[str, Any]:
    """Without the values that are NaN throughout."""
    return {name: value for name, value in values.items() if not np.isnan(np.hstack([value])).all()}


def record_type(fields: Mapping[str, tuple[int, str]], size: int, order: str = "<") -> np.dtype:
    """A header's type, from each field's offset and type."""
    offsets, formats = zip(*fields.values(), strict=True)
    layout = {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout).newbyteorder(order)  # type: ignore[call-overload]


def like_records(data: memoryview, at: int, length: int, compared: slice) -> np.ndarray:
    """The whole records from ``at`` on, as rows, while they agree with the first in these bytes."""
    records = np.frombuffer(data, np.uint8, (len(data) - at) // length * length, at).reshape(
        -1, length
    )
    is_alike = (records[:, compared] == records[0, compared]).all(axis=1)
    return records[: np.argmin(np.append(is_alike, False))]


def sound_width(seconds: float, prt: float) -> float:
    """A pulse width without the rounding of its float32, or NaN if it cannot be one."""
    return float(f"{seconds:.5g}") if 1e-10 < seconds < min(prt, 0.01) else np.nan
