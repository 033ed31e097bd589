"""``estimate_kdp``: wradlib's derivative of the unwrapped differential phase."""

from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr
from pydantic import Field

from radarflow._settings import Settings, keywords_of
from radarflow._warnings import warn
from radarflow.cube import SWEEP, QualityFlag, Step, variable_or
from radarflow.retrieval._libraries import library_of
from radarflow.retrieval._phase import circular_median, first_phases, odd_gates, unwrapped
from radarflow.retrieval._sweeps import NO_WEATHER, Geometry, learn_rays, map_sweeps, unflagged

# These are ours.
_LEAST_SHARE = 0.5  # of a window that must be rain, for a KDP
_GUIDE = 0.55  # of a window, that a phase must last to be rain's
_LONGER = 2  # times the window, over which the slope is fitted where the phase is noisy
_CAUTION = 1.5  # times the noise's variance, under which detail is taken for noise
_END_CAUTION = 9.0  # and likewise the slope at the end of a ray: three standard errors


class KdpOptions(Settings):
    """How PHIDP is filtered."""

    window: float = Field(default=7500.0, ge=50, le=50_000)
    """Metres of range over which the slope is fitted."""
    min_rhohv: float = Field(default=0.8, ge=0, le=1)
    """Gates under this correlation are not taken for rain."""
    system_phidp: float | None = Field(default=None, ge=-720, le=720)
    """Degrees at which PHIDP starts. By default each sweep's echoes show it."""


@keywords_of(KdpOptions)
def estimate_kdp(
    fields: xr.Dataset,
    *,
    window: float = 7500.0,
    min_rhohv: float = 0.8,
    system_phidp: float | None = None,
) -> xr.Dataset:
    """Add ``KDP``, ``PHIDP_filtered`` and ``PHIDP_offset``, sweep by sweep.

    Noisy gates are removed from PHIDP, the rest are unwrapped, and the system phase is subtracted.
    wradlib's ``kdp_from_phidp`` then fits the slope. Where the phase is too noisy to show detail,
    the slope is fitted over twice the window. This function needs the extra ``retrieval``.

    Parameters
    ----------
    fields
        A product or an archive, with ``PHIDP``. It stays lazy if it is.
    window
        The length over which the slope is fitted, in m. A shorter window follows small cells
        better, and is noisier.
    min_rhohv
        Gates with a lower ``RHOHV`` do not count as rain.
    system_phidp
        The value at which ``PHIDP`` starts, in degrees. By default it is estimated from each
        sweep's echoes.

    References
    ----------
    Heistermann, Jacobi and Pfaff (2013), "An open source library for processing weather radar data
    (wradlib)", doi:10.5194/hess-17-863-2013.

    Examples
    --------
    >>> import numpy as np, radarflow as rf, xarray as xr
    >>> ray = xr.Dataset(coords={"range": 250.0 * np.arange(200)})
    >>> ray["PHIDP"] = (150 + 2 * 1.5 * ray.range / 1000 + 180) % 360 - 180
    >>> round(float(rf.estimate_kdp(ray).KDP.median()), 2)
    1.5
    """
    return KDP.apply(fields, KdpOptions.of_call(locals()))


def _learn(fields: xr.Dataset, options: KdpOptions) -> dict[str, Any]:
    library_of("kdp")
    learned = learn_rays(
        fields, "kdp", {"PHIDP": "leave this step out for data that do not have both H and V"}
    )
    if (length := np.ptp(fields["range"].values)) < _GUIDE * options.window:
        warn(
            f"the rays are {length:.0f} m long, too short for any KDP over a window of "
            f"{options.window:.0f} m; give a shorter window",
            stacklevel=5,
        )
    return learned


def _run(fields: xr.Dataset, options: KdpOptions, along: str | None) -> xr.Dataset:
    phidp = unflagged(fields, "PHIDP", NO_WEATHER | QualityFlag.NO_POLARIMETRY)
    inputs = {
        "phidp": phidp.where(~(variable_or(fields, "RHOHV", 1.0) < options.min_rhohv)),
        "is_alternating": variable_or(fields, "polarization_mode", "") == "hv_alt",
    }
    method = partial(_of_sweep, options=options)
    return map_sweeps(method, fields, along, inputs, ["KDP", "PHIDP_filtered"], ["PHIDP_offset"])


