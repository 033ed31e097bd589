"""The noise power of each ray or spectrum, for data that do not state it."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from radarflow._screening.noise import detection_threshold, noise_floor, tapered_spectra
from radarflow._screening.noise_profile import noise_profiles
from radarflow.doppler._estimators.lags import mean_frequency, mean_power, mean_product
from radarflow.doppler._estimators.periodogram import first_lag
from radarflow.doppler._options import NoiseMethod
from radarflow.doppler._series import Block, Setup

Pairs = tuple[np.ndarray, np.ndarray]

_SURVEY_GATES = 128
_PERCENTILE = 0.15
# White noise passes this value of SQI^2, in units of its mean, in about one gate of a thousand.
_COHERENT = 7.0
# The share of the spectrum, opposite an echo's mean, that is taken for noise.
_FAR_SHARE = 1 / 8
# The Hann window leaves about one independent value in this many bins.
_TAPER_LOSS = 1.94
_LEAST_ECHOES = 3
# With this share of echo in the weakest gates, every gate has some.
_PLAIN_SHARE = 0.35


def with_noise(block: Block, setup: Setup, pairs: Sequence[Pairs] | None = None) -> Block:
    """The block with its noise estimated, if that is not known.

    Echo is correlated within each of the ``pairs``: by default, each pulse and the next.
    """
    if setup.is_noise_known:
        return block
    iq, starts, method = block.iq, block.starts(), setup.options.noise
    noise = np.full((len(iq), iq.shape[2]), np.nan)
    for channel in range(iq.shape[2]):
        own = iq[:, :, channel]
        if method == "echo_free":
            power, lags = mean_power(own), []
            for earlier, later in pairs or [(iq[..., :-1], iq[..., 1:])]:
                lag = mean_product(earlier[:, :, channel], later[:, :, channel])
                lags.append(lag * (np.sqrt(earlier[0, :, 0].size) / power))
            samples = float(own[0].size)
            noise[:, channel] = noise_profiles(power, np.stack(lags, 1), samples, starts)
        _fill_flat(noise[:, channel], own, starts, method)
    return block._replace(noise=noise)


def _fill_flat(noise: np.ndarray, iq: np.ndarray, starts: np.ndarray, method: NoiseMethod) -> None:
    """Give each ray that has none yet one level, from a sample of its (gate, look, pulse)."""
    firsts, lengths = starts[:-1], np.diff(starts)
    is_open = np.isnan(noise[firsts])
    for length in np.unique(lengths[is_open]):
        gates = firsts[is_open & (lengths == length), None] + np.arange(length)
        # An odd step, since a sweep with coarser gates than the others fills only every other one.
        series = iq[gates[:, :: -(-length // _SURVEY_GATES) | 1]].swapaxes(1, 2)
        series = series.reshape(-1, *series.shape[2:])
        spectra = tapered_spectra(series)
        if method == "echo_free":
            levels = _echo_free(series, spectra)
        else:
            levels = spectrum_noise(spectra.reshape(len(spectra), -1), 1, method)
        noise[gates] = levels.reshape(len(gates), -1).mean(axis=1, keepdims=True)


def _echo_free(iq: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """From the gates without echo. If they are missing or too strong, from the echoes' far bins."""
    pulses = iq.shape[-1]
    power, lag = np.mean(np.abs(iq).astype(float) ** 2, axis=-1), first_lag(spectra)
    least_sqi = min(np.sqrt(_COHERENT * _TAPER_LOSS / pulses), 0.7)
    sqi = np.abs(lag) / spectra.mean(axis=-1)
    quiet = _floor(np.where(sqi <= least_sqi, power, np.nan), pulses)
    hidden = _hidden_echo(np.where(power < 2 * quiet[:, None], sqi, np.nan), pulses)
    quiet *= 1 - hidden

    count = max(round(_FAR_SHARE * pulses), 1)
    first = np.nan_to_num((mean_frequency(lag) + 0.5) * pulses - (count - 1) / 2).round()
    far_bins = (first.astype(int)[..., None] + np.arange(count)) % pulses
    far_power = np.take_along_axis(spectra, far_bins, axis=-1).mean(axis=-1)
    # A gate must not count as echo just because its far bins happen to be weak.
    far_share = far_power * count / pulses
    has_echo = np.abs(lag) + far_share > 1.1 * least_sqi * (spectra.mean(axis=-1) - far_share)
    has_echo |= ((hidden > _PLAIN_SHARE) | np.isnan(quiet))[:, None] & (power > 0)
    samples = 1 + (count - 1) / _TAPER_LOSS
    far = _floor(np.where(has_echo, far_power, np.nan), samples)

    echoes = np.count_nonzero(has_echo, axis=-1)
    # Noise that passes for echo has too little in its far bins, so a few such gates do not count.
    is_credible = echoes >= np.maximum(_LEAST_ECHOES, 0.3 * np.count_nonzero(power > 0, axis=-1))
    margins = detection_threshold(np.maximum(echoes, 1) * samples / 2, 0.01)
    return np.where(np.isnan(quiet) | (is_credible & (quiet > far * margins)), far, quiet)


def _floor(power: np.ndarray, samples: float) -> np.ndarray:
    return noise_floor(power, samples, kept_share=0.99, least_start=4)


def _hidden_echo(sqi: np.ndarray, pulses: int) -> np.ndarray:
    """The share of power that is echo too weak to show in one gate, but plain in them all."""
    count = np.count_nonzero(sqi >= 0, axis=-1)
    of_noise = _TAPER_LOSS / pulses
    excess = np.nansum(sqi**2, axis=-1) / count - of_noise
    return np.sqrt(np.where(excess > of_noise * (0.2 + 6 / np.sqrt(count)), excess, 0))


def spectrum_noise(power: np.ndarray, averages: float, method: NoiseMethod) -> np.ndarray:
    """The floor of (spectrum, bin), whose bins are each a mean of ``averages`` periodograms."""
    if method == "echo_free":
        return noise_floor(power, averages)
    ordered = np.sort(np.where(np.isfinite(power) & (power > 0), power, np.nan), axis=-1)
    estimator = _percentile if method == "percentile" else _hildebrand_sekhon
    return estimator(ordered, averages)


def _percentile(ordered: np.ndarray, averages: float) -> np.ndarray:
    """The 15th percentile, corrected for its place among the bins that hold only noise."""
    count = np.count_nonzero(ordered > 0, axis=-1)
    rank = np.maximum(np.round(_PERCENTILE * count).astype(int), 1)
    value = np.take_along_axis(ordered, rank[:, None] - 1, axis=-1)[:, 0]
    noise_bins, cut = count, detection_threshold(averages, 0.3)
    for _ in range(8):
        noise = value * averages / special.gammaincinv(averages, rank / (noise_bins + 1))
        below = np.count_nonzero(ordered <= cut * noise[:, None], axis=-1)
        noise_bins = np.clip(below / 0.7, rank, count)
    return noise


def _hildebrand_sekhon(ordered: np.ndarray, averages: float) -> np.ndarray:
    """The mean of the most bins, weakest first, that scatter no more than white noise does."""
    counts = np.arange(1, ordered.shape[-1] + 1)
    mean = np.cumsum(ordered, axis=-1) / counts
    is_white = np.cumsum(ordered**2, axis=-1) / counts <= mean**2 * (1 + 1 / averages)
    last = ordered.shape[-1] - 1 - np.argmax(is_white[:, ::-1], axis=-1)
    return np.take_along_axis(mean, last[:, None], axis=-1)[:, 0]
