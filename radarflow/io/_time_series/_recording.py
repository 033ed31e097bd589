"""Time-series files as a cube whose samples are read from them, any rays at a time."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._storage.location import Location
from radarflow._warnings import warn
from radarflow.cube import cube_order, labelled, packed, plan_chunks
from radarflow.io._lazy import lazy_array
from radarflow.io._time_series._pulse_table import Coding
from radarflow.io._time_series._ray_reader import BY_PULSE, FILLS, RayReader
from radarflow.io._time_series._scan_volume import scan_volume
from radarflow.io._time_series._series_layout import SeriesLayout
from radarflow.io._time_series._streams import Bytes, Piece, scan_files

_RAY = ("elevation", "azimuth")


@dataclass(frozen=True)
class Recording:
    """``metadata`` is the cube less its samples, which have these ``sizes``.

    ``index`` is a ``RayReader``'s, with ``first`` and ``count``, the pulses of each place.
    """

    metadata: xr.Dataset
    sizes: dict[Any, int]
    index: Mapping[str, np.ndarray]
    codings: Sequence[Coding]
    facts: Mapping[str, Any]
    source: Bytes

    @classmethod
    def scan(
        cls, files: Sequence[Location], layout: SeriesLayout, scratch: Location | None
    ) -> Self:
        """Read the files' headers, in the order given, and warn of what is left out or overruled.

        Compressed files are unpacked into ``scratch``, if there is one. ``to_bytes`` needs that.
        """
        notes: set[str] = set()
        pulses, setups, source, facts = scan_files(files, layout, scratch, notes)
        try:
            rays, volume = scan_volume(pulses, setups, source, layout, notes)
        except (DataError, SettingsError) as error:
            raise type(error)(f"{files[0]}: {error}") from None
        for note in sorted(notes):
            warn(f"{files[0]}: {note}" if len(files) == 1 else note, stacklevel=3)
        index = {name: np.ascontiguousarray(pulses[name]) for name in BY_PULSE}
        index["at"] = np.ascontiguousarray(index["at"][:, volume.receivers])
        index["first"] = rays.first[volume.table]
        index["count"] = np.where(volume.table < 0, 0, rays.count[volume.table])
        index |= {f"rows-{number}": rows for number, rows in enumerate(volume.rows)}
        sizes = {dim: volume.cube.sizes[dim] for dim in cube_order(volume.cube["iq"].dims)}
        codings = [setup.coding for setup in setups]
        return cls(volume.cube.drop_vars("iq"), sizes, index, codings, facts, source)

    def to_bytes(self) -> bytes:
        variables = self.metadata.variables
        text = {
            "variables": {name: [v.dims, v.attrs] for name, v in variables.items()},
            "coords": list(self.metadata.coords),
            "attrs": self.metadata.attrs,
            "codings": [asdict(coding) for coding in self.codings],
            "pieces": self.source.pieces,
            "sizes": self.sizes,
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
        codings = [Coding(**coding) for coding in text["codings"]]
        source = Bytes.of([Piece(*piece) for piece in text["pieces"]], files, scratch)
        return cls(metadata, text["sizes"], index, codings, text["facts"], source)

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
            else xr.Variable((*_RAY, "pulse"), values[pulses])
            for name in ("scale", "offset")
        )
        is_full = index["count"].min() == sizes["pulse"] and index["at"][pulses].min() >= 0
        is_full = is_full and index["gates"][pulses].min() == sizes["range"]
        absent = None if is_full else self._lazily("absent")
        packing: Any = min(kinds)[0]
        return packed(self.lazy(), self._lazily("words"), packing, scale, offset, absent)

    def _lazily(self, form: str, itemsize: int = 8) -> Any:
        chunks = plan_chunks(self.sizes, itemsize)
        shape, read = tuple(self.sizes.values()), partial(self._sliced, form)
        return lazy_array(read, shape, FILLS[form].dtype, tuple(chunks[dim] for dim in self.sizes))

    def _sliced(self, form: str, spans: tuple[slice, ...]) -> np.ndarray:
        return self._read(form, dict(zip(self.sizes, spans, strict=True)))

    def _read(self, form: str, selection: Mapping[str, Any]) -> np.ndarray:
        """``selection`` has slices or arrays. Only its rays' bytes are read."""
        sizes, index = self.sizes, self.index
        sweeps, rays = (selection.get(dim, slice(None)) for dim in _RAY)
        first, count = index["first"][sweeps][:, rays], index["count"][sweeps][:, rays]
        looks, receivers = sizes.get("scan", 1), index["at"].shape[1]
        shape = (sizes["range"], receivers, looks * sizes["pulse"])
        reader = RayReader(index, self.codings, self.source)
        block = reader.read(form, first.ravel(), count.ravel(), shape)
        block = block.reshape(first.size, *shape[:2], looks, sizes["pulse"]).swapaxes(2, 3)
        block = block.reshape(*first.shape, *list(sizes.values())[2:])
        for axis, dim in list(enumerate(sizes))[2:]:
            block = block[(slice(None),) * axis + (selection.get(dim, slice(None)),)]
        return block
