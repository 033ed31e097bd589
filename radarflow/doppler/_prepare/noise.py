"""The noise power of each ray or spectrum, for data that do not state it."""

from typing import Literal

import numpy as np
from scipy import special

from radarflow._screening.noise import detection_threshold, noise_floor, tapered_spectra
from radarflow._screening.noise_profile import noise_profiles
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._estimators.periodogram import first_lag
from radarflow.doppler._lags import covariances, mean_frequency, mean_power, mean_product
from radarflow.doppler._prepare.noise_under_echo import checked_level
from radarflow.doppler._prepare.phase_decoding import second_trip_shifts
from radarflow.doppler._series import Role, Series, Setup

NoiseMethod = Literal["echo_free", "percentile", "hildebrand_sekhon"]
_UNCERTAIN = Flags(QualityFlag.NOISE_UNCERTAIN)

# The limits are ours, tuned on simulated rain and the recorded noise of the IPIX radar.
_SURVEY_GATES = 128  # from which a ray without clear gates gets its level
_PERCENTILE = 0.15  # of the bins, for the method of that name
_COHERENT = 7.0  # n SQI^2 that white noise passes in one gate of a thousand
_SHARED = 14.0  # n RHOHV^2 that two noises pass in one gate of a million
_FAR_SHARE = 1 / 8  # of the spectrum, opposite an echo's mean, that is taken for noise
_TAPER_LOSS = 1.94  # bins in which the Hann window leaves one independent value
_LEAST_ECHOES = 3  # gates whose far bins may overrule the quiet gates
_PLAIN_SHARE = 0.35  # of echo in the weakest gates, from which every gate has some


def with_noise(series: dict[str, Series], setup: Setup) -> dict[str, Series]:
    """Each series with its noise estimated, or taken from its guide, unless the cube states it."""
    if setup.is_noise_known:
        return series
    found: dict[str, Series] = {}
    for name, one in series.items():
        found[name] = _guided(one, found[one.guide]) if one.guide else _estimated(one, setup)
    return found


def _guided(series: Series, guide: Series) -> Series:
    """With the guide's noise, which is carried on along each ray beyond the guide's last gate."""
    before = np.maximum(np.searchsorted(guide.index, series.index, side="right") - 1, 0)
    is_on_ray = (guide.ray[before] == series.ray)[:, None]
    noise = np.where(is_on_ray, guide.noise[before], np.nan)
    return series.but(noise=noise, flags=series.flags | guide.flags[before, :1] & _UNCERTAIN)


def _estimated(series: Series, setup: Setup) -> Series:
    iq, starts, method = series.iq, series.starts(), setup.options.noise
    noise = np.full((len(iq), iq.shape[2]), np.nan)
    if method == "echo_free":
        pairs, samples = _pairs(series, setup), float(iq[0, :, 0].size)
        is_shared = _is_shared(series, samples)
        for channel in range(iq.shape[2]):
            power, lags = mean_power(iq[:, :, channel]), []
            for earlier, later in pairs:
                lag = mean_product(earlier[:, :, channel], later[:, :, channel])
                lags.append(lag * (np.sqrt(earlier[0, :, 0].size) / power))
            found = noise_profiles(power, np.stack(lags, 1), samples, starts)
            if (is_missed := is_shared & (power < 1.3 * found)).any():
                power[is_shared & np.isin(series.ray, series.ray[is_missed])] = np.nan
                found = noise_profiles(power, np.stack(lags, 1), samples, starts)
            noise[:, channel] = found
    is_open = np.isnan(noise[starts[:-1]])
    for channel in range(iq.shape[2]):
        _fill_flat(noise[:, channel], iq[:, :, channel], starts, method)
    is_uncertain = np.zeros(len(iq), bool)
    for ray in np.flatnonzero(is_open.any(axis=1)):
        own, channels = slice(*starts[ray : ray + 2]), np.flatnonzero(is_open[ray])
        noise[own, channels], is_sure = checked_level(
            iq[own][:: _survey_step((own.stop - own.start) // 3 + 1), :, channels],
            series.pattern,
            noise[own.start, channels],
            series.sweep_noise[own.start, channels],
            may_change=method == "echo_free" and not setup.is_survey,
        )
        is_uncertain[own] = not is_sure
    return series.but(noise=noise).flagged(QualityFlag.NOISE_UNCERTAIN, is_uncertain)


def _is_shared(series: Series, samples: float) -> np.ndarray:
    """Rain that fills the Nyquist interval is white, but alike in H and V, which noise is not."""
    if series.channels != ("H", "V") or series.pattern.sent != "both":
        return np.zeros(len(series), bool)
    h, v, cross = covariances(series.iq[:, :, 0], series.iq[:, :, 1])
    return np.abs(cross) ** 2 > max(-np.expm1(-_SHARED / max(samples - 1, 1)), 0.25) * h * v


def _pairs(series: Series, setup: Setup) -> list[tuple[np.ndarray, np.ndarray]]:
    """The earlier and the later pulses of each kind of pair within which echo is correlated."""
    iq = series.iq
    if series.pattern.scheme == "staggered":
        steps = np.array(series.pattern.steps)
        return [_pairs_at(iq, np.flatnonzero(steps == step)) for step in np.unique(steps)]
    trips = [iq]
    if series.role is Role.TWO_TRIPS:
        shifts, row = second_trip_shifts(series, setup)
        trips.append(iq * shifts[row, None, None])
    return [(trip[..., :-1], trip[..., 1:]) for trip in trips]


def _pairs_at(iq: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As views, if the pairs come regularly."""
    if at.size < 2 or np.ptp(np.diff(at)):
        return iq[..., at], iq[..., at + 1]
    step = at[1] - at[0]
    return iq[..., at[0] : at[-1] + 1 : step], iq[..., at[0] + 1 : at[-1] + 2 : step]


def _survey_step(gates: int) -> int:
    # An odd step, since a sweep with coarser gates than the others fills only every other one.
    return -(-gates // _SURVEY_GATES) | 1


def _fill_flat(noise: np.ndarray, iq: np.ndarray, starts: np.ndarray, method: NoiseMethod) -> None:
    """Give each ray that has none yet one level, from a sample of its (gate, look, pulse)."""
    firsts, lengths = starts[:-1], np.diff(starts)
    is_open = np.isnan(noise[firsts])
    for length in np.unique(lengths[is_open]):
        gates = firsts[is_open & (lengths == length), None] + np.arange(length)
        series = iq[gates[:, :: _survey_step(length)]].swapaxes(1, 2)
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
    """The mean of the most bins, weakest first, that vary no more than white noise does."""
    counts = np.arange(1, ordered.shape[-1] + 1)
    mean = np.cumsum(ordered, axis=-1) / counts
    is_white = np.cumsum(ordered**2, axis=-1) / counts <= mean**2 * (1 + 1 / averages)
    last = ordered.shape[-1] - 1 - np.argmax(is_white[:, ::-1], axis=-1)
    return np.take_along_axis(mean, last[:, None], axis=-1)[:, 0]
