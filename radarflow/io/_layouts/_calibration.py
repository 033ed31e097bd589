"""Apply a site's calibration to the metadata of a cube."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow.io._layouts._corrections import Corrected, Row, Values, values_of

# What a cube means by leaving these out.
_USUAL = {"ldr_offset": 0, "zdr_offset": 0, "system_phidp": 0, "doppler_sign": -1, "phidp_sign": 1}
_REPLACED = ("noise_power", "dbz_offset", *_USUAL)

# Keywords of make_cube, as DataArrays.
Metadata = dict[str, Any]


def pulse_widths(widths: Any) -> list[float | None]:
    """The different ones, in s."""
    known = np.unique(np.asarray(widths, float))
    return [None if np.isnan(width) else float(width) for width in known]


def calibrate(
    metadata: Metadata,
    labels: Sequence[str],
    layout: Corrected,
    start: np.datetime64 | None,
    notes: set[str],
) -> dict[str, str]:
    """Change ``metadata``, of the channels ``labels``. Returns the attribute that says how."""
    stated = metadata.get("pulse_width", xr.DataArray(np.nan))
    widths = pulse_widths(stated)
    by_width = {width: layout.values_for(start, width) for width in widths}
    for width, values in by_width.items():
        is_own = stated.isnull() if width is None else stated == width
        for name, value in _changed(metadata, values, labels).items():
            old = metadata.get(name, _USUAL.get(name, np.nan))
            metadata[name] = value if len(widths) == 1 else xr.where(is_own, value, old)
        _note_unused(layout, start, width, notes)
    if any("noise_power" in values for values in by_width.values()):
        # The file's other noise level is no more to be trusted.
        metadata.pop("cross_noise_power", None)
    if any(values.get("noise_power") == "estimate" for values in by_width.values()):
        metadata.pop("noise_power", None)
    for name in ("noise_power", "dbz_offset"):
        if any(name in values for values in by_width.values()) and _has_gaps(metadata, name):
            raise SettingsError(
                f"{name} is given for only some channels or pulse widths, and the file has none "
                "for the rest; give them all"
            )
    return layout.record(start, widths)


def _has_gaps(metadata: Metadata, name: str) -> bool:
    return name in metadata and bool(metadata[name].isnull().any())


def _changed(metadata: Metadata, values: Values, labels: Sequence[str]) -> Metadata:
    new: Metadata = {}
    for name in _REPLACED:
        if isinstance(value := values.get(name), dict):
            pair = [value.get(label, np.nan) for label in labels]
            given = xr.DataArray(pair, dims="polarization")
            given = given[0] if len(labels) == 1 or pair[0] == pair[1] else given
            old = metadata.get(name, _USUAL.get(name, np.nan))
            new[name] = xr.where(given.isnull(), old, given) if given.isnull().any() else given
        elif value not in (None, "estimate"):
            new[name] = xr.DataArray(value)
    offsets = values.get("dbz_offset", {})
    if len(set(offsets.values())) == len(labels) == 2 and "zdr_offset" not in new:
        new["zdr_offset"] = xr.DataArray(offsets["H"] - offsets["V"])
    now = metadata | new
    if "dbz_correction" in values:
        if not (names := now.keys() & {"dbz_offset", "noise_dbz"}):
            raise SettingsError("dbz_correction: the file has no calibration; give dbz_offset")
        new |= {name: now[name] + values["dbz_correction"] for name in names}
    if "zdr_correction" in values:
        new["zdr_offset"] = now.get("zdr_offset", _implied_zdr(now)) + values["zdr_correction"]
    return new


def _implied_zdr(metadata: Metadata) -> xr.DataArray:
    gain = metadata.get("dbz_offset", xr.DataArray(0.0))
    if gain.sizes.get("polarization") != 2:
        return xr.DataArray(0.0)
    return gain.isel(polarization=0, drop=True) - gain.isel(polarization=1, drop=True)


def _note_unused(
    layout: Corrected, start: np.datetime64 | None, width: float | None, notes: set[str]
) -> None:
    rows = layout.rows_for(start, width)
    widths = {row.pulse_width for row in layout.rows}
    elsewhere = {key for own in widths for key in _keys(layout.rows_for(start, own))}
    if lacking := elsewhere - _keys(rows):
        stated = (
            "the file does not state" if width is None else f"is {1e6 * width:.3g} microseconds"
        )
        notes.add(f"the corrections have no {min(lacking)} for this pulse width, which {stated}")
    elif layout.rows and not rows:
        notes.add("no row of the corrections is for this time")


def _keys(rows: Sequence[Row]) -> set[str]:
    return {key for row in rows for key in values_of(row)}
