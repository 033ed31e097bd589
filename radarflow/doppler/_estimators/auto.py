"""``auto``: keep a Gaussian fit where the model holds, and move to the pulse pair where it fails.

Two things show a failure. The samples are not white once the model has whitened them; and the fit
strays from the pulse pair, which needs no model for its mean, by more than its standard error. On a
short dwell neither is sure, and a wrong switch would cost much. So each moment moves by a share of
the way, which is a logistic function of that evidence.
"""

from collections.abc import Collection

import numpy as np

from radarflow.doppler._estimators.records import Moments

# A skirt that needs a floor higher than the first is no Gaussian's, so the test is left to see it.
AUTO_FLOORS = 1
# What each term of the evidence adds to the log-odds of the mean and of the width. Printed by
# benchmarks/tune_auto.py, which tunes them on random Gaussian, double, skirted and skewed spectra.
_ODDS = {
    "constant": (-1.47, -1.40),
    "misfit": (1.46, 1.94),
    "mean apart": (1.50, 0.01),
    "fit wider": (1.32, 1.43),
    "fit narrower": (0.75, 1.46),
    "fit narrower, by width": (0.22, -1.47),
    "width": (-0.97, 1.22),
    "width squared": (-1.82, -3.53),
    "snr": (-0.64, -0.51),
    "pulses": (-0.61, -0.39),
    "looks": (-0.54, -0.51),
}
# The logistic function is stretched by this at both ends, so that clear cases get exactly 0 or 1.
MARGIN = 0.05
# A move that costs little needs little doubt, so a gate has failed only if it moves over half way,
# and these terms alone add so much. Under 5% of Gaussian spectra get there.
_DOUBTS, _CLEAR_DOUBT = ("misfit", "mean apart", "fit wider", "fit narrower"), 3.0


def safe_moments(
    found: Moments, classical: Moments, noise: np.ndarray, pulses: int, looks: np.ndarray
) -> Moments:
    """The fit, moved towards ``classical``, with the gates where it has ``failed``."""
    assert found.fit is not None
    terms = evidence(found, classical, noise, pulses, looks)
    shares = np.clip(0.5 + (0.5 + MARGIN) * np.tanh(_odds(terms, _ODDS) / 2), 0, 1)
    is_lost = found.fit.stalled | np.isnan(shares[0])
    shares = np.where(is_lost, 1, shares) * np.isfinite(classical.width)
    is_clear = is_lost | (_odds(terms, _DOUBTS).max(axis=0) > _CLEAR_DOUBT)
    failed = is_clear & (shares.max(axis=0) > 0.5)
    shift = found.mean - classical.mean
    mean = found.mean - shares[0] * (shift - np.rint(shift))
    width = found.width + shares[1] * np.nan_to_num(classical.width - found.width)
    return found._replace(
        mean=np.where(shares[0] == 1, classical.mean, mean - np.rint(mean)),
        width=np.where(shares[1] == 1, classical.width, width),
        fit=found.fit.failing(failed),
    )


def _odds(terms: dict[str, np.ndarray], names: Collection[str]) -> np.ndarray:
    weights = np.array([_ODDS[name] for name in names], np.float32)
    return np.einsum("tm,tg->mg", weights, [terms[name] for name in names])


def evidence(
    found: Moments, classical: Moments, noise: np.ndarray, pulses: int, looks: np.ndarray
) -> dict[str, np.ndarray]:
    """How far the fit is in doubt, and the conditions that say what a move would cost.

    The conditions are held to the ranges that were tuned on.
    """
    assert found.fit is not None
    width, snr, looks, misfit, shift, widening = np.array(
        np.broadcast_arrays(
            found.width,
            found.signal / noise,
            looks,
            found.fit.misfit,
            found.mean - classical.mean,
            classical.width - found.width,
        ),
        np.float32,
    )
    mean_scatter = _pulse_pair_scatter(width, 1 / snr, pulses) / looks
    # The hybrid's width errs a little less than its mean, but by a third of a bin at least.
    width_scatter = 0.6 * mean_scatter + (0.3 / pulses) ** 2 / looks
    widening = np.arcsinh(widening / np.sqrt(width_scatter))
    log_width = np.log(np.clip(width, 0.008, 0.16) / 0.06)
    return {
        "constant": np.ones_like(width),
        "misfit": np.log(misfit + 0.05),
        "mean apart": np.arcsinh(np.abs(shift - np.rint(shift)) / np.sqrt(mean_scatter)),
        "fit wider": np.maximum(-widening, 0),
        "fit narrower": np.maximum(widening, 0),
        "fit narrower, by width": np.maximum(widening, 0) * log_width,
        "width": log_width,
        "width squared": log_width**2,
        "snr": np.log10(np.clip(snr, 1, 3000)),
        "pulses": np.full_like(width, np.log(np.clip(pulses, 16, 128) / 40)),
        "looks": np.log(np.minimum(looks, 8)),
    }


def _pulse_pair_scatter(width: np.ndarray, noise: np.ndarray, pulses: int) -> np.ndarray:
    """The variance of the pulse pair's mean on a Gaussian spectrum, by perturbation."""
    decay = (2 * np.pi * width) ** 2
    squared = np.exp(-decay)
    alike = np.maximum(1 / np.sqrt(decay / np.pi + pulses**-2.0), 1)
    phase = -np.expm1(-decay) * alike + noise * (noise + 2 * (1 - squared**2 * (1 - 1 / pulses)))
    return phase / (8 * np.pi**2 * pulses * squared) + 1e-12
