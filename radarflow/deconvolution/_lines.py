"""The kernel that ``deconvolve`` maps: checks each line, and hands it to its method."""

import numpy as np

from radarflow._errors import DataError
from radarflow.deconvolution._blur import Blur
from radarflow.deconvolution._linear import regularise
from radarflow.deconvolution._map import most_probable
from radarflow.deconvolution._options import MethodOptions
from radarflow.deconvolution._prior import choose_prior, estimate_kp, filled_logs
from radarflow.deconvolution._sir import reconstruct

_BLOCK_SAMPLES = 1 << 17
# The limits are ours.
_KP_OF_NEGATIVES = 0.2  # below this kp, noise does not make a power negative
_MAX_NEGATIVE_SHARE = 0.25  # and above it, not this share of a line
_ROUNDING = 1e-6  # share of a line's peak by which a power may be under 0
_LEAST_KP = 1e-4  # a smaller kp is raised to this


def deconvolve_lines(
    power: np.ndarray, blur: Blur, options: MethodOptions, kp: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """Deconvolve (line, sample). A sample whose power or kp is not finite is a gap."""
    scenes, strengths = np.empty(power.shape, power.dtype), np.empty(len(power))
    block = max(_BLOCK_SAMPLES // blur.samples, 1)
    for start in range(0, len(power), block):
        part = slice(start, start + block)
        noise = None if kp is None else kp[part].astype(float)
        scenes[part], strengths[part] = _block(power[part].astype(float), noise, blur, options)
    return {"power": scenes, "strength": strengths}


def _block(
    power: np.ndarray, kp: np.ndarray | None, blur: Blur, options: MethodOptions
) -> tuple[np.ndarray, np.ndarray]:
    is_linear = options.method in ("tikhonov", "adaptive")
    power[~np.isfinite(power)] = np.nan
    if kp is None and not (options.strength and options.method != "map"):
        kp = estimate_kp(power) + np.zeros(power.shape)
    _refuse_decibels(power, kp)
    if kp is not None:
        if np.any(kp < 0):
            raise DataError("kp is negative; give the noise's standard deviation over the mean")
        kp = np.maximum(kp, _LEAST_KP)
        # A line without a positive value has no noise to estimate, and is returned as it is.
        power[~np.isfinite(kp) & np.any(power > 0, axis=1, keepdims=True)] = np.nan
    scenes, strengths = power.copy(), np.full(len(power), np.nan)
    lines = np.flatnonzero(np.any(power > 0, axis=1))
    if lines.size == 0:
        return scenes, strengths
    measured = power[lines]
    noise = np.ones(measured.shape) if kp is None else kp[lines]
    if is_linear:
        order = 1 if options.method == "tikhonov" else 2
        found = regularise(
            blur, measured, None if options.strength else noise, options.strength, order
        )
    else:
        found = _positive(blur, measured, noise, options)
    scenes[lines], strengths[lines] = np.where(np.isnan(measured), np.nan, found[0]), found[1]
    return scenes, strengths


def _positive(
    blur: Blur, power: np.ndarray, kp: np.ndarray, options: MethodOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The two methods that need positive samples. A zero counts as the line's weakest echo."""
    weakest = np.min(power, axis=1, keepdims=True, initial=np.inf, where=power > 0)
    scale = np.nanmax(power, axis=1, keepdims=True)
    power = np.maximum(power, np.maximum(weakest, 1e-30 * scale)) / scale
    if options.method == "sir":
        scenes, strengths = reconstruct(blur, power, kp, int(options.strength or 0))
        return scenes * scale, strengths
    logs = filled_logs(power)
    variance = np.mean(kp**2, axis=1, where=np.isfinite(power))
    orders, weights = choose_prior(blur, logs, variance)
    if options.strength:
        orders, weights = np.full(len(power), 2), np.full(len(power), options.strength)
    return most_probable(blur, power, kp, logs, orders, weights) * scale, weights


def _refuse_decibels(power: np.ndarray, kp: np.ndarray | None) -> None:
    if not np.any(power < 0):
        return
    negative = power < -_ROUNDING * np.fmax.reduce(np.abs(power), axis=1, keepdims=True)
    many = negative.sum(axis=1) > _MAX_NEGATIVE_SHARE * np.isfinite(power).sum(axis=1)
    noise = estimate_kp(power) if kp is None else kp
    if many.any() or np.any(negative & (noise < _KP_OF_NEGATIVES)):
        raise DataError(
            f"power has negative values (down to {np.nanmin(power):.3g}), like decibels; convert "
            "them with 10 ** (power / 10), or clip a linear power at zero"
        )
