"""``simulate_cube``: the I/Q that a radar would record of a scene."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._settings import keywords_listed
from radarflow.cube import (
    METADATA,
    cube_order,
    labelled,
    make_cube,
    map_cells,
    plan_chunks,
    variable_or,
    with_metadata,
)
from radarflow.simulate._pulse_schemes import Sent, gaussian_at_times
from radarflow.simulate._signals import gaussian_spectrum, white_noise

# Each kind of random value has a stream of its own. V's clutter is independent of H's.
_ECHO_STREAM, _NOISE_STREAM, _GAIN_STREAM, _CLUTTER_STREAMS, _OTHER_STREAMS = (
    0,
    1,
    3,
    (2, 4),
    (5, 6),
)


@keywords_listed
def simulate_cube(
    scene: xr.Dataset,
    *,
    wavelength: Any,
    prt: Any,
    pulses: int,
    noise_power: Any = 1.0,
    seed: int = 0,
    gain_errors: tuple[float, float] | None = None,
    clutter_power: Any = None,
    clutter_width: float = 0.3,
    clutter_elevation: float = -0.5,
    dual_polarization: bool = False,
    doppler_sign: Any = None,
    pulse_count: Any = None,
    pulse_time: Any = None,
    transmit_phase: Any = None,
    pulse_polarization: Any = None,
    element_position: Any = None,
    element_gain: Any = None,
    boresight: Any = None,
    dbz_offset: Any = None,
    time: Any = None,
    latitude: Any = None,
    longitude: Any = None,
    altitude: Any = None,
) -> xr.Dataset:
    """Simulate a lazy cube with a Gaussian Doppler spectrum at every gate.

    The samples depend on the scene and the seed alone, not on chunks or the order of dimensions.

    Parameters
    ----------
    scene
        ``VRADH`` and ``WRADH`` (m/s), and ``signal_power`` (linear) or ``DBZH`` (dBZ, which needs
        ``dbz_offset`` and ``range``), over any dimensions. A gate with a NaN has no echo. A lazy
        scene sets the cube's chunks.
    wavelength
        The carrier's wavelength, in m.
    prt
        The pulse repetition time, in s.
    pulses
        The pulses in a ray.
    noise_power
        The noise power of one sample, in the units of ``signal_power``.
    seed
        The seed of the random numbers, which must not be negative.
    gain_errors
        The standard deviations, in dB and degrees, of errors in an array's gains. The cube is not
        told of them.
    clutter_power
        The linear power of ground clutter in one sample: a number, or a DataArray over the scene's
        cells.
    clutter_width
        The spectrum width of that clutter, in m/s.
    clutter_elevation
        For an array, the elevation that the clutter comes from, in degrees.
    dual_polarization
        Whether to receive both H and V. The channels follow the scene's ``ZDR`` and ``LDRH`` (dB),
        ``PHIDP`` (degrees) and ``RHOHV``, if it has them. Giving ``pulse_polarization`` turns this
        on.
    doppler_sign
        -1 (the default) if the phase of a receding target falls from pulse to pulse, and +1 if it
        rises.
    pulse_count
        The number of pulses in each ray, for rays of unequal length.
    pulse_time
        When each pulse is sent, in s, as ``pulse_train`` gives it. With times or phases, echo from
        beyond the next pulse folds back, and the cube ends at the longest interval's range.
    transmit_phase
        The phase with which each pulse was sent, in degrees.
    pulse_polarization
        The polarization of each pulse: ``"H"``, ``"V"`` or ``"HV"``.
    element_position
        The position of each element along an array, in m. Each ``elevation`` of the scene then
        arrives as one plane wave (Kitahara et al., eq. 15). Make the scene several times finer than
        the beams, because a scene on their own grid would flatter the beamformer. ``bin_scene``
        gives the truth on that grid.
    element_gain
        The complex voltage gain of each element, or 0 for a dead one.
    boresight
        The elevation that the array faces, in degrees. The default is 0.
    dbz_offset
        The reflectivity of unit signal power at 1 km, in dBZ. Without a calibration there is no
        ``DBZH``.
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
    >>> import radarflow as rf, xarray as xr
    >>> rain = xr.Dataset({"signal_power": 100.0, "VRADH": 40.0, "WRADH": 2.0})
    >>> scheme = rf.simulate.pulse_train("staggered", prt=1e-3, pulses=48)
    >>> cube = rf.simulate.simulate_cube(rain.expand_dims(range=200), wavelength=0.1, **scheme)
    >>> round(float(rf.estimate_moments(cube).VRADH.mean()))
    40
    """
    metadata = {name: value for name, value in locals().items() if name in METADATA}
    if pulses < 1 or seed < 0:
        raise SettingsError(
            f"pulses is {pulses} and seed {seed}; give at least 1 pulse, and a seed of 0 or more"
        )
    is_array, is_dual = (
        element_position is not None,
        dual_polarization or pulse_polarization is not None,
    )
    if is_array and "elevation" not in scene.indexes:
        raise DataError("an array sees a scene in elevation; give the scene that coordinate")
    if is_array and is_dual:
        raise SettingsError("an array is simulated in one polarization; simulate each on its own")
    if gain_errors is not None and not is_array:
        raise SettingsError("gain_errors are those of an array; give element_position too")
    grid = _grid(scene, pulses, np.size(element_position) if is_array else 0)
    whole = grid.expand_dims(polarization=["H", "V"]) if is_dual else grid
    radar = with_metadata(whole, metadata)
    cells = _cell_numbers(
        grid, [dim for dim in grid.dims if dim not in ("element", "pulse")], scene
    )
    sent = Sent(radar, pulses)
    along, cycles = (
        ["elevation"] if is_array else [],
        2 * radar.variables["prt"] / radar.variables["wavelength"],
    )
    weather = {
        "power": (_power(scene, radar, is_array), along),
        "mean": (_field(scene, "VRADH") * cycles * radar.variables["doppler_sign"], along),
        "width": (_field(scene, "WRADH") * cycles, along),
    }
    ground: dict[str, Any] = {
        "mean": (xr.Variable((), 0.0), []),
        "width": (clutter_width * cycles, []),
    }
    if is_array:
        gains = variable_or(radar, "element_gain", 1.0) * _gain_errors(gain_errors, grid, seed)
        elevations = scene["elevation"].variable.to_base_variable()
        weather["steering"] = (_steering(elevations, gains, radar), ["element", "elevation"])
        ground["steering"] = (_steering(clutter_elevation, gains, radar), ["element"])
    sample_dims = ["element", "pulse"][not is_array :]

    def echoes(source: Mapping[str, Any], stream: int) -> xr.Variable:
        count = pulses + sent.history
        kernel = partial(_echo, pulses=count, seed=seed, stream=stream)
        inputs = {"cell": (cells, []), **source, **sent.times_in_prts()}
        return map_cells(kernel, inputs, {"iq": (np.complex64, sample_dims)}, {"pulse": count})[
            "iq"
        ]

    iq = echoes(weather, _ECHO_STREAM)
    if is_dual:
        iq = _polarized(
            iq, [echoes(weather, stream) for stream in _OTHER_STREAMS], scene, radar, sent
        )
    if clutter_power is not None:
        strength = with_metadata(whole, metadata | {"noise_power": clutter_power}).variables[
            "noise_power"
        ]
        ground["power"] = (strength, [])
        clutter = [echoes(ground, stream) for stream in _CLUTTER_STREAMS[: 1 + is_dual]]
        iq = iq + (xr.Variable.concat(clutter, "polarization") if is_dual else clutter[0])
    iq = sent.received(iq)
    kept = {"range": slice(iq.sizes.get("range"))}
    cells = cells + cells.size * xr.Variable("polarization", [0, 1]) if is_dual else cells
    by_cell = {"cell": cells, "noise": variable_or(radar, "noise_power", 0.0)}
    inputs: dict[str, Any] = {
        name: (values.isel(kept, missing_dims="ignore"), []) for name, values in by_cell.items()
    }
    iq = map_cells(
        partial(_with_noise, seed=seed),
        {"iq": (iq, sample_dims), **inputs},
        {"iq": (np.complex64, sample_dims)},
    )["iq"]
    radar = radar.isel(kept, missing_dims="ignore")
    metadata = {name: radar[name] for name in METADATA if name in radar.variables}
    metadata |= {} if transmit_phase is None else {"cohered": 0}
    return make_cube(
        xr.DataArray(labelled("iq", iq.transpose(*cube_order(iq.dims))), radar["iq"].coords),
        **metadata,
    )


def _polarized(
    h: xr.Variable, others: list[xr.Variable], scene: xr.Dataset, radar: xr.Dataset, sent: Sent
) -> xr.Variable:
    """The echo in the two receivers. The ``others`` are like H, but independent of it."""
    usual = {"ZDR": 0.0, "PHIDP": 0.0, "RHOHV": 1.0, "LDRH": -30.0}
    zdr, phidp, rhohv, ldr = (
        variable_or(scene, name, value).fillna(value) for name, value in usual.items()
    )
    turn = np.exp(-1j * radar.variables["doppler_sign"] * np.radians(phidp))
    v = 10 ** (-zdr / 20) * turn * (rhohv * h + np.sqrt(1 - rhohv**2) * others[0])
    if "pulse_polarization" in radar.variables:
        labels, cross = sent.repeated("pulse_polarization"), 10 ** (ldr / 20) * others[1]
        h, v = xr.where(labels == "V", cross, h), xr.where(labels == "H", cross, v)
    both = [iq.astype(np.complex64).transpose(*h.dims) for iq in (h, v)]
    return xr.Variable.concat(both, "polarization")


def _echo(
    cell: np.ndarray,
    power: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    pulses: int,
    seed: int,
    stream: int,
    steering: np.ndarray | None = None,
    times: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    if np.any(power < 0) or np.any(width < 0):
        raise DataError("the scene has a negative power or width; give linear powers, and m/s")
    power = np.where(np.isfinite(power + mean + width), power, 0)
    white = white_noise(seed, stream, cell, pulses * power[0].size).reshape(-1, pulses)
    moments = [np.array(values, float).ravel() for values in (power, mean, width)]
    if times is None or np.ptp(np.diff(times)) < 1e-9:
        step = 1 if times is None else times[0, 1] - times[0, 0]
        iq = gaussian_spectrum(white, moments[0], moments[1] * step, moments[2] * step)
    else:
        iq = gaussian_at_times(white, np.repeat(times, power[0].size, axis=0), *moments)
    if steering is None:
        return {"iq": iq}
    waves = iq.reshape(len(cell), -1, pulses)
    return {"iq": steering.reshape(len(cell), -1, waves.shape[1]) @ waves}


def _with_noise(
    iq: np.ndarray, cell: np.ndarray, noise: np.ndarray, seed: int
) -> dict[str, np.ndarray]:
    order = np.argsort(cell)
    unit = np.empty((len(cell), iq[0].size), np.complex64)
    unit[order] = white_noise(seed, _NOISE_STREAM, cell[order], iq[0].size)
    return {"iq": iq + (unit * np.sqrt(noise, dtype=np.float32)[:, None]).reshape(iq.shape)}


def _field(scene: xr.Dataset, name: str) -> xr.Variable:
    if name not in scene:
        raise DataError(f"the scene has no {name}; give VRADH, WRADH, and signal_power or DBZH")
    fields = [scene[key] for key in ("signal_power", "DBZH", "VRADH", "WRADH") if key in scene]
    return xr.broadcast(scene[name], *fields)[0].variable


def _grid(scene: xr.Dataset, pulses: int, elements: int) -> xr.DataArray:
    """An array without storage that has the cube's dimensions and coordinates."""
    sizes = dict(_field(scene, "VRADH").sizes) | {"pulse": pulses}
    if elements:
        sizes["element"] = elements
        sizes.pop("elevation", None)
    dims = cube_order(sizes)
    coords = {name: c.variable for name, c in scene.coords.items() if set(c.dims) <= set(dims)}
    nothing = np.broadcast_to(np.complex64(0), [sizes[dim] for dim in dims])
    return xr.DataArray(nothing, coords, dims, name="iq")


