"""Scenes for deconvolution, blurred by plain NumPy and given Liu's multiplicative noise."""

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

SAMPLES, STEP = 143, 0.14
BEAM = np.ones(8)
SINUSOID = 1 + 0.4 * np.sin(2 * np.pi * 2 * np.arange(SAMPLES) / SAMPLES)


def blur(scene, pattern):
    """Circular convolution along the last axis."""
    shifts = np.arange(len(pattern)) - len(pattern) // 2
    return sum(g * np.roll(scene, s, axis=-1) for g, s in zip(pattern, shifts, strict=True)) / sum(
        pattern
    )


def measure(scene, pattern, kp, lines=None, seed=0):
    clean = blur(scene if lines is None else np.tile(scene, (lines, 1)), pattern)
    noisy = clean * (1 + kp * np.random.default_rng(seed).standard_normal(clean.shape))
    return xr.DataArray(noisy, dims=("line", "azimuth"))


def share_within_half_db(estimate, truth):
    return float(np.mean(np.abs(np.log10(np.maximum(np.asarray(estimate) / truth, 1e-9))) < 0.05))


def typhoon(folder):
    """Linear reflectivity as (gate, ray) with gaps at -5 dBZ, and a Gaussian of 2.5 degrees."""
    with xr.open_dataset(folder / "typhoon" / "reflectivity.nc") as sweep:
        scene = 10 ** (sweep.DBZH.fillna(-5).values.T.astype(float) / 10)
    return scene, 0.5 ** ((2 * np.arange(-12, 13) * 360 / scene.shape[1] / 2.5) ** 2)


def rms_db(estimate, truth):
    """Where the truth exceeds 10 dBZ."""
    errors = 10 * np.log10(np.maximum(np.asarray(estimate), 10**-0.5) / truth)
    return float(np.sqrt(np.mean(errors[truth > 10] ** 2)))


def detailed_scene():
    """Steps, a close pair and a dip, which a smoother cannot keep. For a beam of 9 samples."""
    scene = np.ones(SAMPLES)
    scene[30:60], scene[85:89], scene[97:101], scene[115:130] = 2, 3, 3, 0.5
    return gaussian_filter1d(scene, 0.8, mode="wrap")


def smoothed(measured):
    """By Gaussians of many widths, from which a comparison takes the best."""
    widths = np.geomspace(0.3, 12, 25)
    return [gaussian_filter1d(np.asarray(measured), width, mode="wrap") for width in widths]


def rms_error_db(estimate, truth):
    return float(
        np.sqrt(np.mean((10 * np.log10(np.maximum(np.asarray(estimate) / truth, 0.01))) ** 2))
    )
