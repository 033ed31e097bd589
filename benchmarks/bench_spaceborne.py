"""``velocity_accuracy`` beside NumPy drawing each trial by FFT."""

import dask
import numpy as np
from timing import best_times, report

import radarflow as rf

INTERVAL, TRIALS, PAIRS, LINES = 1e-4, 5000, 1309, 1320


def plain(levels):
    """Signal and noise are drawn once for each SNR, a hundred trials at a time."""
    rng, wavelength = np.random.default_rng(0), rf.spaceborne.KOBAYASHI.wavelength
    frequency = np.fft.fftfreq(LINES) + np.arange(-2, 3)[:, None]
    powers = np.exp(-0.5 * (frequency * wavelength / (2 * 3.85 * INTERVAL)) ** 2).sum(axis=0)

    def white():
        return rng.standard_normal((100, 2 * LINES)).view(complex) / np.sqrt(2)

    def phases(level):
        x = (
            np.fft.ifft(white() * np.sqrt(powers / powers.mean()), norm="ortho")
            + 10 ** (-level / 20) * white()
        )
        return np.angle(np.sum(x[:, 1 : PAIRS + 1] * x[:, :PAIRS].conj(), axis=1))

    spreads = [np.std([phases(level) for _ in range(TRIALS // 100)]) for level in levels]
    return np.array(spreads) * wavelength / (4 * np.pi * INTERVAL)


def compare(levels):
    def ours():
        return rf.spaceborne.velocity_accuracy(INTERVAL, levels, trials=TRIALS).simulated[0]

    np.testing.assert_allclose(ours(), plain(levels), rtol=0.06)
    theirs, own = best_times(lambda: plain(levels), ours, repeats=3)
    report(f"{len(levels)} SNR(s): speed-up", theirs / own)


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"):
        compare([-5])
        compare([-5, 0, 5, 10])
