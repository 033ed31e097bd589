"""From a file's bytes, pulse after pulse, to a ray's samples with the pulses side by side."""

from typing import Any

import numpy as np
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import TILE, transpose_tile
from radarflow.cube import unpack
from radarflow.io._time_series._pulse_table import Coding

WORD_BYTES = {"float32": 8, "int32": 8, "int16": 4, "polar": 4, "vaisala": 4}
_MISSING = -9999
# Pulses are turned this many at a time, so that each line of the cache is written once.
_TILE = 16


@kernel
def gather(data: np.ndarray, places: np.ndarray, gates: np.ndarray, words: np.ndarray) -> None:
    """Fill (gate, receiver, pulse) from the bytes at (pulse, receiver). What is absent is 0."""
    most, receivers, pulses = words.shape
    # The rows are not a power of two long, or they would all contend for the same cache lines.
    pitch = (most | 15) + 17
    tile = np.empty((_TILE, pitch), words.dtype)
    size, tile_bytes = words.itemsize, tile.view(np.uint8)
    for receiver in range(receivers):
        for first in range(0, pulses, _TILE):
            count = min(_TILE, pulses - first)
            for row in range(count):
                at = places[first + row, receiver]
                held = max(min(gates[first + row], most, (data.size - at) // size), 0) * (at >= 0)
                source, target = data[max(at, 0) :], tile_bytes[row]
                for index in range(held * size):
                    target[index] = source[index]
                tile[row, held:most] = 0
            tiled, rows = most // TILE * TILE, count // TILE * TILE
            for gate in range(0, tiled, TILE):
                for row in range(0, rows, TILE):
                    to = (gate * receivers + receiver) * pulses + first + row
                    transpose_tile(tile, row * pitch + gate, pitch, words, to, receivers * pulses)
            for gate in range(0 if rows < count else tiled, most):
                for row in range(rows if gate < tiled else 0, count):
                    words[gate, receiver, first + row] = tile[row, gate]


def in_our_order(words: np.ndarray, coding: Coding) -> np.ndarray:
    if not coding.is_big_endian:
        return words
    return words.view(f"u{words.itemsize // 2}").byteswap().view(words.dtype)


@np.errstate(all="ignore")
def decoded(
    words: np.ndarray, coding: Coding, scale: Any, offset: Any, out: np.ndarray | None = None
) -> np.ndarray:
    """Complex samples. ``scale`` and ``offset`` are for each pulse, which is the last axis."""
    words = in_our_order(words, coding)
    if scale.tobytes() == scale[:1].tobytes() * scale.size and not offset.any():
        scale, offset = scale[:1], offset[:1]
    if words.itemsize == 4:
        return unpack(words, coding.kind, scale, offset, out)
    out = np.empty(words.shape, np.complex64) if out is None else out
    if coding.kind == "float32":
        _without_missing(words.view(np.float32).reshape(-1), out.view(np.float32).reshape(-1))
    else:
        parts = words.view(np.int32)
        out.real, out.imag = parts[..., ::2] * scale + offset, parts[..., 1::2] * scale + offset
    return out


@kernel
def _without_missing(values: np.ndarray, out: np.ndarray) -> None:
    for index in range(values.size):
        out[index] = np.float32(np.nan) if values[index] == _MISSING else values[index]


def compressed(raw: np.ndarray, numbers: np.ndarray, coding: Coding) -> np.ndarray:
    """Correlate (gate, receiver, pulse) with the filters of each pulse's group, and thin it."""
    gates = len(raw)
    out = np.zeros_like(raw)
    for group, filters in enumerate(coding.filters):
        own = numbers % len(coding.filters) == group
        for parts, first_input, first_output, count in filters:
            taps = np.array(parts, np.float32).view(np.complex64)
            count = min(count, gates - first_output)
            echo = raw[first_input : first_input + count + taps.size, :, own]
            if count > 0 and echo.size and taps.size:
                size = fft.next_fast_len(count + taps.size)
                spectra = fft.fft(echo, size, axis=0) * fft.fft(taps, size).conj()[:, None, None]
                out[first_output : first_output + count, :, own] = fft.ifft(spectra, axis=0)[:count]
    return out[:: coding.stride][: max(coding.gates_of(gates), 0)]
