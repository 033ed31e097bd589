"""The DC offsets of an array's elements: what the means of a ray's gates have in common.

Strong echo hides them in an element, but not in the beams and gates that are clear of it. So each
beam and gate counts as far as it is sure, and nothing is removed where none is.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from radarflow._screening.faults import OFFSET_AGREEMENT, steady_offset
from radarflow.beamforming._all_sky import SkyBeams, known

# So many gates are searched: they show an offset 18 dB under the noise of a beam, at 20 pulses.
_SEARCHED_GATES = 64
# With this share of its power in one wave, off the boresight, what the gates share is a test
# signal. The offsets of fewer elements may look so by chance.
_ONE_WAVE, _LEAST_ELEMENTS = 0.9, 4
# The variance is taken over so many gates on each side. What they share counts if its square is
# this many times its variance.
_REACH, _SIGNIFICANT = 4, 14.0
# Echo is nulled from this many times the power of the quieter beams.
_NULLED = 30.0


def element_offsets(
    iq: np.ndarray, starts: np.ndarray, sky: SkyBeams
) -> Iterator[tuple[slice, np.ndarray]]:
    """The rays of (gate, element, pulse) that have offsets, with those."""
    least = OFFSET_AGREEMENT + np.log(sky.size)
    rays = np.flatnonzero(np.diff(starts) > least)
    beams = sky.matrix(np.arange(sky.size if rays.size else 0))
    for first, end in zip(starts[rays], starts[rays + 1], strict=True):
        some = iq[first : end : (end - first) // _SEARCHED_GATES | 1]
        agreement = _agreement(np.nan_to_num(_summed(some)) @ beams.T)
        if agreement.max() <= least:
            continue
        samples = known(iq[first:end])
        is_present = has_samples(samples)
        counts = np.sum(is_present, axis=1, dtype=np.float32)
        means = _summed(samples) / np.maximum(counts, 1)[:, None]
        clearest = beams[agreement.argmax()]
        if steady_offset(np.where(is_present, clearest @ samples, means @ clearest[:, None])):
            offset = _common_part(means[counts > 0], beams)
            if offset.any() and not _is_one_wave(offset, sky):
                yield slice(first, end), offset


def has_samples(iq: np.ndarray) -> np.ndarray:
    """As (gate, pulse). A pulse that is zero in all elements has no sample."""
    is_present = iq[:, 0] != 0
    doubtful = np.nonzero(~is_present)
    is_present[doubtful] = np.any(iq[doubtful[0], :, doubtful[1]] != 0, axis=1)
    return is_present


def _summed(iq: np.ndarray) -> np.ndarray:
    """Over the pulses. NumPy's own sum is slow along so short an axis."""
    return iq @ np.ones(iq.shape[-1], iq.dtype)


def _agreement(values: np.ndarray) -> np.ndarray:
    """Of the phases down each column. Random ones give an exponential variable of mean 1."""
    phasors = values / np.maximum(np.abs(values), 1e-30)
    return np.abs(phasors.sum(axis=0)) ** 2 / np.maximum(np.count_nonzero(values, axis=0), 1)


def _common_part(means: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """Of (gate, element): the least offsets that explain what the gates share in several looks.

    Those are the beams, the elements, and the elements with the strong echoes nulled.
    """
    is_heard = np.any(means != 0, axis=0)
    nulling = _nulling(means - means.mean(axis=0), beams)
    looks = np.vstack([beams, np.eye(is_heard.size, dtype=beams.dtype), nulling]) * is_heard
    seen = means @ looks.T
    # The steps from gate to gate are free of the offset, and show the variance round it.
    steps = np.pad(np.abs(np.diff(seen, axis=0)) ** 2, ((_REACH, _REACH), (0, 0)), "reflect")
    local = sum(steps[at : at + len(seen)] for at in range(2 * _REACH)) / (4 * _REACH)
    weights = 1 / (np.asarray(local, float) + 1e-200)
    variance = 1 / weights.sum(axis=0)
    shared = np.sum(seen * weights, axis=0) * variance
    shared *= np.abs(shared) ** 2 > _SIGNIFICANT * variance
    size = np.sum(np.abs(shared[: len(beams)]) ** 2) / np.sum(np.abs(beams) ** 2)
    if size == 0:
        return np.zeros(is_heard.size, np.complex64)
    weighted = looks.conj().T / (variance / size + 1e-10)
    system = weighted @ looks + np.eye(is_heard.size)
    return np.linalg.solve(system, weighted @ shared).astype(np.complex64)


def _nulling(changes: np.ndarray, beams: np.ndarray) -> np.ndarray:
    """A matrix that removes what changes from gate to gate far more than the noise does."""
    covariance = changes.T.astype(complex) @ changes.conj()
    heard = np.vecdot(beams, beams @ covariance).real / np.vecdot(beams[0], beams[0]).real
    loading = _NULLED * np.quantile(heard, 0.25) + 1e-9 * heard.max() + 1e-200
    return np.linalg.inv(np.eye(len(covariance)) + covariance / loading).astype(np.complex64)


def _is_one_wave(offset: np.ndarray, sky: SkyBeams) -> bool:
    """Offsets that are alike in all elements look like a wave too, but from the boresight."""
    live, on_lattice = sky.weights != 0, np.zeros(8 * sky.size, complex)
    np.add.at(on_lattice, sky.places, offset * np.sign(sky.weights))
    whole = _ONE_WAVE * live.sum() * np.sum(np.abs(offset[live]) ** 2)
    is_wave = np.max(np.abs(fft.fft(on_lattice)) ** 2) > whole > abs(offset[live].sum()) ** 2
    return bool(is_wave and live.sum() >= _LEAST_ELEMENTS)
