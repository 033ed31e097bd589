"""Scenes for the simulator: fields read from CfRadial files, and a model storm."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from radarflow._antenna.angles import filled_angles, is_vertical, middle_angle, signed_elevation
from radarflow._antenna.scans import motion_of
from radarflow._errors import DataError, MissingError
from radarflow._numerics.grids import wrapped
from radarflow.cube import SITE, labelled

_FIELD_NAMES = {
    "DBZH": ("DBZH", "DBZ", "REF", "reflectivity"),
    "VRADH": ("VRADH", "VEL", "VRAD", "velocity"),
    "WRADH": ("WRADH", "WIDTH", "WRAD", "SW", "spectrum_width"),
}
_STORM_MODES = 96
# The storm is computed for about so many gates at a time, which stay in the cache.
_BLOCK_GATES = 1 << 16
# A ray this many degrees off its sweep's fixed angle is another beam.
_OTHER_BEAM = 1.0


def read_scene(*paths: str | os.PathLike[str], sweep: int = 0) -> xr.Dataset:
    """Read ``DBZH``, ``VRADH`` and ``WRADH`` of one sweep from CfRadial 1 or 2 files.

    The fields may be spread over several files, under their usual other names (``DBZ``, ``VEL``,
    ``WIDTH``). Rays keep the order in which they were scanned, and an RHI's lie along
    ``elevation``. If rays leave the sweep's fixed angle, as a profiler's beams do, the measured
    angles are in ``ray_elevation``, or for an RHI ``ray_azimuth``.

    Parameters
    ----------
    *paths
        The files that hold the fields.
    sweep
        The index of the sweep.
    """
    sweeps = [_read_sweep(Path(path), sweep) for path in paths]
    fields = {}
    for name, spellings in _FIELD_NAMES.items():
        found = [data[key] for key in spellings for data in sweeps if key in data]
        if not found:
            raise DataError(f"no file has {' or '.join(spellings)}; add the one that holds it")
        fields[name] = found[0]
    first = fields["DBZH"]
    if not all(
        first[name].variable.equals(field[name].variable)
        for field in fields.values()
        for name in ("azimuth", "range")
    ):
        raise DataError("the files have different rays or gates; give files of one sweep")
    angles = {name: filled_angles(first[name].values) for name in ("azimuth", "elevation")}
    angles["elevation"] = signed_elevation(angles["elevation"])
    if np.isnan(angles["azimuth"]).all() and is_vertical(np.abs(angles["elevation"])).all():
        angles["azimuth"] = np.zeros_like(angles["azimuth"])
    is_rhi = motion_of(*angles.values()) == "rhi"
    moving, held = ("elevation", "azimuth") if is_rhi else ("azimuth", "elevation")
    coords = {name: first[name].variable for name in ("range", "time")}
    coords |= {name: first[name].variable.astype(float).median() for name in SITE[1:]}
    coords |= {moving: xr.Variable("_ray", angles[moving])}
    fixed = middle_angle(angles[held])
    if np.any(np.abs(wrapped(angles[held] - fixed)) > _OTHER_BEAM):
        coords[f"ray_{held}"] = xr.Variable("_ray", angles[held])
    scene = xr.Dataset(
        {name: labelled(name, field.variable) for name, field in fields.items()},
        {name: labelled(name, variable) for name, variable in coords.items()},
    )
    middle = labelled(held, xr.Variable(held, [fixed]))
    scene = scene.swap_dims(_ray=moving).expand_dims(held).assign_coords({held: middle})
    return scene.transpose("elevation", "azimuth", "range")


def _read_sweep(path: Path, sweep: int) -> xr.Dataset:
    if not path.is_file():
        raise MissingError(f"there is no file {path}; check the path")
    group = f"sweep_{sweep}"
    try:
        with xr.open_datatree(path) as plain:
            tree = plain.load() if plain.children else None
        if tree is None:
            # xradar supplies this engine.
            data = xr.load_dataset(path, engine="cfradial1", group=group, first_dim="time")
        else:
            site = {name: tree.dataset[name].variable for name in SITE[1:]}
            data = tree[group].to_dataset().assign_coords(site)
        data = data.set_coords(["azimuth", "elevation", "time"])
        along = data["azimuth"].dims[0]
        return data.drop_indexes(along, errors="ignore").rename_dims({along: "_ray"})
    except (OSError, ValueError, LookupError, AttributeError):
        raise DataError(f"{path} has no CfRadial {group}; give a CfRadial file and sweep") from None


def storm_scene(
    elevation: ArrayLike, azimuth: ArrayLike, range: ArrayLike, *, seed: int = 0
) -> xr.Dataset:
    """A model supercell 20 km north-east of the radar, with stratiform rain beside it.

    It has a tilted core, an anvil, a hook with a vortex, and a bright band; the wind veers with
    height and diverges at the top. Angles are in degrees and ranges in m. The result holds
    ``DBZH``, ``VRADH`` and ``WRADH``, which are NaN outside the echo.

    Parameters
    ----------
    elevation
        The elevations, in degrees.
    azimuth
        The azimuths, in degrees from north.
    range
        The ranges, in m.
    seed
        The seed of the random numbers.
    """
    axes = {"elevation": elevation, "azimuth": azimuth, "range": range}
    coords = {name: labelled(name, xr.Variable(name, np.ravel(v))) for name, v in axes.items()}
    up, around, distance = np.meshgrid(*coords.values(), indexing="ij", sparse=True)
    blocks = np.array_split(up, up.size * around.size * distance.size // _BLOCK_GATES + 1)
    found = [_storm(np.radians(part), np.radians(around), distance, seed) for part in blocks]
    fields = zip(_FIELD_NAMES, np.concatenate(found, axis=1), strict=True)
    return xr.Dataset(
        {name: labelled(name, xr.Variable(list(axes), values)) for name, values in fields}, coords
    )


def _storm(up: np.ndarray, around: np.ndarray, distance: np.ndarray, seed: int) -> np.ndarray:
    """The reflectivity, the velocity and the width, at angles in radians."""
    look = (np.cos(up) * np.sin(around), np.cos(up) * np.cos(around), np.sin(up))
    x, y, z = np.broadcast_arrays(*(distance / 1000 * part for part in look))
    x, y = x - 14, y - 14
    rng = np.random.default_rng(seed)

    def blob(east: ArrayLike, north: ArrayLike, height: float, *radii: float) -> Any:
        offsets = (x - east, y - north, z - height)
        return sum(np.square(d / radius) for d, radius in zip(offsets, radii, strict=True))

    radius, bearing = np.hypot(x + 2.2, y + 2.6), np.arctan2(y + 2.6, x + 2.2)
    curl = (2.4 - bearing) % (2 * np.pi)
    hook = ((radius - 2.3 + 0.27 * curl) / 0.8) ** 2 + (z / 3.5) ** 2 + np.square(curl / 5.5) ** 2
    melting = 9 * np.exp(-(((z - 3.4) / 0.18) ** 2)) - 4.5 * np.maximum(z - 3.4, 0)
    parts = [
        60 - 22 * blob(0.22 * z, 0.15 * z, 3, 3.4, 3.0, 5.2),
        48 - 22 * blob(3.6, 1.6, 1, 5.0, 3.2, 4.5),
        36 - 22 * blob(4, 3.5, 8.6, 8.5, 7, 1.3),
        49 - 22 * blob(-7 + 0.2 * z, 2.5, 2, 1.8, 1.8, 3.4),
        52 - 25 * hook,
        29 + melting - 20 * blob(-3.5, -7, 0, 8.5, 4.5, 60) ** 2,
    ]
    reflectivity = 10 * np.log10(np.sum([10 ** (part / 10) for part in parts], axis=0) + 1e-9)
    # The eddies cannot add 30 dB, so they are not needed where the echo is weaker than this.
    reflectivity += 2.2 * _eddies(rng, reflectivity > -25, x, y, z)
    echo = (reflectivity > 5) & (z >= 0)

    spin = 11 / (1 + (radius / 1.1) ** 2) * 2 / 1.1 * np.exp(-((z / 5) ** 2))
    outflow = 4 * np.exp(-blob(2, 1.4, 8.6, 4.5, 4.5, 1.6))
    wind = (
        -7 + 15 * np.tanh(z / 5) - spin * (y + 2.6) + outflow * (x - 2),
        -3 + 9 * np.tanh(z / 2.5) + spin * (x + 2.2) + outflow * (y - 1.4),
        -1 - 5 / (1 + np.exp(np.clip((z - 3.4) / 0.15, -50, 50))),
    )
    stirring = np.exp(-blob(0, 0, 4, 4.5, 4.5, 6))
    velocity = sum(part * direction for part, direction in zip(wind, look, strict=True))
    velocity = velocity + (0.5 + 1.8 * stirring) * _eddies(rng, echo, x, y, z)
    width = (1.1 + 2.4 * stirring + 0.12 * spin) * np.exp(0.12 * _eddies(rng, echo, x, y, z))

    return np.where(echo, [reflectivity, velocity, width], np.nan)


def bin_scene(
    scene: xr.Dataset, factor: int, *, nyquist_velocity: float | None = None
) -> xr.Dataset:
    """The truth on a grid of beams, from a scene that is ``factor`` times finer in elevation.

    Each bin gets the moments of all its echo: ``DBZH`` is the linear mean, ``signal_power`` the
    sum, and ``WRADH`` includes the shear across the bin.

    Parameters
    ----------
    scene
        The fine scene.
    factor
        How many of its elevations lie in one bin.
    nyquist_velocity
        If this is given, in m/s, velocities are combined as they fold.
    """
    if factor < 1 or scene.sizes.get("elevation", 1) % factor:
        raise DataError(f"the scene's elevations do not come in groups of {factor}; trim them")
    is_linear = "signal_power" in scene
    power = (scene["signal_power"] if is_linear else 10 ** (scene["DBZH"] / 10)).fillna(0)
    fine = scene[["VRADH", "WRADH"]].assign(power=power.where(scene["VRADH"].notnull(), 0))
    fine = fine.coarsen(elevation=factor).construct(elevation=("bin", "part"))
    total = fine["power"].sum("part")
    total, span = total.where(total > 0), 2 * (nyquist_velocity or 1e5)
    phasor = (fine["power"] * np.exp(2j * np.pi * fine["VRADH"].astype(float) / span)).sum("part")
    mean = np.arctan2(phasor.imag, phasor.real) * span / (2 * np.pi) + 0 * total
    shear = (fine["VRADH"] - mean + span / 2) % span - span / 2
    fields: dict[str, Any] = {
        "signal_power" if is_linear else "DBZH": total
        if is_linear
        else 10 * np.log10(total / factor),
        "VRADH": mean,
        "WRADH": np.sqrt((fine["power"] * (fine["WRADH"] ** 2 + shear**2)).sum("part") / total),
    }
    centres = labelled("elevation", fine["elevation"].mean("part").variable)
    binned = xr.Dataset({name: labelled(name, field.variable) for name, field in fields.items()})
    others = scene.drop_dims("elevation").coords
    return binned.assign_coords(others).assign_coords(bin=centres).rename(bin="elevation")


def _eddies(rng: np.random.Generator, is_needed: np.ndarray, *position: np.ndarray) -> np.ndarray:
    """A random field of unit variance with scales of 0.4 to 6 km, whatever the grid."""
    lengths = np.geomspace(0.4, 6, _STORM_MODES)
    sizes = lengths ** (1 / 3) * np.sqrt(2 / np.sum(lengths ** (2 / 3)))
    places = np.array([part[is_needed] for part in position], np.float32)
    field = np.zeros(places.shape[1], np.float32)
    for length, size in zip(lengths, sizes, strict=True):
        direction = rng.normal(size=3)
        wave = (2 * np.pi / length * direction / np.linalg.norm(direction)).astype(np.float32)
        field += np.float32(size) * np.cos(wave @ places + np.float32(rng.uniform(0, 2 * np.pi)))
    everywhere = np.zeros(is_needed.shape, np.float32)
    everywhere[is_needed] = field
    return everywhere
