"""The kernel that ``estimate_moments`` maps over I/Q: clutter, detection, then the estimator."""

from collections.abc import Iterator, Sequence

import numpy as np

from radarflow._errors import DataError
from radarflow.cube._flags import QualityFlag
from radarflow.doppler._clutter import MIN_CLUTTER_PULSES, Filtered, filter_clutter
from radarflow.doppler._fields import is_weak, product_fields, refine, screen, set_flag
from radarflow.doppler._moments import Moments, series_moments, spectrum_moments, spectrum_start
from radarflow.doppler._options import SPECTRAL_METHODS, MomentOptions
from radarflow.doppler._periodogram import periodogram, split_looks
from radarflow.doppler._polarimetry import polarimetric_fields
from radarflow.doppler._pulse_pair import (
    lag_products,
    lags_needed,
    mean_frequency,
    pulse_pair_width,
)

_MIN_PULSES = 3
_BLOCK_SAMPLES = 1 << 18


def least_pulses(options: MomentOptions) -> int:
    """The shortest dwell that these options can use."""
    segment = max(_MIN_PULSES + options.clutter_bins, lags_needed(options.lags))
    filtering = MIN_CLUTTER_PULSES if options.clutter == "regression" else 0
    return max(segment * options.segments, filtering)


def dwells(pulse_count: np.ndarray, pulses: int) -> Iterator[tuple[int, np.ndarray | slice]]:
    """Each length of dwell, with the cells that have it."""
    if pulse_count.max() > pulses:
        raise DataError(
            f"pulse_count is {pulse_count.max()}, but iq has {pulses} pulses; lower it, or drop it"
        )
    if pulse_count.min() == pulse_count.max():
        yield int(pulse_count[0]), slice(None)
    else:
        for count in np.unique(pulse_count):
            yield int(count), np.flatnonzero(pulse_count == count)


def estimate_gates(
    iq: np.ndarray,
    pulse_count: np.ndarray,
    options: MomentOptions,
    names: Sequence[str],
    **metadata: np.ndarray,
) -> dict[str, np.ndarray]:
    """The named fields from (gate, scan, polarization, pulse). Too short a dwell is invalid."""
    fields = {name: np.full(len(iq), np.nan, np.float32) for name in names}
    fields["quality_flag"] = np.full(len(iq), QualityFlag.INVALID_INPUT, np.uint16)
    size = max(_BLOCK_SAMPLES // iq[0].size, 16)
    for start in range(0, len(iq), size):
        block = slice(start, start + size)
        for count, gates in dwells(pulse_count[block], iq.shape[-1]):
            if count >= least_pulses(options):
                found = _estimate_dwells(
                    np.ascontiguousarray(iq[block][gates, ..., :count], np.complex64),
                    options,
                    **{name: values[block][gates] for name, values in metadata.items()},
                )
                for name in names:
                    fields[name][block][gates] = found[name]
    return fields


def _estimate_dwells(
    iq: np.ndarray,
    options: MomentOptions,
    noise: np.ndarray,
    correction: np.ndarray,
    flags: np.ndarray,
    velocity_scale: np.ndarray,
    dbz_offset: np.ndarray,
) -> dict[str, np.ndarray]:
    """``noise``, ``correction``, ``flags`` and ``dbz_offset`` are (gate, polarization)."""
    flags, v_flags = flags[:, 0].astype(np.uint16), flags[:, -1].astype(np.uint16)
    filtered = filter_clutter(iq, noise, np.abs(velocity_scale), options)
    moments, kept = _first_polarization(iq[:, :, 0], filtered, noise[:, 0], flags, options)
    if options.clutter == "regression":
        set_flag(flags, QualityFlag.CLUTTER_FILTERED, filtered.removed > 0)
        # The fit took the restored part for data, so its errors would be too small.
        for key in moments.keys() & {"mean_error", "width_error"}:
            moments[key][filtered.removed > 0] = np.nan
    fields = product_fields(
        moments, flags, kept, noise[:, 0], correction[:, 0], velocity_scale, dbz_offset[:, 0]
    )
    if iq.shape[2] == 2:
        gains = 10 * np.log10(correction) + np.nan_to_num(dbz_offset)
        polarimetry, is_sound = polarimetric_fields(
            filtered, noise, gains[:, 0] - gains[:, 1], np.sign(velocity_scale), v_flags, options
        )
        set_flag(flags, QualityFlag.NO_POLARIMETRY, kept & ~is_sound)
        fields |= {name: np.where(kept, values, np.nan) for name, values in polarimetry.items()}
    return fields


def _first_polarization(
    raw: np.ndarray,
    filtered: Filtered,
    noise: np.ndarray,
    flags: np.ndarray,
    options: MomentOptions,
) -> tuple[Moments, np.ndarray]:
    iq = filtered.restored
    lags = lag_products(iq, lags_needed(options.lags))
    power, sizes = lags[0].real, [lags[0].real - noise, *np.abs(lags[1:])]
    start = {
        "signal": sizes[0],
        "mean": np.where(sizes[1] > 0, mean_frequency(lags[1]), np.nan),
        "width": pulse_pair_width(sizes, options.lags),
        "coherence": sizes[1] / power,
    }
    invalid = ~np.isfinite(sizes[0])
    # Zeros stand for lost samples, except where a beamformer says that it found the cell empty.
    blank = np.flatnonzero((raw[:, :, 0] == 0).any(axis=1) & (flags & QualityFlag.NO_SIGNAL == 0))
    invalid[blank] |= (raw[blank] == 0).all(axis=2).any(axis=1)
    level = filtered.level(0) if np.any(filtered.removed) else power
    samples = filtered.samples()

    looks = split_looks(iq, options.segments)
    left_out = bins_left_out(options)
    if left_out.size:
        spectra = periodogram(looks, power, options.window) * power[:, None]
        spectra[:, left_out] = np.nan
        start |= spectrum_start(spectra, noise)
        share = 1 - left_out.size / looks.shape[-1]
        level, samples = noise + start["signal"] / share, int(share * iq[0].size)
    kept = screen(flags, invalid, is_weak(level, noise, samples, options), options)

    def estimate(gates: np.ndarray | slice, begin: Moments) -> Moments:
        if options.method == "ml":
            return series_moments(looks[gates], begin, noise[gates], options.dynamic_range)
        spectra = periodogram(looks[gates], begin["signal"], options.window)
        spectra[:, left_out] = np.nan
        return spectrum_moments(
            spectra, begin, noise[gates], looks.shape[1], options.method, left_out
        )

    return start if options.method == "pulse_pair" else refine(start, kept, estimate, options), kept


def bins_left_out(options: MomentOptions) -> np.ndarray:
    """The clutter bins' indices. Removing the mean empties the bin at zero."""
    is_emptied = options.clutter == "mean" and options.method in SPECTRAL_METHODS
    count = max(options.clutter_bins, is_emptied)
    return np.arange(count) - count // 2
