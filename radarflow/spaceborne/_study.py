"""``velocity_accuracy``: Monte Carlo trials as Dask tasks, beside the theory."""

import itertools
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow.spaceborne._options import StudyOptions
from radarflow.spaceborne._train import Train

# Fixed numbers, so that the batches, and with them the sums, never depend on the cluster.
_TASK_SAMPLES = 1 << 22
_MAX_TASKS = 256
_FORMULA_TOLERANCE = 0.1
_NOISE_SHARE = 0.8


def velocity_accuracy(pulse_interval: Any, snr_db: Any, **options: Any) -> xr.Dataset:
    """The standard deviation of pulse-pair velocity from orbit (Kobayashi et al., eqs. 18 to 22).

    Parameters
    ----------
    pulse_interval, snr_db
        Between the pulses of a pair, in s; and in dB. Numbers or sequences.
    distance
        Of the integration along the track, in m (default 1000). A sequence adds a dimension.
    trials, seed
        Per case (default 10,000). The result does not depend on the scheduler.
    instrument
        An ``Instrument`` or a dict of its fields; by default the paper's.
    pair_repetition
        From one pair to the next, in s, for separated pairs. By default pairs are contiguous.
    generator
        ``rice``, ``fixed_amplitude``, or ``stream`` with ``steady`` and ``transition`` (in
        coherence times) and ``envelope``.

    Returns
    -------
    xarray.Dataset
        In m/s: ``simulated`` and its ``sampling_error``, ``perturbation``, ``noise_limit``,
        ``cramer_rao`` and ``unambiguous_velocity``; ``unambiguous_range`` in m. The marks
        ``perturbation_fails`` (over 10% off) and ``is_noise`` (over 80% of the noise limit).
    """
    return run_study(
        StudyOptions.load({"pulse_interval": pulse_interval, "snr_db": snr_db, **options})
    )


def run_study(options: StudyOptions) -> xr.Dataset:
    radar, distances = options.instrument, np.atleast_1d(options.distance)
    noise = 10 ** (-np.array(options.snr_db) / 10)
    trains = []
    for interval, distance in itertools.product(options.pulse_interval, distances):
        period = options.pair_repetition or interval
        width = 2 * radar.total_width * period / radar.wavelength
        trains.append(Train(options.pairs(interval, distance), width, interval / period))
    (batches,) = dask.compute([_tasks(train, noise, options) for train in trains])
    second, fourth = np.stack([sum(sums) for sums in batches], axis=1) / options.trials

    coords = {
        "pulse_interval": ("pulse_interval", options.pulse_interval, {"units": "s"}),
        "distance": ("distance", distances, {"units": "m"}),
        "snr_db": ("snr_db", options.snr_db, {"units": "dB"}),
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
    study["perturbation_fails"] = (error > _FORMULA_TOLERANCE).variable
    study["is_noise"] = (study["simulated"] > _NOISE_SHARE * study["noise_limit"]).variable
    for mark in ("perturbation_fails", "is_noise"):
        study[mark].attrs = {}
    study = study.transpose("pulse_interval", "snr_db", "distance")
    return study if isinstance(options.distance, list) else study.isel(distance=0)


def _tasks(train: Train, noise: np.ndarray, options: StudyOptions) -> list[Any]:
    size = max(_TASK_SAMPLES // train.pairs, -(-options.trials // _MAX_TASKS))

    def batch(start: int) -> np.ndarray:
        return train.phase_moments(range(start, min(start + size, options.trials)), noise, options)

    return [dask.delayed(batch)(start) for start in range(0, options.trials, size)]
