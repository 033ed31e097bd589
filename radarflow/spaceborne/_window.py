"""The designer's question: which pulse intervals are accurate enough."""

from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow.spaceborne._options import StudyOptions
from radarflow.spaceborne._study import run_study

# The intervals that are tried, in coherence times.
_SEARCHED = np.geomspace(0.1, 2.5, 32)


def usable_intervals(accuracy: float, snr_db: Any, **options: Any) -> xr.Dataset:
    """The shortest and the longest pulse interval that reach ``accuracy`` (m/s) at each SNR.

    The result has ``pulse_interval`` (s), ``unambiguous_range`` (m) and ``unambiguous_velocity``
    (m/s) along ``limit``, and is NaN where none does. Intervals from 0.1 to 2.5 coherence times are
    simulated, with the options of :func:`velocity_accuracy` and 2000 trials by default.
    """
    settings = StudyOptions.load(
        {"pulse_interval": 1e-5, "snr_db": snr_db, "trials": 2000, **options}
    )
    if "pulse_interval" not in options:
        tried = _SEARCHED * settings.instrument.coherence_time
        tried = tried[tried < (settings.pair_repetition or np.inf)]
        settings = StudyOptions.load(dict(settings) | {"pulse_interval": tried})
    return window_of(run_study(settings), accuracy)


def window_of(study: xr.Dataset, accuracy: float) -> xr.Dataset:
    if not accuracy > 0:
        raise SettingsError(f"accuracy is {accuracy}; give a positive number of m/s")
    study = study.sortby("pulse_interval")
    logs = np.log(study["pulse_interval"].values)

    def ends(error: np.ndarray, is_noise: np.ndarray) -> np.ndarray:
        # A long interval folds even pure noise into a narrow range, which is no accuracy.
        good = np.flatnonzero((error <= accuracy) & ~is_noise)
        if good.size == 0:
            return np.full(2, np.nan)
        found = []
        for inner, outer in ((good[0], good[0] - 1), (good[-1], good[-1] + 1)):
            pair = [inner, outer if 0 <= outer < error.size and error[outer] > accuracy else inner]
            found.append(np.interp(np.log(accuracy), np.log(error[pair]), logs[pair]))
        return np.exp(found)

    limits = xr.apply_ufunc(
        ends,
        study["simulated"],
        study["is_noise"],
        input_core_dims=[["pulse_interval"]] * 2,
        output_core_dims=[["limit"]],
        vectorize=True,
    ).assign_coords(limit=["shortest", "longest"])
    window = {"pulse_interval": limits.assign_attrs(units="s")}
    for name in ("unambiguous_range", "unambiguous_velocity"):
        values = np.exp(np.interp(np.log(limits.values), logs, np.log(study[name].values)))
        window[name] = limits.copy(data=values).assign_attrs(study[name].attrs)
    return xr.Dataset(window)
