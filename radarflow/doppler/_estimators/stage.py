"""The stage that estimates a series: the pulse pair, detection, the method, and polarimetry."""

from collections.abc import Callable
from typing import Any

import numpy as np

from radarflow.cube import Flags, QualityFlag as Flag
from radarflow.doppler._estimators.both_channels import has_both, summed_channels
from radarflow.doppler._estimators.coherent_detection import (
    POWER_SHARE,
    coherent_echo,
    with_wider_errors,
)
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._estimators.methods import ESTIMATORS, Method
from radarflow.doppler._estimators.polarimetry import channel_levels, with_polarimetry
from radarflow.doppler._estimators.pulse_pair import (
    pulse_pair,
    staggered_pulse_pair,
    weak_trip_pulse_pair,
)
from radarflow.doppler._estimators.records import Dwells, Estimates, Moments, Notches
from radarflow.doppler._series import ALL, NO_ECHO, Gates, Role, Series, Setup, has_flag, set_flag


def estimated(series: Series, setup: Setup) -> Estimates:
    """Uncensored. Only the gates that censoring would keep are worth more than the pulse pair."""
    options, floor, flags = setup.options, series.floor()[:, 0], series.flags[:, 0].copy()
    channels = range(setup.estimated_channels(series))
    starts = tuple(start_of(series, channel, setup) for channel in channels)
    levels, cross = channel_levels(series)
    level = levels[0] if levels else starts[0].signal + floor
    set_flag(flags, Flag.INVALID_INPUT, ~np.isfinite(starts[0].signal))
    is_valid = ~has_flag(flags, Flag.INVALID_INPUT)
    is_coherent = options.detection == "coherent" and series.role is not Role.WEAK_TRIP
    samples, share = series.samples(setup.window), POWER_SHARE if is_coherent else 1.0
    is_quiet = is_valid & is_noise(level, floor, samples, options, share)
    added, peaks = np.empty(0, int), np.empty(0)
    if is_coherent:
        is_asked = is_quiet & ~has_flag(flags, NO_ECHO) & (starts[0].signal > 0)
        added, peaks = coherent_echo(series, setup, is_asked, levels or [level], cross)
        is_quiet[added] = False
        flags[added] |= Flags(Flag.WEAK_ECHO)
    set_flag(flags, Flag.NO_SIGNAL, is_quiet)
    wanted = is_valid & ~has_flag(flags, NO_ECHO) if options.censor else is_valid
    gates, summed = np.empty(0, int), None
    if (is_dual := wanted & has_both(series, setup)).any():
        gates, summed = summed_channels(series, setup, is_dual, levels, cross)
    first = _refined_first(series, setup, starts[0], wanted, (gates, summed), (added, peaks))
    moments = (
        with_wider_errors(first, added),
        *(_refined(series, n, starts[n], wanted, setup) for n in channels[1:]),
    )
    flag_fit(flags, moments[0])
    if series.role is Role.WEAK_TRIP and options.method != "pulse_pair":
        set_flag(flags, Flag.PULSE_PAIR_USED, is_valid & ~is_quiet)

    total = moments[0].signal
    if series.total is not None:
        total = np.where(np.isnan(series.total), total, series.total - series.noise[:, 0])
        samples = series.but(share=None, taper_loss=1.0, spread=None).samples(setup.window)
        is_loud = is_quiet & ~is_noise(series.total, series.noise[:, 0], samples, options)
        set_flag(flags, Flag.CLUTTER_ONLY, is_loud & ~np.isnan(series.total))
    if options.clutter == "regression":
        # The weather that was put into the notch cannot be more than all that was received.
        moments = (moments[0]._replace(signal=np.fmin(moments[0].signal, total)), *moments[1:])
    return with_polarimetry(Estimates(series, setup, flags, moments, starts, total), levels, cross)


def start_of(series: Series, channel: int, setup: Setup) -> Moments:
    options, floor = setup.options, series.floor()[:, channel]
    if series.role is Role.WEAK_TRIP:
        assert series.share is not None
        assert series.lag_gain is not None
        return weak_trip_pulse_pair(series.iq[:, :, channel], floor, series.share, series.lag_gain)
    is_restored = series.restored is not None and not options.clutter_bins
    iq = (series.restored if is_restored else series.iq)[:, :, channel]  # type: ignore[index]
    if series.pattern.scheme == "staggered":
        return staggered_pulse_pair(iq, floor, series.pattern)
    if series.role is Role.POWER:
        start = pulse_pair(iq, floor, setup.window, (0, 1))
        is_whole = is_restored or series.share is None
        # Over so few pulses, weather is taken to lose the same share to a notch as noise does.
        return start if is_whole else start._replace(signal=series.level(channel) - floor)
    floor = floor * series.kept_share() if options.clutter_bins else floor
    return pulse_pair(iq, floor, setup.window, options.start_lags())


