"""Samples kept as a recorder's own 16-bit words: half the size of complex64, and as exact."""

from typing import Any, Literal

import numpy as np
import xarray as xr

from radarflow._numerics.jit import kernel
from radarflow.cube._variables import PACKED, labelled

Packing = Literal["int16", "uint16", "polar", "vaisala"]


def unpack(
    words: np.ndarray, packing: str, scale: Any, offset: Any, out: np.ndarray | None = None
) -> np.ndarray:
    """Complex samples from uint32, whose low half is I. ``scale`` and ``offset`` broadcast.

    ``polar`` words are a power in dB, to which those two apply, and a phase.
    """
    halves = np.ascontiguousarray(words).view(np.uint16)
    out = np.empty(words.shape, np.complex64) if out is None else out
    parts = out.view(np.float32)
    scale, offset = (np.asarray(value, np.float32) for value in (scale, offset))
    if packing == "polar":
        power, phase = halves.view(np.int16)[..., ::2], halves[..., 1::2]
        out[...] = 10 ** ((power * scale + offset) / 20) * np.exp(2j * np.pi / 65536 * phase)
        return out
    scale, offset = (v.repeat(2, -1) if v.shape[-1:] > (1,) else v for v in (scale, offset))
    if packing == "vaisala":
        is_one = scale.size == 1
        _vaisala(
            halves.reshape(-1),
            np.float32((scale.flat[0] if is_one else 1) * 2.0**-25),
            parts.reshape(-1),
        )
        if not is_one:
            parts *= scale
    else:
        np.multiply(halves.view(packing), scale, out=parts)
    if offset.any():
        parts += offset
    return out


@kernel
def _vaisala(halves: np.ndarray, scale: np.float32, values: np.ndarray) -> None:
    """Four bits of exponent, a sign, and eleven of mantissa with a hidden one above them."""
    for index in range(halves.size):
        word = np.int32(halves[index])
        exponent, sign = np.int32(word >> 12), np.int32(word & 0x800)
        hidden = np.int32(2048 - 3 * sign) if exponent else np.int32(-sign)
        shift = np.int32(max(exponent, np.int32(1)))
        values[index] = scale * np.float32(np.int32(np.int32((word & 0x7FF) + hidden) << shift))


def packed(
    cube: xr.Dataset, words: Any, packing: Packing, scale: Any, offset: Any, absent: Any = None
) -> xr.Dataset:
    """The cube with ``words`` in place of its ``iq``. ``absent`` marks the missing samples."""
    dims = cube["iq"].dims
    variables = {
        "packed_iq": xr.Variable(dims, words),
        "packed_scale": xr.as_variable(scale),
        "packed_offset": xr.as_variable(offset),
    } | ({} if absent is None else {"packed_absent": xr.Variable(dims, absent)})
    variables = {name: labelled(name, variable) for name, variable in variables.items()}
    variables["packed_iq"].attrs["packing"] = packing
    return cube.drop_vars("iq").assign(variables)


def unpacked(stored: xr.Dataset) -> xr.Dataset:
    """The cube with ``iq``, lazily if its words are lazy. Any other Dataset stays as it is."""
    if "packed_iq" not in stored:
        return stored
    words = stored.variables["packed_iq"]
    iq = xr.apply_ufunc(
        lambda block, scale, offset: unpack(block, words.attrs["packing"], scale, offset),
        words,
        stored.variables["packed_scale"],
        stored.variables["packed_offset"],
        dask="parallelized",
        output_dtypes=[np.complex64],
    )
    if "packed_absent" in stored:
        iq = iq.where(~stored.variables["packed_absent"], np.complex64(complex(np.nan, np.nan)))
    return stored.drop_vars(PACKED, errors="ignore").assign(iq=labelled("iq", iq))
