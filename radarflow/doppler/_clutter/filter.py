"""The stage that removes ground clutter, by regression on slowly varying sequences."""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.windows import taper
from radarflow.cube import QualityFlag
from radarflow.doppler._clutter.detection import has_clutter, regressed
from radarflow.doppler._clutter.jitter import (
    Jitter,
    corrected,
    no_errors,
    unshared_share,
    variances,
)
from radarflow.doppler._clutter.regression import coefficients, without
from radarflow.doppler._clutter.restoration import with_weather
from radarflow.doppler._clutter.sequences import (
    Sequences,
    slepian_sequences,
    steady_sequence,
)
from radarflow.doppler._estimators.filtered_likelihood import (
    filtered_periodograms,
    white_floor,
)
from radarflow.doppler._lags import mean_power, mean_product
from radarflow.doppler._series import ALL, Role, Series, Setup

MIN_CLUTTER_PULSES, MAX_CLUTTER_PULSES = 16, 1024

# The limits are ours.
_RESIDUE_SHARE = 0.006  # of the weather's energy that a notch may leave of the clutter
_JITTER_PASSES = 3  # each one weighs the gates better, and finds errors nearer to the notch
_WIDENING = 2.0  # spread clutter over the energy of the rest, from which a notch is widened
_PLAIN_CLUTTER = 1.5  # factor by which a guide's filter must cut the power, to show clutter
_RESIDUE_MARGIN = 4.0  # on the clutter that a few pulses leave, which fades as one sample does


class _Regressed(NamedTuple):
    """What is ``left`` of some dwells, and their notches' ``orders``.

    Jitter of these ``variances`` has left a ``floor`` in each channel, and a ``cross`` product.
    """

    left: np.ndarray
    orders: np.ndarray
    variances: np.ndarray
    floor: np.ndarray
    cross: np.ndarray


def without_clutter(series: dict[str, Series], setup: Setup) -> dict[str, Series]:
    """Each series after the filter. One that holds two trips is filtered as they are separated."""
    found: dict[str, Series] = {}
    for name, one in series.items():
        is_left = one.role is Role.TWO_TRIPS or not setup.options.has_filter()
        found[name] = one if is_left else filtered(one, setup, found.get(one.guide or ""))
    return found


def filtered(series: Series, setup: Setup, guide: Series | None = None) -> Series:
    """Without clutter, and with the weather put back into the notch where the method needs that."""
    options, given = setup.options, series.iq[:, :, 0]
    if series.role is Role.POWER and series.iq.shape[-1] < MIN_CLUTTER_PULSES:
        series = _notched_as_guide(series, guide, setup)
    elif options.clutter in ("mean", "regression") or series.role is Role.POWER:
        series = notched(series, setup)
        is_power = series.role is Role.POWER
        restores = options.clutter == "regression" if is_power else options.restores_weather()
        series = with_weather(series, setup) if restores else series.but(restored=series.iq)
    if options.clutter_bins and series.role is Role.BOTH:
        series = _without_bins(series, setup)
    is_filtered = np.broadcast_to(series.kept_share(), len(series)) < 1
    if options.clutter == "regression":
        has_notch = is_filtered if series.orders is None else series.orders.max(axis=1) > 0
        series = series.flagged(QualityFlag.CLUTTER_FILTERED, has_notch)
    total, gates = np.full(len(series), np.nan), ALL if is_filtered.all() else is_filtered
    total[gates] = mean_power(given[gates])
    return series.but(total=total)


