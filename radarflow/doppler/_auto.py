"""``auto``: keep a Gaussian fit where the model holds, and take the pulse pair where it fails.

Two things show a failure. The samples are not white once the model has whitened them; and the fit
strays from the pulse pair, which needs no model for its mean, by more than that one scatters.
Under the model each is a sum of squares of unit size, so they are added.
"""

import numpy as np

from radarflow.doppler._moments import Moments
from radarflow.doppler._scoring import misfit_lags

# A skirt that needs a floor higher than the first is no Gaussian's, so the test is left to see it.
AUTO_FLOORS = 1
# The sum may reach a constant, so much for each lag in the misfit, and so much for each decade of
# SNR, which is more on a wide spectrum: there a needless pulse pair costs most. Tuned, like the two
# weights, on Gaussian, double and skirted spectra of 20 to 128 pulses at 10 to 35 dB.
_LIMIT, _LIMIT_PER_LAG, _LIMIT_PER_DECADE, _LIMIT_PER_DECADE_AND_WIDTH = 8.5, 0.65, 0.7, 19.0
_MEAN_WEIGHT, _WIDTH_WEIGHT = 1.5, 0.6
# A fit with a far whiter residual than the usual one stands, whatever the pulse pair says.
_LEAST_MISFIT = 0.3


def safe_moments(
    fit: Moments, classical: Moments, noise: np.ndarray, pulses: int, looks: np.ndarray
) -> Moments:
    """The fit, with ``classical`` in the gates that it marks as ``failed``."""
    width = fit["width"].astype(float)
    mean_scatter = _pulse_pair_scatter(width, noise / fit["signal"], pulses) / looks
    # The hybrid's width scatters a little less than its mean, but not under a third of a bin.
    width_scatter = 0.6 * mean_scatter + (0.3 / pulses) ** 2 / looks
    shift = fit["mean"] - classical["mean"]
    lags = misfit_lags(pulses)
    evidence = lags * fit["misfit"] + _MEAN_WEIGHT * (shift - np.rint(shift)) ** 2 / mean_scatter
    evidence += _WIDTH_WEIGHT * (width - classical["width"]) ** 2 / width_scatter
    decades = np.log10(np.clip(fit["signal"] / noise, 1, 3000))
    limit = _LIMIT + _LIMIT_PER_LAG * lags
    limit = limit + decades * (_LIMIT_PER_DECADE + _LIMIT_PER_DECADE_AND_WIDTH * width)
    failed = ((evidence > limit) & (fit["misfit"] > _LEAST_MISFIT)) | fit["stalled"]
    failed &= np.isfinite(classical["width"])
    return fit | {
        "mean": np.where(failed, classical["mean"], fit["mean"]),
        "width": np.where(failed, classical["width"], fit["width"]),
        "mean_error": np.where(failed, np.nan, fit["mean_error"]),
        "width_error": np.where(failed, np.nan, fit["width_error"]),
        "stalled": fit["stalled"] & ~failed,
        "failed": failed,
    }


def _pulse_pair_scatter(width: np.ndarray, noise: np.ndarray, pulses: int) -> np.ndarray:
    """The variance of the pulse pair's mean on a Gaussian spectrum, by perturbation."""
    decay = (2 * np.pi * width) ** 2
    squared = np.exp(-decay)
    alike = np.maximum(1 / np.sqrt(decay / np.pi + pulses**-2.0), 1)
    phase = (1 - squared) * alike + noise * (noise + 2 * (1 - squared**2 * (1 - 1 / pulses)))
    return phase / (8 * np.pi**2 * pulses * squared) + 1e-12
