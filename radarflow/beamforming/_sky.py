"""The directions in which ``auto`` models echo, whatever grid it is asked for, and its fixed beams.

Places are sines of the angle from the boresight, in beamwidths. The frame covers the wanted beams
and a margin, about two to a beamwidth. The rest of the sky is watched by beams that null it.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from radarflow.beamforming._geometry import Geometry

# A wanted beam is made of this many of the frame's. More gained nothing on any scene tried.
NEIGHBOURS = 5
_CLOSEST, _WIDEST, _MARGIN = 0.3, 0.62, 2.5
_OUTER_STEP = 0.75
# The span keeps singular values over this share; the outer beams null down to the second.
_RANK_SHARE, _NULL_SHARE = 2e-3, 1e-6
# An outer beam must keep this share of its gain once it nulls the frame.
_LEAST_OUTER_GAIN = 0.3
# The fixed beams are the best for even rain this far over the noise.
_EVEN_SNR = 100.0
# A symmetric array is over twice as fast. For that, up to this share of the elements may go, and
# the gains, which then leave the noise uneven, may differ by this factor.
_MOST_UNPAIRED, _MOST_GAIN_RATIO = 0.1, 3.0


@dataclass(frozen=True)
class Sky:
    """Vectors are rows a^H or w^H in the span, where the noise is white.

    ``places``, ``sizes`` and ``rows`` list the frame's directions, then the outer ones.
    ``projection @ fold`` takes the elements' samples to the span, and then to the outer beams. On a
    symmetric array all but the ``fold`` is real.
    """

    fold: np.ndarray
    projection: np.ndarray
    places: np.ndarray
    sizes: np.ndarray
    rows: np.ndarray
    frame_weights: np.ndarray
    outer_noise_gain: np.ndarray
    beam_places: np.ndarray
    beam_rows: np.ndarray
    beam_weights: np.ndarray
    first_neighbours: np.ndarray


def model_sky(geometry: Geometry) -> Sky:
    aperture, wanted = geometry.aperture, geometry.places
    frame = _frame(np.sort(wanted), aperture)

    def response(places: np.ndarray) -> np.ndarray:
        phase = np.outer(geometry.offsets, places / aperture)
        return geometry.gains[:, None] * np.exp(-2j * np.pi * phase)

    fold, taper = _fold(geometry), np.cos(np.pi * geometry.offsets / aperture) ** 2
    keep = np.real if fold is not None else np.asarray
    if fold is None:
        fold, taper = np.eye(taper.size), taper / taper.sum() / np.abs(geometry.gains) ** 2
    else:
        taper = taper[fold.any(axis=0)] / taper.sum()
    inside = keep(fold @ response(frame))
    left, singular, _ = np.linalg.svd(inside, full_matrices=False)
    span = left[:, singular > _RANK_SHARE * singular[0]].conj().T
    span = np.linalg.solve(np.linalg.cholesky(keep(span @ fold @ (span @ fold).conj().T)), span)

    outer = np.arange(-aperture, aperture, _OUTER_STEP)
    outer = outer[(outer < frame[0]) | (outer > frame[-1])]
    heard = left[:, singular > _NULL_SHARE * singular[0]]
    is_seen, outer_weights = _outer_beams(heard, keep(fold @ response(outer)), taper)
    places = np.concatenate([frame, outer[is_seen]])
    sizes = np.concatenate([np.gradient(frame), np.full(is_seen.sum(), _OUTER_STEP)])
    rows, beam_rows = (keep(span @ fold @ response(at)).conj().T for at in (places, wanted))
    even = rows * np.sqrt(sizes * _EVEN_SNR / np.sum(np.abs(geometry.gains) ** 2))[:, None]
    nearest = np.abs(wanted[:, None] - frame).argmin(axis=1)
    return Sky(
        fold=fold,
        projection=np.vstack([span, outer_weights]),
        places=places,
        sizes=sizes,
        rows=rows,
        frame_weights=_tapered(even, places, rows[: frame.size], frame),
        outer_noise_gain=np.sum(np.abs(outer_weights @ fold) ** 2, axis=1),
        beam_places=wanted,
        beam_rows=beam_rows,
        beam_weights=_tapered(even, places, beam_rows, wanted),
        first_neighbours=np.clip(nearest - NEIGHBOURS // 2, 0, frame.size - NEIGHBOURS),
    )


def _frame(wanted: np.ndarray, aperture: float) -> np.ndarray:
    """The wanted places themselves where they can be: an echo there is then resolved best."""
    kept = [max(wanted[0] - _MARGIN, min(-aperture, wanted[0] - 2 * _WIDEST))]
    for place in wanted:
        if place - kept[-1] >= _CLOSEST:
            kept.append(place)
    kept.append(min(wanted[-1] + _MARGIN, max(aperture, wanted[-1] + 2 * _WIDEST)))
    steps = [
        np.linspace(low, high, int(np.ceil((high - low) / _WIDEST)), endpoint=False)
        for low, high in pairwise(kept)
    ]
    return np.concatenate([*steps, kept[-1:]])


def _fold(geometry: Geometry) -> np.ndarray | None:
    """Sums and differences of opposite elements, whose responses are real; None if too few pair."""
    gaps = np.abs(geometry.offsets[:, None] + geometry.offsets)
    opposite = gaps.argmin(axis=1)
    paired = (gaps.min(axis=1) < 1e-5) & (opposite[opposite] == np.arange(opposite.size))
    sizes = np.abs(geometry.gains)
    if np.mean(~paired) > _MOST_UNPAIRED or sizes.max() > _MOST_GAIN_RATIO * sizes.min():
        return None
    identity = np.eye(opposite.size)
    return ((1 - 1j) * identity + (1 + 1j) * identity[opposite])[paired] / (2 * geometry.gains)


def _outer_beams(
    heard: np.ndarray, outside: np.ndarray, taper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which outer directions can be told from the frame's, and unit-gain beams on those."""
    weights = outside * taper[:, None]
    weights = weights - heard @ (heard.conj().T @ weights)
    gain = np.vecdot(weights.T, outside.T)
    is_seen = np.abs(gain) > _LEAST_OUTER_GAIN
    return is_seen, weights.conj().T[is_seen] / gain[is_seen, None]


def _tapered(
    even: np.ndarray, places: np.ndarray, rows: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """Spread-weighted beams for even rain. On an even array they have about a cosine taper."""
    moments = [even.conj().T * places**order @ even for order in range(3)]
    weights = np.empty_like(rows)
    for beam, (row, at) in enumerate(zip(rows, centres, strict=True)):
        cost = (1 + at**2) * moments[0] - 2 * at * moments[1] + moments[2] + np.eye(row.size)
        weights[beam] = np.linalg.solve(cost.T, row)
    return weights / np.vecdot(rows, weights)[:, None]
