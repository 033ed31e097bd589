"""A kernel that walks through the text headers of RVP pulses. A sweep has some 400,000 lines."""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.io._time_series._series_layout import MAX_GATES

MAX_HEADER_BYTES = 1 << 16
SAMPLE_BYTES = 4

# The columns of the table, by the keys that fill them. Hybrid-pulse files number some keys.
KEYS = (
    ("iNumVecs", "iNumVecs[0]"),
    ("iNumVecs[1]",),
    ("iVIQPerBin",),
    ("uiqOnce.iLong", "uiqOnce.iLong[0]"),
    ("uiqOnce.iLong[1]",),
    ("RX[0].iBurstArg", "RX[0][0].iBurstArg"),
    *((key,) for key in ("iTimeUTC", "iMSecUTC", "iNanoUTC", "iAz", "iEl", "iPrevPRT", "iNextPRT")),
    *((key,) for key in ("iSeqNum", "iFlags", "iPolarBits", "iTxPhase")),
)
SAMPLES, LATER_SAMPLES, CHANNELS, _ONCE = range(4)
# After those: where the samples begin, and the bytes before the header that are not padding.
DATA, SKIPPED, STRAY = range(len(KEYS), len(KEYS) + 3)
COLUMNS = len(KEYS) + 3

# Why the walk ends.
NEEDS_MORE, AT_INFO, TOO_LONG, BAD_SIZE, TABLE_FULL = range(5)

_LF, _EQUALS, _MINUS, _POINT, _ZERO = b"\n=-.0"
_HASH_MASK = (1 << 48) - 1
_MARKS = tuple(
    np.frombuffer(f"rvp{version}Pulse{kind} start".encode(), np.uint8)
    for kind in ("Hdr", "Info")
    for version in ("ts", "8")
)


def _hash(key: str) -> int:
    value = 0
    for byte in key.encode():
        value = (value * 131 + byte) & _HASH_MASK
    return value


_NAMES = {key: column for column, keys in enumerate(KEYS) for key in keys}
_NAMES |= {"rvptsPulseHdrend": -1, "rvp8PulseHdrend": -1}
_HASHES, _PLACES = np.array([_hash(key) for key in _NAMES]), np.array(list(_NAMES.values()))


@kernel
def walk(data: np.ndarray, at: int, table: np.ndarray) -> tuple[int, int, int]:
    """Fill a row for each whole pulse. Returns the rows, where it stopped, and why.

    An absent value is NaN, and one that is no number infinite. After ``BAD_SIZE``, the next row
    holds the header at fault.
    """
    for count in range(len(table)):
        row, limit = table[count], min(at + MAX_HEADER_BYTES, data.size)
        short = TOO_LONG if limit < data.size else NEEDS_MORE
        row[:], row[STRAY] = np.nan, 0
        start, mark = at, -1
        while start < limit:
            mark = _mark_at(data, start)
            if mark >= 0:
                break
            row[STRAY] += data[start] > 32
            start += 1
        if mark < 0:
            return count, at, short
        if mark >= 2:
            return count, start, AT_INFO
        end = _read_header(data, start, limit, row)
        row[SKIPPED], row[DATA] = start - at, end
        if end < 0:
            return count, at, short
        samples = row[SAMPLES] + (row[LATER_SAMPLES] if row[LATER_SAMPLES] > 0 else 0)
        if not (1 <= row[SAMPLES] <= samples <= 2 * MAX_GATES and 1 <= row[CHANNELS] <= 2):
            return count, at, BAD_SIZE
        end += SAMPLE_BYTES * int(samples) * int(row[CHANNELS])
        if end > data.size:
            return count, at, NEEDS_MORE
        at = end
    return len(table), at, TABLE_FULL


@kernel
def _mark_at(data: np.ndarray, at: int) -> int:
    for index, mark in enumerate(_MARKS):
        same = 0
        while same < mark.size and at + same < data.size and data[at + same] == mark[same]:
            same += 1
        if same == mark.size:
            return index
    return -1


@kernel
def _read_header(data: np.ndarray, at: int, limit: int, row: np.ndarray) -> int:
    """Returns the byte after its last line, or -1 if that is not before ``limit``."""
    while at < limit:
        key = 0
        while at < limit:
            byte = data[np.uint64(at)]
            if byte in (_EQUALS, _LF):
                break
            key = (key * 131 + byte) & _HASH_MASK if byte > 32 else key
            at += 1
        column = -2
        for index in range(_HASHES.size):
            column = _PLACES[index] if _HASHES[index] == key else column
        if column >= 0 and at < limit and data[at] == _EQUALS:
            row[column], at = _number(data, at + 1, limit)
            if column == _ONCE:
                row[_ONCE + 1], at = _number(data, at, limit)
        while at < limit and data[np.uint64(at)] != _LF:
            at += 1
        at += 1
        if column == -1:
            return at if at <= limit else -1
    return -1


@kernel
def _number(data: np.ndarray, at: int, limit: int) -> tuple[float, int]:
    while at < limit and data[at] <= 32 and data[at] != _LF:
        at += 1
    if at == limit or data[at] == _LF:
        return np.nan, at
    sign = -1.0 if data[at] == _MINUS else 1.0
    at += sign < 0
    value, divisor, growth = 0.0, 1.0, 1.0
    while at < limit and data[np.uint64(at)] > 32:
        byte = data[np.uint64(at)]
        if _ZERO <= byte <= _ZERO + 9:
            value, divisor = 10 * value + (byte - _ZERO), divisor * growth
        elif byte == _POINT and growth == 1:
            growth = 10.0
        else:
            value = np.inf
        at += 1
    return sign * value / divisor if value < 1e18 else np.inf, at
