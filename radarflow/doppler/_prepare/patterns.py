"""The pulse patterns of a cube's rays, and the refusal of those that cannot be processed."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._pulse_schemes import MOST_INTERVALS, PulsePattern
from radarflow.cube import in_memory, patterns_of, pulse_rows
from radarflow.doppler._prepare.channels import same_in_each


class CubePatterns(NamedTuple):
    """``kind`` is each ray's place in ``kinds``, and ``prt`` its shortest interval.

    ``code`` is its row of ``phasors``, which has exp(j transmit_phase); or -1 if those are equal.
    """

    kinds: list[PulsePattern]
    kind: xr.Variable
    prt: xr.Variable
    code: xr.Variable
    phasors: np.ndarray

    def by_ray(self, values: list) -> xr.Variable:
        """From a value for each kind."""
        return xr.Variable(self.kind.dims, np.array(values)[self.kind.values])


def cube_patterns(cube: xr.Dataset) -> CubePatterns:
    """Raises, by its name, for a scheme that cannot be processed."""
    prt, (sizes, rows) = same_in_each(cube, "prt"), pulse_rows(cube)
    kinds, kind, shortest = patterns_of(rows)
    for pattern in kinds:
        _check(pattern)

    def per_ray(name: str, values: np.ndarray) -> xr.Variable:
        variable = xr.Variable(sizes, values.reshape(tuple(sizes.values())))
        return same_in_each(xr.Dataset({name: variable}), name) if sizes else variable

    is_uneven = np.array([bool(pattern.steps) for pattern in kinds])[kind]
    if is_uneven.any():
        measured = per_ray("pulse_time", np.where(is_uneven, shortest, np.nan))
        prt = measured.fillna(prt.copy(data=in_memory(prt)))
    phases = np.radians(rows.get("transmit_phase", 0 * rows["is_sent"]))
    phasors = np.exp(1j * np.nan_to_num(phases)).astype(np.complex64)
    has_phases = np.any(rows["is_sent"] & (phasors != phasors[:, :1]), axis=1)
    code = per_ray("transmit_phase", np.where(has_phases, np.arange(kind.size), -1))
    return CubePatterns(kinds, per_ray("the pulse scheme", kind), prt, code, phasors)


def _check(pattern: PulsePattern) -> None:
    if not pattern.is_regular:
        raise DataError(
            f"the pulses are irregular, with over {MOST_INTERVALS} intervals in a ray or with "
            "pulse_time missing within it, which cannot be processed; give each pulse's time, or "
            "if that is only the clock's jitter, give prt and no pulse_time"
        )
    if pattern.sent == "mixed":
        raise DataError(
            "the polarization neither stays nor alternates with each pulse (as in HHVV), which "
            "cannot be processed; select the pulses of one polarization"
        )
    if pattern.steps and pattern.sent in ("HV", "VH"):
        raise DataError(
            f"alternating polarization with {pattern.scheme} PRTs cannot be processed; select the "
            "pulses of one polarization"
        )
    if pattern.scheme == "batch" and pattern.is_coded:
        raise DataError(
            "batch mode with a phase code cannot be processed; select the pulses of one PRT"
        )


def pulse_window(cube: xr.Dataset) -> np.ndarray | None:
    """What a beamformer has multiplied the pulses by, at unit mean square."""
    if "pulse_window" not in cube.variables:
        return None
    window = cube["pulse_window"].values.astype(np.float32)
    if window.ndim != 1 or not np.all(window > 0) or abs(np.mean(window**2) - 1) > 1e-3:
        raise DataError(
            "pulse_window should be positive along 'pulse', with a mean square of 1; select "
            "pulses before beamforming, not after"
        )
    return window
