"""Time-series files as a cube whose samples are read from them, any rays at a time."""

import io
import json
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from itertools import islice
from typing import Any, Self

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.buffers import recycled_empty
from radarflow._storage.location import Location
from radarflow.cube import labelled, packed, plan_chunks
from radarflow.io._time_series._pulse_table import Coding
from radarflow.io._time_series._ray_cutting import IN_TRANSITION, group_rays
from radarflow.io._time_series._series_layout import SeriesLayout
from radarflow.io._time_series._stated_sweeps import group_sweeps
from radarflow.io._time_series._streams import BLOCK_BYTES, Bytes, Piece, scan_files
from radarflow.io._time_series._volume_grid import volume_of
from radarflow.io._time_series._words import WORD_BYTES, compressed, decoded, gather, in_our_order

_DIMS = ("elevation", "azimuth", "range", "polarization", "pulse")
_BY_PULSE = ("at", "gates", "scale", "offset", "number", "setup")
# Rays are fetched together while they lie this close.
_GAP_BYTES, _DISK_BYTES = 1 << 20, 3 << 20
_FILLS = {
    "samples": np.complex64(complex(np.nan, np.nan)),
    "words": np.uint32(0),
    "absent": np.True_,
}


@dataclass(frozen=True)
class Recording:
    """``metadata`` is the cube less its samples, and ``index`` says where those are.

    The index has ``first`` and ``count``, the pulses of each place of the grid; a column for each
    thing that is known of a pulse; and ``rows-N``, the places of setup N's gates.
    """

    metadata: xr.Dataset
    index: Mapping[str, np.ndarray]
    codings: Sequence[Coding]
    pieces: Sequence[Piece]
    facts: Mapping[str, Any]
    source: Bytes

    @classmethod
    def scan(
        cls, files: Sequence[Location], layout: SeriesLayout, scratch: Location | None
    ) -> Self:
        """Read the files' headers, in the order given, and warn of what is left out.

        Compressed files are unpacked into ``scratch``. Without one, their samples cannot be read.
        """
        notes, dropped = set[str](), Counter[str]()
        pulses, setups, pieces, facts = scan_files(files, layout, scratch, notes)
        try:
            with np.errstate(all="ignore"):
                rays = group_rays(pulses, setups, layout, dropped)
                kept = group_sweeps(rays, setups, layout.keep_transitions)
                dropped[IN_TRANSITION] += int(
                    rays.count.sum() - sum(rays.count[s.rays].sum() for s in kept)
                )
                if max(layout.sweeps or [0]) >= len(kept):
                    raise SettingsError(f"sweeps: {files[0]} has {len(kept)}; count them from 0")
                chosen = [kept[number] for number in layout.sweeps] if layout.sweeps else kept
                volume = volume_of(rays, chosen, setups, layout, notes)
        except DataError as error:
            raise DataError(f"{files[0]}: {error}") from None
        notes |= {
            f"{count} pulses {why}, and are left out" for why, count in dropped.items() if count
        }
        for note in sorted(notes):
            warnings.warn(f"{files[0]}: {note}" if len(files) == 1 else note, stacklevel=3)
        index = {name: np.ascontiguousarray(pulses[name]) for name in _BY_PULSE}
        index["at"] = np.ascontiguousarray(index["at"][:, volume.receivers])
        index["first"] = rays.first[volume.table]
        index["count"] = np.where(volume.table < 0, 0, rays.count[volume.table])
        index |= {f"rows-{number}": rows for number, rows in enumerate(volume.rows)}
        codings, source = [s.coding for s in setups], Bytes(pieces, files, scratch or files[0])
        return cls(volume.cube.drop_vars("iq"), index, codings, pieces, facts, source)

    def to_bytes(self) -> bytes:
        variables = self.metadata.variables
        text = {
            "variables": {name: [v.dims, v.attrs] for name, v in variables.items()},
            "coords": list(self.metadata.coords),
            "attrs": self.metadata.attrs,
            "codings": [asdict(coding) for coding in self.codings],
            "pieces": self.pieces,
            "facts": self.facts,
        }
        arrays: Any = {f"index/{name}": values for name, values in self.index.items()}
        arrays |= {
            f"cube/{name}": np.asarray(v.values.tolist()) if v.dtype == object else v.values
            for name, v in variables.items()
        }
        np.savez(
            content := io.BytesIO(), text=np.frombuffer(json.dumps(text).encode(), "u1"), **arrays
        )
        return content.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, files: Sequence[Location], scratch: Location) -> Self:
        arrays = dict(np.load(io.BytesIO(content), allow_pickle=False))
        text = json.loads(arrays["text"].tobytes())
        variables = {
            n: (dims, arrays[f"cube/{n}"], attrs) for n, (dims, attrs) in text["variables"].items()
        }
        metadata = xr.Dataset(variables, attrs=text["attrs"]).set_coords(text["coords"])
        index = {
            name.removeprefix("index/"): a
            for name, a in arrays.items()
            if name.startswith("index/")
        }
        codings, pieces = (
            [Coding(**c) for c in text["codings"]],
            [Piece(*p) for p in text["pieces"]],
        )
        return cls(metadata, index, codings, pieces, text["facts"], Bytes(pieces, files, scratch))

    @property
    def sizes(self) -> dict[Any, int]:
        """Of the samples."""
        sizes = dict(zip(_DIMS, self.index["count"].shape, strict=False))
        sizes |= {dim: self.metadata.sizes[dim] for dim in _DIMS[2:4] if dim in self.metadata.dims}
        return sizes | {"pulse": int(self.index["count"].max())}

    def lazy(self, itemsize: int = 8) -> xr.Dataset:
        """The cube, with a task for each chunk. Those are sized for samples of so many bytes."""
        return self.metadata.assign(
            iq=labelled("iq", xr.Variable(self.sizes, self._lazily("samples", itemsize)))
        )

    def part(self, selection: Mapping[str, Any]) -> xr.Dataset:
        """A part of the cube, in memory."""
        samples = xr.Variable(self.sizes, self._read("samples", selection))
        return self.metadata.isel(selection, missing_dims="ignore").assign(
            iq=labelled("iq", samples)
        )

    def compact(self) -> xr.Dataset:
        """The cube with the files' own words in place of its samples."""
        index, sizes = self.index, self.sizes
        kinds = {(c.kind, bool(c.filters)) for c in self.codings}
        if len(kinds) > 1 or min(kinds) not in [
            (kind, False) for kind in ("int16", "polar", "vaisala")
        ]:
            raise SettingsError(
                "compact needs samples that are all of one 16-bit kind; leave it out"
            )
        pulses = index["first"][..., None] + np.minimum(
            np.arange(sizes["pulse"]), index["count"][..., None] - 1
        )
        scale, offset = (
            values[0]
            if np.ptp(values := index[name]) == 0
            else xr.Variable((*_DIMS[:2], "pulse"), values[pulses])
            for name in ("scale", "offset")
        )
        is_full = index["count"].min() == sizes["pulse"] and index["at"][pulses].min() >= 0
        is_full = is_full and index["gates"][pulses].min() == sizes["range"]
        absent = None if is_full else self._lazily("absent")
        packing: Any = min(kinds)[0]
        return packed(self.lazy(), self._lazily("words"), packing, scale, offset, absent)

    def _lazily(self, form: str, itemsize: int = 8) -> Any:
        import dask.array as da

        sizes, chunks = self.sizes, plan_chunks(self.sizes, itemsize)
        return da.map_blocks(
            partial(_read_chunk, self, form),
            chunks=da.core.normalize_chunks(
                tuple(chunks[dim] for dim in sizes), tuple(sizes.values())
            ),
            meta=np.empty((0,) * len(sizes), _FILLS[form].dtype),
            name=f"rays-{uuid.uuid4().hex}",
        )

    def _read(self, form: str, selection: Mapping[str, Any]) -> np.ndarray:
        sizes, index = self.sizes, self.index
        sweeps, rays = (selection.get(dim, slice(None)) for dim in _DIMS[:2])
        first, count = index["first"][sweeps][:, rays], index["count"][sweeps][:, rays]
        shape = (sizes["range"], index["at"].shape[1], sizes["pulse"])
        block = recycled_empty((first.size, *shape), _FILLS[form].dtype)
        block[count.ravel() == 0] = _FILLS[form]
        places = np.flatnonzero(count)[np.argsort(first[count > 0])]
        first_of, count_of = first.ravel()[places], count.ravel()[places]
        is_full, words = (
            self._are_full(first_of, count_of, shape) & (form == "samples"),
            dict[str, np.ndarray](),
        )
        for number, data, origin in self._fetched(first_of, count_of, form != "absent"):
            ray, start = block[places[number]], first_of[number]
            pulses = slice(start, start + count_of[number])
            if not is_full[number]:
                self._fill(ray, form, pulses, data, origin)
                continue
            coding = self.codings[index["setup"][start]]
            if coding.kind not in words:
                words[coding.kind] = np.empty(shape, f"u{WORD_BYTES[coding.kind]}")
            gather(data, index["at"][pulses] - origin, index["gates"][pulses], words[coding.kind])
            decoded(
                words[coding.kind], coding, index["scale"][pulses], index["offset"][pulses], ray
            )
        block = block.reshape(*first.shape, *list(sizes.values())[2:])
        for axis, dim in list(enumerate(sizes))[2:]:
            block = block[(slice(None),) * axis + (selection.get(dim, slice(None)),)]
        return block

    def _are_full(self, first: np.ndarray, count: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Which rays have every sample of that shape, as it is stored."""
        pulses = first[:, None] + np.minimum(np.arange(shape[2]), count[:, None] - 1)
        is_raw = np.array([bool(coding.filters) for coding in self.codings])[
            self.index["setup"][first]
        ]
        is_full = (self.index["gates"][pulses] == shape[0]).all(axis=1) & (count == shape[2])
        return is_full & (self.index["at"][pulses] >= 0).all(axis=(1, 2)) & ~is_raw

    def _fetched(
        self, first: np.ndarray, count: np.ndarray, needs_bytes: bool
    ) -> Iterator[tuple[int, np.ndarray, int]]:
        """The number of each ray, bytes that hold its pulses, and the place of those bytes.

        From a disk few rays come at once, and so stay in the cache. A request takes many.
        """
        at, last = self.index["at"], first + count - 1
        sizes = np.array([WORD_BYTES[coding.kind] for coding in self.codings])[
            self.index["setup"][last]
        ]
        starts = np.where(at[first] < 0, at[first].max(axis=1, keepdims=True), at[first]).min(
            axis=1
        )
        stops = at[last].max(axis=1) + sizes * self.index["gates"][last]
        spans = list(zip(starts.tolist(), stops.tolist(), strict=True))
        limit = _DISK_BYTES if self.source.is_local else 2 * BLOCK_BYTES
        data, origin = np.empty(0, np.uint8), 0
        for number, (start, stop) in enumerate(spans):
            if needs_bytes and stop > origin + data.size:
                for later_start, later_stop in islice(spans, number + 1, None):
                    if later_start > stop + _GAP_BYTES or later_stop > start + limit:
                        break
                    stop = later_stop
                data, origin = self.source.read(start, stop), start
            yield number, data, origin

    def _fill(
        self, ray: np.ndarray, form: str, pulses: slice, data: np.ndarray, origin: int
    ) -> None:
        at, gates, scale, offset, numbers, setups = (self.index[name][pulses] for name in _BY_PULSE)
        coding, rows = self.codings[setups[0]], self.index[f"rows-{setups[0]}"]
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
                elif is_ragged:
                    values[np.broadcast_to(is_absent, shape)] = _FILLS[form]
        if values is not ray:
            ray[...] = _FILLS[form]
            ray[rows[: len(values)], :, : shape[2]] = values


def _read_chunk(recording: Recording, form: str, block_info: Any) -> np.ndarray:
    spans = (slice(*ends) for ends in block_info[None]["array-location"])
    return recording._read(form, dict(zip(recording.sizes, spans, strict=True)))
