"""``velocity_accuracy``: Monte Carlo trials as Dask tasks, beside the theory."""

import itertools
from collections.abc import Callable
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._settings import keywords_listed
from radarflow.spaceborne._instrument import KOBAYASHI
from radarflow.spaceborne._options import StudyOptions
from radarflow.spaceborne._train import Train

# Fixed numbers, so that the batches, and with them the sums, never depend on the cluster.
_TASK_SAMPLES = 1 << 22
_MAX_TASKS = 256
_FORMULA_TOLERANCE = 0.1
_NOISE_SHARE = 0.8
# In radians: the formula's phase error from which it is always over 10% off before it recrosses,
# and the RMS phase error at which some trials fold.
_LARGEST_PHASE, _FOLDING_PHASE = 0.5, 1.0
_PROGRESS_STEPS = 10


@keywords_listed
def velocity_accuracy(
    pulse_interval: Any,
    snr_db: Any = None,
    *,
    reflectivity_dbz: Any = None,
    distance: Any = 1000.0,
    trials: int = 10_000,
    seed: int = 0,
    instrument: Any = KOBAYASHI,
    pair_repetition: float | None = None,
    generator: str = "rice",
    steady: float = 2.0,
    transition: float = 10.0,
    envelope: str = "trigonometric",
) -> xr.Dataset:
    """Simulate the error of the pulse pair's velocity from orbit.

    The method is that of Kobayashi et al., eqs. 18 to 22.

    Parameters
    ----------
    pulse_interval
        The time between the pulses of a pair, in s: a number or a sequence.
    snr_db
        The signal-to-noise ratio, in dB: a number or a sequence.
    reflectivity_dbz
        The reflectivity, in place of ``snr_db``. The instrument's ``noise_dbz`` turns it into an
        SNR.
    distance
        The distance along the track over which pairs are integrated, in m. A sequence adds a
        dimension.
    trials
        The number of trials in each case.
    seed
        The seed of the random numbers. The result does not depend on the scheduler.
    instrument
        An ``Instrument`` or a dict of its fields; by default that of Kobayashi et al.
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

    Returns
    -------
    xarray.Dataset
        The errors ``simulated``, ``sampling_error``, ``perturbation``, ``noise_limit`` and
        ``cramer_rao`` in m/s, with ``unambiguous_velocity`` (m/s) and ``unambiguous_range`` (m).
        ``perturbation_fails`` is true where that formula is wrong by over 10%, or the phase errors
        are too large for it. ``cramer_rao_fails`` is true where the velocities fold, so that the
        bound does not apply. ``is_noise`` is true where the error exceeds 80% of the noise limit.

    References
    ----------
    Kobayashi, Kumagai and Iguchi (2003), "Accuracy Evaluation of Doppler Velocity on a Spaceborne
    Weather Radar through a Random Signal Simulation", Journal of Atmospheric and Oceanic
    Technology, 20.

    Examples
    --------
    >>> import radarflow as rf
    >>> study = rf.spaceborne.velocity_accuracy(1e-4, reflectivity_dbz=-20, trials=2000)
    >>> round(study.simulated.item(), 1), study.snr_db.item()
    (0.7, -5.0)
    """
    return run_study(StudyOptions.of_call(locals()))


def train_of(options: StudyOptions, interval: float, distance: float) -> Train:
    period = options.pair_repetition or interval
    width = 2 * options.instrument.total_width * period / options.instrument.wavelength
    return Train(options.pairs(interval, distance), width, interval / period)


def run_study(
    options: StudyOptions, on_progress: Callable[[int, int], None] | None = None
) -> xr.Dataset:
    """``on_progress`` is told how many batches of trials are done, and how many there are."""
    radar, distances = options.instrument, np.atleast_1d(options.distance)
    noise = 10 ** (-options.snrs / 10)
    cases = itertools.product(options.pulse_interval, distances)
    trains = [train_of(options, interval, distance) for interval, distance in cases]
    by_train = [_tasks(train, noise, options) for train in trains]
    tasks, results = list(itertools.chain(*by_train)), list[np.ndarray]()
    size = -(-len(tasks) // (_PROGRESS_STEPS if on_progress else 1))
    for start in range(0, len(tasks), size):
        results += dask.compute(*tasks[start : start + size])
        if on_progress:
            on_progress(len(results), len(tasks))
    done = iter(results)
    batches = [list(itertools.islice(done, len(own))) for own in by_train]
    second, fourth = np.stack([sum(sums) for sums in batches], axis=1) / options.trials

    coords = {
        "pulse_interval": ("pulse_interval", options.pulse_interval, {"units": "s"}),
        "distance": ("distance", distances, {"units": "m"}),
        "snr_db": ("snr_db", options.snrs, {"units": "dB"}),
    }
    study = xr.Dataset(coords=coords, attrs={"radarflow_settings": options.model_dump_json()})
    phases = {
        "simulated": np.sqrt(second),
        "sampling_error": np.sqrt((fourth - second**2) / (4 * second * options.trials)),
        "perturbation": [train.perturbation(noise) for train in trains],
        "cramer_rao": [train.bound(noise) for train in trains],
        "noise_limit": np.full(second.shape, np.pi / np.sqrt(3)),
    }
    per_radian = radar.wavelength / (4 * np.pi * study["pulse_interval"])
    for name, phase in phases.items():
        values = xr.Variable(list(coords), np.reshape(phase, [study.sizes[dim] for dim in coords]))
        study[name] = (per_radian * values).assign_attrs(units="m s-1")
    periods = study["pulse_interval"] * 0 + (options.pair_repetition or study["pulse_interval"])
    study["unambiguous_velocity"] = (np.pi * per_radian).assign_attrs(units="m s-1")
    study["unambiguous_range"] = (speed_of_light * periods / 2).assign_attrs(units="m")
    error = abs(study["perturbation"] / study["simulated"] - 1)
    # Far past its range, the rising formula crosses the simulation again, which has levelled off.
    diverges = study["perturbation"] > _LARGEST_PHASE * per_radian
    study["perturbation_fails"] = ((error > _FORMULA_TOLERANCE) | diverges).variable
    folds = study["simulated"] > _FOLDING_PHASE * per_radian
    study["cramer_rao_fails"] = (
        folds | (study["cramer_rao"] > study["simulated"] + 3 * study["sampling_error"])
    ).variable
    study["is_noise"] = (study["simulated"] > _NOISE_SHARE * study["noise_limit"]).variable
    for mark in ("perturbation_fails", "cramer_rao_fails", "is_noise"):
        study[mark].attrs = {}
    if radar.noise_dbz is not None:
        study.coords["reflectivity_dbz"] = (
            "snr_db",
            options.snrs + radar.noise_dbz,
            {"units": "dBZ"},
        )
    study = study.transpose("pulse_interval", "snr_db", "distance")
    return study if isinstance(options.distance, list) else study.isel(distance=0)


def _tasks(train: Train, noise: np.ndarray, options: StudyOptions) -> list[Any]:
    size = max(_TASK_SAMPLES // train.pairs, -(-options.trials // _MAX_TASKS))

    def batch(start: int) -> np.ndarray:
        return train.phase_moments(range(start, min(start + size, options.trials)), noise, options)

    return [dask.delayed(batch)(start) for start in range(0, options.trials, size)]
