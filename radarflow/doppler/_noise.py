"""The noise power of each ray, for cubes that do not state it."""

import numpy as np

from radarflow._numerics.noise import spectral_noise

SURVEY_GATES = 128


def ray_noise(iq: np.ndarray) -> dict[str, np.ndarray]:
    """From (ray, gate, pulse): the floor of the Doppler spectra, which rain rarely fills."""
    return {"noise": spectral_noise(iq)}
