"""``simulate_cube``: the I/Q that a radar would record of a scene."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow.cube._apply import map_cells, variable_or
from radarflow.cube._build import make_cube, with_metadata
from radarflow.cube._chunks import cube_order, plan_chunks
from radarflow.cube._variables import labelled
from radarflow.simulate._signals import gaussian_spectrum, white_noise

_ECHO_STREAM, _NOISE_STREAM = 0, 1


def simulate_cube(
    scene: xr.Dataset,
    *,
    wavelength: Any,
    prt: Any,
    pulses: int,
    noise_power: Any = 1.0,
    seed: int = 0,
    **metadata: Any,
) -> xr.Dataset:
    """Simulate a lazy cube with a Gaussian Doppler spectrum at every gate.

    The samples depend on the scene and the seed alone, not on chunks or the order of dimensions.

    Parameters
    ----------
    scene
        ``VRADH`` and ``WRADH`` (m/s), and ``signal_power`` (linear) or ``DBZH`` (dBZ, which needs
        ``dbz_offset`` and ``range``), over any dimensions. A gate with a NaN has no echo. A lazy
        scene sets the cube's chunks.
    wavelength, prt, noise_power, **metadata
        As for ``make_cube``. With ``element_position`` the result is an array cube, in which each
        ``elevation`` of the scene is one plane wave (Kitahara's eq. 15).
    pulses
        Pulses per ray.
    seed
        A non-negative integer.
    """
    if pulses < 1 or seed < 0:
        raise SettingsError(f"pulses is {pulses} and seed {seed}; give at least 1, and at least 0")
    is_array = metadata.get("element_position") is not None
    if is_array and "elevation" not in scene.indexes:
        raise DataError("an array sees a scene in elevation; give the scene that coordinate")
    grid = _grid(scene, pulses, np.size(metadata["element_position"]) if is_array else 0)
    metadata |= {"wavelength": wavelength, "prt": prt, "noise_power": noise_power}
    radar = with_metadata(grid, metadata)
    cells = [dim for dim in grid.dims if dim not in ("element", "pulse")]
    along = ["elevation"] if is_array else []

    cycles = 2 * radar.variables["prt"] / radar.variables["wavelength"]
    sign = radar.variables["doppler_sign"]
    inputs = {
        "cell": (_cell_numbers(grid, cells, scene), []),
        "power": (_power(scene, radar, is_array), along),
        "mean": (_field(scene, "VRADH") * cycles * sign, along),
        "width": (_field(scene, "WRADH") * cycles, along),
        "noise": (variable_or(radar, "noise_power", 0.0), []),
    }
    if is_array:
        inputs["steering"] = (_steering(scene, radar), ["element", "elevation"])
    sample_dims = [dim for dim in grid.dims if dim not in cells]
    iq = map_cells(
        partial(simulate_cells, pulses=pulses, seed=seed),
        inputs,
        {"iq": (np.complex64, sample_dims)},
        {"pulse": pulses},
    )["iq"]
    return make_cube(xr.DataArray(labelled("iq", iq), grid.coords), **metadata)


def simulate_cells(
    cell: np.ndarray,
    power: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    noise: np.ndarray,
    pulses: int,
    seed: int,
    steering: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    if np.any(power < 0) or np.any(width < 0):
        raise DataError("the scene has a negative power or width; give linear powers, and m/s")
    power = np.where(np.isfinite(power + mean + width), power, 0)
    white = white_noise(seed, _ECHO_STREAM, cell, pulses * power[0].size).reshape(-1, pulses)
    moments = (np.array(values, float).ravel() for values in (power, mean, width))
    iq = gaussian_spectrum(white, *moments).reshape(*power.shape, pulses)
    if steering is not None:
        iq = steering @ iq
    unit_noise = white_noise(seed, _NOISE_STREAM, cell, iq[0].size)
    iq += (unit_noise * np.sqrt(noise, dtype=np.float32)[:, None]).reshape(iq.shape)
    return {"iq": iq}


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


def _steering(scene: xr.Dataset, radar: xr.Dataset) -> xr.Variable:
    angle = np.radians(
        scene["elevation"].variable.to_base_variable() - radar.variables["boresight"]
    )
    phase = radar.variables["element_position"] * np.sin(angle) / radar.variables["wavelength"]
    steering = variable_or(radar, "element_gain", 1.0) * np.exp(-2j * np.pi * phase)
    return steering.astype(np.complex64)
