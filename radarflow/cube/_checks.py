"""Checks that refuse a cube which would give a plausible wrong number."""

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._storage.format import check_format
from radarflow.cube._pulses import VARYING_PRT, is_even, with_pulse_train
from radarflow.cube._variables import (
    COORDINATES,
    METADATA,
    PULSE_VARIABLES,
    SPECTRA_VARIABLES,
    VARIABLES,
    WHOLE_DIMS,
)

# A wavelength typed in centimetres or millimetres nearly always gives a Nyquist velocity above
# this, and a radar that looks at weather does not.
MAX_NYQUIST = 750.0

# A PRT typed in milliseconds is over this, and gives a Nyquist velocity under the second. A radar
# of the upper atmosphere may have so long a PRT, but has a long wave too.
_LONG_PRT, _LEAST_NYQUIST = 0.099, 0.5

_MIN_BINS = 4

_SPELLINGS = {
    "m s-1": {"m s-1", "m/s", "ms-1", "m s^-1", "m.s-1", "meters per second", "meters_per_second"},
    "m": {"m", "meter", "meters", "metre", "metres"},
    "s": {"s", "sec", "second", "seconds"},
    "degrees": {"deg", "degree", "degrees", "\N{DEGREE SIGN}", "degrees_true"},
}


def is_spectra(cube: xr.Dataset) -> bool:
    return "iq" not in cube and "spectrum" in cube


def samples_of(cube: xr.Dataset) -> xr.DataArray:
    """A cube's I/Q, or its Doppler spectra."""
    return cube["spectrum" if is_spectra(cube) else "iq"]


def checked_cube(cube: xr.Dataset, allow_spectra: bool = False) -> xr.Dataset:
    """Return the cube if it is sound. Lazy metadata are checked when they are computed."""
    if not isinstance(cube, xr.Dataset) or not ("iq" in cube or "spectrum" in cube):
        raise DataError(
            "expected a cube, a Dataset with the variable 'iq'; build one with "
            "make_cube(iq, wavelength=..., prt=...), or with make_spectra from Doppler spectra"
        )
    check_format(cube.attrs)
    if not is_spectra(cube):
        check_samples(cube["iq"])
        cube = with_pulse_train(cube)
    elif allow_spectra:
        check_spectra(cube["spectrum"])
    else:
        raise DataError("these are Doppler spectra, but this step needs I/Q; give a cube of I/Q")
    return checked_metadata(cube, samples_of(cube))


def check_spectra(spectrum: xr.DataArray) -> None:
    if spectrum.dtype.kind not in "fiu":
        raise DataError(f"spectrum is of type {spectrum.dtype}; give real, linear powers")
    if "db" in str(spectrum.attrs.get("units", "")).lower():
        raise DataError(
            f"spectrum is in {spectrum.attrs['units']}; give linear powers, "
            "10 ** (spectrum / 10), and drop that label"
        )
    if "velocity" not in spectrum.dims or "velocity" not in spectrum.coords:
        raise DataError("spectrum has no 'velocity' axis; give it one, in m/s and positive away")
    if spectrum.size == 0 or spectrum.sizes["velocity"] < _MIN_BINS:
        raise DataError(f"spectrum has sizes {dict(spectrum.sizes)}; give {_MIN_BINS} bins or more")
    if not is_even(spectrum["velocity"].values):
        raise DataError("the velocity axis is not evenly spaced; give every bin, in order")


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
    for name in ["averages"] if is_spectra(dataset) else required:
        if name not in dataset.variables:
            spec = VARIABLES[name]
            cure = spec.cure if name == "averages" else f"give {name}, in {spec.units}"
            raise DataError(f"the cube has no {name}; {cure}")
    for name in COORDINATES.keys() & dataset.variables.keys():
        _check_units(name, dataset.variables[name])
    guarded = {}
    for name in METADATA | SPECTRA_VARIABLES:
        if name not in dataset.variables:
            continue
        variable = dataset.variables[name]
        _check_dims(name, variable, data)
        _check_units(name, variable)
        if variable.chunks is None:
            checked_values(variable.values, name)
            if name in required and np.isnan(variable.values).all():
                raise DataError(f"{name} cannot be nan; {VARIABLES[name].cure}")
        else:
            lazy = variable.data.map_blocks(checked_values, name, meta=variable.data._meta)
            guarded[name] = variable.copy(data=lazy)
    if not is_spectra(dataset):
        _check_nyquist(dataset.variables["wavelength"], dataset.variables["prt"])
    return dataset.assign(guarded) if guarded else dataset


