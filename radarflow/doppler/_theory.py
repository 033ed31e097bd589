"""How well the mean and the width can be known, and how long a dwell must be."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from pydantic import Field

from radarflow._numerics.waveforms import gaussian_correlation
from radarflow._settings import Settings
from radarflow.doppler._estimators.leakage import model_and_slopes

_MAX_PULSES = 4096


class _Case(Settings):
    pulses: int = Field(ge=3, le=_MAX_PULSES)
    width: float = Field(gt=0, le=0.5)
    snr_db: float = Field(ge=-60, le=100)
    looks: float = Field(ge=1)
    mean: float = 0.0


def theoretical_error(
    pulses: Any, width: Any, snr_db: Any, *, looks: Any = 1, mean: Any = 0.0
) -> xr.Dataset:
    """Give the standard errors of ``pse`` by the theory of Dash et al. (2024, eqs. 34 to 38).

    That theory takes the power as known and the bins as independent. It is therefore no bound, and
    the true errors of ``pse`` can be much larger. Their eq. 37 lacks a factor of the width, which
    is restored here.

    Parameters
    ----------
    pulses
        The number of pulses in a dwell, up to 4096.
    width
        The spectrum width in cycles per pulse, which is m/s over twice the Nyquist velocity.
    snr_db
        The signal-to-noise ratio of one pulse, in dB.
    looks
        The number of independent dwells that are averaged.
    mean
        The mean Doppler frequency, in cycles per pulse.

    Returns
    -------
    xarray.Dataset
        ``mean_error`` and ``width_error``, in cycles per pulse. An argument that is a sequence
        becomes a dimension.
    """
    values = {"pulses": pulses, "width": width, "snr_db": snr_db, "looks": looks, "mean": mean}
    return _over_cases(_periodogram_information, values)


def cramer_rao_bound(pulses: Any, width: Any, snr_db: Any, *, looks: Any = 1) -> xr.Dataset:
    """Give the smallest standard errors that any unbiased estimator can reach.

    The bound assumes a Gaussian spectrum, a known noise and an unknown signal power. The result has
    the same form as that of ``theoretical_error``.

    Parameters
    ----------
    pulses
        The number of pulses in a dwell, up to 4096.
    width
        The spectrum width in cycles per pulse, which is m/s over twice the Nyquist velocity.
    snr_db
        The signal-to-noise ratio of one pulse, in dB.
    looks
        The number of independent dwells that are averaged.

    Examples
    --------
    >>> import radarflow as rf
    >>> round(float(rf.doppler.cramer_rao_bound(64, 0.05, 12).mean_error), 4)
    0.0073
    """
    values = {"pulses": pulses, "width": width, "snr_db": snr_db, "looks": looks}
    return _over_cases(_exact_information, values)


def _over_cases(information: Any, values: dict[str, Any]) -> xr.Dataset:
    def errors(*numbers: Any) -> tuple[float, float]:
        case = _Case.load(dict(zip(values, (np.asarray(n).item() for n in numbers), strict=True)))
        variances = np.diag(np.linalg.inv(information(case))) / case.looks
        return math.sqrt(variances[0]), math.sqrt(variances[1]) / (2 * case.width)

    arrays = [
        xr.DataArray(value, {name: list(value)})
        if np.ndim(value) and not isinstance(value, xr.DataArray)
        else xr.DataArray(value)
        for name, value in values.items()
    ]
    found = xr.apply_ufunc(errors, *arrays, output_core_dims=[[], []], vectorize=True)
    return xr.Dataset({"mean_error": found[0], "width_error": found[1]})


def _periodogram_information(case: _Case) -> np.ndarray:
    """Fisher's matrix of the mean and the variance."""
    model, *slopes = model_and_slopes(np.array([case.mean]), np.array([case.width]), case.pulses)[0]
    relative = np.array(slopes) / (model + 10 ** (-case.snr_db / 10))
    return relative @ relative.T


def _exact_information(case: _Case) -> np.ndarray:
    """Fisher's matrix of the mean, the variance and the power. The first is apart from the rest."""
    lags = np.arange(case.pulses)
    signal = gaussian_correlation(lags, case.width).real
    covariance = scipy.linalg.toeplitz(signal) + 10 ** (-case.snr_db / 10) * np.eye(case.pulses)
    odd = 2 * np.pi * lags * signal
    slopes = (odd, -odd), (-2 * (np.pi * lags) ** 2 * signal,), (signal,)
    factor = scipy.linalg.cho_factor(covariance)
    by_mean, *others = (
        scipy.linalg.cho_solve(factor, scipy.linalg.toeplitz(*slope)) for slope in slopes
    )
    rest = [[np.sum(a * b.T) for a in others] for b in others]
    return scipy.linalg.block_diag(-np.sum(by_mean * by_mean.T), rest)


class ScanPlan(NamedTuple):
    """The result of ``plan_scan``."""

    pulses: int
    """The number of pulses in a ray."""
    dwell: float
    """The duration of a ray, in s."""
    rotation_rate: float
    """The antenna's rate of rotation, in rpm."""


class _Scan(Settings):
    width: float = Field(gt=0)
    wavelength: float = Field(gt=0, le=100)
    prt: float = Field(gt=0, lt=0.1)
    beamwidth: float = Field(gt=0, le=360)
    pulses: int | None = Field(ge=3)


def plan_scan(
    width: float, *, wavelength: float, prt: float, beamwidth: float, pulses: int | None = None
) -> ScanPlan:
    """Find the fastest scan that resolves a spectrum (Dash et al., 2024, section VI-C).

    The number of pulses in a ray must exceed the Nyquist interval divided by the spectrum width,
    and must be at least 3. This rule holds for widths under a fifth of the Nyquist interval.

    Parameters
    ----------
    width
        The narrowest spectrum width expected, in m/s.
    wavelength
        The carrier's wavelength, in m.
    prt
        The pulse repetition time, in s.
    beamwidth
        The degrees of azimuth that one ray spans.
    pulses
        A number of pulses to use, if it is larger than the number that the rule requires.

    Examples
    --------
    The 64 pulses of Dash et al. take 52 ms and allow 8 rpm, where they state 26 ms and 16 rpm.

    >>> import radarflow as rf
    >>> plan = rf.doppler.plan_scan(0.49, wavelength=0.0319, prt=813.2e-6, beamwidth=2.5, pulses=64)
    >>> round(plan.dwell, 3), round(plan.rotation_rate, 1)
    (0.052, 8.0)
    """
    given = {"width": width, "wavelength": wavelength, "prt": prt, "beamwidth": beamwidth}
    scan = _Scan.load(given | {"pulses": pulses})
    widths = round(scan.wavelength / (2 * scan.prt * scan.width), 9)
    count = max(math.floor(widths) + 1, scan.pulses or 3)
    return ScanPlan(count, count * scan.prt, scan.beamwidth / (6 * count * scan.prt))
