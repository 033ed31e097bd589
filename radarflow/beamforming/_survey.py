"""What a few gates of each ray tell about the receivers: which are dead, and their noise."""

import numpy as np

from radarflow._numerics.windows import taper
from radarflow._screening.noise import spectral_noise
from radarflow._screening.noise_profile import noise_profiles
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._linear import taper_values
from radarflow.beamforming._offsets import has_samples

LIVE_GATES = 16
NOISE_GATES = 64
# So many nulled beams follow the noise along a ray, which counts as flat within this factor.
_PROFILE_BEAMS, _FLAT = 4, 1.15


def live_elements(iq: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """From (ray, gate, element, pulse): the elements with a gain and a sample, as (ray, element).

    A ray with no samples at all keeps its elements, and its gates are flagged one by one.
    """
    heard = np.any(np.isfinite(iq) & (iq != 0), axis=(1, 3)) & (gains != 0)
    return np.where(heard.sum(axis=1, keepdims=True) >= 2, heard, gains != 0)


def quiet_beams(geometry: Geometry) -> list[np.ndarray]:
    """Two sets of unit-norm beams, of which some should receive nothing but noise.

    The first set has nulls on the whole grid. The second is tapered beams in all directions, for
    echo that the grid misses.
    """
    steering = geometry.steering
    everywhere = np.degrees(np.arcsin(np.linspace(-1, 1, len(steering))))
    tapered = geometry.response(everywhere).conj().T / np.abs(geometry.gains) ** 2
    tapered *= taper_values(geometry, "hann") ** 2
    tapered /= np.linalg.norm(tapered, axis=1, keepdims=True)
    return [_weakest(steering), tapered.astype(np.complex64)]


def ray_noise(iq: np.ndarray, beams: list[np.ndarray]) -> np.ndarray:
    """The noise power at each gate of the live elements' samples (gate, element, pulse)."""
    nulled = beams[0][:_PROFILE_BEAMS] @ iq
    power = np.mean(np.abs(nulled).astype(float) ** 2, axis=(1, 2))
    lag = np.mean(nulled[..., 1:] * nulled[..., :-1].conj(), axis=(1, 2), dtype=complex)
    lags = (lag * np.sqrt(nulled[0, :, 1:].size) / power)[:, None]
    shape = noise_profiles(power, lags, float(nulled[0].size), np.array([0, len(iq)]))
    gates = np.arange(len(iq))
    if shape.max() > _FLAT * shape.min():
        # Under an echo the shape is only a bound, so the level comes from the gates that show it.
        tolerance = 3 / np.sqrt(nulled[0].size)
        is_white = (np.abs(np.log(power / shape)) < tolerance) & (np.abs(lags[:, 0]) < 2)
        gates = gates[is_white] if is_white.any() else gates
    else:
        shape = np.ones(len(iq))
    gates = gates[:: -(-gates.size // NOISE_GATES) | 1]
    some = iq[gates]
    # The pulses that are left out may have more or less than their share of the spectra's taper.
    is_present = has_samples(some)
    share = is_present @ taper("hann", iq.shape[-1]) ** 2 / np.maximum(is_present.sum(axis=1), 1)
    scale = np.where(is_present.all(axis=1), 1, share) * shape[gates] / shape.min()
    return (
        shape
        / shape.min()
        * flat_noise(some / np.sqrt(scale, dtype=np.float32)[:, None, None], beams)
    )


def flat_noise(iq: np.ndarray, beams: list[np.ndarray]) -> float:
    """The one level of all gates.

    Even a ray full of rain has empty directions or empty Doppler bins. Leakage can only raise the
    floor that a set of beams finds, so the lowest is the best.
    """
    iq = iq[np.isfinite(iq).all(axis=(1, 2))]
    if len(iq) == 0:
        return np.nan
    outputs = [weights @ iq for weights in beams]
    if len(iq) > 1:
        # Beams learnt from the data null the echo even on a badly calibrated array. They are
        # tried on other gates, since they would also null the noise that they learnt from.
        is_tried = np.arange(len(iq)) % 4 == 1
        outputs.append(_weakest(np.hstack(list(iq[~is_tried]))) @ iq[is_tried])
    floors = [spectral_noise(output.reshape(-1, iq.shape[-1])) for output in outputs]
    return float(np.fmin.reduce(floors))


def _weakest(columns: np.ndarray) -> np.ndarray:
    """The quarter of all orthonormal beams that respond least to the columns."""
    columns = columns.astype(np.complex128)
    vectors = np.linalg.eigh(columns @ columns.conj().T)[1]
    return vectors[:, : -(-len(vectors) // 4)].conj().T.astype(np.complex64)