def _check_dims(name: str, variable: xr.Variable, data: xr.DataArray) -> None:
    along = VARIABLES[name].along
    if along is not None:
        if variable.dims != (along,):
            raise DataError(f"{name} has dimensions {variable.dims}; give one value per {along}")
    elif name == "prt" and "pulse" in variable.dims:
        raise DataError(VARYING_PRT)
    elif name in (*PULSE_VARIABLES, "cohered"):
        if wrong := {"range", "element", "sample", "polarization"} & set(variable.dims):
            raise DataError(f"{name} may not vary along '{min(wrong)}'; give it by ray and pulse")
    elif whole := [dim for dim in variable.dims if dim in WHOLE_DIMS]:
        raise DataError(f"{name} may not vary along '{whole[0]}'; give one value for all of them")
    if foreign := [dim for dim in variable.dims if dim not in data.dims]:
        raise DataError(
            f"{name} varies along '{foreign[0]}', which {data.name} lacks; use dimensions out of "
            f"{data.dims}"
        )


def _check_units(name: str, variable: xr.Variable) -> None:
    units = VARIABLES[name].units
    given = str(variable.attrs.get("units", "")).strip()
    if name.endswith("noise_power") and "db" in given.lower():
        raise DataError(f"{name} is in '{given}'; give a linear power, 10 ** (noise / 10)")
    if given and units in _SPELLINGS and given.lower() not in _SPELLINGS[units]:
        raise DataError(f"{name} is in '{given}'; convert it to {units} and relabel it")


def checked_values(values: np.ndarray, name: str) -> np.ndarray:
    spec = VARIABLES[name]
    if spec.limits is None:
        return values
    size = np.abs(values) if np.iscomplexobj(values) else values
    good = (size >= spec.limits[0]) & (size <= spec.limits[1])
    if name.endswith("_sign"):
        good = np.abs(values) == 1
    # A ray that is missing has nothing to say of itself.
    if spec.may_be_missing or (np.ndim(values) and spec.along is None):
        good |= np.isnan(values)
    if not np.all(good):
        raise DataError(f"{name} cannot be {np.extract(~good, values)[0]:g}; {spec.cure}")
    if name == "element_position" and values.size > 1 and np.ptp(values) == 0:
        raise DataError("element_position is the same for all elements; give each its own, in m")
    return values


def _check_nyquist(wavelength: xr.Variable, prt: xr.Variable) -> None:
    """Catch a bare number in the wrong unit by its effect. A labelled one is believed."""
    if wavelength.chunks is not None or prt.chunks is not None:
        return
    longest = 0 if "units" in prt.attrs else float(prt.max())
    if longest > _LONG_PRT and float(wavelength.max()) / (4 * longest) < _LEAST_NYQUIST:
        raise DataError(
            f"prt cannot be {longest:g} at this wavelength; {METADATA['prt'].cure}. If it is "
            "right, label it with units='s' (in a layout, give prf)"
        )
    if "units" in wavelength.attrs:
        return
    nyquist = float((wavelength / (4 * prt)).max())
    if nyquist > MAX_NYQUIST:
        raise DataError(
            f"wavelength {float(wavelength.max()):g} m and prt {float(prt.min()):g} s give a "
            f"Nyquist velocity of {nyquist:.0f} m/s; {METADATA['wavelength'].cure}, not in "
            "millimetres. If it is right, label it with units='m' (in a layout, give frequency)"
        )
