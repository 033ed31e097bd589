"""Zarr 3 arrays written directly, in the conventions by which xarray reads them.

``to_zarr`` spends several requests and milliseconds on each array, and a product has thirty.
"""

import itertools
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._storage.location import Location

METADATA = "zarr.json"
CHECKSUM_BYTES = 4

Document = dict[str, Any]
# The size and the checksum of each chunk that was written, by its key in the store.
Written = dict[str, tuple[int, str]]

# Zarr has two ways to name a chunk: "c/0/1" and "0.1". An array that replaces another takes the
# way that the old one does not use, so both lie in one folder until the store's root is switched.
USUAL_KEYS = {"name": "default", "configuration": {"separator": "/"}}
_OTHER_KEYS = {"name": "v2", "configuration": {"separator": "."}}

_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_TEXT = {"name": "vlen-utf8", "configuration": {}}
_ZSTD = {"name": "zstd", "configuration": {"level": 1, "checksum": False}}
_CRC = {"name": "crc32c"}
_TIME_UNITS = {
    "M": {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"},
    "m": {"units": "nanoseconds"},
}
_CF_ENCODING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "dtype"}
# Without a fill value of NaN, other programs would read a lost chunk as zeros.
_FILLS = {"f": "NaN", "c": ["NaN", "NaN"], "b": False, "i": 0, "u": 0, "O": ""}