def notched(series: Series, setup: Setup) -> Series:
    """With the clutter's sequences taken out, after a transmitter's jitter.

    Of two trips, the notch leaves no more than noise, since the weaker one is sought in the rest.
    """
    options, (gates, looks, channels, pulses) = setup.options, series.iq.shape
    kinds, kind = _sequences_of(series, setup)
    left, orders = series.iq.copy(), np.zeros((gates, looks), np.int64)
    beside, jitter = np.zeros((gates, channels)), np.full((gates, looks, 2), np.nan)
    steadied, cross = series.iq, np.zeros(gates, complex)
    for number, of in enumerate(kinds):
        own = slice(None) if len(kinds) == 1 else np.flatnonzero(kind == number)
        for look in range(looks):
            iq, chosen = series.iq[own, look], np.arange(gates)[own]
            if options.clutter != "regression":
                orders[own, look] = len(of.rows)
                left[own, look] = without(
                    iq, coefficients(iq, of.panels), orders[own, look], of.doubled
                )
                continue
            if options.clutter_gates == "detected":
                chosen = chosen[has_clutter(iq, series.noise[own], series.place[own], of)]
            if chosen.size:
                part = series.but(iq=series.iq[:, look]).of_gates(chosen)
                found = _regressed(part, of, 0 if series.role is Role.TWO_TRIPS else _RESIDUE_SHARE)
                left[chosen, look], orders[chosen, look] = found.left, found.orders
                beside[chosen] += found.floor / looks
                cross[chosen] += found.cross / looks
                jitter[chosen, look] = found.variances
                if series.pattern.scheme in ("staggered", "phase_coded"):
                    # These go back to the samples before the filter.
                    steadied = steadied.copy() if steadied is series.iq else steadied
                    steadied[chosen, look] = part.iq
    return series.but(
        iq=left,
        unfiltered=steadied,
        share=1 - orders.mean(axis=1) / pulses,
        beside=beside if beside.any() else None,
        cross_beside=cross if beside.any() else None,
        spread=beside[:, 0] if beside.any() else None,
        jitter=np.fmax.reduce(jitter, axis=1),
        orders=orders,
        notch_kind=kind,
        notches=tuple(kinds),
    )


def _sequences_of(series: Series, setup: Setup) -> tuple[list[Sequences], np.ndarray]:
    """The sequences for each PRT, and each gate's place among them."""
    options, pulses = setup.options, series.iq.shape[-1]
    window = (np.ones(pulses) if setup.window is None else setup.window.astype(float)).tobytes()
    is_by_bins = series.role is Role.TWO_TRIPS and options.clutter in (None, "none")
    if options.clutter != "regression" and not is_by_bins:
        return [steady_sequence(window)], np.zeros(len(series), int)
    is_even = series.pattern.scheme != "staggered"
    times = np.arange(pulses, dtype=float) if is_even else series.pattern.times()
    spacing = times[-1] / (pulses - 1)
    if is_by_bins:
        bins = options.bins_left_out(is_iq=True).size
        # At no width they are polynomials, which hold a steady echo exactly.
        of = slepian_sequences(window, times.tobytes(), 0.0, bins)
        return [Sequences(of.rows[:bins], of.window, of.times, of.width)], np.zeros(
            len(series), int
        )
    return _by_width(series, options.clutter_width * spacing, window, (times / spacing).tobytes())


def _by_width(
    series: Series, width: float, window: bytes, times: bytes, least: int = 0
) -> tuple[list[Sequences], np.ndarray]:
    """For clutter ``width`` m/s wide. PRTs that differ only by jitter share their sequences."""
    starts = series.starts()
    widths = np.log(width / np.abs(series.velocity_scale[starts[:-1]])).round(2)
    distinct, kind = np.unique_inverse(widths)
    kinds = [slepian_sequences(window, times, float(np.exp(own)), least) for own in distinct]
    return kinds, np.repeat(kind, np.diff(starts))


