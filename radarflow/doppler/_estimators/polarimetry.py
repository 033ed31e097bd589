"""The covariance of a series' channels, from which ZDR, PHIDP, RHOHV and LDR follow.

All channels have lost the same part to a clutter filter, so their ratios need no restoring.
"""

from collections.abc import Sequence

import numpy as np

from radarflow.cube import QualityFlag as Flag
from radarflow.doppler._estimators.both_channels import has_both, weighted_pair
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._estimators.records import Estimates, Pair
from radarflow.doppler._lags import covariances, mean_product
from radarflow.doppler._series import NO_ECHO, Role, Series, has_flag, set_flag


def channel_levels(series: Series) -> tuple[list[np.ndarray], np.ndarray]:
    """The power in each sample that a filter has left, by channel; and the first two's product.

    A lone channel without a filter needs none, since the pulse pair has its power.
    """
    if len(series.channels) == 1:
        return [] if series.share is None else [series.level(0)], np.empty(0)
    sums = covariances(series.iq[:, :, 0], series.iq[:, :, 1])
    first, second, cross = sums if series.share is None else (one / series.share for one in sums)
    return [first, second, *map(series.level, range(2, len(series.channels)))], cross


def with_polarimetry(found: Estimates, levels: list[np.ndarray], cross: np.ndarray) -> Estimates:
    """With each channel's power, and flags where a further one is too weak to give a ratio."""
    series, options, floor = found.series, found.setup.options, found.series.floor()
    if len(series.channels) == 1:
        return found
    powers = tuple(level - floor[:, n] for n, level in enumerate(levels))
    flags, samples = found.flags, series.samples(found.setup.window)
    # With censor=False, the flag marks the ratios of gates without echo too.
    is_kept = ~has_flag(flags, Flag.INVALID_INPUT | (NO_ECHO if options.censor else 0))
    for n, channel in enumerate(series.channels[1:], 1):
        is_weak = is_noise(levels[n], floor[:, n], samples, options) | ~np.isfinite(powers[n])
        if options.min_snr is not None:
            is_weak |= powers[n] < series.noise[:, n] * 10 ** (options.min_snr / 10)
        is_weak |= has_flag(series.flags[:, n], NO_ECHO) | has_flag(flags, Flag.WEAK_ECHO)
        set_flag(flags, _flags_of_weak(channel, series, found.setup.names), is_kept & is_weak)
    if series.channels[:2] != ("H", "V"):
        return found._replace(powers=powers)
    cross = cross if series.cross_beside is None else cross - series.cross_beside
    pair = Pair(powers[0], powers[1], cross)
    is_lagged = options.polarimetry == "multi_lag" and series.role is not Role.WEAK_TRIP
    if is_lagged and series.pattern.sent == "both":
        pair = _lagged(series, cross)
    elif (is_dual := is_kept & has_both(series, found.setup)).any():
        pair = weighted_pair(series, is_dual, found.of(), pair)
    return found._replace(powers=powers, polarimetry=pair)


def _flags_of_weak(channel: str, series: Series, names: Sequence[str]) -> Flag:
    is_of_ldrh, is_of_ldrv = (
        channel == f"{series.channels[0]}x",
        channel == "Vx" and "LDRV" in names,
    )
    flags = Flag.NO_POLARIMETRY * (channel == series.channels[1])
    return Flag(flags | Flag.NO_LDRH * is_of_ldrh | Flag.NO_LDRV * is_of_ldrv)


def _lagged(series: Series, cross: np.ndarray) -> Pair:
    """Noise adds nothing at a lag, and the echo loses the same share of all four products."""
    h, v = series.iq[:, :, 0], series.iq[:, :, 1]
    steps = series.pattern.steps if series.pattern.scheme == "staggered" else ()
    pairs = np.flatnonzero(np.array(steps or (1,) * (h.shape[-1] - 1)) == 1)
    hh, vv, hv, vh = (
        np.abs(mean_product(a[..., pairs], b[..., pairs + 1]))
        for a, b in ((h, h), (v, v), (h, v), (v, h))
    )
    return Pair(hh, vv, (hv + vh) / 2 * np.exp(1j * np.angle(cross)))
