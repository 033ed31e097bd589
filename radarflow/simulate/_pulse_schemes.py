"""Pulse schemes and their echoes, each of which arrives at its true time."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.jit import kernel
from radarflow._settings import name_choices
from radarflow.cube import map_cells

SCHEMES = ("plain", "staggered", "batch", "sz", "random_phase", "alternating")

_USUAL_RATIOS = {"staggered": 1.5, "batch": 3.1}
_NUGGET = 1e-10


def pulse_train(
    scheme: str,
    *,
    prt: float,
    pulses: int,
    ratio: float | None = None,
    long_pulses: int = 6,
    seed: int = 0,
) -> dict[str, Any]:
    """Give the keywords that make ``simulate_cube`` use a pulse scheme.

    For dual PRF, give ``simulate_cube`` a ``prt`` for each ray instead.

    Parameters
    ----------
    scheme
        ``plain`` for a uniform PRT, ``staggered``, ``batch``, ``sz`` for SZ(8/64), ``random_phase``
        or ``alternating``.
    prt
        The shortest interval, in s.
    pulses
        The pulses in a ray.
    ratio
        The long interval over the short one. The default is 1.5 if staggered, and 3.1 in a batch.
    long_pulses
        How many long intervals begin a batch.
    seed
        The seed of the random phases.

    Examples
    --------
    >>> import radarflow as rf
    >>> rf.simulate.pulse_train("staggered", prt=1e-3, pulses=4)["pulse_time"] * 1000
    array([0. , 1. , 2.5, 3.5])
    """
    if scheme not in SCHEMES:
        raise SettingsError(f"unknown scheme '{scheme}'; {name_choices(scheme, SCHEMES)}")
    pulse, ratio = np.arange(pulses), ratio or _USUAL_RATIOS.get(scheme, 1.0)
    is_long = {"staggered": pulse % 2 == 1, "batch": pulse < long_pulses}.get(scheme, pulse < 0)
    steps = np.where(is_long, ratio * prt, prt)
    train = {"prt": prt, "pulses": pulses, "pulse_time": np.cumsum(steps) - steps}
    if scheme == "sz":
        train["transmit_phase"] = np.cumsum(22.5 * pulse**2) % 360
    elif scheme == "random_phase":
        train["transmit_phase"] = np.random.default_rng(seed).uniform(0, 360, pulses)
    elif scheme == "alternating":
        train["pulse_polarization"] = np.where(pulse % 2, "V", "H")
    return train


class Sent:
    """The pulses of a ray, with the ``history`` of earlier pulses whose echoes still arrive."""

    def __init__(self, radar: xr.Dataset, pulses: int) -> None:
        self._radar, self._times, self.history = radar, None, 0
        self._folds = False
        if radar.variables.keys() & {"pulse_time", "transmit_phase"}:
            even = radar.variables["prt"] * xr.Variable("pulse", np.arange(pulses))
            times = radar.variables.get("pulse_time", even).transpose(..., "pulse")
            self._folds = "range" in radar.indexes
            if self._folds:
                shortest = speed_of_light * np.diff(times.values).min() / 2
                self.history = int(radar["range"].values.max() // shortest)
            self._times = xr.Variable(times.dims, _with_history(times.values, self.history))

    def times_in_prts(self) -> dict[str, Any]:
        if self._times is None:
            return {}
        return {
            "times": (self._times.isel(pulse=slice(-1)) / self._radar.variables["prt"], ["pulse"])
        }

    def repeated(self, name: str) -> xr.Variable:
        """A pulse variable, for the earlier pulses too."""
        variable = self._radar.variables[name]
        return (
            variable.pad(pulse=(self.history, 0), mode="wrap")
            if "pulse" in variable.dims
            else variable
        )

    def received(self, echo: xr.Variable) -> xr.Variable:
        if "transmit_phase" in self._radar.variables:
            echo = echo * np.exp(1j * np.radians(self.repeated("transmit_phase"))).astype(
                np.complex64
            )
        if self._times is None or not self._folds:
            return echo
        ranges = self._radar["range"].values
        gates = int(
            np.count_nonzero(ranges < speed_of_light * np.diff(self._times.values).max() / 2)
        )
        if not gates or np.any(np.diff(ranges) <= 0):
            raise DataError(
                "the scene's range must rise, and start before the next pulse; add gates"
            )
        inputs = {
            "echo": (echo, ["range", "pulse"]),
            "times": (xr.Variable([*self._times.dims[:-1], "_sent"], self._times.data), ["_sent"]),
        }
        kernel = partial(_fold_trips, ranges=ranges, history=self.history, gates=gates)
        sizes: dict[Any, int] = {"_gate": gates, "_pulse": echo.sizes["pulse"] - self.history}
        found = map_cells(kernel, inputs, {"iq": (np.complex64, list(sizes))}, sizes)["iq"]
        return xr.Variable([*found.dims[:-2], "range", "pulse"], found.data)


def _with_history(times: np.ndarray, count: int) -> np.ndarray:
    """(..., pulse) with ``count`` pulses before, and one after, as the dwell repeats."""
    steps = np.diff(times)
    steps = np.concatenate([steps, steps[..., -2:][..., :1]], axis=-1)
    steps = steps[..., np.arange(-count, steps.shape[-1]) % steps.shape[-1]]
    return np.concatenate([0 * steps[..., :1], np.cumsum(steps, axis=-1)], axis=-1)


@kernel
def gaussian_at_times(
    white: np.ndarray, times: np.ndarray, power: np.ndarray, mean: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Colour (gate, pulse) to P exp(j 2 pi mean dt - 2 pi^2 width^2 dt^2), by Cholesky's factor."""
    gates, pulses = white.shape
    iq, root = np.zeros((gates, pulses), np.complex64), np.zeros((pulses, pulses))
    known = -1
    for gate in range(gates):
        if not power[gate] > 0:
            continue
        if known < 0 or width[gate] != width[known] or np.any(times[gate] != times[known]):
            known = gate
            for row in range(pulses):
                for column in range(row + 1):
                    decay = (
                        2 * (np.pi * width[gate] * (times[gate, row] - times[gate, column])) ** 2
                    )
                    left = np.exp(-decay) if decay < 40 else 0.0
                    for inner in range(column):
                        left -= root[row, inner] * root[column, inner]
                    if row == column:
                        root[row, row] = np.sqrt(max(left, 0.0) + _NUGGET)
                    else:
                        root[row, column] = left / root[column, column] if abs(left) > 1e-30 else 0
        for row in range(pulses):
            value = 0j
            for column in range(row + 1):
                value += root[row, column] * white[gate, column]
            iq[gate, row] = (
                value * np.sqrt(power[gate]) * np.exp(2j * np.pi * mean[gate] * times[gate, row])
            )
    return iq


def _fold_trips(
    echo: np.ndarray, times: np.ndarray, ranges: np.ndarray, history: int, gates: int
) -> dict[str, np.ndarray]:
    """The first ``gates`` of (ray, gate, pulse) as received, without the pulses of ``history``.

    A sample holds the echoes of its own pulse and of those before. It is NaN once the next is sent.
    """
    pulses = echo.shape[-1] - history
    received = np.zeros((len(echo), gates, pulses), np.complex64)
    spacing, own = (
        np.median(np.diff(ranges)) if ranges.size > 1 else 1.0,
        np.arange(history, history + pulses),
    )
    for sent in np.unique(times, axis=0):
        rays, reach = np.flatnonzero((times == sent).all(axis=1)), sent * speed_of_light / 2
        for back in range(history + 1):
            wanted = ranges[:gates, None] + reach[own] - reach[own - back]
            source = np.searchsorted((ranges[1:] + ranges[:-1]) / 2, wanted)
            is_heard = np.abs(ranges[source] - wanted) <= spacing / 2
            received[rays] += echo[rays][:, source, own - back] * is_heard
        received[rays] += np.where(ranges[:gates, None] < np.diff(reach)[own], 0, np.nan)
    return {"iq": received}