def _regressed(part: Series, of: Sequences, share: float) -> _Regressed:
    """Of one look's (dwell, channel, pulse), whose samples lose their jitter in place."""
    iq, pulses, first = part.iq, part.iq.shape[-1], list[Jitter]()
    # H and V that are sent in turn each have errors of their own.
    is_alternating = part.pattern.scheme == "alternating"
    groups: list = [slice(None)]
    if is_alternating:
        groups = [[n for n, name in enumerate(part.channels) if name[0] == sent] for sent in "HV"]
    taken = [no_errors(iq) for _ in groups]
    further: np.ndarray | int = 0
    for attempt in range(_JITTER_PASSES + 1):
        left, orders = regressed(iq, part.noise, of, share, further)
        found = []
        for group, errors in zip(groups, taken, strict=True):
            own, rest = (np.ascontiguousarray(values[:, group]) for values in (iq, left))
            found.append(
                corrected(own, rest, part.ray, part.place, errors, attempt < _JITTER_PASSES)
            )
            if is_alternating:
                iq[:, group] = own
        first = first or found
        if not any(one.is_corrected.any() for one in found):
            break
        if attempt == _JITTER_PASSES - 1:
            # Slow errors hide in the notch, and widen the clutter a little beyond it.
            spread = found[0].shared.sum(axis=1) * found[0].clutter[:, 0] * found[0].is_corrected
            further = spread > _WIDENING * pulses * found[0].rest[:, 0]
    kept, floor = 1 - orders / pulses, np.zeros(part.noise.shape)
    white = None
    if part.pattern.scheme not in ("staggered", "phase_coded"):
        white = white_floor(filtered_periodograms(left[:, 0]), orders)
    # The floor shows in the share of the samples that the notch leaves.
    last = found[0]._replace(rest=found[0].rest / kept[:, None])
    unshared = unshared_share(last, part.noise[:, 0], white, part.ray, pulses)
    for group, one in zip(groups, found, strict=True):
        # A correction brings in a little of the other gates' weather.
        floor[:, group] = one.clutter * (unshared + one.unsure)[:, None]
    cross = np.zeros(len(iq), complex)
    if floor.any() and not is_alternating:
        clutter = iq - left
        cross = mean_product(clutter[:, :1], clutter[:, -1:]) * (unshared + found[0].unsure)
    return _Regressed(left, orders, variances(first[0], unshared * kept, kept), floor, cross)


def _notched_as_guide(series: Series, guide: Series | None, setup: Setup) -> Series:
    """Too few pulses to show clutter are filtered where the guide has some.

    What their notch and the transmitter's jitter leave of it counts as noise.
    """
    if guide is None or guide.total is None:
        return series
    has_some = guide.total > _PLAIN_CLUTTER * guide.level(0)
    gates = np.flatnonzero(np.isin(series.index, guide.index[has_some]))
    if not gates.size:
        return series
    pulses, at = series.iq.shape[-1], np.searchsorted(guide.index, series.index[gates])
    even = np.ones(pulses).tobytes(), np.arange(pulses, dtype=float).tobytes()
    kinds, kind = _by_width(series, setup.options.clutter_width, *even, least=pulses)
    spread = np.zeros(gates.size) if guide.jitter is None else np.nansum(guide.jitter[at], axis=1)
    left, share, beside = series.iq.copy(), np.ones(len(series)), np.zeros(series.noise.shape)
    clutter = (guide.total - guide.level(0))[at]
    for number, of in enumerate(kinds):
        own, counts = gates[kind[gates] == number], np.arange(1, max(pulses - 1, 2))
        tails = np.cumsum(of.energies[0, ::-1])[::-1][counts] / (pulses - counts)
        leaves = clutter[kind[gates] == number, None] * tails
        orders = 1 + np.sum(leaves[:, :-1] > series.noise[own, :1], axis=1)
        for look in range(left.shape[1]):
            iq = series.iq[own, look]
            left[own, look] = without(iq, coefficients(iq, of.panels), orders, of.doubled)
        powers = np.stack([mean_power(series.iq[own, :, n]) for n in range(left.shape[2])], axis=1)
        residue = _RESIDUE_MARGIN * tails[orders - 1] + spread[kind[gates] == number]
        share[own], beside[own] = 1 - orders / pulses, residue[:, None] * powers
    return series.but(iq=left, share=share, beside=beside)


def _without_bins(series: Series, setup: Setup) -> Series:
    """The estimators leave ``clutter_bins`` out themselves. Detection and polarimetry need this."""
    options, pulses = setup.options, series.iq.shape[-1]
    name = options.fixed_taper() or "hann"
    weights = taper(name if setup.window is None else "rectangular", pulses)
    # The bins of a segment are wider than those of the dwell.
    reach = (options.bins_left_out(is_iq=True).size * options.segments) // 2
    waves = np.exp(2j * np.pi * np.outer(np.arange(-reach, reach + 1), np.arange(pulses)) / pulses)
    waves, tapered = (waves / np.sqrt(pulses)).astype(np.complex64), series.iq * weights
    flat = tapered.reshape(-1, pulses)
    flat -= flat @ waves.conj().T @ waves
    return series.but(
        iq=tapered,
        restored=series.iq if series.restored is None else series.restored,
        share=np.minimum(series.kept_share(), np.full(len(series), 1 - len(waves) / pulses)),
        taper_loss=float(np.mean(weights**4)),
        first_fit=None,
    )
