"""From a beam's power to the power of its elevation bin, and the noise that goes with it."""

import numpy as np

from radarflow._numerics.grids import bin_edges
from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import LANES, load, padded, splat, store, where
from radarflow.beamforming._geometry import Geometry

# Standard deviation of the smoothing over elevation, in resolution cells.
_SMOOTHING = 1.0
_MAX_CORRECTION = 1e9
# Estimates above this multiple of the Fourier power are an inversion ringing at the grid's edge.
# Their sidelobes would drag down the level of every other beam.
_MAX_OVER_FOURIER = 4


class PowerMatcher:
    """Scales an estimate so that it explains the power of the Fourier beams with ``weights``.

    Their patterns are known, so the power that a scene gives them is, too. The estimate keeps its
    detail, and takes its level over about a beamwidth from them.
    """

    def __init__(self, geometry: Geometry, weights: np.ndarray, beyond_grid: bool) -> None:
        widths = geometry.bin_widths(weights)
        areas = geometry.pattern_areas(weights, beyond_grid=True)
        # What turns a Fourier beam's power into its bin's, where the rain is even.
        self.even_correction = (widths / areas.sum(axis=1)).astype(np.float32)
        blur = (areas if beyond_grid else geometry.pattern_areas(weights, False)) / widths
        distance = np.abs(geometry.places[:, None] - geometry.places) / _SMOOTHING
        smoothing = np.where(distance < 6, np.exp(-0.5 * distance**2), 0)
        self._smoothing = smoothing.T.astype(np.float32)
        self._smoothed_blur = (smoothing @ blur).T.astype(np.float32)

    def __call__(
        self,
        power: np.ndarray,
        noise: np.ndarray | None,
        fourier_power: np.ndarray,
        fourier_noise: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The correction and the beams' noise; all arrays are (cell, beam).

        Where a method cannot tell its ``noise``, noise is matched along with the echo: to the
        beamformer it looks like faint, even rain.
        """
        if noise is None:
            correction = self._ratio(fourier_power, power)
            return correction, fourier_noise * self.even_correction / correction
        # The same faint rain on both sides keeps the ratio steady where there is little echo.
        echo = np.maximum(power - noise, 0) + fourier_noise
        return self._ratio(np.maximum(fourier_power, fourier_noise), echo), noise

    def _ratio(self, observed: np.ndarray, estimated: np.ndarray) -> np.ndarray:
        credible = np.minimum(estimated, _MAX_OVER_FOURIER * observed, dtype=np.float32)
        # One product per cell, so that the rounding does not depend on the chunks.
        smoothed = (observed.astype(np.float32, copy=False)[:, None] @ self._smoothing)[:, 0]
        predicted = (credible[:, None] @ self._smoothed_blur)[:, 0]
        ratio = smoothed / predicted * np.fmin(credible / estimated, 1)
        return np.fmin(np.fmax(ratio, 1 / _MAX_CORRECTION), _MAX_CORRECTION)


class Smoother:
    """Averages the powers of neighbouring bins that differ only as chance would have it.

    A sharp beam holds fewer independent echoes than a tapered one, so its power varies more.
    This wins that back in even rain, and leaves edges and layers as they are.
    """

    def __init__(self, places: np.ndarray, pulses: int, contrast: float) -> None:
        self._places = places.astype(np.float32)
        self._widths = np.abs(np.diff(bin_edges(places))).astype(np.float32)
        self._contrast = contrast * (20 / max(pulses, 10)) ** 0.25

    def __call__(
        self, power: np.ndarray, noise: np.ndarray, correction: np.ndarray, quiet: np.ndarray
    ) -> np.ndarray:
        """The correction that gives the smoothed power; all arrays are (cell, beam)."""
        density = ((power - noise) * correction / self._widths).astype(np.float32)
        density[quiet] = np.nan
        levels = np.log(density) * np.float32(1 / self._contrast)
        return correction * np.nan_to_num(_shared(density, levels, self._places) / density, nan=1)


def _shared(density: np.ndarray, levels: np.ndarray, places: np.ndarray) -> np.ndarray:
    """A mean with the weights (1 - d^2 / 6)^2, for the distance d in both place and level."""
    beams, reach = places.size, 0
    while reach + 1 < beams and np.abs(places[reach + 1 :] - places[: -reach - 1]).min() < 6**0.5:
        reach += 1
    # The margins of NaN have no weight.
    wide = np.full((3, len(density), padded(beams) + 2 * reach), np.nan, np.float32)
    for plane, values in zip(wide, (density, levels, places), strict=True):
        plane[:, reach : reach + beams] = values
    means = np.empty((len(density), padded(beams)), np.float32)
    _share(wide[0], wide[1], wide[2], reach, means)
    return means[:, :beams]


@kernel
def _share(
    density: np.ndarray, levels: np.ndarray, places: np.ndarray, reach: int, means: np.ndarray
) -> None:
    cells, width = means.shape
    for cell in range(cells):
        for column in range(0, width, LANES):
            own = cell * density.shape[1] + reach + column
            sums, weights = load(density, own), splat(1)
            for other in range(own - reach, own + reach + 1):
                apart = load(places, other) - load(places, own)
                contrast = load(levels, other) - load(levels, own)
                left = 1 - (apart * apart + contrast * contrast) * (1 / 6)
                counts = (left > 0) * (other != own)
                sums += where(counts, left * left * load(density, other), 0)
                weights += where(counts, left * left, 0)
            store(means, cell * width + column, sums / weights)
