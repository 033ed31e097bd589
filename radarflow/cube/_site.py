"""The one position of a fixed radar."""

import numpy as np
import xarray as xr

from radarflow._antenna.angles import middle_angle
from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.cube._pulses import in_memory
from radarflow.cube._variables import SITE

_PARKED = 100.0  # m by which a parked radar's logged position may wander; ours
_METRES_PER_DEGREE = 111_200


def fixed_site(fields: xr.Dataset, needs_all: bool = False) -> dict[str, float]:
    """Those of latitude, longitude and altitude that a product or an archive has."""
    names = [name for name in SITE[1:] if name in fields.variables]
    if needs_all and (missing := [name for name in SITE[1:] if name not in names]):
        raise DataError(
            f"the radar has no {', '.join(missing)}; give each in the layout or to make_cube, or "
            f"add it now: fields.assign_coords({missing[0]}=...)"
        )
    return {name: _parked(name, in_memory(fields.variables[name])) for name in names}


def _parked(name: str, values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    offsets = (
        values - values[:1]
        if name == "altitude"
        else wrapped(values - values[:1]) * _METRES_PER_DEGREE
    )
    if not values.size or np.ptp(offsets) > _PARKED:
        raise DataError(f"{name} varies or is NaN; give the one position of a fixed radar")
    return middle_angle(values) if name == "longitude" else float(np.median(values))
