"""Fields from evenly spaced pulses: clutter, pooling, the estimator, then polarimetry.

The other schemes take their even stretches through here, or bring a filter and an estimator.
"""

from collections.abc import Callable

import numpy as np

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._clutter.filter import filter_clutter
from radarflow.doppler._estimators.dwells import dwell_moments
from radarflow.doppler._estimators.fits import Moments
from radarflow.doppler._estimators.polarimetry import Covariance, covariance_of, polarimetric_fields
from radarflow.doppler._fields import product_fields, set_flag
from radarflow.doppler._looks import Looks
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.noise import with_noise
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._prepare.range_averaging import pool_gates
from radarflow.doppler._prepare.screening import screened
from radarflow.doppler._schemes.trips import CLASSICAL
from radarflow.doppler._series import Block, Fields, Setup, blank_fields, put_fields

# Gates are taken in blocks of about this size, so that each pass finds them in the cache.
BLOCK_SAMPLES = 1 << 20

Estimator = Callable[
    [Looks, np.ndarray, np.ndarray, MomentOptions, float], tuple[Moments, np.ndarray]
]

_UNPOOLED = Flags(QualityFlag.INVALID_INPUT | QualityFlag.ECHO_OFF_GRID)
# What makes an estimator of power alone, which few pulses will do for.
POWER_ONLY = {"method": "pulse_pair", "lags": (0, 1), "segments": 1, "clutter_bins": 0}
POWER_ONLY |= {"window": None, "min_sqi": None}


def plain_fields(block: Block, train: Train, setup: Setup) -> Fields:
    block = with_noise(screened(block, setup), setup)
    size, options = max(BLOCK_SAMPLES // block.iq[0].size, 16), setup.options
    if len(block.iq) < 2 * size or options.range_average > 1 or options.clutter == "regression":
        return even_fields(block, train, setup)
    fields = blank_fields(setup.names, len(block.iq))
    for start in range(0, len(block.iq), size):
        gates = slice(start, start + size)
        put_fields(fields, gates, even_fields(block.of_gates(gates), train, setup))
    return fields


def even_fields(block: Block, train: Train, setup: Setup) -> Fields:
    """Of a block that is screened, and has its noise."""
    block, looks = pooled(block, filter_clutter(block, setup), setup.options)
    return fields_of(block, looks, train, setup)


def pooled(block: Block, looks: Looks, options: MomentOptions) -> tuple[Block, Looks]:
    """With ``range_average``. Gates that are lost are flagged first, since they join no pool."""
    flags = block.flags.copy()
    set_flag(flags[:, 0], QualityFlag.INVALID_INPUT, _is_blank(block.iq[:, :, 0], flags[:, 0]))
    if options.range_average == 1:
        return block._replace(flags=flags), looks
    is_sound = np.isfinite((looks.level(0) + block.noise[:, 0]) * block.correction[:, 0])
    pool = pool_gates(block.place, is_sound & (flags[:, 0] & _UNPOOLED == 0), options)
    looks = looks.pooled(pool, block.correction)
    ones = np.ones_like(block.correction)
    return block._replace(flags=pool.flags(flags), correction=ones, noise=looks.noise), looks


def fields_of(
    block: Block,
    looks: Looks,
    train: Train,
    setup: Setup,
    estimator: Estimator = dwell_moments,
    covariance: Covariance | None = None,
) -> Fields:
    """``looks.noise`` may hold another trip's echo, where ``block.noise`` is the receiver's."""
    options, flags, noise = setup.options, block.flags[:, 0].copy(), block.noise[:, 0]
    invalid = flags & Flags(QualityFlag.INVALID_INPUT) > 0
    moments, kept = estimator(looks, invalid, flags, options, setup.dynamic_range)
    if options.clutter == "regression":
        set_flag(flags, QualityFlag.CLUTTER_FILTERED, looks.share < 1)
        # The fit took the restored part for data, so its errors would be too small.
        for key in moments.keys() & {"mean_error", "width_error"}:
            moments[key][looks.share < 1] = np.nan
    correction, offset = block.correction[:, 0], block.dbz_offset
    offset = offset - 10 * np.log10(noise * correction) if setup.is_by_snr else offset
    fields = product_fields(moments, flags, kept, noise, correction, block.velocity_scale, offset)
    if CLASSICAL[0] in setup.names and "first_mean" in moments:
        scales = block.velocity_scale, np.abs(block.velocity_scale)
        for name, key, scale in zip(CLASSICAL, ("first_mean", "first_width"), scales, strict=True):
            fields[name] = np.where(np.isnan(fields["VRADH"]), np.nan, moments[key] * scale)
    if options.censor and (is_real := flags & Flags(QualityFlag.NO_QUADRATURE) > 0).any():
        fields["VRADH"][is_real] = fields["WRADH"][is_real] = np.nan
    if "noise_power" in setup.names:
        seen = block.noise * block.correction
        fields |= {"noise_power": seen[:, 0], "noise_power_v": seen[:, -1]}
    if looks.iq.shape[2] == 2:
        covariance = covariance or covariance_of(looks, train, options)
        polarimetry, is_sound = polarimetric_fields(covariance, block, train, options)
        set_flag(flags, QualityFlag.NO_POLARIMETRY, kept & ~is_sound)
        fields |= {name: np.where(kept, values, np.nan) for name, values in polarimetry.items()}
    return fields


def _is_blank(iq: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Zeros stand for lost samples, except where a beamformer says that the cell is empty."""
    is_blank = (iq[:, :, 0].real == 0).any(axis=1)
    if not is_blank.any():
        return is_blank
    is_blank &= flags & QualityFlag.NO_SIGNAL == 0
    is_blank[is_blank] = (iq[is_blank] == 0).all(axis=2).any(axis=1)
    return is_blank
