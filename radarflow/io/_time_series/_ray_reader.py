"""Read any rays of a time series from its bytes, a few rays' bytes at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from radarflow._numerics.buffers import recycled_empty
from radarflow.io._time_series._pulse_table import Coding
from radarflow.io._time_series._streams import BLOCK_BYTES, Bytes
from radarflow.io._time_series._words import WORD_BYTES, compressed, decoded, gather, in_our_order

BY_PULSE = ("at", "gates", "scale", "offset", "number", "setup")
# The forms in which a ray can be read, and what each holds where there is no sample.
FILLS = {
    "samples": np.complex64(complex(np.nan, np.nan)),
    "words": np.uint32(0),
    "absent": np.True_,
}
_GAP_BYTES = 1 << 20  # rays that lie this close are fetched together
_DISK_BYTES = 3 << 20  # of one read from a disk, which so stays in the cache


@dataclass(frozen=True)
class RayReader:
    """``index`` has the columns ``BY_PULSE``, and ``rows-N``, the places of setup N's gates."""

    index: Mapping[str, np.ndarray]
    codings: Sequence[Coding]
    source: Bytes

    def ray(self, first: int, count: int) -> np.ndarray:
        """(gate, receiver, pulse), with the ray's own gates."""
        coding = self.codings[self.index["setup"][first]]
        gates = max(int(coding.gates_of(self.index["gates"][first : first + count].max())), 0)
        return self.read("samples", np.array([first]), np.array([count]), (gates, 2, count))[0]

    def read(
        self, form: str, first: np.ndarray, count: np.ndarray, shape: tuple[int, ...]
    ) -> np.ndarray:
        """Rays of ``count`` pulses from ``first`` on, each padded to (gate, receiver, pulse)."""
        block, index = recycled_empty((first.size, *shape), FILLS[form].dtype), self.index
        block[count == 0] = FILLS[form]
        places = np.flatnonzero(count)[np.argsort(first[count > 0])]
        first, count = first[places], count[places]
        # A short ray repeats its last pulse, which is then blanked.
        padded = first[:, None] + np.minimum(np.arange(shape[2]), count[:, None] - 1)
        is_full = self._are_full(padded, shape[0]) & (form == "samples")
        words: dict[str, np.ndarray] = {}
        for number, data, origin in self._fetched(first, count, form != "absent"):
            ray, start, pulses = block[places[number]], first[number], padded[number]
            if not is_full[number]:
                self._fill(ray, form, slice(start, start + count[number]), data, origin)
                continue
            coding = self.codings[index["setup"][start]]
            if coding.kind not in words:
                words[coding.kind] = np.empty(shape, f"u{WORD_BYTES[coding.kind]}")
            own = words[coding.kind]
            gather(data, index["at"][pulses] - origin, index["gates"][pulses], own)
            decoded(own, coding, index["scale"][pulses], index["offset"][pulses], ray)
            ray[..., count[number] :] = FILLS[form]
        return block

    def _are_full(self, pulses: np.ndarray, gates: int) -> np.ndarray:
        """Which of (ray, pulse) have every gate of every receiver, as it is stored."""
        is_raw = np.array([bool(coding.filters) for coding in self.codings])
        is_full = (self.index["gates"][pulses] == gates).all(axis=1)
        is_full &= (self.index["at"][pulses] >= 0).all(axis=(1, 2))
        return is_full & ~is_raw[self.index["setup"][pulses[:, 0]]]

    def _fetched(
        self, first: np.ndarray, count: np.ndarray, needs_bytes: bool
    ) -> Iterator[tuple[int, np.ndarray, int]]:
        """The number of each ray, bytes that hold its pulses, and the place of those bytes."""
        at, last = self.index["at"], first + count - 1
        sizes = np.array([WORD_BYTES[coding.kind] for coding in self.codings])
        starts = np.where(at[first] < 0, at[first].max(axis=1, keepdims=True), at[first])
        stops = at[last].max(axis=1) + sizes[self.index["setup"][last]] * self.index["gates"][last]
        spans = list(zip(starts.min(axis=1).tolist(), stops.tolist(), strict=True))
        limit = _DISK_BYTES if self.source.is_local else 2 * BLOCK_BYTES
        data, origin = np.empty(0, np.uint8), 0
        for number, (start, stop) in enumerate(spans):
            if needs_bytes and stop > origin + data.size:
                for later_start, later_stop in islice(spans, number + 1, None):
                    if later_start > stop + _GAP_BYTES or later_stop > start + limit:
                        break
                    stop = max(stop, later_stop)
                data, origin = self.source.read(start, stop), start
            yield number, data, origin

    def _fill(
        self, ray: np.ndarray, form: str, pulses: slice, data: np.ndarray, origin: int
    ) -> None:
        at, gates, scale, offset, numbers, setups = (self.index[name][pulses] for name in BY_PULSE)
        coding, gates = self.codings[setups[0]], np.ascontiguousarray(gates)
        shape = (int(gates.max()), at.shape[1], len(at))
        is_ragged = at.min() < 0 or gates.min() < shape[0]
        is_absent = (
            (np.arange(shape[0])[:, None, None] >= gates) | (at.T < 0) if is_ragged else False
        )
        is_direct = shape == ray.shape and not coding.filters
        if form == "absent":
            values = np.broadcast_to(is_absent, shape)
        else:
            words = np.empty(shape, f"u{WORD_BYTES[coding.kind]}")
            gather(data, np.where(at < 0, -1, at - origin), gates, words)
            if form == "words":
                values = in_our_order(words, coding)
            else:
                values = decoded(words, coding, scale, offset, ray if is_direct else None)
                if coding.filters:
                    values = compressed(values, numbers, coding)
                    is_absent = np.arange(len(values))[:, None, None] >= coding.gates_of(gates)
                if is_ragged:
                    values[np.broadcast_to(is_absent, values.shape)] = FILLS[form]
        if values is not ray:
            ray[...] = FILLS[form]
            rows = self.index.get(f"rows-{setups[0]}", np.arange(len(values)))
            ray[rows[: len(values)], :, : shape[2]] = values
