"""What the estimators are given: each gate's looks, after any clutter filter and pooling."""

from dataclasses import dataclass, replace

import numpy as np

from radarflow.doppler._estimators.lags import mean_power
from radarflow.doppler._prepare.range_averaging import Pool


@dataclass(frozen=True)
class Looks:
    """``iq`` is (gate, look, polarization, pulse), and ``noise`` (gate, polarization).

    A clutter filter has left a ``share`` of each gate's samples. ``restored`` is the first
    polarization with the weather put back, as (gate, look, pulse). The looks are ``worth`` so many
    independent ones, and a beamformer may have put a ``window`` on their pulses.
    """

    iq: np.ndarray
    restored: np.ndarray
    noise: np.ndarray
    share: np.ndarray
    worth: np.ndarray
    window: np.ndarray | None

    def is_filtered(self) -> bool:
        return bool(self.share.min() < 1)

    def samples(self) -> np.ndarray:
        """How many independent noise samples are left."""
        loss = 1 if self.window is None else np.mean(self.window**4)
        return np.maximum(np.rint(self.share * self.worth * (self.iq.shape[-1] / loss)), 1)

    def level(self, polarization: int) -> np.ndarray:
        """The power in each of those samples."""
        return mean_power(self.iq[:, :, polarization]) / self.share

    def with_noise(self, noise: np.ndarray) -> "Looks":
        return replace(self, noise=noise)

    def pooled(self, pool: Pool, correction: np.ndarray) -> "Looks":
        """With the neighbours as further looks, each in the units that its ``correction`` gives."""
        noise, scale = self.noise * correction, np.sqrt(correction, dtype=np.float32)
        return Looks(
            pool.as_looks(self.iq * scale[:, None, :, None]),
            pool.as_looks(self.restored * scale[:, :1, None]),
            pool.mean(noise),
            1 - pool.mean(1 - self.share),
            self.worth * pool.worth(noise[:, 0]),
            self.window,
        )
