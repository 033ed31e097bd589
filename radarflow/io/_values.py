"""From the values that a file stores to samples, a chunk at a time."""

import warnings
from typing import Any

import numpy as np

from radarflow._errors import DataError, SettingsError
from radarflow.io._layout import Samples
from radarflow.io._raw import Meaning, View
from radarflow.io._units import is_decibels

# In both parts of a float, these are fills whether or not the file says so.
_USUAL_FILLS = (-9999.0, 9.969209968386869e36)
_SURVEYED_VALUES = 1 << 16


class SampleSource:
    """Joins I and Q. One part alone is a real beat signal, or the power of spectra.

    With ``compact``, each value is the pair's two words as one whole number, or NaN.
    """

    def __init__(
        self,
        parts: list[View],
        meanings: list[Meaning],
        samples: Samples,
        is_spectra: bool,
        compact: bool,
    ) -> None:
        self._parts, self._meanings, self._missing = parts, meanings, samples.missing
        self._is_decibels = samples.decibels or is_decibels(meanings[0].units)
        if is_spectra and len(parts) > 1:
            raise SettingsError("samples: spectra are real powers; name one variable of those")
        if self._is_decibels and not is_spectra:
            raise DataError("the samples are in dB, which I and Q cannot be; name the linear ones")
        self.shape = parts[0]().shape
        self.ndim = len(self.shape)
        self.dtype = np.dtype(np.float64 if compact else np.float32 if is_spectra else np.complex64)
        self._kinds = {
            meaning.unsigned(part()).dtype for part, meaning in zip(parts, meanings, strict=True)
        }
        is_stated = is_spectra or "offset" in samples.model_fields_set or meanings[0].offset
        offset = samples.offset if is_stated else -self._centre()
        self._gains = [
            (np.float32(m.scale * samples.scale), np.float32((m.offset + offset) * samples.scale))
            for m in meanings
        ]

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
        may_lack = self._missing is not None or any(meaning.missing for meaning in self._meanings)
        return names.pop(), *self._gains[0], may_lack

    def _centre(self) -> float:
        """Unsigned samples lie round the middle of their converter's range."""
        if {kind.kind for kind in self._kinds} != {"u"}:
            return 0.0
        stored, meaning = self._parts[0](), self._meanings[0]
        spread = np.linspace(0, stored.size - 1, min(stored.size, _SURVEYED_VALUES)).astype(int)
        values = stored[np.unravel_index(spread, stored.shape)]
        values = meaning.unsigned(values)[
            ~(np.zeros(values.size, bool) | meaning.is_missing(values))
        ]
        mean = float(values.mean()) if values.size else 0.0
        middle = 2.0 ** round(np.log2(max(mean, 1)))
        centre = (
            min((middle, middle - 0.5), key=lambda c: abs(c - mean))
            if abs(mean / middle - 1) < 0.1
            else round(mean, 1)
        )
        warnings.warn(
            f"the samples are unsigned, so {centre:g} is taken as their zero; to choose another, "
            "give the samples an offset in the layout",
            stacklevel=2,
        )
        return centre * meaning.scale

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        stored = [part()[key] for part in self._parts]
        is_missing: Any = False
        for values, meaning in zip(stored, self._meanings, strict=True):
            is_missing |= meaning.is_missing(values)
            is_missing |= self._missing is not None and Meaning(
                missing=(self._missing,)
            ).is_missing(values)
        stored = [m.unsigned(values) for values, m in zip(stored, self._meanings, strict=True)]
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
        if len(stored) == 2 and stored[0].dtype.kind == "f":
            for fill in map(np.float32, _USUAL_FILLS):
                if (is_fill := stored[0] == fill).any():
                    is_missing |= is_fill & (stored[1] == fill)
        out = 10 ** (out / 10) if self._is_decibels else out
        if np.any(is_missing):
            out[is_missing] = complex(np.nan, np.nan) if self.dtype.kind == "c" else np.nan
        return out
