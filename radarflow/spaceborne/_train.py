"""One train of pulse pairs: its theory, and its Monte Carlo trials. Phases are in radians."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from radarflow._numerics.waveforms import gaussian_correlation
from radarflow.simulate import (
    SignalStream,
    circular_lags,
    coherence_samples,
    line_powers,
    rice_trials,
    synthesise,
    white_noise,
)
from radarflow.spaceborne._options import StudyOptions

_BLOCK_SAMPLES = 1 << 16
_SIGNAL, _NOISE = 0, 1


@dataclass(frozen=True)
class Train:
    """Time counts in pair repetitions. A pair's pulses are ``lag`` apart: 1 if contiguous."""

    pairs: int
    width: float
    lag: float

    def perturbation(self, noise: np.ndarray) -> np.ndarray:
        """The standard deviation of the phase, to first order, for each noise-to-signal ratio."""
        count, lags = self.pairs, np.arange(1 - self.pairs, self.pairs)
        rho = gaussian_correlation(np.array([self.lag, 2.0]), self.width).real
        fading = np.sum(
            gaussian_correlation(lags, self.width).real ** 2 * (1 - np.abs(lags) / count)
        )
        # Contiguous pairs share pulses, whose noise partly cancels.
        shared = rho[1] * (1 - 1 / count) if self.lag == 1 else 0
        spread = (1 - rho[0] ** 2) * fading + noise**2 + 2 * noise * (1 - shared)
        with np.errstate(divide="ignore", over="ignore"):
            return np.sqrt(spread / (2 * count)) / rho[0]

    def bound(self, noise: np.ndarray) -> np.ndarray:
        """The Cramer-Rao bound on the phase's standard deviation, in Whittle's long-train form."""
        lags = circular_lags(4096, self.width)
        pulses = [0.0] if self.lag == 1 else [0.0, self.lag]
        delays = lags[:, None, None] + np.subtract.outer(pulses, pulses)
        covariance = gaussian_correlation(delays, self.width)
        spectrum, slope = fft.fft([covariance, 1j * delays / self.lag * covariance], axis=1)
        ratio = np.linalg.solve(
            spectrum + noise[:, None, None, None] * np.eye(len(pulses)), slope[None]
        )
        information = np.einsum("nfij,nfji->n", ratio, ratio).real / lags.size
        with np.errstate(divide="ignore"):
            return (np.maximum(information, 0) * (self.pairs + (self.lag == 1))) ** -0.5

    def phase_moments(self, trials: range, noise: np.ndarray, options: StudyOptions) -> np.ndarray:
        """Sums of the squared and the fourth-power phase of eq. 18, as (2, noise level).

        A trial's draws follow from its number alone, and all noise levels share them.
        """
        sums = np.zeros((2, noise.size))
        block = max(_BLOCK_SAMPLES // self.pairs, 1)
        for start in range(trials.start, trials.stop, block):
            numbers = np.arange(start, min(start + block, trials.stop))
            draw = self._contiguous if self.lag == 1 else self._separated
            squares = np.angle(draw(numbers, noise, options)).astype(float) ** 2
            sums += squares.sum(axis=1), (squares**2).sum(axis=1)
        return sums

    def _contiguous(self, trials: np.ndarray, noise: np.ndarray, options: StudyOptions) -> list:
        count, seed = self.pairs + 1, options.seed
        if options.generator == "rice":
            # Signal plus noise is Gaussian, too, so one draw serves both.
            powers = line_powers(circular_lags(count, self.width), self.width)
            lines = white_noise(seed, _SIGNAL, trials, powers.size)
            trains = (synthesise(powers + level, lines) for level in noise)
        else:
            signal, white = self._signal(trials, options), white_noise(seed, _NOISE, trials, count)
            trains = (signal + math.sqrt(level) * white for level in noise)
        return [np.vecdot(x[:, : count - 1], x[:, 1:count]) for x in trains]

    def _signal(self, trials: np.ndarray, options: StudyOptions) -> np.ndarray:
        count = self.pairs + 1
        if options.generator == "fixed_amplitude":
            return rice_trials(trials, count, self.width, 0, True, options.seed, _SIGNAL)
        coherence = coherence_samples(self.width)
        stream = SignalStream(
            width=self.width,
            steady=options.steady * coherence,
            transition=max(options.transition * coherence, 0.1),
            envelope=options.envelope,
            seed=options.seed,
        )
        return stream.read(int(trials[0]) * count, trials.size * count).reshape(-1, count)

    def _separated(self, trials: np.ndarray, noise: np.ndarray, options: StudyOptions) -> list:
        lags = circular_lags(self.pairs + 1, self.width)
        powers, cross = (
            line_powers(lags, self.width),
            fft.fft(gaussian_correlation(lags + self.lag, self.width)),
        )
        shared, own = (white_noise(options.seed, s, trials, lags.size) for s in (_SIGNAL, _NOISE))
        products = []
        for level in noise:
            # Cholesky's factor of each line's 2 by 2 covariance.
            gain = cross / np.sqrt(powers + level)
            rest = np.sqrt(np.maximum(powers + level - np.abs(gain) ** 2, 0))
            lines = gain.astype(np.complex64) * shared + rest.astype(np.float32) * own
            first, second = synthesise(powers + level, shared), fft.ifft(lines, norm="ortho")
            products.append(np.vecdot(first[:, : self.pairs], second[:, : self.pairs]))
        return products
