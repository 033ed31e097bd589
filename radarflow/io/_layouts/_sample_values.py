"""From the values that a file stores to samples, a chunk at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from radarflow._errors import DataError, SettingsError
from radarflow._warnings import warn
from radarflow.io._containers._raw_variable import View
from radarflow.io._conventions._cf_attributes import UNDECLARED_FILL, CfAttributes
from radarflow.io._conventions._complex_pairs import radians_in_unit
from radarflow.io._conventions._units import signal_ratio, signal_unit
from radarflow.io._layouts._layout import Samples

_SURVEYED_VALUES = 1 << 16


class SampleSource:
    """Joins I and Q. One part alone is a real beat signal, or the power of spectra.

    With ``compact``, each value is the pair's two words as one whole number, or NaN.
    """

    def __init__(
        self,
        parts: list[View],
        cfs: list[CfAttributes],
        samples: Samples,
        is_spectra: bool,
        compact: bool,
        is_polar: bool = False,
    ) -> None:
        if samples.missing is not None:
            cfs = [replace(m, missing=(*m.missing, samples.missing)) for m in cfs]
        self._parts, self._cfs, self._is_spectra = parts, cfs, is_spectra
        units = [signal_unit(cf.units) for cf in cfs]
        self.unit = units[0]
        self._decibels = self.unit.decibels or float(samples.decibels)
        if self._decibels and (samples.scale != 1 or np.isnan(self._decibels)):
            if samples.scale == 1 and not samples.decibels:
                raise DataError(
                    f"the samples are in '{cfs[0].units}', a logarithm of no known base; give "
                    "them the scale that makes dB of it"
                )
            # The scale is the user's own conversion to dB.
            self._decibels = 1.0
        if is_spectra and len(parts) > 1:
            raise SettingsError("samples: spectra are real powers; name one variable of those")
        if self._decibels and not is_spectra:
            raise DataError("the samples are in dB, which I and Q cannot be; name the linear ones")
        self.shape = parts[0]().shape
        self.ndim = len(self.shape)
        self.dtype = np.dtype(np.float64 if compact else np.float32 if is_spectra else np.complex64)
        self._kinds = {cf.unsigned(part()).dtype for part, cf in zip(parts, cfs, strict=True)}
        if cfs[0].valid:
            cfs[0].check_limits(self._spread(0))
        self._radians = radians_in_unit(self._survey(1)) if is_polar else None
        is_stated = is_spectra or "offset" in samples.model_fields_set or cfs[0].offset
        offset = samples.offset if is_stated else -self._centre()
        scales = [samples.scale * signal_ratio(unit, self.unit) for unit in units]
        self._gains = [
            (np.float32(m.scale * scale), np.float32((m.offset + offset) * scale))
            for m, scale in zip(cfs, scales, strict=True)
        ]
        if is_polar:
            self._gains[1] = np.float32(self._radians), np.float32(0)

    def coding(self) -> tuple[str, np.float32, np.float32, bool]:
        """The packing, its scale and offset, and whether a sample may be missing."""
        names = {kind.name for kind in self._kinds}
        if (
            len(self._parts) != 2
            or len(set(self._gains)) > 1
            or names not in ({"int16"}, {"uint16"})
        ):
            raise SettingsError(
                "compact needs I and Q as 16-bit integers of one scale; leave it out"
            )
        may_lack = any(m.missing or m.records or m.valid for m in self._cfs)
        return names.pop(), *self._gains[0], may_lack

    def _spread(self, part: int) -> np.ndarray:
        """Stored values from all over a part."""
        stored = self._parts[part]()
        places = np.linspace(0, stored.size - 1, min(stored.size, _SURVEYED_VALUES)).astype(int)
        return stored[np.unravel_index(places, stored.shape)]

    def _survey(self, part: int) -> np.ndarray:
        """The same, without the missing ones."""
        values, cf = self._spread(part), self._cfs[part]
        is_missing = np.zeros(values.size, bool) | cf.is_missing(values)
        for fill in cf.records:
            is_missing |= values == (fill.real, fill.imag)[part]
        return cf.unsigned(values)[~is_missing]

    def _centre(self) -> float:
        """Unsigned samples lie round the middle of their converter's range."""
        if {kind.kind for kind in self._kinds} != {"u"}:
            return 0.0
        values = np.concatenate([self._survey(part) for part in range(len(self._parts))])
        # Padding, a dead channel and fills lie at the ends of the type, or far above the rest.
        values = values[(values > 0) & (values < np.iinfo(values.dtype).max)]
        if not values.size:
            return 0.0
        values = values[values < 4 * np.median(values)]
        mean, error = float(values.mean()), values.std() / np.sqrt(values.size)
        centre = 2.0 ** round(np.log2(mean))
        if abs(mean / centre - 1) > 0.1:
            centre = round(mean, 1)
        elif mean < centre - 0.25 if error < 0.25 else centre == 128:
            # Where the mean cannot tell, only 8-bit converters usually lie between two counts.
            centre -= 0.5
        warn(
            f"the samples are unsigned, so {centre:g} is taken as their zero; to choose another, "
            "give the samples an offset in the layout",
            stacklevel=2,
        )
        return centre * self._cfs[0].scale

    def _is_missing(self, stored: list[np.ndarray]) -> Any:
        found: Any = False
        for values, cf in zip(stored, self._cfs, strict=True):
            found |= cf.is_missing(values)
        fills = list(self._cfs[0].records)
        if stored[0].dtype.kind == "f" and (self._is_spectra or len(stored) == 2):
            fills += [UNDECLARED_FILL * (1 + 1j), UNDECLARED_FILL]
        for fill in fills:
            # A complex fill is one only in both parts.
            if (is_fill := stored[0] == fill.real).any():
                found |= is_fill & (len(stored) == 1 or stored[1] == fill.imag)
        return found

    @np.errstate(over="ignore")
    def read(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = [part()[key] for part in self._parts]
        is_missing = self._is_missing(stored)
        stored = [m.unsigned(values) for values, m in zip(stored, self._cfs, strict=True)]
        out = np.zeros(stored[0].shape, self.dtype)
        if self.dtype == np.float64:
            out += stored[0].astype(np.uint16) + 65536.0 * stored[1].astype(np.uint16)
        else:
            targets = [out.real, out.imag] if self.dtype.kind == "c" else [out]
            for target, values, (scale, offset) in zip(targets, stored, self._gains, strict=False):
                target[...] = values
                if scale != 1 or offset:
                    target *= scale
                    target += offset
        if np.any(is_missing):
            out[is_missing] = complex(np.nan, np.nan) if self.dtype.kind == "c" else np.nan
        if self._radians:
            return out.real * np.exp(1j * out.imag)
        return 10 ** (out * (self._decibels / 10)) if self._decibels else out
