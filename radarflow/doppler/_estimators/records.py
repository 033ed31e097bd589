"""What the estimators take and give. Means and widths are in cycles per shortest interval."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from radarflow._pulse_schemes import PulsePattern
from radarflow.doppler._series import Gates, Series, Setup

if TYPE_CHECKING:
    from radarflow.doppler._options import MomentOptions


class Notches(NamedTuple):
    """A clutter filter has taken the first ``orders`` of the ``rows`` of each dwell's ``kind``."""

    rows: tuple[np.ndarray, ...]
    kind: np.ndarray
    orders: np.ndarray
    first_fit: np.ndarray


class Dwells(NamedTuple):
    """One channel of the gates that hold signal, as (gate, look, pulse), and its ``noise``.

    The looks are ``worth`` so many independent ones. A beamformer may have put a ``window`` on the
    pulses. A fit trusts the Gaussian shape down to ``dynamic_range`` dB under the signal.
    """

    iq: np.ndarray
    noise: np.ndarray
    worth: np.ndarray
    pattern: PulsePattern
    window: np.ndarray | None
    dynamic_range: float
    options: MomentOptions
    notches: Notches | None = None

    def of_gates(self, gates: Gates) -> Dwells:
        return self._replace(iq=self.iq[gates], noise=self.noise[gates], worth=self.worth[gates])


class FitQuality(NamedTuple):
    """A fit has ``stalled`` if it ran out of steps, and ``failed`` if its model does not hold."""

    log_likelihood: np.ndarray
    misfit: np.ndarray
    mean_error: np.ndarray
    width_error: np.ndarray
    stalled: np.ndarray
    failed: np.ndarray

    @classmethod
    def blank(cls, gates: int) -> FitQuality:
        return cls(*np.full((4, gates), np.nan, np.float32), *np.zeros((2, gates), bool))

    def failing(self, failed: np.ndarray) -> FitQuality:
        """The standard errors of a model that fails mean nothing."""
        return self._replace(
            mean_error=np.where(failed, np.nan, self.mean_error),
            width_error=np.where(failed, np.nan, self.width_error),
            stalled=self.stalled & ~failed,
            failed=failed,
        )


class Moments(NamedTuple):
    """Of one channel. ``signal`` is the power less the noise, and ``coherence`` is |R1| / R0."""

    signal: np.ndarray
    mean: np.ndarray
    width: np.ndarray
    coherence: np.ndarray
    fit: FitQuality | None = None

    def of_gates(self, gates: Gates) -> Moments:
        """Without the fit."""
        return Moments(
            self.signal[gates], self.mean[gates], self.width[gates], self.coherence[gates]
        )

    def where(self, is_other: np.ndarray, others: Moments) -> Moments:
        """Of two fits to the same gates."""
        assert self.fit is not None
        assert others.fit is not None
        chosen = [
            [np.where(is_other, b, a) for a, b in zip(own, theirs, strict=True)]
            for own, theirs in ((self[:4], others[:4]), (self.fit, others.fit))
        ]
        return Moments._make([*chosen[0], FitQuality(*chosen[1])])

    def with_gates(self, gates: Gates, others: Moments) -> Moments:
        """A copy that has the ``others`` at these gates."""
        merged = Moments(
            self.signal.copy(), self.mean.copy(), self.width.copy(), self.coherence.copy()
        )
        for values, own in zip(merged[:4], others[:4], strict=True):
            values[gates] = own
        if others.fit is None:
            return merged
        fit = FitQuality(
            *map(np.copy, FitQuality.blank(len(self.signal)) if self.fit is None else self.fit)
        )
        for values, own in zip(fit, others.fit, strict=True):
            values[gates] = own
        return merged._replace(fit=fit)


class Pair(NamedTuple):
    """The signal powers of H and V, and the mean of V conj(H). All three may share a factor."""

    h: np.ndarray
    v: np.ndarray
    cross: np.ndarray


class Estimates(NamedTuple):
    """All that the fields of one series are computed from.

    ``moments`` are those of the first channel, and then of V if its fields are wanted.
    ``classical`` are the same by pulse pair. ``powers`` has every channel's signal in the samples
    that a clutter filter has left, and ``total`` the first one's before any filter.
    """

    series: Series
    setup: Setup
    flags: np.ndarray
    moments: tuple[Moments, ...]
    classical: tuple[Moments, ...]
    total: np.ndarray
    powers: tuple[np.ndarray, ...] = ()
    polarimetry: Pair | None = None

    def index(self, channel: str = "") -> int:  # type: ignore[override]
        """A channel's place, by default the co-polar one's."""
        return self.series.channels.index(channel) if channel else 0

    def of(self, channel: str = "") -> Moments:
        return self.moments[self.index(channel)]

    @property
    def pair(self) -> Pair:
        assert self.polarimetry is not None
        return self.polarimetry

    @property
    def is_refined(self) -> bool:
        return self.setup.options.method != "pulse_pair"

    def by_pulse_pair(self) -> Estimates:
        return self._replace(moments=self.classical)

    def may_be_overlaid(self) -> bool:
        """Whether a merge may yet find another trip in these samples."""
        return self.series.pattern.scheme == "batch" or not self.setup.is_last

    def offers(self, needs: Iterable[str]) -> bool:
        """Whether the series has the channels for these. The rest hold for a whole product."""
        lacking = CHANNEL_OFFERS - offers_of_channels(self.series.channels)
        return lacking.isdisjoint(needs)


CHANNEL_OFFERS = {"V", "H and V", "cross-polar", "cross-polar of V"}


def offers_of_channels(channels: tuple[str, ...]) -> set[str]:
    found = {
        "V": "V" in channels,
        "H and V": "H" in channels and "V" in channels,
        "cross-polar": f"{channels[0]}x" in channels,
        "cross-polar of V": "Vx" in channels,
    }
    return {name for name, is_offered in found.items() if is_offered}
