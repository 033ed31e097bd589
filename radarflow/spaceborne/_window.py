"""The designer's question: which pulse intervals are accurate enough."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import SettingsError
from radarflow._settings import keywords_listed
from radarflow.spaceborne._instrument import KOBAYASHI
from radarflow.spaceborne._options import MAX_PAIRS, SHORTEST_INTERVAL, StudyOptions
from radarflow.spaceborne._study import run_study, train_of

# The intervals that are tried, in coherence times.
_SEARCHED = np.geomspace(0.1, 2.5, 32)
# Between two errors, or two intervals, within these ratios, a crossing is interpolated.
_SMOOTH, _NARROW = 1.3, 1.12


@keywords_listed
def usable_intervals(
    accuracy: float,
    snr_db: Any = None,
    *,
    reflectivity_dbz: Any = None,
    distance: Any = 1000.0,
    trials: int = 2000,
    seed: int = 0,
    instrument: Any = KOBAYASHI,
    pair_repetition: float | None = None,
    generator: str = "rice",
    steady: float = 2.0,
    transition: float = 10.0,
    envelope: str = "trigonometric",
    pulse_interval: Any = None,
) -> xr.Dataset:
    """The shortest and the longest pulse interval that reach an accuracy, at each SNR.

    Parameters
    ----------
    accuracy
        The largest acceptable RMS error, in m/s.
    snr_db
        The signal-to-noise ratio, in dB: a number or a sequence.
    reflectivity_dbz
        In place of ``snr_db``: the reflectivity, which the instrument's ``noise_dbz`` turns into an
        SNR.
    distance
        The distance along the track over which pairs are integrated, in m. A sequence adds a
        dimension.
    trials
        The number of trials in each case.
    seed
        The seed of the random numbers. The result does not depend on the scheduler.
    instrument
        An ``Instrument``, or a dict of its fields. The default is that of Kobayashi et al.
    pair_repetition
        The time from one pair to the next, in s, for separated pairs. By default pairs are
        contiguous.
    generator
        How the signals are made: ``rice``, ``fixed_amplitude`` or ``stream``.
    steady
        For ``stream``: the length of each segment's steady part, in coherence times.
    transition
        For ``stream``: the length of the cross-fade between segments, in coherence times.
    envelope
        For ``stream``: the shape of that cross-fade.
    pulse_interval
        The intervals to simulate, in s. By default they run from 0.1 to 2.5 coherence times.
        Shorter intervals, down to 0.1 microseconds, are searched with the first-order formula if it
        is valid there.

    Returns
    -------
    xarray.Dataset
        ``pulse_interval`` (s), ``unambiguous_range`` (m) and ``unambiguous_velocity`` (m/s) along
        ``limit``, and NaN where no interval will do. ``is_bracketed`` is false where the search
        ended first, so that the true limit lies further out.
    """
    arguments = dict(locals())
    settings = StudyOptions.of_call(
        arguments | ({"pulse_interval": 1e-5} if pulse_interval is None else {})
    )
    if pulse_interval is None:
        tried = _SEARCHED * settings.instrument.coherence_time
        tried = tried[tried < (settings.pair_repetition or np.inf)]
        settings = StudyOptions.load(dict(settings) | {"pulse_interval": tried})
    return window_of(run_study(settings), accuracy, settings)


def window_of(study: xr.Dataset, accuracy: float, options: StudyOptions) -> xr.Dataset:
    if not accuracy > 0:
        raise SettingsError(f"accuracy is {accuracy}; give a positive number of m/s")
    study = study.sortby("pulse_interval")
    intervals = study["pulse_interval"].values
    # The formula holds if it is within a tenth, beyond three standard errors of the simulation.
    tolerance = 0.1 + 3 / np.sqrt(2 * options.trials)

    def ends(
        error: np.ndarray,
        is_noise: np.ndarray,
        formula: np.ndarray,
        snr_db: float,
        distance: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        # A long interval folds even pure noise into a narrow range, which is no accuracy.
        good = np.flatnonzero((error <= accuracy) & ~is_noise)
        if good.size == 0:
            return np.full(2, np.nan), np.zeros(2, bool)
        found, is_bracketed = np.empty(2), np.array([good[0] > 0, good[-1] < error.size - 1])
        for side, (inner, outer) in enumerate(((good[0], good[0] - 1), (good[-1], good[-1] + 1))):
            pair = [inner, outer if is_bracketed[side] and error[outer] > accuracy else inner]
            bracket = _narrowed(accuracy, error[pair], intervals[pair], snr_db, distance, options)
            found[side] = _crossing(accuracy, *bracket)
        if not is_bracketed[0] and abs(formula[0] / error[0] - 1) < tolerance:
            found[0], is_bracketed[0] = _by_formula(
                accuracy, intervals[0], snr_db, distance, options
            )
        return found, is_bracketed

    limits, is_bracketed = xr.apply_ufunc(
        ends,
        *(study[name] for name in ("simulated", "is_noise", "perturbation", "snr_db", "distance")),
        input_core_dims=[["pulse_interval"]] * 3 + [[], []],
        output_core_dims=[["limit"]] * 2,
        vectorize=True,
        keep_attrs=False,
    )
    periods = limits * 0 + (options.pair_repetition or limits)
    window = {
        "pulse_interval": limits.assign_attrs(units="s"),
        "unambiguous_range": (speed_of_light * periods / 2).assign_attrs(units="m"),
        "unambiguous_velocity": (options.instrument.wavelength / (4 * limits)).assign_attrs(
            units="m s-1"
        ),
        "is_bracketed": is_bracketed,
    }
    return xr.Dataset(window, {"limit": ["shortest", "longest"]})


def _narrowed(
    accuracy: float,
    errors: np.ndarray,
    intervals: np.ndarray,
    snr_db: float,
    distance: float,
    options: StudyOptions,
) -> tuple[np.ndarray, np.ndarray]:
    """Halve a bracket of a good and a bad interval, until it is safe to interpolate across."""
    while errors[1] > _SMOOTH * errors[0] and intervals.max() > _NARROW * intervals.min():
        middle = float(np.sqrt(intervals.prod()))
        case = {"pulse_interval": [middle], "snr_db": [float(snr_db)], "distance": float(distance)}
        error = run_study(options.model_copy(update=case))["simulated"].item()
        errors[int(error > accuracy)], intervals[int(error > accuracy)] = error, middle
    return errors, intervals


def _crossing(accuracy: float, errors: Any, intervals: Any) -> float:
    return float(np.exp(np.interp(np.log(accuracy), np.log(errors), np.log(intervals))))


def _by_formula(
    accuracy: float, start: float, snr_db: float, distance: float, options: StudyOptions
) -> tuple[float, bool]:
    """Shorter intervals have more pairs and smaller phase errors, which suits the formula."""

    def error(interval: float) -> float:
        phase = train_of(options, interval, distance).perturbation(np.array(10 ** (-snr_db / 10)))
        return float(phase) * options.instrument.wavelength / (4 * np.pi * interval)

    while (shorter := start / 1.25) >= SHORTEST_INTERVAL and options.pairs(
        shorter, distance
    ) <= MAX_PAIRS:
        if error(shorter) > accuracy:
            return _crossing(
                accuracy, [min(error(start), accuracy), error(shorter)], [start, shorter]
            ), True
        start = shorter
    return start, False
