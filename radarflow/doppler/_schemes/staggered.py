"""Staggered PRT: velocity over the extended interval, and power to the long PRT's range."""

import numpy as np

from radarflow.doppler._clutter import filtered
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._lags import sums_by_step
from radarflow.doppler._schemes.trips import gates_at, with_doppler
from radarflow.doppler._series import Fields, Series, Setup, blank_fields, put_fields

# The limits are ours.
_LEAST_OVERLAY = 0.03  # share of a gate's own power from which a second trip spoils that power
_PLAIN_OVERLAY = 4.0  # ratio of the two sets of pulses' powers that shows one, at 24 pulses each


def split(block: Series, _setup: Setup) -> dict[str, Series]:
    """Sampling stops at the next pulse, so the far gates have only the long intervals' pulses."""
    steps = np.array(block.pattern.steps)
    short, long = np.flatnonzero(steps == 1), np.flatnonzero(steps == steps.max())
    is_far = ~block.has_samples(short) & (long.size > 2)
    is_far = is_far & block.has_samples(long) if is_far.any() else is_far
    if not is_far.any():
        return {"near": block}
    series = {} if is_far.all() else {"near": block.of_gates(~is_far)}
    guide = "near" if series else None
    return series | {"far": block.of_gates(is_far).for_power(long, _spacing(block), guide)}


def separate_trips(series: dict[str, Series], block: Series, setup: Setup) -> dict[str, Series]:
    """Far echo lies on the pulses that follow a short interval, and is noise to the velocity.

    The gates where it matters get their power from the other pulses.
    """
    steps = np.array(block.pattern.steps)
    clean = np.flatnonzero(steps == steps.max()) + 1
    if "near" not in series or clean.size < 3 or block.pattern.period == 1:
        return series
    near = series["near"]
    kinds = steps == [[steps.max()], [1]]
    by_channel = [sums_by_step(iq, kinds)[1] for iq in np.moveaxis(near.iq, 2, 0)]
    own, mixed = np.stack(by_channel, axis=-1)
    beyond = _power_beyond(series.get("far"), block, setup)[near.index]
    limit, is_unseen = _PLAIN_OVERLAY * max(24 / clean.size, 1), np.isnan(beyond)
    is_overlaid = np.where(is_unseen, mixed > limit * own, beyond > _LEAST_OVERLAY * own)[:, 0]
    overlay = np.where(is_unseen, is_overlaid[:, None] * np.fmax(mixed - own, 0), beyond)
    if not overlay.any():
        return series
    overlay *= np.sum(steps == 1) / (steps.size + 1)
    beside = overlay if near.beside is None else overlay + near.beside
    found = series | {"near": near.but(beside=beside)}
    if is_overlaid.any():
        alone = near.before_filter().of_gates(is_overlaid).for_power(clean, _spacing(block), "near")
        found["overlaid"] = filtered(alone, setup, near) if setup.options.has_filter() else alone
    return found


def merge(
    fields: dict[str, Fields], series: dict[str, Series], block: Series, setup: Setup
) -> Fields:
    if list(series) == ["near"]:
        return fields["near"]
    merged = blank_fields(setup.names, len(block))
    for name, found in fields.items():
        index = series[name].index
        if name == "far":
            found = with_doppler(found, found, np.full(index.size, -1))
        if name == "overlaid":
            near = series["near"]
            source, others = np.searchsorted(near.index, index), near.floor() - near.noise
            white = {key: fields["near"][key] for key in merged.keys() & fields["near"].keys()}
            others = (others * near.correction)[source, 0]
            found = with_doppler(found, white, source, others, has_peak=False)
        put_fields(merged, index, found)
    return merged


def _spacing(block: Series) -> float:
    """From one long interval to the next, in short ones."""
    steps = np.array(block.pattern.steps)
    starts = block.pattern.times()[:-1][steps == steps.max()]
    return float(np.diff(starts).mean()) if starts.size > 1 else 1.0


def _power_beyond(far: Series | None, block: Series, setup: Setup) -> np.ndarray:
    """By gate and channel, the echo one short PRT further out. NaN where there is no such gate."""
    power = np.full((len(block) + 1, len(block.channels)), np.nan)
    if far is None:
        return power
    level, noise = np.transpose([far.level(n) for n in range(power.shape[1])]), far.floor()
    is_quiet = is_noise(level[:, 0], noise[:, 0], far.samples(setup.window), setup.options)
    power[far.index] = np.where(is_quiet[:, None], 0, np.fmax(level - noise, 0))
    wanted = block.distance + block.trip
    return power[gates_at(block.ray, block.distance, ~np.isnan(power[:-1, 0]), wanted)]
