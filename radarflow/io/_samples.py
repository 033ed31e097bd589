"""The samples of a raw file, as a lazy complex array with named dimensions."""

import math
import uuid
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import dask.array
import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow._settings import name_choices
from radarflow.cube._chunks import cube_order, plan_chunks
from radarflow.io._formats import is_complex
from radarflow.io._layout import Layout, Polarizations, Samples
from radarflow.io._raw import RawVariable, Variables, View, spool


def find_variable(variables: Variables, name: str, key: str) -> RawVariable:
    for spelling in (name, name.strip("/"), name.replace(".", "/")):
        if spelling in variables:
            return variables[spelling]
    raise SettingsError(
        f"{key}: the file has no variable '{name}'; {name_choices(name, variables)}"
    )


def read_samples(variables: Variables, layout: Layout, scratch: ExitStack) -> xr.DataArray:
    if not isinstance(layout.samples, Polarizations):
        return _channel(variables, layout.samples, layout, scratch)
    channels = [_channel(variables, samples, layout, scratch) for _, samples in layout.samples]
    if channels[0].shape != channels[1].shape:
        raise SettingsError("samples: H and V differ in shape; name variables of one shape")
    return xr.concat(channels, xr.DataArray(["H", "V"], dims="polarization"))


def _channel(
    variables: Variables, samples: Samples | str, layout: Layout, scratch: ExitStack
) -> xr.DataArray:
    samples = Samples(variable=samples) if isinstance(samples, str) else samples
    parts = [_reshaped(part, layout, scratch) for part in _parts(variables, samples, scratch)]
    dims = list(layout.dims)
    if layout.dwell:
        axis, length = dims.index("pulse"), layout.dwell.pulses
        _check_dwell(parts[0]().shape[axis], length)
        parts = [_then(part, partial(split_dwells, axis=axis, length=length)) for part in parts]
        dims.insert(axis, layout.dwell.dim)
    order = cube_order(dims)
    axes = [dims.index(str(dim)) for dim in order]
    source = _ComplexSource([_then(part, lambda a: a.transpose(axes)) for part in parts], samples)
    chunks = plan_chunks(dict(zip(order, source.shape, strict=True)))
    lazy = dask.array.from_array(
        source,
        chunks=tuple(chunks[dim] for dim in order),
        name=f"read-{uuid.uuid4().hex}",
        meta=np.empty(0, np.complex64),
        fancy=False,
    )
    return xr.DataArray(lazy, dims=order)


def _then(view: View, step: Callable[[np.ndarray], np.ndarray]) -> View:
    return lambda: step(view())


def _parts(variables: Variables, samples: Samples, scratch: ExitStack) -> list[View]:
    """I and Q, as views that have not been reshaped yet."""
    if samples.variable is not None:
        variable = find_variable(variables, samples.variable, "samples")
        if not is_complex(variable.dtype):
            raise SettingsError(
                f"samples: '{samples.variable}' is real-valued ({variable.dtype}); name 'i' and "
                "'q', or an 'interleaved' variable"
            )
        view = variable.view(scratch)
        if not (fields := variable.dtype.names):
            return [_then(view, np.real), _then(view, np.imag)]
        real, imag = sorted(fields, key=lambda field: not field.lower().startswith("r"))
        return [_then(view, lambda a: a[real]), _then(view, lambda a: a[imag])]

    names = [name for name in (samples.i, samples.q, samples.interleaved) if name is not None]
    found = [find_variable(variables, name, "samples") for name in names]
    if any(variable.dtype.kind not in "iuf" for variable in found):
        raise SettingsError(f"samples: {names} must be real; give a complex one as 'variable'")
    if found[0].shape != found[-1].shape:
        raise SettingsError(f"samples: {names} differ in shape; name an I and a Q of one shape")
    views = [variable.view(scratch) for variable in found]
    if samples.interleaved is None:
        return views
    # MATLAB keeps a vector as a matrix with one column.
    view = _then(views[0], np.squeeze) if samples.axis == -1 else views[0]
    shape = view().shape
    if not -len(shape) <= samples.axis < len(shape) or shape[samples.axis] % 2:
        raise SettingsError(
            f"samples: axis {samples.axis} of shape {shape} cannot hold pairs; give the right axis"
        )
    before = (slice(None),) * (samples.axis % len(shape))
    pairs = [
        _then(view, lambda a: a[(*before, slice(0, None, 2))]),
        _then(view, lambda a: a[(*before, slice(1, None, 2))]),
    ]
    return pairs[::-1] if samples.q_first else pairs


def _reshaped(view: View, layout: Layout, scratch: ExitStack) -> View:
    stored = view().shape
    if layout.shape is None:
        if len(stored) == len(layout.dims):
            return view
        if view().squeeze().ndim == len(layout.dims):
            return _then(view, np.squeeze)
        raise SettingsError(f"dims: the samples have shape {stored}; name each axis, or give shape")
    count, known = math.prod(stored), abs(math.prod(layout.shape))
    if count % known or (-1 not in layout.shape and count != known):
        raise SettingsError(
            f"shape: {layout.shape} does not fit the {count} samples of shape {stored}; correct "
            "it, or check that the file is whole"
        )
    shape = tuple(layout.shape)
    flip = np.transpose if layout.order == "F" else np.asanyarray
    view, shape = _then(view, flip), shape[::-1] if layout.order == "F" else shape
    try:
        view().reshape(shape, copy=False)
    except ValueError:
        view = spool(view, view().dtype, scratch)
    return _then(view, lambda a: flip(a.reshape(shape)))


def _check_dwell(pulses: int, length: int) -> None:
    if pulses < length:
        raise SettingsError(f"dwell: the file has only {pulses} pulses; give at most that many")
    if pulses % length:
        warnings.warn(
            f"the last {pulses % length} of {pulses} pulses fill no dwell, and are left out",
            stacklevel=2,
        )


def split_dwells(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """A view with ``axis`` split into (dwell, pulse)."""
    dwells = values.shape[axis] // length
    whole = values[(slice(None),) * axis + (slice(dwells * length),)]
    return whole.reshape((*values.shape[:axis], dwells, length, *values.shape[axis + 1 :]))


class _ComplexSource:
    """Joins I and Q one chunk at a time."""

    dtype = np.dtype(np.complex64)

    def __init__(self, parts: list[View], samples: Samples) -> None:
        self._parts, self._samples = parts, samples
        self.shape = parts[0]().shape
        self.ndim = len(self.shape)

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        real, imag = (part()[key] for part in self._parts)
        samples = self._samples
        iq = np.empty(real.shape, np.complex64)
        iq.real, iq.imag = real, imag
        if samples.offset or samples.scale != 1:
            iq = (iq + samples.offset * (1 + 1j)) * samples.scale
        if samples.missing is not None:
            iq[(real == samples.missing) | (imag == samples.missing)] = complex(np.nan, np.nan)
        return iq
