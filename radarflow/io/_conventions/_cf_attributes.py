"""What a file's attributes say of a variable, by the CF conventions."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from radarflow._warnings import warn

# Files often hold this for a missing value without saying so.
UNDECLARED_FILL = -9999
# netCDF's fill for floats is 9.97e36, and it outlives its label when a file is converted.
_HUGE = 9.9e36
_READ = "units?|calendar|fillvalue|missingvalue|valid(range|min|max)|scalefactor|addoffset|unsigned"


def _plain(key: str) -> str:
    return re.sub("[_ ]", "", key.lower())


def is_convention(key: str) -> bool:
    return bool(re.fullmatch(_READ, _plain(key)))


def as_texts(values: Any) -> list[str]:
    return [
        v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in np.ravel(values)
    ]


@dataclass(frozen=True)
class CfAttributes:
    """``missing``, ``records`` and ``valid`` are of the values as they are stored."""

    units: str | None = None
    calendar: str = "standard"
    missing: tuple[Any, ...] = ()
    # Fills that are complex or compound.
    records: tuple[Any, ...] = ()
    valid: tuple[float, float] | None = None
    scale: float = 1.0
    offset: float = 0.0
    is_unsigned: bool = False
    positive: str = ""

    @classmethod
    def of(cls, attributes: Mapping[str, Any], dtype: np.dtype, default_fill: Any = None) -> Self:
        """``default_fill`` is what the container puts where nothing was written."""
        stated = {_plain(key): value for key, value in attributes.items()}

        def text(key: str) -> str:
            return "".join(as_texts(stated.get(key, []))).strip()

        def numbers(key: str) -> list[Any]:
            with suppress(ValueError, TypeError):
                values = np.ravel(stated.get(key, []))
                is_numeric = values.dtype.kind in "iufc" or values.dtype.names
                return list(values if is_numeric else values.astype(float))
            return []

        is_unsigned = text("unsigned").lower() == "true" and dtype.kind in "iV"
        # Zero is a good value, and so is a signed type's fill in the middle of an unsigned range.
        if default_fill is not None and any(np.array(default_fill).tobytes()) and not is_unsigned:
            stated.setdefault("fillvalue", default_fill)
        fills = numbers("fillvalue") + numbers("missingvalue")
        scale, offset = float([*numbers("scalefactor"), 1][0]), float([*numbers("addoffset"), 0][0])

        limits = numbers("validrange")[:2]
        if len(limits) < 2:
            limits = [[*numbers(key), None][0] for key in ("validmin", "validmax")]
        toward = "toward" * ("toward" in text("standardname"))
        return cls(
            text("units") or text("unit") or None,
            text("calendar") or "standard",
            tuple(fill for fill in fills if fill.dtype.kind in "iuf"),
            tuple(fill for fill in fills if fill.dtype.kind not in "iuf"),
            _as_stored(limits, dtype, scale, offset, is_unsigned),
            scale,
            offset,
            is_unsigned,
            text("positive").lower() or toward,
        )

    def of_field(self, name: str) -> Self:
        own = [r[name] for r in self.records if name in (r.dtype.names or ())]
        fills = [fill for fill in own if fill.dtype.kind in "iuf" and not fill.ndim and fill]
        return replace(self, missing=(*self.missing, *fills), records=())

    def is_missing(self, stored: np.ndarray) -> np.ndarray | bool:
        is_float = stored.dtype.kind == "f"
        found: Any = stored >= _HUGE if is_float and stored.itemsize > 2 else False
        for value in self.missing:
            # A fill is rounded as the values are, and may be written signed or unsigned.
            values = self.unsigned(stored) if value > 0 else stored
            found |= values == (stored.dtype.type(value) if is_float else value)
        return found | self._is_invalid(stored) if self.valid else found

    def _is_invalid(self, stored: np.ndarray) -> np.ndarray:
        values, (low, high) = self.unsigned(stored), self.valid or (-np.inf, np.inf)
        return (values < low) | (values > high)

    def check_limits(self, stored: np.ndarray) -> None:
        if self.valid and np.mean(self._is_invalid(stored)) > 0.5:
            warn(
                "most values of a variable lie outside its valid range, and are taken as missing; "
                "if they are good, correct that attribute",
                stacklevel=2,
            )

    def unsigned(self, stored: np.ndarray) -> np.ndarray:
        is_wrong = self.is_unsigned and stored.dtype.kind == "i"
        return stored.view(stored.dtype.str.replace("i", "u")) if is_wrong else stored


@np.errstate(all="ignore")
def _as_stored(
    limits: list[Any], dtype: np.dtype, scale: float, offset: float, is_unsigned: bool
) -> tuple[float, float] | None:
    """The valid range, if there is one that any value could lie in."""
    if all(limit is None for limit in limits):
        return None
    ends = np.where([limit is None for limit in limits], [-np.inf, np.inf], np.array(limits, float))
    is_packed = dtype.kind in "iu" and (scale, offset) != (1, 0)
    if is_packed and any(isinstance(limit, np.floating) for limit in limits):
        # Limits of the unpacked type are unpacked values.
        ends = np.sort(np.rint((ends - offset) / scale))
    elif is_unsigned and dtype.kind == "i":
        ends[np.isfinite(ends) & (ends < 0)] += 256.0**dtype.itemsize
    low, high = map(float, ends.astype(dtype) if dtype.kind == "f" else ends)
    return (low, high) if low < high else None
