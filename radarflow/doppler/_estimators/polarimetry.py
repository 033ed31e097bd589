"""ZDR, PHIDP, RHOHV and LDR from the covariance of two channels."""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.grids import wrapped
from radarflow._numerics.polar import decibels, phase_cycles
from radarflow.doppler._estimators.lags import covariances, mean_product
from radarflow.doppler._fields import CENSORED, is_weak
from radarflow.doppler._looks import Looks
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._series import Block, Fields


class Covariance(NamedTuple):
    """The two channels' signal powers, and the mean of the second times the first's conjugate.

    All three may share a factor. ``is_heard`` is where the second stands above its noise.
    """

    first: np.ndarray
    second: np.ndarray
    cross: np.ndarray
    is_heard: np.ndarray


def covariance_of(looks: Looks, train: Train, options: MomentOptions) -> Covariance:
    """Both channels lost the same part to the clutter filter, so the ratios need no restoring."""
    h, v, noise = looks.iq[:, :, 0], looks.iq[:, :, 1], looks.noise
    h_level, level, cross = (values / looks.share for values in covariances(h, v))
    is_heard = np.isfinite(level) & ~is_weak(level, noise[:, 1], looks.samples(), options)
    if options.polarimetry == "lag_zero" or train.sent != "both":
        return Covariance(h_level - noise[:, 0], level - noise[:, 1], cross, is_heard)
    # Noise adds nothing at a lag, and the echo loses the same share of all four products.
    pairs = np.flatnonzero(np.array(train.steps or (1,) * (h.shape[-1] - 1)) == 1)
    hh, vv, hv, vh = (
        np.abs(mean_product(a[..., pairs], b[..., pairs + 1]))
        for a, b in ((h, h), (v, v), (h, v), (v, h))
    )
    return Covariance(hh, vv, (hv + vh) / 2 * np.exp(1j * np.angle(cross)), is_heard)


def polarimetric_fields(
    covariance: Covariance, block: Block, train: Train, options: MomentOptions
) -> tuple[Fields, np.ndarray]:
    """The fields, and where the second channel is good enough for them."""
    first, second, cross, is_heard = covariance
    is_sound = is_heard & (block.flags[:, 1] & CENSORED == 0)
    is_shown = (first > 0) & (second > 0) & (is_sound | (not options.censor))
    ratio = decibels(first * block.correction[:, 0] / (second * block.correction[:, 1]))
    if train.sent in ("H", "V"):
        fields = {"LDRH": block.ldr_offset - ratio}
    else:
        # Rain delays H more than V, and a delay turns the phase as a receding target does.
        phase = -360 * np.sign(block.velocity_scale) * phase_cycles(cross)
        fields = {
            "ZDR": ratio + block.zdr_offset,
            "PHIDP": wrapped(phase - block.system_phidp) if block.system_phidp.any() else phase,
            "RHOHV": np.abs(cross) / np.sqrt(first * second),
        }
    return {name: np.where(is_shown, values, np.nan) for name, values in fields.items()}, is_sound