def _of_sweep(
    sweep: Geometry, phidp: np.ndarray, is_alternating: np.ndarray, options: KdpOptions
) -> dict[str, Any]:
    if sweep.ranges.size < 3:
        return {}
    # H and V in turn measure twice the phase, so PHIDP itself is known only to half a turn.
    period, step = 180.0 if is_alternating.any() else 360.0, np.median(np.diff(sweep.ranges))
    phase = unwrapped(phidp, step, period, _GUIDE * options.window)
    if not (rays := np.flatnonzero(np.isfinite(phase).any(axis=1))).size:
        return {}
    starts, system = first_phases(phase[rays]), options.system_phidp
    system = circular_median(starts, period) if system is None else system
    phase = phase[rays] - (system + period * np.rint((starts - system) / period))[:, None]
    kdp, filtered = np.full((2, *phidp.shape), np.nan, np.float32)
    kdp[rays], filtered[rays] = _slope_and_mean(phase, sweep.ranges, step, options.window)
    return {"KDP": kdp, "PHIDP_filtered": filtered, "PHIDP_offset": system}


def _slope_and_mean(
    phase: np.ndarray, ranges: np.ndarray, step: float, window: float
) -> tuple[np.ndarray, np.ndarray]:
    """On even gates, with the gaps bridged: wradlib is several times slower where it meets NaN."""
    length = odd_gates(window, step, 3)
    longer = _LONGER * length | 1
    places = np.rint((ranges - ranges[0]) / step).astype(int) + longer // 2
    even = ranges[0] + step * (np.arange(places[-1] + longer // 2 + 1) - longer // 2)
    bridged, is_rain = np.empty((len(phase), even.size)), np.isfinite(phase)
    for row, values, gates in zip(bridged, phase, is_rain, strict=True):
        row[:] = _bridged(even, ranges[gates], values[gates], length)
    derivative = partial(library_of("kdp").dp.kdp_from_phidp, dr=step / 1000, skipna=False)
    fine, coarse = (derivative(bridged, winlen=gates)[:, places] for gates in (length, longer))
    mean = scipy.ndimage.uniform_filter1d(bridged, odd_gates(window / 3, step, 3))[:, places]

    def mean_of_rain(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.uniform_filter1d(
            np.where(is_rain, values, 0.0), length, mode="constant"
        )

    # The variance of a least-squares slope, from the noise of the phase.
    share = mean_of_rain(np.ones(1))
    noise = mean_of_rain((phase - mean) ** 2) / share * 3 / (share * length**3 * (step / 1000) ** 2)
    # What the fine window adds to the coarse one is kept as far as it stands above that noise.
    detail = mean_of_rain((fine - coarse) ** 2) / share
    kdp = coarse + (fine - coarse) * np.fmax(1 - _CAUTION * noise / detail, 0)
    return np.where(is_rain & (share >= _LEAST_SHARE), kdp, np.nan), np.where(is_rain, mean, np.nan)


def _bridged(even: np.ndarray, ranges: np.ndarray, phase: np.ndarray, count: int) -> np.ndarray:
    """One ray's phase at the ``even`` ranges. Its noisiest gates are those beside a gap."""
    middles, means = scipy.ndimage.uniform_filter1d([ranges, phase], count // 2 | 1, mode="reflect")
    result = np.interp(even, middles, means)
    # Beyond its ends the ray goes on with the slope that it clearly has. A level would halve KDP.
    for end, at, side in ((slice(count), 0, -1), (slice(-count, None), -1, 1)):
        offsets, values = ranges[end] - ranges[end].mean(), phase[end] - phase[end].mean()
        slope = offsets @ values / (offsets @ offsets)
        variance = np.mean((values - slope * offsets) ** 2) / (offsets @ offsets)
        slope *= np.fmax(1 - _END_CAUTION * variance / slope**2, 0)
        is_beyond = side * (even - middles[at]) > 0
        result[is_beyond] += slope * (even[is_beyond] - middles[at])
    result[np.rint((ranges - even[0]) / (even[1] - even[0])).astype(int)] = phase
    return result


KDP = Step("kdp", KdpOptions, _run, whole=(SWEEP,), learn=_learn)
