"""The kernel that ``estimate_moments`` maps: detection, estimation, censoring and units."""

import numpy as np

from radarflow._numerics.noise import detection_threshold
from radarflow.cube._flags import QualityFlag
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._pse import fit_pse
from radarflow.doppler._pulse_pair import gaussian_width, lag_products, mean_frequency

_CENSORED = np.uint16(QualityFlag.NO_SIGNAL | QualityFlag.ECHO_OFF_GRID)


def _set(flags: np.ndarray, flag: QualityFlag, gates: np.ndarray) -> None:
    flags |= gates * np.uint16(flag)


def estimate_gates(
    iq: np.ndarray,
    noise: np.ndarray,
    correction: np.ndarray,
    flags: np.ndarray,
    velocity_scale: np.ndarray,
    dbz_offset: np.ndarray,
    options: MomentOptions,
) -> dict[str, np.ndarray]:
    """Fields from (gate, pulse). ``velocity_scale`` is the signed m/s of one cycle per pulse."""
    iq = np.ascontiguousarray(iq, np.complex64)
    lags = lag_products(iq, 2)
    power, first = lags[0].real, np.abs(lags[1])
    signal = power - noise
    flags = flags.astype(np.uint16)
    # A beamformer returns zeros for a cell that it found empty, and says so.
    is_blank = (power == 0) & (flags & QualityFlag.NO_SIGNAL == 0)
    invalid = ~np.isfinite(signal) | is_blank
    weak = power <= noise * detection_threshold(iq.shape[-1], options.false_alarm)
    if options.min_snr is not None:
        weak |= signal < noise * 10 ** (options.min_snr / 10)
    _set(flags, QualityFlag.NO_SIGNAL, weak & ~invalid)
    _set(flags, QualityFlag.INVALID_INPUT, invalid)
    kept = ~invalid & (flags & _CENSORED == 0 if options.censor else True)

    mean = np.where(first > 0, mean_frequency(lags[1]), np.nan)
    width = np.where(signal > 0, gaussian_width(signal, first, (0, 1)), np.nan)
    fields = {}
    if options.method == "pse":
        gates = np.flatnonzero(kept & (signal > 0))
        fields["log_likelihood"] = np.full(len(iq), np.nan)
        mean[gates], width[gates], fields["log_likelihood"][gates], converged = fit_pse(
            iq if gates.size == len(iq) else iq[gates],
            signal[gates],
            noise[gates],
            np.nan_to_num(mean[gates]),
            width[gates],
        )
        flags[gates[~converged]] |= np.uint16(QualityFlag.FIT_NOT_CONVERGED)

    fields |= {
        "signal_power": signal * correction,
        "DBZH": 10 * np.log10(signal * correction) + dbz_offset,
        "VRADH": mean * velocity_scale,
        "WRADH": width * np.abs(velocity_scale),
        "SNRH": 10 * np.log10(signal / noise),
        "SQIH": np.minimum(first / power, 1),
    }
    blank = np.where(kept, 0, np.nan)
    return {name: values + blank for name, values in fields.items()} | {"quality_flag": flags}
