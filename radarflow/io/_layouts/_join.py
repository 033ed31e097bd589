"""Files that need a layout: each read by it, then all joined as one cube."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._antenna.angles import middle_angle, shared_axis
from radarflow._errors import DataError, SettingsError
from radarflow._warnings import warn
from radarflow.cube import COORDINATES, labelled, make_cube, make_spectra, packed
from radarflow.io._containers._formats import open_variables, parsing
from radarflow.io._conventions._units import Signal, signal_ratio
from radarflow.io._layouts._calibration import calibrate
from radarflow.io._layouts._layout import Layout
from radarflow.io._layouts._metadata import file_metadata, typed_metadata
from radarflow.io._layouts._realign import realigned, start_of
from radarflow.io._layouts._samples import read_samples, rescaled
from radarflow.io._layouts._spectral_bins import as_binned


def read_general(
    paths: Sequence[Path], layout: Layout, scratch: ExitStack, compact: bool = False
) -> xr.Dataset:
    """The cube is lazy until ``scratch`` closes."""
    parts = [_read(path, layout, scratch, compact) for path in paths]
    unit = parts[0]["iq"].attrs["unit"]
    parts = [_in_unit(part, unit) for part in parts]
    codings = {part["iq"].attrs.pop("coding") for part in parts}
    joined = _join(parts, paths, layout.concat)
    joined = realigned(joined, typed_metadata(layout, joined["iq"].sizes), layout)
    if "velocity" in layout.dims:
        joined = as_binned(joined, unit.per)
    if not compact:
        return _as_cube(joined, layout)
    if len(codings) > 1:
        raise SettingsError("compact needs samples that are all stored alike; leave it out")
    (packing, scale, offset, may_lack), words = codings.pop(), joined["iq"]
    cube = _as_cube(joined.assign(iq=words.astype(np.complex64)), layout)
    may_lack = may_lack or words.size != sum(part["iq"].size for part in parts)
    absent = words.isnull().data if may_lack else None
    return packed(cube, words.fillna(0).astype(np.uint32).data, packing, scale, offset, absent)


def _read(path: Path, layout: Layout, scratch: ExitStack, compact: bool) -> xr.Dataset:
    variables = open_variables(path, scratch, layout.binary)
    if variables is None:
        raise DataError(
            f"{path} is not a MATLAB, NumPy, HDF5, netCDF or Zarr file; for flat binary, add a "
            "line like 'binary: {dtype: int16}' to the layout"
        )
    try:
        with parsing(path):
            iq = read_samples(variables, layout, scratch, compact)
            metadata = file_metadata(variables, layout, iq.sizes, iq.attrs["unit"])
            return xr.Dataset({"iq": iq, **metadata})
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _in_unit(part: xr.Dataset, unit: Signal) -> xr.Dataset:
    ratio = signal_ratio(part["iq"].attrs.pop("unit"), unit)
    if ratio != 1 and "noise_power" in part:
        noise = part["noise_power"]
        part["noise_power"] = noise.copy(data=noise * ratio ** (1 + ("pulse" in part.dims)))
    return part.assign(iq=rescaled(part["iq"], ratio))


def _join(parts: list[xr.Dataset], paths: Sequence[Path], dim: str) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    for angle in {"azimuth", "elevation"} - {dim}:
        if all(angle in part.indexes for part in parts):
            parts = _on_one_axis(parts, angle)
    try:
        # Even identical samples are joined; other variables only where the files disagree.
        parts = [part if dim in part.dims else _with_dim(part, dim) for part in parts]
        joined = xr.concat(
            parts, dim, data_vars="different", coords="different", compat="equals", join="exact"
        )
    except ValueError:
        raise DataError(
            f"the files from {paths[0].name} on differ in more than '{dim}'; ingest them one "
            "by one, or set the layout's concat"
        ) from None
    return joined


def _on_one_axis(parts: list[xr.Dataset], name: str) -> list[xr.Dataset]:
    """Each sweep's rays in the nearest places of one axis, with their measured angles beside it."""
    angles = [part[name].values for part in parts]
    if all(np.array_equal(own, angles[0], equal_nan=True) for own in angles):
        return parts
    axis, slots = shared_axis(angles)
    if axis is None:
        return parts
    placed = []
    for part, own, slot in zip(parts, angles, slots, strict=True):
        part = part.assign_coords(
            {f"ray_{name}": labelled(f"ray_{name}", xr.Variable(name, own)), name: slot}
        )
        placed.append(part.reindex({name: np.arange(axis.size)}).assign_coords({name: axis}))
    return placed


def _with_dim(part: xr.Dataset, dim: str) -> xr.Dataset:
    expanded = {
        name: part.variables[name].set_dims((dim, *part[name].dims))
        for name in ("iq", dim)
        if name in part.variables
    }
    if dim in expanded and expanded[dim].ndim > 1:
        # The file has an angle for each ray, and its middle stands for them all.
        part = part.assign_coords({f"ray_{dim}": part.variables[dim]})
        expanded[dim] = xr.Variable(dim, [_middle(dim, expanded[dim].values)])
    return part.drop_vars(list(expanded)).assign(expanded)


def _middle(name: str, values: np.ndarray) -> float:
    known = values[np.isfinite(values)]
    if name not in ("azimuth", "elevation") or not known.size or np.ptp(known) <= 180:
        return np.nanmedian(values)
    return round(middle_angle(known), 9) % 360


def _as_cube(dataset: xr.Dataset, layout: Layout) -> xr.Dataset:
    dataset = dataset.set_coords([name for name in COORDINATES if name in dataset.variables])
    metadata: dict[str, Any] = {
        str(n): values for n, values in dataset.data_vars.items() if n != "iq"
    }
    for name, inverse, numerator, units in (
        ("wavelength", "frequency", speed_of_light, "m"),
        ("prt", "prf", 1.0, "s"),
    ):
        if inverse in metadata:
            metadata[name] = (numerator / metadata.pop(inverse)).assign_attrs(units=units)
    channels = dataset.sizes.get("polarization", 1)
    labels = ["H", "V"][:channels]
    notes: set[str] = set()
    applied = calibrate(metadata, labels, layout, start_of(metadata), notes)
    for note in notes:
        warn(note, stacklevel=2)
    if "velocity" in dataset["iq"].dims:
        return make_spectra(dataset["iq"], window=layout.window, **metadata).assign_attrs(applied)
    return make_cube(dataset["iq"], **metadata).assign_attrs(applied)
