"""A strip with open ends, focused in blocks of pulses that overlap by the synthetic aperture."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow.sar._range_doppler import Filters, compress_block
from radarflow.sar._system import System, beam_delay, squint_cosine

# The Doppler band ends sharply, so the filter rings beyond the aperture. Blocks overlap by so many
# pulses more, or by this share of the aperture, and then differ from one piece by about -40 dB.
_LEAST_MARGIN, _MARGIN_SHARE = 192, 0.2
# A block gives at least this many times the rows that it overlaps, and this many samples.
_GAIN, _LEAST_SAMPLES = 2, 1 << 21
_RANGE_MARGIN, _KNOTS = 32, 64


@dataclass(frozen=True)
class Strip:
    """Row n of the image has the pixels whose beam centre, at mid-range, passes at pulse n.

    A column's aperture runs from ``first`` to ``last`` pulses after its row. ``cumulative`` is the
    share of its echo that lies within the lines' samples, as (column, share of the aperture).
    """

    system: System
    closest: np.ndarray
    pulses: int
    first: np.ndarray
    last: np.ndarray
    cumulative: np.ndarray
    padded_samples: int

    @classmethod
    def of(cls, system: System, closest: np.ndarray, pulses: int) -> Self:
        band = system.doppler_centroid + system.prf * np.linspace(0.5, -0.5, _KNOTS + 1)
        slant = closest[:, None] / squint_cosine(system, band)
        after = -system.wavelength * band * slant / (2 * system.speed**2) * system.prf
        after -= beam_delay(system, closest)
        starts = ((slant[:, 1:] + slant[:, :-1]) / 2 - system.near_range) / system.range_spacing
        held = np.clip(starts + system.pulse_samples, 0, closest.size) - np.clip(
            starts, 0, closest.size
        )
        cumulative = np.pad(
            np.cumsum(held / system.pulse_samples / _KNOTS, axis=1), ((0, 0), (1, 0))
        )
        # What lies before the first sample wraps into the padding, as what lies after the last
        # does.
        reach = max(starts.max() + system.pulse_samples, closest.size - starts.min(), closest.size)
        padded = fft.next_fast_len(int(reach) + _RANGE_MARGIN)
        return cls(system, closest, pulses, after[:, 0], after[:, -1], cumulative, padded)

    @property
    def reach(self) -> tuple[int, int]:
        """How many pulses before and after its own a row needs."""
        margin = max(_LEAST_MARGIN, _MARGIN_SHARE * np.max(self.last - self.first))
        return int(max(-self.first.min(), 0) + margin), int(max(self.last.max(), 0) + margin)

    def blocks(self) -> list[tuple[int, int]]:
        """They depend on the geometry alone, so the image does not depend on the input's chunks."""
        most = max(_GAIN * sum(self.reach), _LEAST_SAMPLES // self.closest.size)
        size = -(-self.pulses // -(-self.pulses // most))
        return [(start, min(start + size, self.pulses)) for start in range(0, self.pulses, size)]

    def needed(self, block: tuple[int, int]) -> slice:
        return slice(max(block[0] - self.reach[0], 0), min(block[1] + self.reach[1], self.pulses))

    def padded_pulses(self, block: tuple[int, int]) -> int:
        """The zeros after the last pulse also stand for those before the first."""
        read, (before, after) = self.needed(block), self.reach
        lacking = max(read.start - (block[0] - before), block[1] + after - read.stop)
        return fft.next_fast_len(read.stop - read.start + lacking)

    def focused(self, raw: np.ndarray, block: tuple[int, int], filters: Filters) -> np.ndarray:
        """The block's rows, from the pulses that it needs."""
        image = compress_block(raw, self.system, self.closest, filters)
        rows = np.arange(*block) - self.needed(block).start - beam_delay(self.system, self.closest)
        return image.take(rows, axis=0, mode="wrap")

    def shares(self, block: tuple[int, int]) -> np.ndarray:
        """How much of each pixel's echo was recorded."""
        shares = np.tile(self.cumulative[:, -1].astype(np.float32), (block[1] - block[0], 1))
        _trim_shares(shares, block[0], self.pulses, self.first, self.last, self.cumulative)
        return shares


@kernel
def _trim_shares(
    shares: np.ndarray,
    start: int,
    pulses: int,
    first: np.ndarray,
    last: np.ndarray,
    cumulative: np.ndarray,
) -> None:
    """Take off what lies before the first pulse, or after the last."""
    knots, earliest, latest = cumulative.shape[1] - 1, first.min(), last.max()
    rates = knots / (last - first)
    for row in range(len(shares)):
        for edge, sign in ((-0.5 - start - row, 1), (pulses - 0.5 - start - row, -1)):
            if (edge <= earliest) if sign > 0 else (edge >= latest):
                continue
            for column in range(shares.shape[1]):
                place = min(max((edge - first[column]) * rates[column], 0.0), knots)
                knot = min(int(place), knots - 1)
                low, high = cumulative[column, knot], cumulative[column, knot + 1]
                before = low + (high - low) * (place - knot)
                lost = before if sign > 0 else cumulative[column, knots] - before
                shares[row, column] = max(shares[row, column] - lost, 0)
