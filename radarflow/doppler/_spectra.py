"""The kernel that ``estimate_moments`` maps over Doppler spectra."""

import numpy as np

from radarflow.doppler._fields import is_weak, product_fields, refine, screen
from radarflow.doppler._gates import bins_left_out
from radarflow.doppler._moments import Moments, spectrum_moments, spectrum_start
from radarflow.doppler._noise import spectrum_noise
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._periodogram import first_lag

_NEED_NOISE = ("SNRH", "log_likelihood", "VRADH_error", "WRADH_error")


def estimate_spectra(
    spectra: np.ndarray,
    averages: np.ndarray,
    dbz_offset: np.ndarray,
    velocity: np.ndarray,
    options: MomentOptions,
    noise: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Fields from (gate, bin), on the evenly spaced ``velocity``."""
    if velocity[0] > velocity[-1]:
        spectra, velocity = spectra[:, ::-1], velocity[::-1]
    bins = velocity.size
    span = (velocity[-1] - velocity[0]) * bins / (bins - 1)
    # As in a periodogram, the mean of the bins is the power.
    power = spectra.astype(float) * bins
    zero = round(-velocity[0] / span * bins)
    left_out = (zero + bins_left_out(options)) % bins
    power[:, left_out] = np.nan
    if noise is None:
        noise = np.empty(len(power))
        for count in np.unique(averages):
            gates = averages == count
            noise[gates] = spectrum_noise(power[gates], count, options.noise)
        # Noise leaves no bin empty, so it has been removed from these.
        noise[(power == 0).any(axis=-1)] = 0

    is_cleaned = noise == 0
    filled = np.count_nonzero(~np.isnan(power), axis=-1)
    invalid = np.isinf(power).any(axis=-1) | np.isnan(noise)
    invalid |= ~is_cleaned & ((filled < bins - left_out.size) | (power < 0).any(axis=-1))
    start = spectrum_start(power, noise)
    level = noise + start["signal"] * bins / np.maximum(filled, 1)
    start["coherence"] = np.abs(first_lag(np.nan_to_num(power))) / (start["signal"] + noise)
    flags = np.zeros(len(power), np.uint16)
    weak = is_weak(level, noise, (bins - left_out.size) * averages, options)
    kept = screen(flags, invalid, weak, options)

    def estimate(gates: np.ndarray | slice, begin: Moments) -> Moments:
        relative = power[gates] / begin["signal"][:, None]
        # Where the noise was removed, the mean signal stands in for it. Without a floor, the
        # faintest bins would rule the fit.
        floor = is_cleaned[gates].astype(float)
        relative = np.where(
            is_cleaned[gates, None], np.fmax(relative, 0) + floor[:, None], relative
        )
        relative[:, left_out] = np.nan
        return spectrum_moments(
            relative.astype(np.float32),
            begin,
            noise[gates] + floor * begin["signal"],
            averages[gates],
            options.method,
            left_out,
        )

    moments = refine(start, kept, estimate, options)
    # The mean is reported on the given axis, which need not be centred on zero.
    moments["mean"] = (moments["mean"] + 0.5 / bins) % 1 - 0.5 / bins + velocity[0] / span
    fields = product_fields(moments, flags, kept, noise, 1.0, span, dbz_offset)
    for name in fields.keys() & _NEED_NOISE:
        fields[name][is_cleaned] = np.nan
    return fields | {"noise_power": noise}
