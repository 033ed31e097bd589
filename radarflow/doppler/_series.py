"""What the stages of the chain hand on: the samples of some gates, and what all gates share."""

from __future__ import annotations

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from radarflow._pulse_schemes import PulsePattern
from radarflow._screening.faults import ray_starts
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._lags import mean_power

if TYPE_CHECKING:
    from radarflow.doppler._clutter.sequences import Sequences
    from radarflow.doppler._options import MomentOptions

Fields = dict[str, np.ndarray]
Gates = np.ndarray | slice
ALL = slice(None)
NO_ECHO = QualityFlag.NO_SIGNAL | QualityFlag.ECHO_OFF_GRID

# The metadata that each channel has of its own.
BY_CHANNEL = (
    "noise",
    "cross_noise",
    "sweep_noise",
    "correction",
    "flags",
    "dbz_offset",
    "ldr_offset",
)
_LITTLE_BESIDE = 0.1  # share of the noise; ours
_SPREAD_SCATTER = 4.0  # further variance of its power, in units of that of noise; by simulation


class Role(enum.Enum):
    """What a series is estimated for."""

    BOTH = "power and Doppler"
    POWER = "power and polarimetry alone"
    SPECTRA = "power and Doppler, from the bins of a spectrum in place of pulses"
    TWO_TRIPS = "not yet separated into its trips"
    WEAK_TRIP = "all that a notch has left of the weaker trip"


@dataclass(frozen=True)
class Setup:
    """What all blocks of a cube share. The gates come in whole rays of ``ray_gates``.

    The fits trust the Gaussian shape down to ``dynamic_range`` dB under the signal. A beamformer
    may have put a ``window`` on the pulses. With ``is_by_snr``, ``dbz_offset`` is for an SNR of 1.
    ``phasors`` has the rays' phase codes. Unless ``is_last``, a stage across rays will follow. A
    survey of a sweep's noise takes only what a ray shows plainly.
    """

    options: MomentOptions
    names: Sequence[str]
    ray_gates: int = 1
    dynamic_range: float = 35.0
    window: np.ndarray | None = None
    is_noise_known: bool = True
    is_by_snr: bool = False
    is_calibrated_by_channel: bool = False
    is_last: bool = True
    is_survey: bool = False
    wants_v: bool = False
    patterns: Sequence[PulsePattern] = ()
    phasors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    def estimated_channels(self, series: Series) -> int:
        """How many of a series' channels need their moments: the first, and perhaps V too."""
        return 1 + (self.wants_v and series.channels[1:2] == ("V",))

    def with_options(self, **options: Any) -> Self:
        return replace(self, options=self.options.model_copy(update=options))


