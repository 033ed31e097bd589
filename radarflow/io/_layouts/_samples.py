"""The samples of a raw file, as a lazy complex array with named dimensions."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow._warnings import warn
from radarflow.cube import cube_order, plan_chunks
from radarflow.io._containers._formats import is_complex
from radarflow.io._containers._raw_variable import Variables, View, find_variable, spool
from radarflow.io._conventions._cf_attributes import CfAttributes
from radarflow.io._conventions._complex_pairs import complex_fields
from radarflow.io._conventions._units import Signal, signal_ratio
from radarflow.io._layouts._layout import Layout, Polarizations, Samples
from radarflow.io._layouts._sample_values import SampleSource
from radarflow.io._lazy import lazy_array


def read_samples(
    variables: Variables, layout: Layout, scratch: ExitStack, compact: bool = False
) -> xr.DataArray:
    """With ``compact`` the values are the stored words, and the attribute ``coding`` says how.

    The attribute ``unit`` is the Signal that the file states, unless a scale overrules it.
    """
    both = layout.samples
    named = [both.H, both.V] if isinstance(both, Polarizations) else [both]
    given = [Samples(variable=each) if isinstance(each, str) else each for each in named]
    iq, *others = (_channel(variables, samples, layout, scratch, compact) for samples in given)
    scales = {samples.scale for samples in given}
    for v in others:
        if iq.shape != v.shape or iq.attrs["coding"] != v.attrs["coding"]:
            raise SettingsError("samples: H and V differ in shape or kind; name two that are alike")
        ratio = signal_ratio(v.attrs["unit"], iq.attrs["unit"]) if len(scales) == 1 else 1
        iq = xr.concat([iq, rescaled(v, ratio)], xr.DataArray(["H", "V"], dims="polarization"))
    return iq if scales == {1} else iq.assign_attrs(unit=Signal())


def rescaled(iq: xr.DataArray, ratio: float) -> xr.DataArray:
    if ratio != 1 and iq.attrs["coding"]:
        raise SettingsError("compact needs samples that are all in one unit; leave it out")
    return iq if ratio == 1 else iq.copy(data=iq.data * np.float32(ratio))


def _channel(
    variables: Variables, samples: Samples, layout: Layout, scratch: ExitStack, compact: bool
) -> xr.DataArray:
    views, cfs, is_polar = _parts(variables, samples, layout, scratch)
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
    source = SampleSource(parts, cfs, samples, "velocity" in dims, compact, is_polar)
    chunks = plan_chunks(dict(zip(order, source.shape, strict=True)))
    lazy = lazy_array(source.read, source.shape, source.dtype, tuple(chunks[dim] for dim in order))
    attributes = {"coding": source.coding() if compact else None, "unit": source.unit}
    return xr.DataArray(lazy, dims=order, attrs=attributes)


def _then(view: View, step: Callable[[np.ndarray], np.ndarray]) -> View:
    return lambda: step(view())


def _parts(
    variables: Variables, samples: Samples, layout: Layout, scratch: ExitStack
) -> tuple[list[View], list[CfAttributes], bool]:
    """I and Q, or one real part, as views that have not been reshaped yet.

    If the last is true, they are an amplitude and a phase instead.
    """
    if samples.variable is not None:
        variable = find_variable(variables, samples.variable, "samples")
        if not is_complex(variable.dtype):
            if variable.dtype.kind in "iuf" and {"sample", "velocity"} & set(layout.dims):
                return [variable.view(scratch)], [variable.cf], False
            if variable.dtype.names:
                raise SettingsError(
                    f"samples: '{samples.variable}' has the fields {variable.dtype.names}; name "
                    f"two, as in {{i: {samples.variable}/FIELD, q: {samples.variable}/FIELD}}"
                )
            raise SettingsError(
                f"samples: '{samples.variable}' is real-valued ({variable.dtype}); name 'i' and "
                "'q', or an 'interleaved' variable"
            )
        view, cf = variable.view(scratch), variable.cf
        if not variable.dtype.names:
            return [_then(view, np.real), _then(view, np.imag)], [cf] * 2, False
        real, imag, is_polar = complex_fields(variable.dtype)
        fills = tuple(complex(r[real], r[imag]) if r.dtype.names else r for r in cf.records)
        views = [_then(view, lambda a: a[real]), _then(view, lambda a: a[imag])]
        return views, [replace(cf, records=fills)] * 2, is_polar

    names = [name for name in (samples.i, samples.q, samples.interleaved) if name is not None]
    found = [find_variable(variables, name, "samples") for name in names]
    if any(variable.dtype.kind not in "iuf" for variable in found):
        raise SettingsError(f"samples: {names} must be real; give a complex one as 'variable'")
    if found[0].shape != found[-1].shape:
        raise SettingsError(f"samples: {names} differ in shape; name an I and a Q of one shape")
    views = [variable.view(scratch) for variable in found]
    cfs = [found[0].cf, found[-1].cf]
    if samples.interleaved is None:
        return views, cfs, False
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
    return pairs[::-1] if samples.q_first else pairs, cfs, False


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
        warn(
            f"the last {pulses % length} of {pulses} pulses fill no dwell, and are left out",
            stacklevel=2,
        )


def split_dwells(values: np.ndarray, axis: int, length: int) -> np.ndarray:
    """A view with ``axis`` split into (dwell, pulse)."""
    dwells = values.shape[axis] // length
    whole = values[(slice(None),) * axis + (slice(dwells * length),)]
    return whole.reshape((*values.shape[:axis], dwells, length, *values.shape[axis + 1 :]))
