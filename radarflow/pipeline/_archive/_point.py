"""``archive.radarflow.at``: the gate over a place."""

import numpy as np
import xarray as xr

from radarflow._antenna.angles import ray_step, signed_elevation
from radarflow._antenna.beam import ground_and_height
from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import wrapped
from radarflow.cube import fixed_site
from radarflow.pipeline._archive._selection import at_gate

_WIDEST_RAY = 2.5  # degrees that a ray is taken to cover, at most; ours
_DESCRIBED = {
    "gate_distance": {
        "long_name": "distance on the ground from the place to the gate",
        "units": "m",
    },
    "gate_altitude": {"long_name": "height of the gate above sea level", "units": "m"},
}


def gate_over(
    fields: xr.Dataset, latitude: float, longitude: float, elevation: float | None
) -> xr.Dataset:
    """Of an archive or a product. Nothing is read but the radar's position, if that is lazy."""
    from pyproj import Geod

    if not (-90 <= latitude <= 90 and -180 <= longitude <= 360):
        raise SettingsError(
            f"latitude {latitude} and longitude {longitude} are not a valid position; give "
            "decimal degrees"
        )
    for name in ("elevation", "azimuth", "range"):
        if name not in fields.variables or fields[name].dims not in ((), (name,)):
            raise DataError(f"at needs sweeps on a grid of {name}; give the cubes that coordinate")
    site = fixed_site(fields, needs_all=True)
    tilts, azimuths, ranges = (
        np.atleast_1d(fields[name].values).astype(float)
        for name in ("elevation", "azimuth", "range")
    )
    tilts = signed_elevation(tilts)
    sweep = np.nanargmin(tilts if elevation is None else np.abs(tilts - elevation))
    bearing, _, away = Geod(ellps="WGS84").inv(
        site["longitude"], site["latitude"], longitude, latitude
    )
    ground, height = ground_and_height(tilts[sweep], ranges)
    turns = np.radians(wrapped(azimuths - bearing))
    ray = np.nanargmin(np.abs(turns))
    distances = np.hypot(ground - away * np.cos(turns[ray]), away * np.sin(turns[ray]))
    gate = np.argmin(distances)
    # A whole cell's reach, so that a place at the rim or beside one missing ray still has its gate.
    width = min(ray_step(azimuths[np.isfinite(azimuths)]) or _WIDEST_RAY, _WIDEST_RAY)
    length = np.median(np.abs(np.diff(ranges))) if ranges.size > 1 else 0.0
    is_between = azimuths.size > 2 and abs(turns[ray]) <= np.radians(ray_step(azimuths)) / 2
    reach = np.hypot(away * max(np.radians(width), abs(turns[ray]) * is_between), length)
    if distances[gate] > max(reach, ground.min()):
        raise DataError(
            f"the place lies {away / 1e3:.1f} km from the radar at {bearing % 360:.0f} degrees, "
            f"and {distances[gate] / 1e3:.1f} km from the nearest gate; check its latitude and "
            "longitude"
        )
    picks = {"elevation": int(sweep), "azimuth": int(ray), "range": int(gate)}
    found = {"gate_distance": distances[gate], "gate_altitude": site["altitude"] + height[gate]}
    variables = {name: at_gate(variable, picks) for name, variable in fields.variables.items()}
    # As coordinates, the rays' own times and angles would be read with every field.
    coords = {name: variables.pop(name) for name in fields.coords if variables[name].chunks is None}
    coords |= {name: xr.Variable((), found[name], _DESCRIBED[name]) for name in found}
    return xr.Dataset(variables, coords, fields.attrs)
