"""What the kernel of ``estimate_moments`` works on: some rays' gates, and what they all share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from radarflow._screening.faults import ray_starts
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.patterns import Train

Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class Setup:
    """The cells come in whole rays of ``ray_gates``.

    The fits trust the Gaussian shape down to ``dynamic_range`` dB under the signal. A beamformer
    may have put a ``window`` on the pulses. With ``is_by_snr``, ``dbz_offset`` is for an SNR of 1.
    """

    options: MomentOptions
    names: Sequence[str]
    ray_gates: int
    dynamic_range: float
    window: np.ndarray | None
    is_noise_known: bool
    is_by_snr: bool
    trains: Sequence[Train]
    phasors: np.ndarray

    def with_options(self, **options: Any) -> "Setup":
        return replace(self, options=self.options.model_copy(update=options))


class Block(NamedTuple):
    """Gates that share a pulse train, ray after ray.

    ``iq`` is (gate, look, polarization, pulse); ``noise``, ``correction`` and ``flags`` are (gate,
    polarization). ``place`` rises by 1 to the next gate of a ray. ``distance`` is the range and
    ``trip`` the shortest PRT's, in m. ``velocity_scale`` is the signed m/s of one cycle in that
    PRT.
    """

    iq: np.ndarray
    noise: np.ndarray
    correction: np.ndarray
    flags: np.ndarray
    ray: np.ndarray
    place: np.ndarray
    distance: np.ndarray
    trip: np.ndarray
    velocity_scale: np.ndarray
    dbz_offset: np.ndarray
    zdr_offset: np.ndarray
    ldr_offset: np.ndarray
    system_phidp: np.ndarray
    code: np.ndarray
    cohered: np.ndarray

    def of_gates(self, gates: np.ndarray | slice) -> "Block":
        return Block(*(values[gates] for values in self))

    def of_pulses(self, pulses: np.ndarray | slice) -> "Block":
        return self._replace(iq=np.ascontiguousarray(self.iq[..., pulses], np.complex64))

    def of_channels(self, channels: list[int]) -> "Block":
        names = ("noise", "correction", "flags")
        iq = self.iq.take(channels, axis=2)
        return self._replace(iq=iq, **{name: getattr(self, name)[:, channels] for name in names})

    def has_samples(self, pulses: np.ndarray) -> np.ndarray:
        """Whether each gate was sampled at these pulses. One that was not has NaN, or zeros."""
        is_sampled = np.abs(self.iq[:, 0, 0, pulses[0]].real) > 0
        doubtful = np.flatnonzero(~is_sampled)
        is_sampled[doubtful] = np.any(
            np.abs(self.iq[doubtful[:, None], 0, 0, pulses[:4]]) > 0, axis=1
        )
        return is_sampled

    def starts(self) -> np.ndarray:
        """Where each ray begins, and where the last ends."""
        return ray_starts(self.ray)


def put_fields(fields: Fields, gates: np.ndarray | slice, found: Fields) -> None:
    for name in fields.keys() & found.keys():
        fields[name][gates] = found[name]


def blank_fields(names: Sequence[str], gates: int) -> Fields:
    """Of gates that have no samples."""
    fields = {name: np.full(gates, np.nan, np.float32) for name in names}
    return fields | {"quality_flag": np.full(gates, QualityFlag.INVALID_INPUT, Flags)}
