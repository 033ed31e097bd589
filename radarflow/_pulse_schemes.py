"""Name the pulse scheme of rays, from their pulses' intervals, phases and polarizations.

Files often misname their scheme, so the readers, the beamformers and the moments all ask here.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

SchemeName = Literal["uniform", "staggered", "batch", "phase_coded", "alternating"]

# The limits are ours. Each leaves room round the schemes of the WSR-88D and of Vaisala's RVP.
PRT_JITTER = 0.01  # share by which intervals may differ and be one PRT; 4:5 differs by 0.25
MOST_INTERVALS = 4  # different intervals in one ray; triple PRT has three
BATCH_RATIO = 1.8  # a batch's long PRT over its short one, at least; staggers reach 1.5
_STEADY_STEPS = 0.9  # length of the mean phasor of phase steps, from which they are no code
_MOST_FOLDS = 7  # extension of the Nyquist velocity; further, the intervals blur together
_SENT = ("HV", "H", "V")


@dataclass(frozen=True)
class PulsePattern:
    """What one ray's pulses do.

    ``steps`` are the intervals in units of the shortest, or empty if they are even. ``sent`` is
    ``both``, ``H``, ``V``, the order in which those alternate (``HV`` or ``VH``), or ``mixed``.
    Intervals that are missing, or of too many lengths, are not ``is_regular``.
    """

    steps: tuple[float, ...] = ()
    sent: str = "both"
    is_coded: bool = False
    is_regular: bool = True

    @cached_property
    def scheme(self) -> SchemeName:
        if self.steps:
            is_long = np.array(self.steps) > 1
            is_batch = np.count_nonzero(np.diff(self.steps)) == 1 and is_long.sum() > 1
            return "batch" if is_batch and max(self.steps) >= BATCH_RATIO else "staggered"
        if self.sent in ("HV", "VH", "mixed"):
            return "alternating"
        return "phase_coded" if self.is_coded else "uniform"

    @cached_property
    def extent(self) -> float:
        """The Nyquist velocity, in units of that of the shortest interval."""
        return nyquist_extent(np.unique(self.steps)) if self.scheme == "staggered" else 1.0

    @cached_property
    def period(self) -> int:
        """After how many pulses a staggered pattern repeats. 1 if it is even, or never does."""
        steps = self.steps if self.scheme == "staggered" else ()
        counts = range(2, MOST_INTERVALS + 1) if steps else ()
        return next((n for n in counts if steps[n:] == steps[:-n]), 1)

    def times(self) -> np.ndarray:
        """Of uneven pulses, in units of the shortest interval."""
        return np.append(0, np.cumsum(self.steps))

    def first(self, pulses: int) -> "PulsePattern":
        """The pattern of the first so many pulses."""
        steps = self.steps[: max(pulses - 1, 0)]
        return replace(self, steps=steps if len(set(steps)) > 1 else ())


class RayPatterns(NamedTuple):
    """``kind`` is each ray's place in ``patterns``, and ``shortest`` its shortest interval."""

    patterns: list[PulsePattern]
    kind: np.ndarray
    shortest: np.ndarray


def nyquist_extent(ratios: np.ndarray) -> float:
    """m for PRTs in the ratio m : n. For other ratios, what their difference gives."""
    for folds in range(1, _MOST_FOLDS + 1):
        if np.all(np.abs(ratios * folds - np.rint(ratios * folds)) < 0.004 * folds + 0.004):
            return float(folds)
    by_difference = 1 / np.diff(np.sort(ratios)).min()
    return float(np.clip(by_difference, 1, _MOST_FOLDS)) if by_difference < 20 else 1.0


def is_phase_code(phases: np.ndarray, is_sent: np.ndarray) -> np.ndarray:
    """Whether the phases of (ray, pulse), in degrees, step unevenly enough to tell trips apart."""
    steps = np.exp(1j * np.radians(np.diff(phases)))
    total = np.sum(steps, axis=1, where=is_sent[:, 1:])
    return np.abs(total) < _STEADY_STEPS * is_sent[:, 1:].sum(axis=1)


def ray_patterns(
    is_sent: np.ndarray,
    intervals: np.ndarray | None = None,
    phases: np.ndarray | None = None,
    polarizations: np.ndarray | None = None,
) -> RayPatterns:
    """Of (ray, pulse), where ``is_sent`` leaves out the padding.

    ``intervals`` lead from each pulse to the next, so there is one fewer. ``phases`` are in
    degrees, and ``polarizations`` are ``H``, ``V`` or ``HV``. What is not given does not vary.
    """
    known = np.where(is_sent[:, 1:], np.nan if intervals is None else intervals, np.nan)
    with np.errstate(all="ignore"):
        steps, shortest, is_regular = _snapped(known)
    sent = np.where(is_sent, 0, -1)
    for number, name in enumerate(_SENT if polarizations is not None else ()):
        sent[is_sent & (polarizations == name)] = number
    is_coded = is_phase_code(np.nan_to_num(0 * is_sent if phases is None else phases), is_sent)
    numbers: dict[bytes, int] = {}
    described = np.column_stack([steps, sent, is_coded, is_regular])
    index = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in described])
    patterns = [
        PulsePattern(
            tuple(steps[ray][steps[ray] > 0].tolist()) if np.any(steps[ray] > 1) else (),
            _order_sent(sent[ray][is_sent[ray]]),
            bool(is_coded[ray]),
            bool(is_regular[ray]),
        )
        for ray in np.unique(index, return_index=True)[1]
    ]
    return RayPatterns(patterns, index, shortest)


def _snapped(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(ray, interval) without jitter, over each ray's shortest; that; and which rays are regular.

    Padding gives 0.
    """
    snapped, left = np.zeros(steps.shape), steps.astype(float)
    for _ in range(MOST_INTERVALS):
        least = np.fmin.reduce(left, axis=1, keepdims=True, initial=np.inf)
        is_alike = left < least * (1 + 2 * PRT_JITTER)
        total = np.sum(left, axis=1, where=is_alike, keepdims=True)
        snapped = np.where(is_alike, total / is_alike.sum(axis=1, keepdims=True), snapped)
        left[is_alike] = np.nan
    shortest = np.min(snapped, axis=1, where=snapped > 0, initial=np.inf)
    ratios = np.round(snapped / shortest[:, None], 3)
    has_gap = np.any((ratios[:, :-1] == 0) & (ratios[:, 1:] > 0), axis=1) & np.any(ratios > 1, 1)
    return ratios, shortest, ~(np.isfinite(left).any(axis=1) | has_gap)


def _order_sent(sent: np.ndarray) -> str:
    if sent.size == 0 or np.all(sent == sent[0]):
        return _SENT[sent[0]] if sent.any() else "both"
    is_alternating = np.all(sent[1:] + sent[:-1] == _SENT.index("H") + _SENT.index("V"))
    return _SENT[sent[0]] + _SENT[sent[1]] if is_alternating else "mixed"
