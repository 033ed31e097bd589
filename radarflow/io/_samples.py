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
from radarflow.cube import cube_order, plan_chunks
from radarflow.io._formats import is_complex
from radarflow.io._layout import Layout, Polarizations, Samples
from radarflow.io._raw import Meaning, RawVariable, Variables, View, complex_fields, spool
from radarflow.io._values import SampleSource


def find_variable(variables: Variables, name: str, key: str) -> RawVariable:
    for spelling in (name, name.strip("/"), name.replace(".", "/")):
        if spelling in variables:
            return variables[spelling]
    raise SettingsError(
        f"{key}: the file has no variable '{name}'; {name_choices(name, variables)}"
    )


def read_samples(
    variables: Variables, layout: Layout, scratch: ExitStack, compact: bool = False
) -> xr.DataArray:
    """With ``compact`` the values are the stored words, and the attribute ``coding`` says how."""
    if not isinstance(layout.samples, Polarizations):
        return _channel(variables, layout.samples, layout, scratch, compact)
    channels = [_channel(variables, given, layout, scratch, compact) for _, given in layout.samples]
    if channels[0].shape != channels[1].shape or channels[0].attrs != channels[1].attrs:
        raise SettingsError("samples: H and V differ in shape or kind; name two that are alike")
    return xr.concat(channels, xr.DataArray(["H", "V"], dims="polarization"))


def _channel(
    variables: Variables, samples: Samples | str, layout: Layout, scratch: ExitStack, compact: bool
) -> xr.DataArray:
    samples = Samples(variable=samples) if isinstance(samples, str) else samples
    views, meanings = _parts(variables, samples, layout, scratch)
    parts = [_reshaped(part, layout, scratch) for part in views]
    dims = list(layout.dims)
    if layout.dwell:
        axis, length = dims.index("pulse"), layout.dwell.pulses
        _check_dwell(parts[0]().shape[axis], length)
        parts = [_then(part, partial(split_dwells, axis=axis, length=length)) for part in parts]
        dims.insert(axis, layout.dwell.dim)
    order = cube_order(dims)
    axes = [dims.index(str(dim)) for dim in order]
    parts = [_then(part, lambda a: a.transpose(axes)) for part in parts]
    source = SampleSource(parts, meanings, samples, "velocity" in dims, compact)
    chunks = plan_chunks(dict(zip(order, source.shape, strict=True)))
    lazy = dask.array.from_array(
        source,
        chunks=tuple(chunks[dim] for dim in order),
        name=f"read-{uuid.uuid4().hex}",
        meta=np.empty(0, source.dtype),
        fancy=False,
    )
    return xr.DataArray(lazy, dims=order, attrs={"coding": source.coding() if compact else None})


def _then(view: View, step: Callable[[np.ndarray], np.ndarray]) -> View:
    return lambda: step(view())


def _parts(
    variables: Variables, samples: Samples, layout: Layout, scratch: ExitStack
) -> tuple[list[View], list[Meaning]]:
    """I and Q, or one real part, as views that have not been reshaped yet."""
    if samples.variable is not None:
        variable = find_variable(variables, samples.variable, "samples")
        if not is_complex(variable.dtype):
            if variable.dtype.kind in "iuf" and {"sample", "velocity"} & set(layout.dims):
                return [variable.view(scratch)], [variable.meaning]
            raise SettingsError(
                f"samples: '{samples.variable}' is real-valued ({variable.dtype}); name 'i' and "
                "'q', or an 'interleaved' variable"
            )
        view, meanings = variable.view(scratch), [variable.meaning] * 2
        if not variable.dtype.names:
            return [_then(view, np.real), _then(view, np.imag)], meanings
        real, imag = complex_fields(variable.dtype)
        return [_then(view, lambda a: a[real]), _then(view, lambda a: a[imag])], meanings

    names = [name for name in (samples.i, samples.q, samples.interleaved) if name is not None]
    found = [find_variable(variables, name, "samples") for name in names]
    if any(variable.dtype.kind not in "iuf" for variable in found):
        raise SettingsError(f"samples: {names} must be real; give a complex one as 'variable'")
    if found[0].shape != found[-1].shape:
        raise SettingsError(f"samples: {names} differ in shape; name an I and a Q of one shape")
    views = [variable.view(scratch) for variable in found]
    meanings = [found[0].meaning, found[-1].meaning]
    if samples.interleaved is None:
        return views, meanings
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
    return pairs[::-1] if samples.q_first else pairs, meanings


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
