"""Which scheme each ray's pulses follow, judged from their times, phases and polarizations."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube import PRT_JITTER, TRAIN, in_memory, variable_or
from radarflow.doppler._channels import same_in_each

Scheme = Literal["plain", "staggered", "batch", "coded", "alternating"]

_MOST_INTERVALS = 4
# A batch's long PRT is at least this many times its short one.
_BATCH_RATIO = 1.8
# The Nyquist velocity is extended at most this many times. Further, the intervals blur together.
_MOST_FOLDS = 7
# Phases whose steps agree this well, as the length of their mean phasor, tell no trips apart.
_STEADY = 0.9
_SENT = {"HV": 0, "H": 1, "V": 2}


@dataclass(frozen=True)
class Train:
    """``steps`` are the intervals in units of the shortest, or empty if they are even.

    ``sent`` is ``both``, ``H``, ``V``, or the order in which they alternate: ``HV`` or ``VH``.
    """

    steps: tuple[float, ...] = ()
    sent: str = "both"
    is_coded: bool = False

    @cached_property
    def scheme(self) -> Scheme:
        if self.steps:
            is_long = np.array(self.steps) > 1
            is_batch = np.count_nonzero(np.diff(self.steps)) == 1 and is_long.sum() > 1
            return "batch" if is_batch and max(self.steps) >= _BATCH_RATIO else "staggered"
        return "alternating" if self.sent in ("HV", "VH") else "coded" if self.is_coded else "plain"

    @cached_property
    def extent(self) -> float:
        """The Nyquist velocity, in units of that of the shortest interval."""
        return nyquist_extent(np.unique(self.steps)) if self.scheme == "staggered" else 1.0

    def times(self) -> np.ndarray:
        return np.append(0, np.cumsum(self.steps))

    def cut(self, pulses: int) -> "Train":
        steps = self.steps[: max(pulses - 1, 0)]
        return Train(steps if len(set(steps)) > 1 else (), self.sent, self.is_coded)


class Trains(NamedTuple):
    """``kind`` is each ray's place in ``kinds``, and ``prt`` its shortest interval.

    ``code`` is its row of ``phasors``, which has exp(j transmit_phase); or -1 if those are equal.
    """

    kinds: list[Train]
    kind: xr.Variable
    prt: xr.Variable
    code: xr.Variable
    phasors: np.ndarray

    def by_ray(self, values: list) -> xr.Variable:
        """From a value for each kind."""
        return xr.Variable(self.kind.dims, np.array(values)[self.kind.values])


def nyquist_extent(ratios: np.ndarray) -> float:
    """m for PRTs in the ratio m : n. For other ratios, what their difference gives."""
    for folds in range(1, _MOST_FOLDS + 1):
        if np.all(np.abs(ratios * folds - np.rint(ratios * folds)) < 0.004 * folds + 0.004):
            return float(folds)
    by_difference = 1 / np.diff(np.sort(ratios)).min()
    return float(np.clip(by_difference, 1, _MOST_FOLDS)) if by_difference < 20 else 1.0


def trains_of(cube: xr.Dataset) -> Trains:
    """Raises, by its name, for a scheme that cannot be processed."""
    prt, pulses = same_in_each(cube, "prt"), cube.sizes["pulse"]
    given = {name: cube.variables[name] for name in TRAIN if name in cube.variables}
    if not given:
        return Trains(
            [Train()], xr.Variable((), 0), prt, xr.Variable((), -1), np.empty((0, pulses))
        )
    given["count"] = variable_or(cube, "pulse_count", pulses)
    sizes = {dim: n for v in given.values() for dim, n in v.sizes.items() if dim != "pulse"}
    rows = {
        name: in_memory(v.to_base_variable().set_dims(sizes | {"pulse": pulses})).reshape(
            -1, pulses
        )
        for name, v in given.items()
    }
    is_in = np.arange(pulses) < rows["count"]
    with np.errstate(all="ignore"):
        steps = np.diff(rows.get("pulse_time", is_in * np.nan).astype(float))
        steps, shortest = _snapped(np.where(is_in[:, 1:], steps, np.nan))
    sent = np.where(is_in, 0, -1)
    for name, number in _SENT.items():
        sent[is_in & (rows.get("pulse_polarization", "") == name)] = number
    phases = np.radians(rows.get("transmit_phase", 0 * is_in))
    phasors = np.exp(1j * np.nan_to_num(phases)).astype(np.complex64)
    turns = np.where(is_in[:, 1:], phasors[:, 1:] * phasors[:, :-1].conj(), 0)
    is_coded = np.abs(turns.sum(axis=1)) < _STEADY * is_in[:, 1:].sum(axis=1)
    has_phases = np.any(is_in & (phasors != phasors[:, :1]), axis=1)
    numbers: dict[bytes, int] = {}
    described = np.column_stack([steps, sent, is_coded])
    kind = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in described])
    firsts = np.unique(kind, return_index=True)[1]
    kinds = [_checked(steps[ray], sent[ray], bool(is_coded[ray])) for ray in firsts]

    def per_ray(name: str, values: np.ndarray) -> xr.Variable:
        variable = xr.Variable(sizes, values.reshape(tuple(sizes.values())))
        return same_in_each(xr.Dataset({name: variable}), name)

    if any(train.steps for train in kinds):
        measured = per_ray("pulse_time", np.where(steps.max(axis=1) > 1, shortest, np.nan))
        prt = measured.fillna(prt.copy(data=in_memory(prt)))
    code = per_ray("transmit_phase", np.where(has_phases, np.arange(kind.size), -1))
    return Trains(kinds, per_ray("the pulse train", kind), prt, code, phasors)


def _snapped(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(ray, interval) without jitter, over each ray's shortest; and that. Padding gives 0."""
    snapped, left = np.zeros(steps.shape), steps.copy()
    for _ in range(_MOST_INTERVALS):
        is_alike = left < np.fmin.reduce(left, axis=1, keepdims=True) * (1 + 2 * PRT_JITTER)
        total = np.sum(left, axis=1, where=is_alike, keepdims=True)
        snapped = np.where(is_alike, total / is_alike.sum(axis=1, keepdims=True), snapped)
        left[is_alike] = np.nan
    if np.isfinite(left).any():
        raise DataError(
            f"the pulses are irregular, with over {_MOST_INTERVALS} intervals in a ray, which "
            "cannot be processed; if that is only the clock's jitter, give prt and no pulse_time"
        )
    shortest = np.min(snapped, axis=1, where=snapped > 0, initial=np.inf)
    return np.round(snapped / shortest[:, None], 3), shortest


def _checked(steps: np.ndarray, sent: np.ndarray, is_coded: bool) -> Train:
    sent, names = sent[sent >= 0], ["both", "H", "V"]
    if sent.size == 0 or np.all(sent == sent[0]):
        order = names[sent[0] if sent.size else 0]
    elif np.all(sent[1:] + sent[:-1] == _SENT["H"] + _SENT["V"]):
        order = names[sent[0]] + names[sent[1]]
    else:
        raise DataError(
            "the polarization neither stays nor alternates with each pulse (as in HHVV), which "
            "cannot be processed; select the pulses of one polarization"
        )
    if steps.max() > 1 and np.any(np.diff(steps > 0) & (steps[1:] > 0)):
        raise DataError("pulse_time is missing within a ray; give each pulse's time")
    train = Train(tuple(steps[steps > 0].tolist()) if steps.max() > 1 else (), order, is_coded)
    if train.steps and order in ("HV", "VH"):
        raise DataError(
            f"alternating polarization on a {train.scheme} train cannot be processed; select the "
            "pulses of one polarization"
        )
    if train.scheme == "batch" and is_coded:
        raise DataError(
            "a batch train with a phase code cannot be processed; select the pulses of one PRT"
        )
    return train