def _cell_numbers(grid: xr.DataArray, cells: list[Hashable], scene: xr.Dataset) -> xr.Variable:
    import dask.array

    chunks: dict[Hashable, Any] = plan_chunks(grid.sizes)
    chunks.update(_field(scene, "VRADH").chunksizes)
    numbers = xr.Variable((), dask.array.zeros((), dtype=np.int64))
    for dim in cells:
        steps = dask.array.arange(grid.sizes[dim], chunks=(chunks[dim],))
        numbers = numbers * grid.sizes[dim] + xr.Variable([dim], steps)
    return numbers


def _power(scene: xr.Dataset, radar: xr.Dataset, is_array: bool) -> xr.Variable:
    if "signal_power" in scene:
        return _field(scene, "signal_power")
    decibels = _field(scene, "DBZH")
    if "dbz_offset" not in radar.variables or "range" not in scene.coords:
        raise DataError("a scene of DBZH needs dbz_offset and a range coordinate; give both")
    kilometres = scene["range"].variable.to_base_variable() / 1000
    power = 10 ** ((decibels - radar.variables["dbz_offset"]) / 10) / kilometres**2
    if is_array and scene.sizes["elevation"] > 1:
        power = power * xr.Variable("elevation", np.abs(np.gradient(scene["elevation"].values)))
    return power


def _gain_errors(sizes: tuple[float, float] | None, grid: xr.DataArray, seed: int) -> xr.Variable:
    normal = np.random.default_rng([seed, _GAIN_STREAM]).standard_normal((2, grid.sizes["element"]))
    decibels, degrees = np.reshape(sizes or (0, 0), (2, 1)) * normal
    return xr.Variable("element", 10 ** (decibels / 20) * np.exp(1j * np.radians(degrees)))


def _steering(elevation: xr.Variable | float, gains: xr.Variable, radar: xr.Dataset) -> xr.Variable:
    angle = np.radians(elevation - radar.variables["boresight"])
    phase = radar.variables["element_position"] * np.sin(angle) / radar.variables["wavelength"]
    return (gains * np.exp(-2j * np.pi * phase)).astype(np.complex64)