def dwells_of(
    series: Series, channel: int, gates: Gates, setup: Setup, is_notched: bool = False
) -> Dwells:
    iq, notches = series.iq if series.restored is None else series.restored, None
    if is_notched:
        by_gate: Any = series.notch_kind, series.orders[:, 0], series.first_fit[:, channel]  # type: ignore[index]
        notches = Notches(
            tuple(of.rows for of in series.notches), *(values[gates] for values in by_gate)
        )
    return Dwells(
        iq[:, :, channel][gates],
        series.floor()[gates, channel],
        series.looks()[gates],
        series.pattern,
        setup.window,
        setup.dynamic_range,
        setup.options,
        notches,
    )


def _refined_first(
    series: Series,
    setup: Setup,
    start: Moments,
    wanted: np.ndarray,
    summed: tuple[np.ndarray, np.ndarray | None],
    peaks: tuple[np.ndarray, np.ndarray],
) -> Moments:
    """Some gates have better samples than their own, and some a better mean to start from."""
    (gates, samples), begin, has_own = summed, start, wanted
    if peaks[0].size and series.role is Role.BOTH and setup.options.method != "pulse_pair":
        begin = start._replace(mean=start.mean.copy())
        begin.mean[peaks[0]] = peaks[1]
    if samples is not None and gates.size:
        has_own = wanted.copy()
        has_own[gates] = False
    found = _refined(series, 0, begin, has_own, setup)
    if has_own is not wanted:
        both = series.but(iq=series.iq[..., :0], restored=None, unfiltered=None).of_gates(gates)
        both = both.but(iq=samples[:, :, None], first_fit=None)  # type: ignore[index]
        own = start_of(both, 0, setup)
        own = own._replace(mean=np.where(np.isin(gates, peaks[0]), begin.mean[gates], own.mean))
        own = _refined(both, 0, own, np.ones(gates.size, bool), setup)
        # The power and the SQI stay those of H.
        own = own._replace(signal=start.signal[gates], coherence=start.coherence[gates])
        found = found.with_gates(gates, own)
    return found


def _refined(
    series: Series, channel: int, start: Moments, wanted: np.ndarray, setup: Setup
) -> Moments:
    if series.role is not Role.BOTH or setup.options.method == "pulse_pair":
        return start
    row = ESTIMATORS[setup.options.method]
    method = row.staggered if series.pattern.scheme == "staggered" else row.even
    assert method is not None

    def by(method: Method, is_notched: bool) -> Callable[[Gates, Moments], Moments]:
        return lambda gates, begin: method(
            dwells_of(series, channel, gates, setup, is_notched), begin
        )

    options, is_direct = setup.options, np.zeros(len(series), bool)
    # The fit that allows for a notch has a taper, a dynamic range and looks of its own.
    is_usual = not options.model_dump(exclude_defaults=True).keys() & row.takes
    if (
        row.filtered
        and series.first_fit is not None
        and is_usual
        and options.clutter == "regression"
    ):
        is_direct = np.isfinite(series.first_fit[:, channel, 0])
        found = refined(start, wanted & is_direct, by(row.filtered, True))
    found = refined(found if is_direct.any() else start, wanted & ~is_direct, by(method, False))
    if found.fit is not None:
        # A fit takes restored weather for data, so its errors would be too small.
        is_restored = has_flag(series.flags[:, 0], Flag.CLUTTER_FILTERED) & ~is_direct
        found.fit.mean_error[is_restored] = found.fit.width_error[is_restored] = np.nan
    return found


def refined(
    start: Moments, wanted: np.ndarray, estimate: Callable[[Gates, Moments], Moments]
) -> Moments:
    """The start, with ``estimate(gates, their start)`` in the wanted gates that hold signal."""
    chosen = np.flatnonzero(wanted & (start.signal > 0))
    if not chosen.size:
        return start
    gates = ALL if chosen.size == wanted.size else chosen
    begin = start.of_gates(gates)
    return start.with_gates(gates, estimate(gates, begin._replace(mean=np.nan_to_num(begin.mean))))


def flag_fit(flags: np.ndarray, moments: Moments) -> None:
    if moments.fit is not None:
        set_flag(flags, Flag.FIT_NOT_CONVERGED, moments.fit.stalled)
        set_flag(flags, Flag.NOT_GAUSSIAN, moments.fit.failed)
