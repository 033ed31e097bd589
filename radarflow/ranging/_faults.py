"""Flag the faults that show only before the samples are turned into gates."""

from functools import partial

import numpy as np
import xarray as xr

from radarflow._screening.clipping import SURE, clipping
from radarflow._screening.faults import lacks_q, sums_of
from radarflow.cube import Flags, QualityFlag, any_flag, map_cells, variable_or, with_dims


def raw_flags(cube: xr.Dataset, fast: str, reach: int | None, needs_q: bool) -> xr.Variable:
    """With the cube's own. A gate is made of ``reach`` samples along ``fast``, or of them all."""
    iq = with_dims(cube.variables["iq"], {"element": cube.sizes.get("element", 1)})
    own = any_flag(variable_or(cube, "quality_flag", 0), "element")
    live = with_dims(variable_or(cube, "element_gain", 1) != 0, {"element": iq.sizes["element"]})
    return map_cells(
        partial(_flag_samples, reach=reach, needs_q=needs_q),
        {
            "iq": (iq, [fast, "element", "pulse"]),
            "given": (with_dims(own, {fast: iq.sizes[fast]}), [fast]),
            "live": (live, ["element"]),
        },
        {"flags": (Flags, [fast] if reach else [])},
    )["flags"]


def _flag_samples(
    iq: np.ndarray, given: np.ndarray, live: np.ndarray, reach: int | None, needs_q: bool
) -> dict[str, np.ndarray]:
    iq = iq if live[0].all() else iq[:, :, live[0]]
    rays, samples = iq.shape[:2]
    series = np.ascontiguousarray(iq, np.complex64).reshape(rays * samples, *iq.shape[2:])
    starts = samples * np.arange(rays + 1)
    sums = sums_of(series, starts)
    is_clipped = (clipping(series, sums.extreme, starts) == SURE).reshape(iq.shape[:3]).any(axis=2)
    flags = given.astype(Flags)
    if needs_q:
        is_real = lacks_q(series, sums, starts).any(axis=1, keepdims=True)
        flags |= is_real * Flags(QualityFlag.NO_QUADRATURE)
    if reach is None:
        is_clipped, flags = is_clipped.any(axis=1), np.bitwise_or.reduce(flags, axis=1)
    else:
        is_clipped = _within_reach(is_clipped, reach)
        # A receiver is blank while the pulse is sent. A test signal without noise is mostly blank.
        is_blank = ~iq.any(axis=(2, 3))
        is_blank &= is_blank.mean(axis=1, keepdims=True) < 0.5
        flags |= _within_reach(is_blank, reach) * Flags(QualityFlag.PARTIAL_ECHO)
    return {"flags": flags | is_clipped * Flags(QualityFlag.CLIPPED)}


def _within_reach(samples: np.ndarray, reach: int) -> np.ndarray:
    """The gates of (ray, gate) that are made of any of these samples."""
    from_here = np.cumsum(samples[:, ::-1], axis=1)[:, ::-1]
    return from_here > np.pad(from_here[:, reach:], ((0, 0), (0, reach)))
