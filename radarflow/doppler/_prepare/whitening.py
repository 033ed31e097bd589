"""``whiten``: gates that are finer than the pulse share their echo, so a plain mean wastes them.

With Cs and Cn the correlations of echo and of noise among a pool's gates, the solutions of
Cs v = e Cn v are independent components. At the SNR S, the products of each get the weight
e / (S e + 1)^2, scaled so that the weights times e add up to 1. That whitens strong echo, and leans
on the strongest components in weak echo.
"""

import numpy as np
import scipy

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._lags import covariances
from radarflow.doppler._series import Fields, Series

# What ``lag_sums`` gives for each lag: of echo and of noise, the two parts of the products.
PARTS = 4

# The limits are ours, tuned on 2 to 10 gates a pulse, at -5 to 40 dB.
_ECHO_SNR = 2.0  # over a stretch, from which it shows the correlation of echo
_MOST_OF_NOISE = 0.25  # and up to which it shows that of noise
_LEAST_SAMPLES = 3000  # pools times pulses that a correlation needs; else the gates are independent
_LEAST_EIGENVALUE = 0.01  # under which a component would hold more of the errors than of the echo
_POLARIMETRIC = 0.4  # factor on the SNR, since noise harms ZDR and PHIDP sooner than the power
_ONSET = 14.0  # SNR under which it fades sooner still, for the sake of RHOHV and the width
_WEIGHED_POOLS = 3  # over which the SNR is taken, lest the weights follow one's own fading
_SURVEYED_POOLS = 11  # the same while the correlation is learnt
_LEAST_SNR = 1.0  # that the weights are made for; they are then near even, as detection needs
_CHANGED = Flags(QualityFlag.PULSES_LEFT_OUT | QualityFlag.CLIPPED | QualityFlag.INVALID_INPUT)


def pool_size(range_average: int) -> int:
    """An even count reaches half a gate further at each end."""
    return range_average | 1


def _is_plain(series: Series) -> np.ndarray:
    """A filter or a repair changes each gate in its own way, which whitening would amplify."""
    is_plain = (series.flags[:, 0] & _CHANGED == 0) & (series.kept_share() == 1)
    return is_plain & (series.floor()[:, 0] == series.noise[:, 0]) & (series.noise[:, 0] > 0)


def _around(values: np.ndarray, place: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the known ones of ``count`` gates round each; and whether all are known."""
    offsets, own = np.arange(count) - count // 2, np.arange(place.size)[:, None]
    near = np.clip(own + offsets, 0, place.size - 1)
    is_in = (place[near] == place[own] + offsets) & np.isfinite(values[near])
    return np.sum(values[near], axis=1, where=is_in) / is_in.sum(axis=1), is_in.all(axis=1)


def _snr(series: Series, size: int, pools: int) -> tuple[np.ndarray, np.ndarray]:
    """Over so many pools of that ``size``; and which gates have a whole pool."""
    own = np.where(_is_plain(series), series.level(0) / series.noise[:, 0] - 1, np.nan)
    return _around(own, series.place, pools * size)[0], _around(own, series.place, size)[1]


def lag_sums(series: Series, size: int) -> np.ndarray:
    """What the pool round each gate adds to the volume's correlations, as (gate, lag, part).

    A further row has the weights: the pool's samples of echo, their noise, and those of noise.
    """
    (snr, is_whole), iq = _snr(series, size, _SURVEYED_POOLS), series.iq[:, :, 0]
    found, samples = np.zeros((len(series), size + 1, PARTS)), iq[0].size
    pools = np.flatnonzero(is_whole)
    of_echo = np.where(snr[pools] > _ECHO_SNR, samples / snr[pools], 0)
    of_noise = samples * (snr[pools] < _MOST_OF_NOISE)
    for lag in range(size if pools.size else 0):
        products = covariances(iq[: len(iq) - lag], iq[lag:])[2]
        pairs = pools[:, None] + np.arange(size - lag) - size // 2
        mean = products[pairs].mean(axis=1) / series.noise[pools, 0]
        found[pools, lag] = np.stack([mean * of_echo, mean * of_noise], axis=1).view(float)
    found[pools, size, :3] = np.transpose([samples * (of_echo > 0), of_echo, of_noise])
    return found


def correlations(sums: np.ndarray) -> Fields:
    """From one volume's (1, ..., lag, part): those of echo and of noise, as (1, lag, part)."""
    total = np.nansum(sums.reshape(-1, *sums.shape[-2:]), axis=0, dtype=float)
    (echo, noise), (samples, noise_in_echo, quiet, _) = total[:-1].view(complex).T, total[-1]
    white = np.eye(len(echo))[0].astype(complex)
    noise = noise / noise[0] if quiet >= _LEAST_SAMPLES else white
    echo = echo - noise_in_echo * noise
    echo = echo / echo[0] if samples >= _LEAST_SAMPLES else noise
    return {"correlations": np.stack([echo, noise], axis=1).view(float)[None]}


def whitening(
    series: Series, size: int, is_usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The gates whose pools can be whitened, and for each the matrix that does it.

    With them, the factor on the noise, and how many independent gates a pool is then worth.
    """
    assert series.range_correlation is not None
    lags = np.ascontiguousarray(series.range_correlation[0], float).view(complex)
    echo, noise = (_positive(scipy.linalg.toeplitz(own)) for own in lags.T)
    values, vectors = scipy.linalg.eigh(echo, noise)
    snr, is_whole = _snr(series, size, _WEIGHED_POOLS)
    gates = np.flatnonzero(
        is_whole & _around(np.where(is_usable, 0, np.nan), series.place, size)[1]
    )
    snr = np.maximum(snr[gates, None], 0)
    tuned = _POLARIMETRIC * snr**3 / (snr**2 + _ONSET**2)
    weights = values / (np.maximum(tuned, _LEAST_SNR) * values + 1) ** 2
    weights /= np.sum(weights * values, axis=1, keepdims=True)
    parts = weights * (snr * values + 1)
    # Rounded, so that gates share their detection thresholds.
    worth = np.round(parts.sum(axis=1) ** 2 / np.sum(parts**2, axis=1), 1)
    matrices = np.sqrt(size * weights)[:, :, None] * vectors.conj().T
    return gates, matrices.astype(np.complex64), weights.sum(axis=1), worth


def _positive(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.conj().T
