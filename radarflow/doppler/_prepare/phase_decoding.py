"""Remove the transmitted phases from the first trip."""

from itertools import pairwise

import numpy as np

from radarflow._warnings import warn
from radarflow.doppler._prepare.screening import screened_as_stored
from radarflow.doppler._series import Series, Setup

# The limits are ours, from simulated SZ(8/64) and random phases.
_CHECKED_GATES = 128  # of one ray, on which other readings of the phases are tried
_BETTER = 1.3  # factor in coherence by which another reading must win
_LEAST_GAIN = 2.0  # and the coherence of so many gates besides
_MOST_PRODUCT = 10.0  # times a gate's median that one pair of pulses may count
_COHERED = 1.15  # factor in coherence from which samples count as cohered already


def cohered(block: Series, setup: Setup) -> Series:
    """A ray that does not say if its phases are off already, shows it."""
    if block.code.max() < 0:
        return block
    block = screened_as_stored(block, setup)
    iq, starts = block.iq, block.starts()
    strongest = np.argmax(np.nan_to_num(np.abs(iq[:, 0, 0, 1])) * (block.code >= 0))
    for first, end in pairwise(starts):
        row, stated = block.code[first], block.cohered[first]
        if row < 0:
            continue
        code, samples = setup.phasors[row, : iq.shape[-1]], block.iq[first:end, 0, 0]
        if first <= strongest < end:
            _check_reading(samples[:: len(samples) // _CHECKED_GATES | 1], code)
        if stated < 0:
            as_received, as_cohered = _coherence(samples, code)
            stated = as_cohered > _COHERED * as_received
        if not stated:
            iq = iq.copy() if iq is block.iq else iq
            iq[first:end] *= code.conj()
    return block.but(iq=iq)


def second_trip_shifts(series: Series, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Rows of phasors that cohere the second trip in place of the first, and each gate's row.

    The series lacks its dwell's first pulse, whose second trip was sent with an unknown phase.
    """
    rows, row = np.unique(series.code, return_inverse=True)
    sent = setup.phasors[rows, : series.iq.shape[-1] + 1]
    return sent[:, 1:] * sent[:, :-1].conj(), row


def _coherence(iq: np.ndarray, code: np.ndarray) -> np.ndarray:
    """Of (gate, pulse), in each gate's better trip: if it is as received, and if it is cohered."""
    steps = code[1:] * code[:-1].conj()
    now, before = steps[1:], steps[:-1]
    turns = np.stack([now, before, np.ones_like(now), before * now.conj()], axis=1).conj()
    products = np.nan_to_num(iq[:, 2:] * iq[:, 1:-1].conj())
    # The pulses are not yet screened, and interference must not outweigh the rest.
    most = _MOST_PRODUCT * np.median(np.abs(products), axis=1, keepdims=True)
    products *= np.fmin(most / np.abs(products), 1)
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
        warn(f"the echoes show that transmit_phase {cure}", stacklevel=2)
