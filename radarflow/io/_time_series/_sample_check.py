"""Check the receivers' roles and the noise that the headers state against a few rays' samples."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from radarflow.cube import POLARIZATIONS
from radarflow.io._layouts._corrections import Values
from radarflow.io._time_series._pulse_table import BOTH, H, RadarSetup, V
from radarflow.io._time_series._ray_reader import RayReader
from radarflow.io._time_series._rays import Rays
from radarflow.io._time_series._receivers import change_roles, swap_channels

# The limits are ours.
_NOISE_RAYS = 4  # rays that are read for the noise of each pulse width
_ROLE_RAYS = 32  # rays that are read for the roles, until they show
_MOST_PULSES = 128  # of each such ray
_LEAST_PULSES = 8  # with fewer, noise cannot be told from echo
_CO_OVER_CROSS = 4.0  # power ratio that marks the co-polar receiver; wet snow still has 20
_LEAST_VOTES = 10  # gates with that ratio
_MAJORITY = 0.8  # share of them that must agree
_ECHO_OVER_FLOOR = 10.0  # power ratio over a ray's weakest gates that shows an echo
_COHERENT = 4.0  # coherence, in units of the mean of white noise, that shows one
_LEAST_SAMPLES = 2000  # in clear gates, which give the noise to 0.1 dB
_WRONG_NOISE = 1.5  # dB; the ground and rain add less to the noise of a low beam


def check_receivers(
    rays: Rays,
    setups: list[RadarSetup],
    corrections: Sequence[Values],
    reader: RayReader,
    notes: set[str],
) -> None:
    """Make the stronger receiver the co-polar one, unless the layout says which that is."""
    own, sent = rays.of_first("setup"), rays.of_first("sent")
    is_open = np.array(["receivers" not in values for values in corrections])[own]
    is_open &= (sent != BOTH) & (rays.of_first("at") >= 0).all(axis=1)
    kinds = np.where(sent == rays.pulses["sent"][rays.first + 1], sent, BOTH)
    roles = np.array([setup.receivers for setup in setups])[own]
    for kind, stated in sorted(set(zip(kinds[is_open], roles[is_open], strict=True))):
        alike = np.flatnonzero(is_open & (kinds == kind) & (roles == stated))
        are_chosen = np.isin(np.arange(len(setups)), own[alike])
        is_h_wrong, is_v_wrong = _crossed(
            rays, alike, [H, V] if kind == BOTH else [kind] * 2, reader
        )
        if is_h_wrong:
            swap_channels(rays.pulses, setups, are_chosen)
            notes.add(
                "the cross-polar channel is the stronger, so radarflow swaps the channels; if "
                "it is the pulses' flags that are wrong, give invert_polarization, or else "
                "swap_channels"
            )
        if None not in (is_h_wrong, is_v_wrong) and is_h_wrong != is_v_wrong:
            change_roles(rays.pulses, setups, are_chosen)
            found = "fixed" if stated == "co_cross" else "co_cross"
            notes.add(f"the powers show that the receivers are {found}, so they are read that way")
        elif is_v_wrong is None and kind == BOTH and not stated:
            notes.add(
                "neither the headers nor any echo show the receivers' roles, so they are taken as "
                "fixed; give 'receivers: fixed' or 'receivers: co_cross' in a layout"
            )


def _crossed(
    rays: Rays, chosen: np.ndarray, sent: list[int], reader: RayReader
) -> list[bool | None]:
    """For each of ``sent``, whether the other receiver is the stronger. None if nothing shows."""
    votes = np.zeros((2, 2), int)
    for _, pulses, iq in _probes(rays, chosen, _ROLE_RAYS, reader):
        for tally, side in zip(votes, sent, strict=True):
            power, coherence = _moments(iq[:, [side, 1 - side]][..., pulses["sent"] == side])
            floor = np.percentile(power, 10, axis=0) if power.size else 0
            is_echo = (coherence > _COHERENT * power**2) | (power > _ECHO_OVER_FLOOR * floor)
            tally += np.sum(is_echo & (power > _CO_OVER_CROSS * power[:, ::-1]), axis=0)
        if votes.sum(axis=1).min() >= 4 * _LEAST_VOTES:
            break
    return [
        bool(tally.argmax()) if tally.max() >= max(_LEAST_VOTES, _MAJORITY * tally.sum()) else None
        for tally in votes
    ]


def check_noise(
    rays: Rays,
    setups: list[RadarSetup],
    corrections: Sequence[Values],
    reader: RayReader,
    notes: set[str],
) -> None:
    """Scale a stated noise to that of the clear gates, if those are plain and it is far out."""
    own = rays.of_first("setup")
    pairs = zip(setups, corrections, strict=True)
    is_open = np.array(["noise_power" in s.metadata and "noise_power" not in c for s, c in pairs])
    widths = np.array([setup.metadata.get("pulse_width", 0) for setup in setups])
    for width in np.unique(widths[own[is_open[own]]]):
        are_alike = is_open & (widths == width)
        probes = list(_probes(rays, np.flatnonzero(are_alike[own]), _NOISE_RAYS, reader))
        is_coded = any(np.isfinite(rays.phases[ray, 0]) for ray, _, _ in probes)
        factors = np.ones(2)
        for side in (H, V):
            gates = [
                _relative(pulses, iq, side, setups[own[ray]].metadata["noise_power"])
                for ray, pulses, iq in probes
            ]
            level = _clear_level(*np.hstack(gates))
            # A phase code makes a second trip as white as noise, so then only less noise counts.
            if abs(error := 10 * np.log10(level)) > _WRONG_NOISE and not (is_coded and error > 0):
                factors[side] = level
                notes.add(
                    f"the noise in {POLARIZATIONS[side]}'s clear gates is {abs(error):.1f} dB "
                    f"{'over' if error > 0 else 'under'} the file's, and is used instead"
                )
        for number in np.flatnonzero(are_alike & np.any(factors != 1)):
            old = setups[number].metadata
            noise = tuple(factors * old["noise_power"])
            setups[number] = replace(setups[number], metadata={**old, "noise_power": noise})


def _relative(pulses: np.ndarray, iq: np.ndarray, side: int, noise: Sequence[float]) -> np.ndarray:
    """Rows over one receiver's gates: power, coherence and count, in units of its stated noise."""
    alternates = np.ptp(pulses["sent"]) > 0
    series = iq[..., pulses["sent"] == side] if alternates else iq
    count = series.shape[-1]
    if count < _LEAST_PULSES or not noise[side] > 0:
        return np.empty((3, 0))
    own = series[:, [side]] / np.float32(np.sqrt(noise[side]))
    is_whole = np.isfinite(own.sum(axis=(1, 2)))
    power, coherence = (values[:, 0] for values in _moments(own))
    # Rain too wide to cohere from pulse to pulse is still alike in H and V.
    other = series[is_whole, 1 - side]
    shared = np.abs(np.vecdot(own[is_whole, 0], other)) ** 2 / np.vecdot(other, other).real
    coherence = np.where(shared > count * power / 2, np.inf, coherence)
    return np.array([power, coherence, np.full(power.size, count)])[:, power > 0]


