"""A site's corrections: the keys of a layout that overrule its files, at once or by time."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from radarflow._dates import read_date
from radarflow._errors import DataError, SettingsError
from radarflow._settings import Settings, key_error
from radarflow.io._layouts._spreadsheet import read_rows

# The attribute of a cube and its product that says what was applied.
CORRECTIONS = "radarflow_corrections"

_SAME_WIDTH = 0.05  # share by which two pulse widths may differ and be one (ours)
_BY_CHANNEL = ("noise_power", "noise_db", "dbz_offset", "ldr_offset")
_NEUTRAL = {"dbz_correction": 0, "zdr_correction": 0, "swap_channels": False, "phidp_sign": 1}
_NEUTRAL |= {"range_offset": 0, "azimuth_offset": 0, "elevation_offset": 0}

_SPELLINGS = {"date": "time"} | dict.fromkeys(("notes", "comment", "comments", "remarks"), "note")

Values = dict[str, Any]


class Channels(Settings):
    """A value for each channel. One that is left out keeps the file's."""

    H: float | None = None
    V: float | None = None


class Adjustments(Settings):
    """What is done to a file's own values."""

    dbz_correction: float | None = None
    """The decibels to add to the reflectivity."""
    zdr_correction: float | None = None
    """The decibels to add to ZDR."""
    range_offset: float | None = None
    """The metres to add to every range."""
    azimuth_offset: float | None = None
    """The degrees to add to every azimuth."""
    elevation_offset: float | None = None
    """The degrees to add to every elevation."""
    swap_channels: bool | None = None
    """Set this if the channel that the file calls H is really V."""
    receivers: Literal["fixed", "co_cross"] | None = None
    """With alternating pulses: one receiver for H and one for V, or a co- and a cross-polar one."""
    phidp_sign: Literal[-1, 1] | None = None
    """-1 if PHIDP falls through rain, though the velocity is right."""