@dataclass(frozen=True)
class Array:
    """An array of a store, and its Zarr metadata."""

    name: str
    document: Document

    @property
    def dims(self) -> list[str]:
        return self.document.get("dimension_names") or []

    @property
    def chunks(self) -> list[int]:
        return self.document["chunk_grid"]["configuration"]["chunk_shape"]

    @property
    def has_checksums(self) -> bool:
        return self.document.get("codecs", [{}])[-1].get("name") == _CRC["name"]

    @property
    def has_usual_keys(self) -> bool:
        return self.document["chunk_key_encoding"]["name"] == USUAL_KEYS["name"]

    @property
    def is_plain(self) -> bool:
        """Whether ``decoded`` gives the values that xarray would."""
        codecs, attributes = self.document.get("codecs", []), self.document.get("attributes", {})
        units = str(attributes.get("units"))
        return (
            self.has_checksums
            and codecs[:-1] in ([_BYTES], [_BYTES, _ZSTD], [_TEXT, _ZSTD])
            and not _CF_ENCODING & attributes.keys()
            and (" since " not in units or units == _TIME_UNITS["M"]["units"])
        )

    def key(self, index: tuple[int, ...]) -> str:
        style = self.document["chunk_key_encoding"].get("configuration", {})
        if self.has_usual_keys:
            return f"{self.name}/" + style.get("separator", "/").join(["c", *map(str, index)])
        return f"{self.name}/" + (style.get("separator", ".").join(map(str, index)) or "0")

    def keys(self) -> list[str]:
        """Of all its chunks, in C order."""
        sizes = zip(self.document["shape"], self.chunks, strict=True)
        counts = [range(-(-size // chunk)) for size, chunk in sizes]
        return [self.key(index) for index in itertools.product(*counts)]

    def blocks(self, values: np.ndarray, origin: Mapping[str, int]) -> Iterator["Block"]:
        """Cut values that start at a chunk's corner, ``origin``, into their chunks."""
        axes = [
            [((origin.get(dim, 0) + at) // chunk, slice(at, at + chunk)) for at in starts]
            for dim, size, chunk in zip(self.dims, values.shape, self.chunks, strict=True)
            for starts in [range(0, size, chunk)]
        ]
        for place in itertools.product(*axes):
            yield self, tuple(n for n, _ in place), np.asarray(values[tuple(s for _, s in place)])

    def encoded(self, values: np.ndarray) -> tuple[bytes, bytes]:
        """A chunk's content and its checksum."""
        if values.dtype.kind in _TIME_UNITS:
            values = values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
        is_text = self.document["data_type"] == "string"
        dtype = np.dtype(object if is_text else self.document["data_type"]).newbyteorder("<")
        values = (values.astype(str) if values.dtype.kind == "S" else values).astype(
            dtype, copy=False
        )
        if list(values.shape) != self.chunks:
            whole = np.full(self.chunks, "" if is_text else 0, dtype)
            whole[tuple(map(slice, values.shape))] = values
            values = whole
        content = (
            bytes(numcodecs.VLenUTF8().encode(values.ravel())) if is_text else values.tobytes()
        )
        if _ZSTD in self.document["codecs"]:
            content = numcodecs.Zstd(level=1).encode(content)
        return content, checksum(content)

    def decoded(self, chunk: bytes) -> np.ndarray:
        """The values of a chunk that ends in its checksum."""
        content: Any = memoryview(chunk)[:-CHECKSUM_BYTES]
        if _ZSTD in self.document["codecs"]:
            content = numcodecs.Zstd().decode(content)
        if self.document["data_type"] == "string":
            return numcodecs.VLenUTF8().decode(content).reshape(self.chunks)
        is_time = self.document["attributes"].get("units") == _TIME_UNITS["M"]["units"]
        dtype = np.dtype("M8[ns]" if is_time else self.document["data_type"]).newbyteorder("<")
        return np.frombuffer(content, dtype).reshape(self.chunks)


Block = tuple[Array, tuple[int, ...], np.ndarray]


def checksum(content: Any) -> bytes:
    return google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")


def is_sound(chunk: bytes) -> bool:
    """Whether a chunk agrees with the checksum at its end."""
    content = np.frombuffer(chunk, np.uint8)[:-CHECKSUM_BYTES]
    return checksum(content) == chunk[-CHECKSUM_BYTES:]


def write_blocks(store: Location, blocks: Iterator[Block] | list[Block]) -> Written:
    def write(block: Block) -> tuple[str, tuple[int, str]]:
        array, index, values = block
        content, crc = array.encoded(values)
        (store / array.key(index)).write(content, crc)
        return array.key(index), (len(content) + len(crc), crc.hex())

    return dict(store.each(write, blocks))


def arrays_of(root: Document) -> dict[str, Array]:
    """The arrays that a store's root lists."""
    listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
    return {name: Array(name, node) for name, node in listed.items() if "chunk_grid" in node}


def root_document(attributes: Mapping[str, Any], arrays: Mapping[str, Document]) -> Document:
    return {
        "attributes": dict(attributes),
        "zarr_format": 3,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": arrays},
        "node_type": "group",
    }


def declared(
    dataset: xr.Dataset, chunks: Mapping[str, Mapping[Any, int]], taken: Collection[str] = ()
) -> Document:
    """The root of a store for ``dataset``.

    ``chunks`` are by variable and dimension; what they omit is whole. ``taken`` names the arrays
    whose usual keys are in use.
    """
    variables, attributes = xr.conventions.encode_dataset_coordinates(dataset.drop_encoding())
    arrays = {}
    for name in sorted(variables, key=str):
        if (
            not isinstance(name, str)
            or "/" in name
            or name.startswith(".")
            or name in ("", METADATA)
        ):
            raise DataError(f"a variable named {name!r} cannot be stored; rename it")
        arrays[name] = _array_document(variables[name], chunks.get(name, {}), name in taken)
    return root_document(_plain(attributes), arrays)


def _array_document(variable: xr.Variable, chunks: Mapping[Any, int], is_taken: bool) -> Document:
    kind = variable.dtype.kind
    dtype = np.dtype(
        "int64" if kind in _TIME_UNITS else object if kind in "OSTU" else variable.dtype
    )
    if dtype.kind not in _FILLS:
        raise DataError(f"values of type {dtype} cannot be stored; give numbers, times or text")
    shape = [max(min(chunks.get(dim, size), size), 1) for dim, size in variable.sizes.items()]
    # I/Q is noise-like, and does not compress.
    packing = [] if kind == "c" else [_ZSTD]
    return {
        "shape": list(variable.shape),
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shape}},
        "chunk_key_encoding": _OTHER_KEYS if is_taken else USUAL_KEYS,
        "fill_value": _FILLS[dtype.kind],
        "codecs": [_TEXT if dtype.kind == "O" else _BYTES, *packing, _CRC],
        "attributes": _plain(variable.attrs) | _TIME_UNITS.get(kind, {}),
        "dimension_names": list(map(str, variable.dims)),
        "zarr_format": 3,
        "node_type": "array",
    }


def _plain(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(dict(attributes), default=lambda value: value.tolist()))
    except (AttributeError, TypeError) as error:
        raise DataError(
            f"an attribute cannot be stored ({error}); give numbers, text, or lists of them"
        ) from None