def _clear_level(power: np.ndarray, coherence: np.ndarray, count: np.ndarray) -> float:
    """The power of the weakest gates, if they are many, level and white. Otherwise NaN."""
    is_white = coherence < _COHERENT * power**2
    if count[is_white].sum() < _LEAST_SAMPLES:
        return np.nan
    level = np.percentile(power[is_white], 20)
    for _ in range(4):
        offsets = (power / level - 1) * np.sqrt(count)
        is_clear = np.abs(offsets) < 3
        level = power[is_clear].mean() if is_clear.any() else np.nan
    gates = np.count_nonzero(is_clear)
    if count[is_clear].sum() < _LEAST_SAMPLES or gates < is_white.sum() / 2:
        return np.nan
    # In noise both of these are 1. A few gates of weak echo must not count for much.
    whiteness = np.minimum(coherence[is_clear] / level**2, 2 * _COHERENT).mean()
    is_noise = max(whiteness, offsets[is_clear].std()) < 1.1 + 3 / np.sqrt(gates)
    return float(level) if is_noise else np.nan


def _moments(iq: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the whole gates of (gate, receiver, pulse): the power, and a coherence.

    That is the square of the power for white noise, and more for echo. The pairs that begin at even
    pulses are kept apart from the others, since those of a stagger could cancel.
    """
    iq = iq[np.isfinite(iq.sum(axis=(1, 2)))]
    count = iq.shape[-1]
    sums = [np.vecdot(iq[..., n:-1:2], iq[..., n + 1 :: 2]).astype(complex) for n in (0, 1)]
    power = np.vecdot(iq, iq).real.astype(float) / count
    return power, (np.abs(sums[0]) ** 2 + np.abs(sums[1]) ** 2) / (count - 1)


def _probes(
    rays: Rays, chosen: np.ndarray, most: int, reader: RayReader
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Rays from all over ``chosen``, each with its pulses and its (gate, receiver, pulse)."""
    # Steps of the golden ratio are well spread, wherever they stop.
    places = (np.arange(1, most + 1) * 0.618034 % 1 * chosen.size).astype(int)
    for ray in chosen[list(dict.fromkeys(places))] if chosen.size > most else chosen:
        first, count = int(rays.first[ray]), min(int(rays.count[ray]), _MOST_PULSES)
        yield ray, rays.pulses[first : first + count], reader.ray(first, count)
