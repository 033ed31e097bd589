"""Take the transmitted phases off the first trip."""

import warnings
from itertools import pairwise

import numpy as np

from radarflow.doppler._series import Block

# Another reading of the phases is the right one if it makes so many gates of a ray more coherent
# by this factor, and by the worth of so many gates.
_CHECKED_GATES, _BETTER, _LEAST_GAIN = 128, 1.3, 2.0


def cohered(block: Block, phasors: np.ndarray) -> Block:
    """A ray that does not say if its phases are off already, shows it."""
    iq, starts = block.iq, block.starts()
    strongest = np.argmax(np.nan_to_num(np.abs(iq[:, 0, 0, 1])) * (block.code >= 0))
    for first, end in pairwise(starts):
        row, stated = block.code[first], block.cohered[first]
        if row < 0:
            continue
        code, samples = phasors[row, : iq.shape[-1]], block.iq[first:end, 0, 0]
        if first <= strongest < end:
            _check_reading(samples[:: len(samples) // _CHECKED_GATES | 1], code)
        if stated < 0:
            as_received, as_cohered = _coherence(samples, code)
            stated = as_cohered > 1.15 * as_received
        if not stated:
            iq = iq.copy() if iq is block.iq else iq
            iq[first:end] *= code.conj()
    return block._replace(iq=iq)


def _coherence(iq: np.ndarray, code: np.ndarray) -> np.ndarray:
    """Of (gate, pulse), in each gate's better trip: if it is as received, and if it is cohered."""
    steps = code[1:] * code[:-1].conj()
    now, before = steps[1:], steps[:-1]
    turns = np.stack([now, before, np.ones_like(now), before * now.conj()], axis=1).conj()
    products = np.nan_to_num(iq[:, 2:] * iq[:, 1:-1].conj())
    sizes = np.abs(products @ turns) / np.abs(products).sum(axis=1, keepdims=True)
    return np.nansum(sizes.reshape(-1, 2, 2).max(axis=2) ** 2, axis=0)


def _check_reading(iq: np.ndarray, code: np.ndarray) -> None:
    """Phases in the wrong sense or unit would give every echo the width of noise."""
    of_radians = np.exp(1j * np.angle(code, deg=True))
    cures = {
        "has the wrong sign; negate it": code.conj(),
        "is in radians; give it in degrees": of_radians,
        "is in radians, with the wrong sign; negate it, and give it in degrees": of_radians.conj(),
    }
    found = {cure: _coherence(iq, other)[0] for cure, other in cures.items()}
    cure = max(found, key=found.__getitem__)
    if found[cure] > _BETTER * _coherence(iq, code).max() + _LEAST_GAIN:
        warnings.warn(f"the echoes show that transmit_phase {cure}", stacklevel=2)