class Replacements(Adjustments):
    """What takes the place of a file's own values."""

    doppler_sign: Literal[-1, 1] | None = None
    """The default is -1 for RVP and IWRF, and +1 for RadarKit."""
    noise_power: float | Channels | Literal["estimate"] | None = None
    """The noise in the units of the samples' power, or 'estimate' to ignore the file's."""
    noise_db: float | Channels | None = None
    """The same noise in dB, which for RVP and IWRF files is dBm."""
    dbz_offset: float | Channels | None = None
    """The reflectivity of unit signal power at 1 km, in dBZ."""
    zdr_offset: float | None = None
    """The decibels to add to the ratio of the powers of H and V."""
    ldr_offset: float | Channels | None = None
    """The decibels to add to LDR. H and V name the polarization that was sent."""
    system_phidp: float | None = None
    """The degrees to subtract from PHIDP."""

    @field_validator(*_BY_CHANNEL, mode="before")
    @classmethod
    def _as_channels(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and len(value) == 2:
            return dict(zip("HV", value, strict=True))
        is_mapping = isinstance(value, Mapping)
        return {str(key).upper(): own for key, own in value.items()} if is_mapping else value

    @model_validator(mode="after")
    def _check_one_noise(self) -> Self:
        if self.noise_power is not None and self.noise_db is not None:
            raise key_error("noise_db", "give either noise_db or noise_power")
        return self


class Row(Replacements):
    """Values that hold from a time on, each until a later row gives another."""

    time: str | None = None
    """UTC, unless it has a zone. Without one, the row holds from the beginning."""
    until: str | None = None
    """From then on, the row counts for nothing."""
    pulse_width: float | None = Field(default=None, gt=0)
    """In s. The row is only for pulses of this width."""
    note: str | float | None = Field(default=None, exclude=True)

    @field_validator("time", "until", mode="before")
    @classmethod
    def _as_date(cls, value: Any) -> str | None:
        """In one form, whose texts sort as the dates do."""
        text = str(value) if isinstance(value, int) else value
        try:
            return None if value is None else str(read_date(text, ""))
        except SettingsError as error:
            raise ValueError(str(error).removeprefix(": ")) from None

    @model_validator(mode="after")
    def _check_sense(self) -> Self:
        if (self.pulse_width or 0) > 0.01:
            raise key_error("pulse_width", "is in seconds; 0.8 microseconds is 0.8e-6")
        if self.until and self.until <= (self.time or ""):
            raise key_error("until", "is not after time; give a later one")
        return self

    def is_for(self, time: str, width: float | None) -> bool:
        is_then = (self.time or "") <= time and (self.until is None or time < self.until)
        own = self.pulse_width
        return is_then and (own is None or abs((width or 0) - own) <= _SAME_WIDTH * own)


class Corrected(Adjustments):
    """A layout that may have a table of corrections."""

    corrections: list[Row] | str | None = None
    """Rows by time and pulse width, or the path of a CSV file of them, from the layout's folder."""

    @field_validator("corrections", mode="before")
    @classmethod
    def _from_file(cls, value: Any, info: ValidationInfo) -> Any:
        """The rows take the path's place, so that a product depends on what the file held."""
        if not isinstance(value, str | Path):
            return [value] if isinstance(value, Mapping) else value
        path, rows = Path(info.context or "").parent / value, []
        for line, cells in read_rows(path, "table of corrections"):
            try:
                rows.append(Row.load(_with_channels(cells)))
            except SettingsError as error:
                raise ValueError(f"{path}, line {line}: {error}") from None
        return rows

    @field_validator("corrections")
    @classmethod
    def _in_order(cls, rows: list[Row] | None) -> list[Row] | None:
        seen: dict[Any, Any] = {}
        for row in rows or ():
            for key, value in values_of(row).items():
                for channel, own in value.items() if isinstance(value, dict) else [("", value)]:
                    if seen.setdefault((row.time, row.pulse_width, key, channel), own) != own:
                        when = (row.time or "the beginning")[:19]
                        raise ValueError(f"two rows give {key} from {when}; keep one")
        return rows and sorted(rows, key=lambda row: (row.time or "", row.pulse_width is not None))

    @property
    def rows(self) -> list[Row]:
        return self.corrections if isinstance(self.corrections, list) else []

    def values_for(self, start: np.datetime64 | None, width: float | None) -> Values:
        """What applies to pulses of this width, in s, in a volume that began at ``start``."""
        return self.merged(self.rows_for(start, width))

    def rows_for(self, start: np.datetime64 | None, width: float | None) -> list[Row]:
        if start is None and any(row.time or row.until for row in self.rows):
            raise DataError("the corrections are by time, but the file has none; give it a time")
        time = "" if start is None else str(start.astype("M8[ns]"))
        return [row for row in self.rows if row.is_for(time, width)]

    def merged(self, rows: Iterable[Row]) -> Values:
        values: Values = {}
        for source in (self, *rows):
            for key, value in values_of(source).items():
                are_pairs = isinstance(value, dict) and isinstance(values.get(key), dict)
                values[key] = values[key] | value if are_pairs else value
        return {key: value for key, value in values.items() if value != _NEUTRAL.get(key)}

    def record(self, start: np.datetime64 | None, widths: Iterable[float | None]) -> dict[str, str]:
        """The attribute for a cube with pulses of these widths, if there is anything to say."""
        applied = [{"pulse_width": width} | self.values_for(start, width) for width in widths]
        is_blank = not self.rows and all(len(values) == 1 for values in applied)
        return {} if is_blank else {CORRECTIONS: json.dumps(applied)}

    def without_table(self) -> Self | None:
        """None if the table is all that the layout says."""
        rest = self.model_copy(update={"corrections": None})
        return rest if self.corrections is None or rest.model_dump(exclude_defaults=True) else None


class TableInForce(NamedTuple):
    """A layout's corrections for the volume that began at ``start``."""

    layout: Corrected
    start: np.datetime64 | None

    def values(self) -> list[tuple[float | None, Values]]:
        """For each pulse width that the table names, and for the rest."""
        widths = dict.fromkeys([None, *(row.pulse_width for row in self.layout.rows)])
        return [(width, self.layout.values_for(self.start, width)) for width in widths]

    def gave(self, attributes: Mapping[str, Any]) -> bool:
        """Whether these are the values that a product with these attributes was made with."""
        if CORRECTIONS not in attributes:
            return all(values == self.layout.merged([]) for _, values in self.values())
        applied = json.loads(attributes[CORRECTIONS])
        return all(
            self.layout.values_for(self.start, own.pop("pulse_width")) == own for own in applied
        )


def values_of(source: Adjustments) -> Values:
    """With the noise as a power, and a mapping for each key that is by channel."""
    model = Replacements if isinstance(source, Replacements) else Adjustments
    values = source.model_dump(include=set(model.model_fields), exclude_none=True)
    for key in values.keys() & _BY_CHANNEL:
        if isinstance(values[key], float):
            values[key] = dict.fromkeys("HV", values[key])
    if levels := values.pop("noise_db", None):
        values["noise_power"] = {name: 10 ** (min(db, 400) / 10) for name, db in levels.items()}
    return values


def _with_channels(cells: Values) -> Values:
    """The columns dbz_offset_h and dbz_offset_v become one key."""
    row: Values = {}
    for column, value in sorted(cells.items()):
        key, _, channel = column.rpartition("_")
        if key in _BY_CHANNEL and channel in ("h", "v"):
            both = row.get(key)
            row[key] = both if isinstance(both, dict) else {"h": both, "v": both}
            row[key][channel] = value
        else:
            row[_SPELLINGS.get(column, column)] = value
    return row
