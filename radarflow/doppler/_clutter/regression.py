"""Project dwells on a few real sequences, and take those out of them."""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, load, load_splat, padded, parts_of, splat, store, where

_IS_I = 1 - np.arange(LANES, dtype=np.float32) % 2


def panels_of(rows: np.ndarray) -> np.ndarray:
    """As (panel, pulse, row in the panel), which is how ``coefficients`` takes them."""
    whole = np.pad(rows, ((0, padded(len(rows)) - len(rows)), (0, 0))).astype(np.float32)
    return np.ascontiguousarray(whole.reshape(-1, LANES, rows.shape[1]).mT)


@kernel
def _project(iq: np.ndarray, panels: np.ndarray, out: np.ndarray) -> None:
    pulses, rows = iq.shape[2], out.shape[3]
    for index in range(len(iq)):
        for channel in range(out.shape[1]):
            parts, at = parts_of(iq, index, channel), (index * out.shape[1] + channel) * 2
            for panel in range(len(panels)):
                # Four sums, so that none waits for the one before.
                real = imag = next_real = next_imag = splat(0)
                for pulse in range(0, pulses - 1, 2):
                    first = (panel * pulses + pulse) * LANES
                    weights, following = load(panels, first), load(panels, first + LANES)
                    real += weights * load_splat(parts, 2 * pulse)
                    imag += weights * load_splat(parts, 2 * pulse + 1)
                    next_real += following * load_splat(parts, 2 * pulse + 2)
                    next_imag += following * load_splat(parts, 2 * pulse + 3)
                if pulses % 2:
                    weights = load(panels, (panel * pulses + pulses - 1) * LANES)
                    real += weights * load_splat(parts, 2 * pulses - 2)
                    imag += weights * load_splat(parts, 2 * pulses - 1)
                store(out, at * rows + panel * LANES, real + next_real)
                store(out, (at + 1) * rows + panel * LANES, imag + next_imag)


def coefficients(iq: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Of (dwell, channel, pulse), as (dwell, channel, I or Q, row)."""
    out = np.empty((*iq.shape[:2], 2, len(panels) * LANES), np.float32)
    _project(iq, panels, out)
    return out


def without(
    iq: np.ndarray, found: np.ndarray, orders: np.ndarray, doubled: np.ndarray
) -> np.ndarray:
    """(dwell, channel, pulse) less the first ``orders`` rows, times what was ``found``."""
    left = np.empty(2 * iq.size + LANES, np.float32)
    _subtract(iq, found, orders, doubled, left)
    return left[:-LANES].view(np.complex64).reshape(iq.shape)


@kernel
def _subtract(
    iq: np.ndarray, found: np.ndarray, orders: np.ndarray, doubled: np.ndarray, left: np.ndarray
) -> None:
    (dwells, channels, pulses), width = iq.shape, doubled.shape[1]
    rows, is_i = found.shape[3], load(_IS_I, 0)
    for dwell in range(dwells):
        for channel in range(channels):
            series, parts = dwell * channels + channel, parts_of(iq, dwell, channel)
            for at in range(0, width, LANES):
                taken = splat(0)
                for row in range(orders[dwell]):
                    real = load_splat(found, 2 * series * rows + row)
                    imag = load_splat(found, (2 * series + 1) * rows + row)
                    taken += where(is_i, real, imag) * load(doubled, row * width + at)
                # What passes the series' end is written over by the next one.
                store(left, 2 * series * pulses + at, taken)
            first = np.uint64(2 * series * pulses)
            for part in range(np.uint64(2 * pulses)):
                left[first + part] = parts[part] - left[first + part]
