"""Sweeps of unequal rays as one lazy cube, padded with NaN."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube._build import make_cube
from radarflow.cube._chunks import plan_chunks
from radarflow.cube._variables import SITE, labelled
from radarflow.io._series._options import MAX_GATES, SeriesLayout
from radarflow.io._series._rays import Ray
from radarflow.io._series._sweeps import Sweep, azimuth_axis

# A large cube may be padded to this many times the size of its samples.
MAX_PADDING, _LARGE_SAMPLES = 20, 1 << 25

_RAY = ("elevation", "azimuth")


def volume_of(
    sweeps: list[Sweep], scratch: Path, layout: SeriesLayout, notes: set[str]
) -> xr.Dataset:
    azimuth, slots = azimuth_axis(sweeps)
    table = np.full((len(sweeps), max(slot.max() for slot in slots) + 1), None)
    for row, sweep, slot in zip(table, sweeps, slots, strict=True):
        row[slot] = sweep
    rays = [ray for sweep in sweeps for ray in sweep]
    grids = {id(ray.first.ranges): ray.first.ranges for ray in rays}
    ranges = np.unique(np.concatenate(list(grids.values())).round(3))
    channels = sorted({channel for ray in rays for channel in ray.first.polarizations})
    sizes = dict(zip(_RAY, table.shape, strict=True))
    sizes |= {
        "range": ranges.size,
        "polarization": len(channels),
        "pulse": max(r.pulses for r in rays),
    }
    _check_padding(sizes, rays)

    chunks = plan_chunks(sizes)  # type: ignore[arg-type]
    samples = da.map_blocks(
        partial(_fill, table, scratch, ranges, channels),
        chunks=da.core.normalize_chunks(tuple(chunks[dim] for dim in sizes), tuple(sizes.values())),
        meta=np.empty((0,) * 5, np.complex64),
        name=f"rays-{scratch.parent.name}",
    )

    def per_ray(value: Callable[[Ray], Any], padding: Any = None) -> xr.DataArray:
        """Without a ``padding``, a missing ray takes the value of its sweep's first."""
        rows = [
            [value(ray or sweep[0]) if ray or padding is None else padding for ray in row]
            for row, sweep in zip(table, sweeps, strict=True)
        ]
        return xr.DataArray(np.array(rows), dims=_RAY)

    coords: dict[str, Any] = {
        "elevation": [np.median([ray.elevation for ray in sweep]) for sweep in sweeps],
        "range": ranges,
        "polarization": channels,
        "ray_azimuth": labelled("ray_azimuth", per_ray(lambda r: r.azimuth, np.nan).variable),
        "ray_elevation": labelled("ray_elevation", per_ray(lambda r: r.elevation, np.nan).variable),
    }
    iq = xr.DataArray(
        samples, coords | ({} if azimuth is None else {"azimuth": azimuth}), list(sizes)
    )
    metadata = _metadata(per_ray, channels, layout, notes)
    if channels == ["H"]:
        iq = iq.squeeze("polarization", drop=True)
        metadata = {
            k: v.squeeze("polarization") if "polarization" in getattr(v, "dims", ()) else v
            for k, v in metadata.items()
        }
    cube = make_cube(iq, **metadata)
    return cube.assign_attrs(instrument_name=name) if (name := rays[0].first.radar.name) else cube


def _check_padding(sizes: dict[str, int], rays: list[Ray]) -> None:
    recorded = sum(r.pulses * r.first.ranges.size * len(r.first.polarizations) for r in rays)
    padded = math.prod(sizes.values())
    if padded > max(MAX_PADDING * recorded, _LARGE_SAMPLES) or sizes["range"] > 4 * MAX_GATES:
        raise DataError(
            f"the {sizes['elevation']} sweeps differ so much that one cube would be "
            f"{padded / recorded:.0f} times their size; take like ones, as with 'sweeps: [0, 1]' "
            "in a layout"
        )


def _metadata(
    per_ray: Callable[..., xr.DataArray], channels: list[str], layout: SeriesLayout, notes: set[str]
) -> dict[str, Any]:
    def level(name: str) -> xr.DataArray:
        def of(channel: str, ray: Ray) -> float:
            # A channel that a ray lacks takes the other's level, which nothing then uses.
            held = channel if channel in ray.first.polarizations else ray.first.polarizations[0]
            return getattr(ray.first.radar, name).get(held, np.nan)

        return xr.concat([per_ray(partial(of, channel)) for channel in channels], "polarization")

    found = {
        name: per_ray(lambda ray, name=name: ray.first.radar.metadata.get(name, np.nan))
        for name in ("wavelength", "doppler_sign", *SITE[1:])
    }
    found["noise_power"] = 10 ** (level("noise_dbm").clip(max=999) / 10)
    found["dbz_offset"] = level("dbz_offset")
    given = layout.model_dump(include=set(found), exclude_none=True)
    metadata: dict[str, Any] = {
        "prt": _simplified(per_ray(lambda ray: ray.prt)),
        "pulse_count": _simplified(per_ray(lambda ray: ray.pulses, 0)),
        "time": per_ray(lambda ray: np.datetime64(ray.time, "ns"), np.datetime64("NaT", "ns")),
    }
    for name, values in found.items():
        if name in given:
            metadata[name] = None if given[name] == "estimate" else given[name]
        elif values.notnull().all():
            metadata[name] = _simplified(values)
        elif name == "wavelength":
            raise DataError("the file gives no wavelength; give it in a layout, in m")
        elif values.notnull().any():
            notes.add(f"only some rays or channels have {name}, so it is left out")
    return metadata


def _simplified(values: xr.DataArray) -> xr.DataArray:
    """Without the ray dimensions along which nothing changes."""
    for dim in _RAY[::-1]:
        if (values == values.isel({dim: 0})).all():
            values = values.isel({dim: 0})
    return values


def _fill(
    table: np.ndarray, scratch: Path, ranges: np.ndarray, channels: list[str], block_info: Any
) -> np.ndarray:
    sweeps, rays, gates, wanted, _ = (slice(*ends) for ends in block_info[None]["array-location"])
    block = np.full(block_info[None]["chunk-shape"], complex(np.nan, np.nan), np.complex64)
    for place, ray in np.ndenumerate(table[sweeps, rays]):
        if ray is None:
            continue
        shape = len(ray.first.polarizations), ray.first.ranges.size, ray.pulses
        samples = np.memmap(scratch, np.complex64, "r", ray.offset, shape)
        rows = np.searchsorted(ranges, ray.first.ranges.round(3))
        inside = (rows >= gates.start) & (rows < gates.stop)
        for index, channel in enumerate(channels[wanted]):
            if channel in ray.first.polarizations:
                values = samples[ray.first.polarizations.index(channel), inside]
                block[place][rows[inside] - gates.start, index, : ray.pulses] = values
    return block
