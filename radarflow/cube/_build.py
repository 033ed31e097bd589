"""Build a cube from labelled samples and their metadata."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._settings import name_choices
from radarflow.cube._checks import (
    PHASE_CODED,
    check_pulse_train,
    check_samples,
    check_spectra,
    checked_metadata,
    checked_values,
)
from radarflow.cube._chunks import keep_whole
from radarflow.cube._format import format_attributes
from radarflow.cube._variables import (
    COORDINATES,
    METADATA,
    SITE,
    SPECTRA_VARIABLES,
    VARIABLES,
    WHOLE_DIMS,
    labelled,
)

_FOR_SPECTRA = ("noise_power", "wavelength", "prt", "dbz_offset", *SITE)


def make_cube(iq: xr.DataArray, *, wavelength: Any, prt: Any, **metadata: Any) -> xr.Dataset:
    """Wrap complex samples and their metadata as a checked cube.

    Each metadata value is a number, or a DataArray over dimensions of ``iq``. A plain sequence
    runs along ``element`` for the element variables, and along ``azimuth`` for the others.

    Parameters
    ----------
    iq
        Complex samples with a ``pulse`` dimension; usually also ``range`` (m), ``azimuth``
        (degrees from north), and ``elevation`` (degrees) or ``element``. Missing samples are NaN.
    wavelength, prt
        Carrier wavelength in m, and pulse repetition time in s.
    doppler_sign
        -1 (default) if the phase falls as a target recedes, else +1.
    pulse_count
        For rays of unequal length: how many pulses each has. Those after them are ignored.
    noise_power
        Noise of one sample, in the units of ``abs(iq)**2``. Estimated when absent.
    element_position, element_gain, boresight
        For array cubes: m along the array; complex voltage gains, 0 for a dead element; and the
        elevation that the array faces, in degrees (default 0).
    dbz_offset
        Reflectivity of unit signal power at 1 km, in dBZ. Without it there is no ``DBZH``.
    time, latitude, longitude, altitude
        UTC; degrees north and east; m above sea level.

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> iq = xr.DataArray(np.ones((3, 16), complex), dims=("range", "pulse"))
    >>> rf.make_cube(iq, wavelength=0.0318, prt=4e-4).iq.dtype
    dtype('complex64')
    """
    if not isinstance(iq, xr.DataArray):
        raise DataError(
            f"iq is a {type(iq).__name__}; label it: xr.DataArray(iq, dims=('range', 'pulse'))"
        )
    check_samples(iq)
    if "phase_code" in metadata:
        raise DataError(PHASE_CODED)
    cube = with_metadata(iq.rename("iq"), {"wavelength": wavelength, "prt": prt, **metadata})
    check_pulse_train(cube)
    cube["iq"] = keep_whole(labelled("iq", iq.variable), WHOLE_DIMS)
    return cube.assign_attrs(format_attributes("cube"))


def make_spectra(spectrum: xr.DataArray, *, averages: Any, **metadata: Any) -> xr.Dataset:
    """Wrap Doppler spectra and their metadata as a checked cube, for ``estimate_moments``.

    Parameters
    ----------
    spectrum
        The linear power in each bin, so that the bins add up to signal plus noise. Its
        ``velocity`` axis is in m/s and positive away, and spans the whole Nyquist interval in
        even steps. It may start anywhere; ``VRADH`` is folded onto it.
    averages
        How many spectra were averaged into each.
    noise_power
        The noise in all bins together. Estimated for each spectrum when absent. Give 0 if it has
        been removed; a NaN bin then holds no signal.
    wavelength, prt, dbz_offset, time, latitude, longitude, altitude
        Optional, as for ``make_cube``.
    """
    if not isinstance(spectrum, xr.DataArray):
        raise DataError(f"spectrum is a {type(spectrum).__name__}; give a labelled xr.DataArray")
    check_spectra(spectrum)
    cube = with_metadata(spectrum.rename("spectrum"), {"averages": averages, **metadata})
    cube["spectrum"] = keep_whole(labelled("spectrum", spectrum.variable), WHOLE_DIMS)
    return cube.assign_attrs(format_attributes("cube"))


def with_metadata(data: xr.DataArray, metadata: dict[str, Any]) -> xr.Dataset:
    """A Dataset of the named array and its checked, labelled metadata."""
    defaults = {"doppler_sign": -1} | ({"boresight": 0.0} if "element" in data.dims else {})
    valid = list(METADATA)
    if data.name == "spectrum":
        defaults, valid = {}, [*SPECTRA_VARIABLES, *_FOR_SPECTRA]
    for name in metadata:
        if name not in valid:
            raise SettingsError(f"unknown keyword '{name}'; {name_choices(name, valid)}")
    carried = {name: data[name] for name in valid if name in data.coords}
    given = {name: value for name, value in metadata.items() if value is not None}
    dataset = data.to_dataset().copy()
    for name, value in (defaults | carried | given).items():
        dataset[name] = _as_variable(name, value, data)
    dataset = checked_metadata(dataset, data)
    for name in filter(dataset.variables.__contains__, valid):
        dataset[name] = labelled(name, dataset.variables[name])
    for name in COORDINATES.keys() & dataset.variables.keys():
        dataset[name].attrs = dataset[name].attrs | COORDINATES[name].attributes()
    return dataset.set_coords([name for name in SITE if name in dataset.variables])


def site_variables(site: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """A position and a time, checked and labelled. Those that are None are left out."""
    variables = {}
    for name, value in site.items():
        if name not in SITE:
            raise SettingsError(f"unknown key '{name}' in site; {name_choices(name, SITE)}")
        if value is not None:
            variable = _as_variable(name, value, xr.DataArray(0, name="the site"))
            checked_values(variable.values, name)
            variables[name] = labelled(name, variable)
    return variables


def _as_variable(name: str, value: Any, data: xr.DataArray) -> xr.Variable:
    spec = VARIABLES[name]
    if isinstance(value, xr.DataArray):
        try:
            variable = xr.align(value, data, join="exact", copy=False)[0].variable
        except ValueError:
            raise DataError(
                f"{name} has other sizes or coordinates than {data.name}; put it on the same grid"
            ) from None
    else:
        values = np.array(value)
        along = spec.along or "azimuth"
        if values.ndim and values.shape != (data.sizes.get(along),):
            raise DataError(
                f"{name} has shape {values.shape}, which does not fit '{along}' of {data.name}; "
                "give one value each, or a DataArray with named dimensions"
            )
        variable = xr.Variable((along,) if values.ndim else (), values)
    if name == "time":
        return _as_time(variable)
    if variable.dtype.kind not in ("iufcb" if spec.dtype.startswith("complex") else "iuf"):
        raise DataError(f"{name} is of type {variable.dtype}; give real numbers")
    return variable


def _as_time(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "M":
        return variable
    problem = DataError("time is not a date; give datetime64 values, or text like 2024-05-01T12:00")
    if variable.dtype.kind not in "OUT":
        raise problem
    try:
        times = pd.to_datetime(variable.values.ravel(), utc=True, format="ISO8601")
    except (TypeError, ValueError):
        raise problem from None
    return xr.Variable(variable.dims, times.tz_localize(None).to_numpy().reshape(variable.shape))
