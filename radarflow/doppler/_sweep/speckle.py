"""Echo that stands alone among its neighbours in range and azimuth."""

import numpy as np
import xarray as xr

from radarflow.cube import Flags, QualityFlag as Flag, map_cells
from radarflow.doppler._series import Fields, has_flag
from radarflow.doppler._sweep.geometry import REACH, along, neighbours_of, pointing


def speckle_flags(product: xr.Dataset) -> xr.Variable:
    """The product's flags, with those of speckle."""
    flags = product.variables["quality_flag"]
    core = [dim for dim in ("azimuth", "range") if dim in flags.dims]
    rays = along(pointing(product), "azimuth", flags.sizes["azimuth"]) if "azimuth" in core else {}
    found = map_cells(_flag_speckle, {"flags": (flags, core)} | rays, {"flags": (Flags, core)})
    return found["flags"].transpose(*flags.dims)


def _flag_speckle(flags: np.ndarray, **rays: np.ndarray) -> Fields:
    """Echo with under two more among the eight gates round it; or with none, along one line."""
    has_echo = ~has_flag(flags, Flag.NO_SIGNAL | Flag.INVALID_INPUT)
    has_echo = has_echo.reshape(len(flags), rays["azimuth"].shape[1] if rays else 1, -1)
    # A ray without a neighbour reads the empty one at the end.
    padded = np.pad(has_echo, ((0, 0), (0, 1), (1, 1))).astype(np.uint8)
    in_ray = padded[..., :-2] + padded[..., 1:-1] + padded[..., 2:]
    around, directions = (
        in_ray[:, :-1].copy(),
        np.full((*has_echo.shape[:2], 1), has_echo.shape[2] > 1, int),
    )
    for cell in range(len(flags) if rays else 0):
        near = neighbours_of(**{name: values[cell] for name, values in rays.items()})
        beside = near[:, [REACH - 1, REACH + 1]]
        around[cell] += in_ray[cell, beside].sum(axis=1, dtype=np.uint8)
        directions[cell] += np.any(beside >= 0, axis=1, keepdims=True)
    is_speckle = (has_echo & (around <= directions)).reshape(flags.shape)
    return {"flags": flags | is_speckle * Flags(Flag.SPECKLE | Flag.NO_SIGNAL)}
