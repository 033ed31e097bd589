"""From moments to a product's fields: detection, flags, censoring and units."""

from collections.abc import Callable

import numpy as np

from radarflow._numerics.polar import decibels
from radarflow._screening.noise import detection_threshold
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._estimators.fits import Moments
from radarflow.doppler._options import FITTING_METHODS, MomentOptions

CENSORED = Flags(QualityFlag.NO_SIGNAL | QualityFlag.ECHO_OFF_GRID)
_FIT_KEYS = ("log_likelihood", "misfit", "mean_error", "width_error")


def set_flag(flags: np.ndarray, flag: QualityFlag, gates: np.ndarray) -> None:
    flags |= gates * Flags(flag)


def is_weak(
    power: np.ndarray, noise: np.ndarray, samples: np.ndarray | int, options: MomentOptions
) -> np.ndarray:
    """Whether noise explains a mean of so many ``samples``, or the SNR is under ``min_snr``."""
    is_one = np.ptp(samples) == 0
    counts, inverse = (np.ravel(samples)[:1], 0) if is_one else np.unique_inverse(samples)
    weak = power <= noise * detection_threshold(counts, options.false_alarm)[inverse]
    if options.min_snr is not None:
        weak |= power - noise < noise * 10 ** (options.min_snr / 10)
    return weak


def screen(
    flags: np.ndarray, invalid: np.ndarray, weak: np.ndarray, start: Moments, options: MomentOptions
) -> np.ndarray:
    """Flag the gates, and return those whose estimates are wanted."""
    if options.min_sqi is not None:
        weak = weak | (start["coherence"] < options.min_sqi)
    set_flag(flags, QualityFlag.NO_SIGNAL, weak & ~invalid)
    set_flag(flags, QualityFlag.INVALID_INPUT, invalid)
    return ~invalid & (flags & CENSORED == 0 if options.censor else True)


def refine(
    start: Moments,
    kept: np.ndarray,
    estimate: Callable[[np.ndarray | slice, Moments], Moments],
    options: MomentOptions,
) -> Moments:
    """Replace the start by ``estimate(gates, start)`` in the kept gates that hold signal."""
    moments = dict(start) | {f"first_{key}": start[key].copy() for key in ("mean", "width")}
    if options.method in FITTING_METHODS:
        moments |= {key: np.full(kept.size, np.nan) for key in _FIT_KEYS}
        moments |= {key: np.zeros(kept.size, bool) for key in ("stalled", "failed")}
    chosen = np.flatnonzero(kept & (start["signal"] > 0))
    if chosen.size:
        gates = slice(None) if chosen.size == kept.size else chosen
        begin = {key: values[gates] for key, values in start.items()}
        for key, values in estimate(gates, begin | {"mean": np.nan_to_num(begin["mean"])}).items():
            moments[key][gates] = values
    return moments


def product_fields(
    moments: Moments,
    flags: np.ndarray,
    kept: np.ndarray,
    noise: np.ndarray,
    correction: np.ndarray | float,
    velocity_scale: np.ndarray | float,
    dbz_offset: np.ndarray,
) -> dict[str, np.ndarray]:
    """``velocity_scale`` is the signed m/s of one cycle per pulse."""
    blank = np.where(kept, 0, np.nan)
    signal, span = moments["signal"] + blank, np.abs(velocity_scale) + blank
    power = signal * correction
    fields = {
        "signal_power": power,
        "DBZH": decibels(power) + dbz_offset,
        "VRADH": moments["mean"] * velocity_scale + blank,
        "WRADH": np.where(signal > 0, moments["width"] * span, np.nan),
        "SNRH": decibels(signal / noise),
        "SQIH": np.minimum(moments["coherence"], 1) + blank,
        "quality_flag": flags,
    }
    if "stalled" in moments:
        set_flag(flags, QualityFlag.FIT_NOT_CONVERGED, moments["stalled"])
        set_flag(flags, QualityFlag.NOT_GAUSSIAN, moments["failed"])
        fields["goodness_of_fit"] = moments["misfit"]
        fields["log_likelihood"] = moments["log_likelihood"]
        fields["VRADH_error"] = moments["mean_error"] * span
        fields["WRADH_error"] = moments["width_error"] * span
    return fields
