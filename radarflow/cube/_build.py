"""Build a cube from labelled samples and their metadata."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from radarflow._dates import read_date
from radarflow._errors import DataError, SettingsError
from radarflow._numerics.windows import Window
from radarflow._settings import Arguments, chosen, keywords_listed, name_choices
from radarflow._storage.format import format_attributes
from radarflow.cube._checks import (
    check_samples,
    check_spectra,
    checked_metadata,
    checked_values,
)
from radarflow.cube._chunks import keep_whole
from radarflow.cube._pulses import PHASE_CODED, as_polarizations, as_seconds, with_pulse_train
from radarflow.cube._variables import (
    COORDINATES,
    METADATA,
    PULSE_VARIABLES,
    SITE,
    SPECTRA_VARIABLES,
    SPECTRAL_WINDOW,
    VARIABLES,
    WHOLE_DIMS,
    labelled,
)

_FOR_SPECTRA = ("noise_power", "wavelength", "prt", "dbz_offset", "pulse_width", "beamwidth", *SITE)
_WHOLE_NUMBERS = {"pulse_count": 0, "doppler_sign": -1, "phidp_sign": 1, "cohered": 0}


def _refusing_phase_code(
    function: Callable[Arguments, xr.Dataset],
) -> Callable[Arguments, xr.Dataset]:
    """Files often have a ``phase_code``, whose name alone would not say what to give."""

    @wraps(function)
    def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> xr.Dataset:
        if "phase_code" in keywords:
            raise DataError(PHASE_CODED)
        return function(*arguments, **keywords)

    return checked


@_refusing_phase_code
@keywords_listed
def make_cube(
    iq: xr.DataArray,
    *,
    wavelength: Any,
    prt: Any = None,
    doppler_sign: Any = None,
    phidp_sign: Any = None,
    pulse_count: Any = None,
    pulse_time: Any = None,
    transmit_phase: Any = None,
    pulse_polarization: Any = None,
    cohered: Any = None,
    noise_power: Any = None,
    cross_noise_power: Any = None,
    pulse_width: Any = None,
    beamwidth: Any = None,
    beamwidth_v: Any = None,
    element_position: Any = None,
    element_gain: Any = None,
    boresight: Any = None,
    dbz_offset: Any = None,
    noise_dbz: Any = None,
    zdr_offset: Any = None,
    ldr_offset: Any = None,
    system_phidp: Any = None,
    time: Any = None,
    latitude: Any = None,
    longitude: Any = None,
    altitude: Any = None,
) -> xr.Dataset:
    """Build a checked cube from complex samples and their metadata.

    Each value of the metadata is a number, or a DataArray over dimensions of ``iq``. You can also
    give a plain sequence. It then runs along ``element`` for the element variables, along ``pulse``
    for the pulse variables, and along ``azimuth`` for all others. A pulse variable may have one row
    for each ray.

    Parameters
    ----------
    iq
        The complex samples, with NaN for those that are missing. They need a ``pulse`` dimension.
        They usually also have ``range`` (m), ``azimuth`` (degrees from north), and either
        ``elevation`` (degrees) or ``element``.
    wavelength
        The carrier's wavelength, in m.
    prt
        The pulse repetition time, in s. With ``pulse_time`` it may be left out, and is then the
        shortest interval.
    doppler_sign
        -1 (the default) if the phase of a receding target falls from pulse to pulse, and +1 if it
        rises.
    phidp_sign
        -1 for a radar whose ``PHIDP`` falls through rain, though its velocity is right.
    pulse_count
        The number of pulses in each ray, if the rays differ in length. Later samples are ignored.
    pulse_time
        When each pulse was sent, in s, for a PRT that is not uniform.
    transmit_phase
        The phase with which each pulse was sent, in degrees.
    pulse_polarization
        The polarization of each pulse: ``"H"``, ``"V"`` or ``"HV"``.
    cohered
        1 if ``transmit_phase`` has been removed from the first trip, and 0 if the samples are as
        they were received. If it is absent, it is decided for each ray from the echoes.
    noise_power
        The noise power of one sample, in the units of ``abs(iq)**2``. If it is absent, it is
        estimated.
    cross_noise_power
        The noise power of the cross-polar samples, if H and V alternate and that noise differs.
    pulse_width
        The length of the transmitted pulse, in s, for exports.
    beamwidth
        The one-way beamwidth, in degrees, for exports.
    beamwidth_v
        The beamwidth of V, if it differs.
    element_position
        The position of each element along the array, in m.
    element_gain
        The complex voltage gain of each element, or 0 for a dead one.
    boresight
        The elevation that the array faces, in degrees. The default is 0.
    dbz_offset
        The reflectivity of unit signal power at 1 km, in dBZ. Without a calibration there is no
        ``DBZH``.
    noise_dbz
        The reflectivity at 1 km that gives an SNR of 0 dB. It can take the place of ``dbz_offset``.
    zdr_offset
        The dB to add to ``ZDR``.
    ldr_offset
        The dB to add to ``LDRH``.
    system_phidp
        The degrees to subtract from ``PHIDP``.
    time
        The time of each ray, in UTC.
    latitude
        The radar's latitude, in degrees north.
    longitude
        The radar's longitude, in degrees east.
    altitude
        The antenna's height above sea level, in m.

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> iq = xr.DataArray(np.ones((3, 16), complex), dims=("range", "pulse"))
    >>> rf.make_cube(iq, wavelength=0.0318, prt=4e-4).iq.dtype
    dtype('complex64')
    """
    metadata = {name: value for name, value in locals().items() if name in METADATA}
    if not isinstance(iq, xr.DataArray):
        raise DataError(
            f"iq is a {type(iq).__name__}; label it: xr.DataArray(iq, dims=('range', 'pulse'))"
        )
    # An FMCW radar may have one channel, since its beat frequencies have one sign.
    iq = iq.astype(np.complex64) if "sample" in iq.dims and iq.dtype.kind in "iuf" else iq
    check_samples(iq)
    cube = with_metadata(iq.rename("iq"), metadata)
    cube["iq"] = keep_whole(labelled("iq", iq.variable), WHOLE_DIMS)
    return cube.assign_attrs(format_attributes("cube", cube.variables))


@keywords_listed
def make_spectra(
    spectrum: xr.DataArray,
    *,
    averages: Any,
    window: str | None = None,
    noise_power: Any = None,
    wavelength: Any = None,
    prt: Any = None,
    dbz_offset: Any = None,
    pulse_width: Any = None,
    beamwidth: Any = None,
    time: Any = None,
    latitude: Any = None,
    longitude: Any = None,
    altitude: Any = None,
) -> xr.Dataset:
    """Build a checked cube from Doppler spectra and their metadata, for ``estimate_moments``.

    Parameters
    ----------
    spectrum
        The linear power in each bin, so that the bins add up to signal plus noise. Its
        ``velocity`` axis is in m/s and positive away, and spans the whole Nyquist interval in
        even steps. It may start anywhere; ``VRADH`` is folded onto it.
    averages
        The number of spectra that were averaged into each of these.
    window
        The window that the instrument applied to the pulses: ``rectangular``, ``hann``, ``hamming``
        or ``blackman``. If it is not given, the method ``auto`` finds which of the first two fits
        better.
    noise_power
        The noise power in all bins together. If it is absent, it is estimated for each spectrum.
        Give 0 if the instrument has removed the noise.
    wavelength
        The carrier's wavelength, in m.
    prt
        The pulse repetition time, in s.
    dbz_offset
        The reflectivity of unit signal power at 1 km, in dBZ. Without a calibration there is no
        ``DBZH``.
    pulse_width
        The length of the transmitted pulse, in s, for exports.
    beamwidth
        The one-way beamwidth, in degrees, for exports.
    time
        The time of each ray, in UTC.
    latitude
        The radar's latitude, in degrees north.
    longitude
        The radar's longitude, in degrees east.
    altitude
        The antenna's height above sea level, in m.
    """
    metadata = {
        name: value for name, value in locals().items() if name not in ("spectrum", "window")
    }
    if not isinstance(spectrum, xr.DataArray):
        raise DataError(f"spectrum is a {type(spectrum).__name__}; give a labelled xr.DataArray")
    check_spectra(spectrum)
    cube = with_metadata(spectrum.rename("spectrum"), metadata)
    cube["spectrum"] = keep_whole(labelled("spectrum", spectrum.variable), WHOLE_DIMS)
    stated = {} if window is None else {SPECTRAL_WINDOW: chosen("window", window, get_args(Window))}
    return cube.assign_attrs(format_attributes("cube") | stated)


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
    values = defaults | carried | given
    dataset.update({name: _as_variable(name, value, data) for name, value in values.items()})
    dataset = checked_metadata(with_pulse_train(dataset) if data.name == "iq" else dataset, data)
    found = {}
    for name in filter(dataset.variables.__contains__, valid):
        variable = dataset.variables[name]
        # A ray that is missing has no pulses, and any sign will do.
        if name in _WHOLE_NUMBERS and variable.dtype.kind == "f":
            variable = variable.fillna(_WHOLE_NUMBERS[name])
        found[name] = labelled(name, variable)
    dataset.update(found)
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
        # Masked values become NaN.
        values = xr.DataArray(value).values if np.ma.isMA(value) else np.array(value)
        usual = ("azimuth", "pulse") if name in PULSE_VARIABLES else (spec.along or "azimuth",)
        dims = usual[-values.ndim :] if values.ndim else ()
        if values.shape != tuple(map(data.sizes.get, dims)):
            raise DataError(
                f"{name} has shape {values.shape}, which does not fit '{usual[-1]}' of "
                f"{data.name}; give one value each, or a DataArray with named dimensions"
            )
        variable = xr.Variable(dims, values)
    if name == "time":
        return _as_time(variable)
    if name == "pulse_polarization":
        return as_polarizations(variable)
    variable = as_seconds(variable) if name == "pulse_time" else variable
    if variable.dtype.kind not in ("iufcb" if spec.dtype.startswith("complex") else "iuf"):
        raise DataError(f"{name} is of type {variable.dtype}; give real numbers")
    return variable


def _as_time(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "M":
        return variable
    if variable.dtype.kind not in "OUT":
        raise DataError("time is not a date; give datetime64 values, or text like 2024-05-01T12:00")
    try:
        times = [
            None if pd.isna(value) or value in ("", "NaT") else read_date(value, "time")
            for value in variable.values.ravel().tolist()
        ]
    except SettingsError as error:
        raise DataError(f"time is not a date ({error})") from None
    return xr.Variable(variable.dims, np.array(times, "M8[ns]").reshape(variable.shape))
