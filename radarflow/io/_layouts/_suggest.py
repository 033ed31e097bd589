"""List what a raw file holds, and write a layout to start from."""

import json
import math
import re
from contextlib import ExitStack, suppress

from radarflow._storage.location import Location, StorageOptions, Url
from radarflow.io._containers._formats import is_complex, open_variables, parsing
from radarflow.io._containers._raw_variable import RawVariable, Variables
from radarflow.io._ingest import local_copy

_USUAL_DIMS = {
    1: ["pulse"],
    2: ["range", "pulse"],
    3: ["azimuth", "range", "pulse"],
    4: ["azimuth", "range", "element", "pulse"],
}

_METADATA = """\
wavelength:   # m, or give frequency in Hz; a number, or the name of a variable
prt:          # s, or give prf in Hz
# range: {start: 0, step: 150}        # m
# azimuth: {start: 0, step: 1}        # degrees
# element_position: {step: 0.0165}    # m; array cubes need it
# doppler_sign: -1                    # +1 if the phase advances as a target recedes
# noise_power: 1                      # estimated when absent
# dbz_offset: 0                       # dBZ of unit power at 1 km; without it there is no DBZH"""

_BINS = re.compile("veloc|doppler|spectr|^vel$", re.IGNORECASE)
_SPECTRA = """\
samples: {{variable: {name}}}   # Doppler spectra; add 'decibels: true' if they are in dB
dims: {dims}   # a guess: name the axes in their order
velocity: {velocity}   # m/s, positive away from the radar
averages:     # how many spectra were averaged into each
# window: hann                        # that the instrument put on the pulses
# range: {{start: 0, step: 30}}         # m
# noise_power: 0                      # if the noise has been removed; estimated when absent"""


def suggest_layout(file: Url, *, storage_options: StorageOptions = None) -> str:
    """Write the text of a layout to complete, with the file's variables listed in comments.

    Parameters
    ----------
    file
        The path or the URL of a raw file.
    storage_options
        Options for fsspec, such as credentials, if the store is at a URL.
    """
    with ExitStack() as scratch:
        path = local_copy(Location.of(file, storage_options), scratch)
        variables = open_variables(path, scratch)
        if variables is None:
            return (
                f"# {path.name}: {path.stat().st_size} bytes of no known format; if flat binary:\n"
                "binary: {dtype: int16, header_bytes: 0}\nsamples: {interleaved: data}\n"
                f"shape: [-1, 1000, 64]\ndims: [azimuth, range, pulse]\n{_METADATA}"
            )
        with parsing(path):
            listing = [f"#   {name!r}: {_summary(item)}" for name, item in variables.items()]
    if spectra := _layout_of_spectra(variables):
        return "\n".join([f"# {path.name} holds:", *listing, spectra])
    samples, shape, dims = _guess_samples(variables)
    if dims is None or "pulse" not in dims:
        dims = _USUAL_DIMS.get(len(shape), [f"axis{n}" for n in range(1, len(shape))] + ["pulse"])
    return "\n".join(
        [
            f"# {path.name} holds:",
            *listing,
            f"samples: {samples}",
            f"# shape: {list(shape)}   # to split or join axes",
            f"dims: [{', '.join(dims)}]   # a guess: name the axes of {shape} in their order",
            _METADATA,
        ]
    )


def _summary(variable: RawVariable) -> str:
    fields = variable.dtype.names
    kind = f"fields {', '.join(fields)}" if fields else variable.dtype.name
    if variable.dtype.kind in "SUO":
        return "text"
    units = f" {variable.cf.units!r}" if variable.cf.units else ""
    if math.prod(variable.shape) == 1 and variable.dtype.kind in "iuf":
        with suppress(Exception):
            return f"{variable.read().item():.8g}{units}"
    return f"{kind} {variable.shape}{units}"


def _layout_of_spectra(variables: Variables) -> str | None:
    """If the largest variable is real, and has an axis that is named as Doppler bins are."""
    name = max(variables, key=lambda name: math.prod(variables[name].shape), default=None)
    if name is None or is_complex(variables[name].dtype):
        return None
    dims = list(variables[name].dims or ())
    axis = next((dim for dim in reversed(dims) if _BINS.search(dim)), None)
    if axis is None or _guess_samples(variables)[0].startswith("{i:"):
        return None
    velocity = json.dumps(axis) if axis in variables else "{start: -8, step: 0.25}"
    return _SPECTRA.format(
        name=json.dumps(name),
        dims=json.dumps(["velocity" if dim == axis else dim for dim in dims]),
        velocity=velocity,
    )


def _guess_samples(variables: Variables) -> tuple[str, tuple[int, ...], list[str] | None]:
    """The largest variable is taken for the samples."""
    if not variables:
        return "", (), None
    name = max(variables, key=lambda name: math.prod(variables[name].shape))
    variable = variables[name]
    shape = tuple(size for size in variable.shape if size > 1)
    dims = list(variable.dims) if variable.dims and len(variable.dims) == len(shape) else None
    if is_complex(variable.dtype):
        return json.dumps(name), shape, dims
    for i, q in (("I", "Q"), ("i", "q"), ("real", "imag"), ("re", "im")):
        for first, second in ((name, name.replace(i, q, 1)), (name.replace(q, i, 1), name)):
            if first != second and first in variables and second in variables:
                return f"{{i: {json.dumps(first)}, q: {json.dumps(second)}}}", shape, dims
    pairs = tuple(size for size in (*shape[:-1], *(n // 2 for n in shape[-1:])) if size > 1)
    return f"{{interleaved: {json.dumps(name)}}}", pairs, None