@dataclass
class Series:
    """Pulses of one kind at some gates, ray after ray. Every array has the gates first.

    A block of a cube is a series of all its pulses, which its scheme splits into others. Stages
    return a changed copy, and never write into a series' arrays.
    """

    # As (gate, look, channel, pulse). The co-polar channel is first. H and V are co-polar, and Hx
    # and Vx are what the other receiver gets of them.
    iq: np.ndarray
    channels: tuple[str, ...]
    pattern: PulsePattern

    # As (gate, channel). ``cross_noise`` is the noise at the pulses of the other polarization,
    # and ``sweep_noise`` that of the sweep's clear rays, or NaN.
    noise: np.ndarray
    cross_noise: np.ndarray
    sweep_noise: np.ndarray
    correction: np.ndarray
    flags: np.ndarray
    dbz_offset: np.ndarray
    ldr_offset: np.ndarray

    # Each gate's place in the block, and its ray. ``place`` rises by 1 along a ray, and by more
    # across a break.
    index: np.ndarray
    ray: np.ndarray
    place: np.ndarray
    # The range, and the unambiguous range of the shortest PRT, in m.
    distance: np.ndarray
    trip: np.ndarray
    # The signed m/s of one cycle in the series' shortest interval.
    velocity_scale: np.ndarray
    zdr_offset: np.ndarray
    system_phidp: np.ndarray
    phidp_sign: np.ndarray
    # The row of ``Setup.phasors`` or -1; and 1 or 0 if the cube says that it is cohered, or -1.
    code: np.ndarray
    cohered: np.ndarray

    role: Role = Role.BOTH
    # The name of the series of the same rays that has more pulses, and so shows the noise.
    guide: str | None = None

    # A filter has left this ``share`` of the ``unfiltered`` samples. ``restored`` has the weather
    # put back into the notch, in the channels whose moments are wanted.
    unfiltered: np.ndarray | None = None
    restored: np.ndarray | None = None
    share: np.ndarray | None = None
    # As (gate, look): how many rows the filter took, of those ``notches`` that are the gate's kind.
    orders: np.ndarray | None = None
    notch_kind: np.ndarray | None = None
    notches: tuple[Sequences, ...] = ()
    # As (gate, channel, row): the Gaussian that was fitted to what the notch has left.
    first_fit: np.ndarray | None = None
    # The variances of the transmitter's amplitude and phase, as (gate, 2), and the part of the
    # first channel's ``beside`` that is clutter which they have spread.
    jitter: np.ndarray | None = None
    spread: np.ndarray | None = None
    # How many samples hold one independent value, under the taper of ``clutter_bins``.
    taper_loss: float = 1.0
    # The mean power of the first channel before any clutter filter.
    total: np.ndarray | None = None
    # As (gate, channel): power that is white, but not the receiver's, such as another trip. And
    # the part of the H-V product that is due to it.
    beside: np.ndarray | None = None
    cross_beside: np.ndarray | None = None
    # As (gate, lag): what a notch has left of a weak trip's lags 1 and 2.
    lag_gain: np.ndarray | None = None
    # How many independent looks the looks are worth.
    worth: np.ndarray | None = None
    # As (gate, lag, part): what a survey has learnt of the gates' correlation, for whitening.
    range_correlation: np.ndarray | None = None
    # As (gate, channel): the factor by which whitening has raised the noise.
    noise_gain: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.iq)

    def but(self, **changes: Any) -> Self:
        # dataclasses.replace takes five times as long, which every stage of every block would pay.
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__, **changes)
        return changed

    def of_gates(self, gates: Gates) -> Self:
        arrays = (item for item in vars(self).items() if isinstance(item[1], np.ndarray))
        return self.but(**{name: values[gates] for name, values in arrays})

    def of_pulses(self, pulses: np.ndarray | slice) -> Self:
        return self.but(iq=np.ascontiguousarray(self.iq[..., pulses], np.complex64))

    def of_receivers(self, receivers: Sequence[int], channels: tuple[str, ...]) -> Self:
        """With the metadata of these receivers. The caller gives the samples."""
        own = {name: getattr(self, name)[:, receivers] for name in BY_CHANNEL}
        return self.but(channels=channels, **own)

    def for_power(self, pulses: np.ndarray | slice, spacing: float, guide: str | None) -> Self:
        """Of evenly spaced ``pulses``, which lie so many of the shortest intervals apart."""
        return self.of_pulses(pulses).but(
            pattern=PulsePattern(sent=self.pattern.sent),
            velocity_scale=self.velocity_scale / spacing,
            role=Role.POWER,
            guide=guide,
        )

    def before_filter(self) -> Self:
        """With the samples that a clutter filter was given, but for the transmitter's jitter."""
        if self.unfiltered is None:
            return self
        cleared = dict.fromkeys(("unfiltered", "restored", "share", "total", "first_fit"))
        return self.but(iq=self.unfiltered, **cleared)

    def flagged(self, flag: QualityFlag, gates: np.ndarray) -> Self:
        return self.but(flags=self.flags | gates[:, None] * Flags(flag))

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

    def phidp_sense(self) -> np.ndarray:
        """The sign of PHIDP when V leads H. Rain delays H, as a receding target would."""
        return -np.sign(self.velocity_scale) * self.phidp_sign

    def floor(self) -> np.ndarray:
        """As (gate, channel): all that the estimators take for noise."""
        noise = self.noise if self.noise_gain is None else self.noise * self.noise_gain
        return noise if self.beside is None else noise + self.beside

    def has_little_beside(self) -> np.ndarray:
        """Whether the floor is all but wholly noise, which H and V do not share."""
        if self.beside is None:
            return np.ones(len(self), bool)
        return self.beside[:, 0] < _LITTLE_BESIDE * self.noise[:, 0]

    def kept_share(self) -> np.ndarray | float:
        return 1.0 if self.share is None else self.share

    def looks(self) -> np.ndarray:
        """How many independent looks each gate has."""
        return np.full(len(self), float(self.iq.shape[1])) if self.worth is None else self.worth

    def samples(self, window: np.ndarray | None) -> np.ndarray:
        """How many independent noise samples are left."""
        pulses = self.iq.shape[-1] / (self.taper_loss if window is None else np.mean(window**4))
        if self.spread is not None:
            # Spread clutter has one phase and fades with the clutter, so it is less steady.
            pulses = pulses / (1 + _SPREAD_SCATTER * (self.spread / self.floor()[:, 0]) ** 2)
        return np.maximum(np.rint(self.kept_share() * self.looks() * pulses), 1)

    def level(self, channel: int) -> np.ndarray:
        """The power in each of those samples."""
        return mean_power(self.iq[:, :, channel]) / self.kept_share()


def has_flag(flags: np.ndarray, flag: QualityFlag | int) -> np.ndarray:
    """Whether any of these bits is set."""
    return flags & Flags(flag) > 0


def set_flag(flags: np.ndarray, flag: QualityFlag, gates: np.ndarray) -> None:
    flags |= gates * Flags(flag)


def put_fields(fields: Fields, gates: Gates, found: Fields) -> None:
    for name in fields.keys() & found.keys():
        fields[name][gates] = found[name]


def blank_fields(names: Sequence[str], gates: int) -> Fields:
    """Of gates that have no samples."""
    fields = {name: np.full(gates, np.nan, np.float32) for name in names}
    return fields | {"quality_flag": np.full(gates, QualityFlag.INVALID_INPUT, Flags)}


def in_block(fields: Fields, series: Series, block: Series) -> Fields:
    """A series' fields at their gates of the block, whose other gates are blank."""
    if len(series) == len(block):
        return fields
    whole = blank_fields(list(fields), len(block))
    put_fields(whole, series.index, fields)
    return whole
