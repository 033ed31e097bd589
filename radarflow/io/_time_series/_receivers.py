"""Which stored channel is which receiver, and a site's corrections to that and to the pointing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from radarflow._numerics.grids import wrapped
from radarflow.io._layouts._corrections import Values
from radarflow.io._time_series._pulse_table import H, RadarSetup, V

_BY_RECEIVER = ("noise_power", "cross_noise_power", "dbz_offset", "noise_dbz")


def realign(pulses: np.ndarray, setups: list[RadarSetup], corrections: Sequence[Values]) -> None:
    """Change both in place, by each setup's corrections."""

    def chosen(key: str) -> np.ndarray:
        return np.array([values.get(key, 0) for values in corrections])

    for name, fold in (("azimuth", lambda angle: angle % 360), ("elevation", wrapped)):
        if (offsets := chosen(f"{name}_offset")).any():
            for column in (name, f"fixed_{name}"):
                pulses[column] = fold(pulses[column] + offsets[pulses["setup"]])
    for number, offset in enumerate(chosen("range_offset")):
        gates = setups[number].gates
        moved = (gates[0] + offset, gates[1]) if isinstance(gates, tuple) else gates + offset
        setups[number] = replace(setups[number], gates=moved)
    swap_channels(pulses, setups, chosen("swap_channels") > 0)
    given = [values.get("receivers") for values in corrections]
    are_wrong = [
        roles is not None and roles != (setup.receivers or "fixed")
        for roles, setup in zip(given, setups, strict=True)
    ]
    change_roles(pulses, setups, np.array(are_wrong))


def swap_channels(pulses: np.ndarray, setups: list[RadarSetup], are_chosen: np.ndarray) -> None:
    """What the file says of a channel goes with its samples."""
    for number in _exchange(pulses, are_chosen[pulses["setup"]]):
        old = setups[number].metadata
        new = {name: old[name][::-1] for name in _BY_RECEIVER if name in old}
        new |= {name: -old[name] for name in ("zdr_offset", "system_phidp") if name in old}
        setups[number] = replace(setups[number], metadata={**old, **new})


def change_roles(pulses: np.ndarray, setups: list[RadarSetup], are_chosen: np.ndarray) -> None:
    """From fixed receivers to a co- and a cross-polar one, or back. They differ at V's pulses."""
    alternates = np.bincount(pulses["setup"], pulses["sent"] == H, len(setups)) > 0
    is_chosen = (are_chosen & alternates)[pulses["setup"]] & (pulses["sent"] == V)
    for number in _exchange(pulses, is_chosen):
        # A file that does not name the roles has its levels by channel.
        if not setups[number].receivers:
            old = setups[number].metadata
            new = {name: (old[name][0],) * 2 for name in _BY_RECEIVER if name in old}
            if "noise_power" in old:
                new["cross_noise_power"] = (old["noise_power"][1],) * 2
            setups[number] = replace(setups[number], metadata={**old, **new})


def _exchange(pulses: np.ndarray, is_chosen: np.ndarray) -> list[int]:
    """The channels of those pulses that have two. Returns their setups."""
    if not is_chosen.any():
        return []
    is_chosen = is_chosen & (pulses["at"] >= 0).all(axis=1)
    pulses["at"][is_chosen] = pulses["at"][is_chosen, ::-1]
    return np.unique(pulses["setup"][is_chosen]).tolist()
