"""Map a kernel over the cells of labelled arrays, and carry the other variables along."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._numerics.jit import serial_blas
from radarflow.cube._chunks import plan_chunks
from radarflow.cube._flags import Flags

Dims = Sequence[Hashable]


def map_cells(
    kernel: Callable[..., Mapping[str, np.ndarray]],
    inputs: Mapping[str, tuple[xr.Variable, Dims]],
    outputs: Mapping[str, tuple[Any, Dims]],
    sizes: Mapping[Hashable, int] | None = None,
) -> dict[str, xr.Variable]:
    """Run ``kernel`` in one ``apply_ufunc`` call, lazily if any input is lazy.

    ``inputs`` maps each keyword of the kernel to a variable and its core dimensions; ``outputs``
    maps each key of the kernel's result to a type and core dimensions, with the ``sizes`` of new
    ones. All other dimensions are broadcast and flattened: every array that the kernel takes or
    returns has the cells on its first axis. The first lazy input sets the chunks.
    """
    variables = [variable for variable, _ in inputs.values()]
    core_dims = [list(dims) for _, dims in inputs.values()]
    if is_lazy := any(variable.chunks is not None for variable in variables):
        chunks: dict[Hashable, Any] = {}
        for variable in reversed(variables):
            chunks.update(variable.chunksizes)
        chunks.update({dim: -1 for dims in core_dims for dim in dims})
        variables = [
            variable.to_base_variable().chunk({dim: chunks.get(dim, -1) for dim in variable.dims})
            for variable in variables
        ]
    flat_kernel = partial(
        _run_flat,
        kernel,
        {name: len(dims) for name, (_, dims) in inputs.items()},
        {name: np.dtype(dtype) for name, (dtype, _) in outputs.items()},
    )
    if not is_lazy:
        return _map_in_memory(flat_kernel, variables, core_dims, outputs)
    flat_kernel.__name__ = getattr(kernel, "func", kernel).__name__.strip("_")  # type: ignore[attr-defined]
    metas = tuple(np.empty(0, dtype) for dtype, _ in outputs.values())
    results = xr.apply_ufunc(
        flat_kernel,
        *variables,
        input_core_dims=core_dims,
        output_core_dims=[list(dims) for _, dims in outputs.values()],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": dict(sizes or {}),
            "meta": metas if len(metas) > 1 else metas[0],
        },
        keep_attrs=False,
    )
    return dict(zip(outputs, results if len(outputs) > 1 else [results], strict=True))


def _map_in_memory(
    run: Callable[..., Any],
    variables: list[xr.Variable],
    core_dims: list[list[Hashable]],
    outputs: Mapping[str, tuple[Any, Dims]],
) -> dict[str, xr.Variable]:
    """As ``apply_ufunc`` does, without its cost for each input, which every part would pay."""
    pairs = list(zip(variables, core_dims, strict=True))
    cells = list(dict.fromkeys(dim for v, core in pairs for dim in v.dims if dim not in core))
    arrays = []
    for variable, core in pairs:
        order = [
            variable.dims.index(dim)
            for dim in (*cells, *core)
            if dim in core or dim in variable.dims
        ]
        lacking = [axis for axis, dim in enumerate(cells) if dim not in variable.dims]
        arrays.append(np.expand_dims(variable.values.transpose(order), lacking))
    results = run(*arrays)
    named = zip(outputs.items(), results if len(outputs) > 1 else [results], strict=True)
    return {name: xr.Variable((*cells, *dims), values) for (name, (_, dims)), values in named}


def _run_flat(
    kernel: Callable[..., Mapping[str, np.ndarray]],
    core_ranks: dict[str, int],
    dtypes: dict[str, np.dtype],
    *arrays: np.ndarray,
) -> Any:
    splits = [np.ndim(a) - rank for a, rank in zip(arrays, core_ranks.values(), strict=True)]
    cells = np.broadcast_shapes(*(np.shape(a)[:at] for a, at in zip(arrays, splits, strict=True)))
    count = int(np.prod(cells))
    flat = {}
    for name, array, split in zip(core_ranks, arrays, splits, strict=True):
        core = np.shape(array)[split:]
        flat[name] = np.broadcast_to(array, cells + core).reshape(count, *core)
    # Bad gates run through the arithmetic as NaN, and the kernels flag them.
    with serial_blas(), np.errstate(all="ignore"):
        results = kernel(**flat)
        shaped = tuple(
            results[name].astype(dtype, copy=False).reshape(cells + results[name].shape[1:])
            for name, dtype in dtypes.items()
        )
    return shaped if len(shaped) > 1 else shaped[0]


def any_flag(flags: xr.Variable, dim: str) -> xr.Variable:
    """The bits that are set anywhere along ``dim``, if the flags have it."""
    if dim not in flags.dims:
        return flags
    return map_cells(_any_flag, {"flags": (flags, [dim])}, {"flags": (Flags, [])})["flags"]


def _any_flag(flags: np.ndarray) -> dict[str, np.ndarray]:
    return {"flags": np.bitwise_or.reduce(flags.astype(Flags), axis=-1)}


def sample_gates(variable: xr.Variable, count: int) -> xr.Variable:
    """At most ``count`` evenly spaced gates of each ray. Data without ``range`` have one gate."""
    if "range" not in variable.dims:
        return variable.set_dims(("range", *variable.dims))
    # An odd step, since a sweep with coarser gates than the others fills only every other one.
    return variable.isel(range=slice(None, None, -(-variable.sizes["range"] // count) | 1))


def variable_or(dataset: xr.Dataset, name: str, default: Any) -> xr.Variable:
    """An optional variable, or a scalar in its place."""
    return dataset.variables[name] if name in dataset.variables else xr.Variable((), default)


def with_dims(variable: xr.Variable, sizes: Mapping[str, int]) -> xr.Variable:
    """The variable broadcast along those of the dimensions that it lacks."""
    return variable.to_base_variable().set_dims({**sizes, **variable.sizes})


def without_dims(dataset: xr.Dataset, dims: Dims) -> xr.Dataset:
    """What a step carries over: all variables and coordinates that lack the dimensions it used."""
    return dataset.drop_dims(dims, errors="ignore").drop_encoding()


def whole_rays(samples: xr.Variable, core_dims: Dims) -> xr.Variable:
    """Arranged so that, as the first input of ``map_cells``, the samples come ray after ray."""
    samples = samples.transpose(..., "range", *core_dims, missing_dims="ignore")
    if len(samples.chunksizes.get("range", ())) < 2:
        return samples
    chunks = plan_chunks(samples.sizes) | dict.fromkeys(["range", *core_dims], -1)
    return samples.chunk({dim: chunks[dim] for dim in samples.dims})
