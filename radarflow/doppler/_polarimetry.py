"""ZDR, PHIDP and RHOHV from simultaneous H and V."""

import numpy as np

from radarflow.doppler._clutter import Filtered
from radarflow.doppler._fields import CENSORED, is_weak
from radarflow.doppler._options import MomentOptions


def polarimetric_fields(
    filtered: Filtered,
    noise: np.ndarray,
    zdr_offset: np.ndarray,
    doppler_sign: np.ndarray,
    v_flags: np.ndarray,
    options: MomentOptions,
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The fields, and where V is good enough for them.

    Both channels lost the same part to the clutter filter, so the ratios need no restoring.
    """
    iq, samples = filtered.iq, filtered.samples()
    v_level = filtered.level(1)
    h_signal, v_signal = filtered.level(0) - noise[:, 0], v_level - noise[:, 1]
    cross = np.vecdot(iq[:, :, 0], iq[:, :, 1], dtype=complex).sum(axis=1) / samples
    is_sound = np.isfinite(v_signal) & ~is_weak(v_level, noise[:, 1], samples, options)
    is_sound &= v_flags & CENSORED == 0
    is_shown = (h_signal > 0) & (v_signal > 0) & (is_sound | (not options.censor))
    fields = {
        "ZDR": 10 * np.log10(h_signal / v_signal) + zdr_offset,
        # Rain delays H more than V, and a delay turns the phase as a receding target does.
        "PHIDP": -doppler_sign * np.angle(cross, deg=True),
        "RHOHV": np.abs(cross) / np.sqrt(h_signal * v_signal),
    }
    return {name: np.where(is_shown, values, np.nan) for name, values in fields.items()}, is_sound
