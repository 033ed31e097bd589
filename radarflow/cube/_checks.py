"""Checks that refuse a cube which would give a plausible wrong number."""

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube._format import check_format
from radarflow.cube._variables import COORDINATES, METADATA, WHOLE_DIMS

# A wavelength typed in centimetres or millimetres nearly always gives a Nyquist velocity above
# this, and a radar that looks at weather does not.
MAX_NYQUIST = 750.0

_SPELLINGS = {
    "m": {"m", "meter", "meters", "metre", "metres"},
    "s": {"s", "sec", "second", "seconds"},
    "degrees": {"deg", "degree", "degrees", "\N{DEGREE SIGN}", "degrees_true"},
}


def checked_cube(cube: xr.Dataset) -> xr.Dataset:
    """Return the cube if it is sound. Lazy metadata are checked when they are computed."""
    if not isinstance(cube, xr.Dataset) or "iq" not in cube:
        raise DataError(
            "expected a cube, a Dataset with the variable 'iq'; build one with "
            "make_cube(iq, wavelength=..., prt=...)"
        )
    check_format(cube.attrs)
    check_samples(cube["iq"])
    return checked_metadata(cube, cube["iq"])


def check_samples(iq: xr.DataArray) -> None:
    if iq.dtype.kind != "c":
        raise DataError(f"iq is real-valued ({iq.dtype}), not complex; combine it as I + 1j * Q")
    if "pulse" not in iq.dims:
        raise DataError(f"iq has dimensions {iq.dims}; rename the slow-time one to 'pulse'")
    if "element" in iq.dims and "elevation" in iq.dims:
        raise DataError(
            "iq has both 'element' and 'elevation'; an array cube has the first, a beam cube the "
            "second, so rename one"
        )
    if iq.size == 0:
        raise DataError(f"iq is empty ({dict(iq.sizes)}); select at least one sample")


def checked_metadata(dataset: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    """Check the metadata that go with ``data``, the dataset's samples."""
    required = ["wavelength", "prt"] + (["element_position"] if "element" in data.dims else [])
    for name in required:
        if name not in dataset.variables:
            raise DataError(f"the cube has no {name}; give {name}, in {METADATA[name].units}")
    for name in COORDINATES.keys() & dataset.variables.keys():
        _check_units(name, dataset.variables[name])
    guarded = {}
    for name in METADATA:
        if name not in dataset.variables:
            continue
        variable = dataset.variables[name]
        _check_dims(name, variable, data)
        _check_units(name, variable)
        if variable.chunks is None:
            _checked_values(variable.values, name)
        else:
            lazy = variable.data.map_blocks(_checked_values, name, meta=variable.data._meta)
            guarded[name] = variable.copy(data=lazy)
    _check_nyquist(dataset.variables["wavelength"], dataset.variables["prt"])
    return dataset.assign(guarded)


def _check_dims(name: str, variable: xr.Variable, data: xr.DataArray) -> None:
    along = METADATA[name].along
    if along is not None:
        if variable.dims != (along,):
            raise DataError(f"{name} has dimensions {variable.dims}; give one value per {along}")
    elif name == "prt" and "pulse" in variable.dims:
        raise DataError(
            "prt varies along 'pulse', and staggered pulse trains are not supported; "
            "give one prt per ray"
        )
    elif whole := [dim for dim in variable.dims if dim in WHOLE_DIMS]:
        raise DataError(f"{name} may not vary along '{whole[0]}'; give one value for all of them")
    if foreign := [dim for dim in variable.dims if dim not in data.dims]:
        raise DataError(
            f"{name} varies along '{foreign[0]}', which {data.name} lacks; use dimensions out of "
            f"{data.dims}"
        )


def _check_units(name: str, variable: xr.Variable) -> None:
    units = (COORDINATES | METADATA)[name].units
    given = str(variable.attrs.get("units", "")).strip()
    if given and units in _SPELLINGS and given.lower() not in _SPELLINGS[units]:
        raise DataError(f"{name} is in '{given}'; convert it to {units} and relabel it")


def _checked_values(values: np.ndarray, name: str) -> np.ndarray:
    spec = METADATA[name]
    if spec.limits is None:
        return values
    size = np.abs(values) if np.iscomplexobj(values) else values
    good = (size >= spec.limits[0]) & (size <= spec.limits[1])
    if spec.may_be_missing:
        good |= np.isnan(values)
    if name == "doppler_sign":
        good = np.abs(values) == 1
    if not np.all(good):
        raise DataError(f"{name} cannot be {np.extract(~good, values)[0]:g}; {spec.cure}")
    if name == "element_position" and values.size > 1 and np.ptp(values) == 0:
        raise DataError("element_position is the same for all elements; give each its own, in m")
    return values


def _check_nyquist(wavelength: xr.Variable, prt: xr.Variable) -> None:
    """Catch a bare number in the wrong unit by its effect. A labelled wavelength is believed."""
    if "units" in wavelength.attrs or wavelength.chunks is not None or prt.chunks is not None:
        return
    nyquist = float((wavelength / (4 * prt)).max())
    if nyquist > MAX_NYQUIST:
        raise DataError(
            f"wavelength {float(wavelength.max()):g} m and prt {float(prt.min()):g} s give a "
            f"Nyquist velocity of {nyquist:.0f} m/s; {METADATA['wavelength'].cure}, not in "
            "millimetres. If it is right, label it with units='m' (in a layout, give frequency)"
        )
