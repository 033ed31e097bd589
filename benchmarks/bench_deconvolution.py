"""``rf.deconvolve`` beside PyLops, and beside the beamformer that precedes it."""

import numpy as np
import pylops
from references.blurred_scenes import BEAM, SINUSOID, measure
from references.reference_scene import load_scene, observe
from timing import best_times, report

import radarflow as rf

ALPHA = 0.05


def tikhonov():
    lines, few = measure(SINUSOID, BEAM, 0.1, 20_000), 20
    column = np.roll(np.pad(BEAM / BEAM.sum(), (0, SINUSOID.size - BEAM.size)), -(BEAM.size // 2))
    transform = pylops.signalprocessing.FFT(SINUSOID.size, real=True)
    operator = transform.H @ pylops.Diagonal(np.fft.rfft(column), dtype=complex) @ transform

    def with_pylops():
        return [
            pylops.optimization.basic.cgls(operator, y, damp=ALPHA**0.5, niter=100, tol=1e-10)[0]
            for y in lines.values[:few]
        ]

    def ours():
        return rf.deconvolve(lines, BEAM, method="tikhonov", strength=ALPHA)

    np.testing.assert_allclose(np.real(with_pylops()), ours()[:few], atol=1e-3)
    theirs, own = best_times(with_pylops, ours)
    report("tikhonov: radarflow, per line of 143", own / len(lines) * 1e6, unit="us")
    report("tikhonov: speed-up over PyLops", theirs / few / (own / len(lines)))


def weather(lines, rays):
    """Log-normal rain that spans about 50 dB along each line."""
    white = np.fft.rfft(np.random.default_rng(0).standard_normal((lines, rays)))
    field = np.fft.irfft(white / (np.fft.rfftfreq(rays) + 0.02) ** (5 / 6), rays)
    return 10 ** (field / field.std())


def most_probable():
    """A ray of 600 cells and 220 lines are each a 300th of the volume."""
    scene = load_scene(110)
    _, ray = observe(scene, 20, 600)
    for beamwidth, kp in ((1.2, 0.5), (2.5, 0.1)):
        pattern = rf.deconvolution.antenna_pattern(1.2, beamwidth=beamwidth)
        lines = abs(measure(weather(2200, 300), pattern, kp))
        beams, own = best_times(
            lambda: rf.beamform(ray, scene.elevation),
            lambda: rf.deconvolve(lines, pattern, kp=kp),  # noqa: B023
        )
        case = f"map, beam {beamwidth} degrees, kp {kp}"
        report(f"{case}: per line of 300", own / 2200 * 1e6, unit="us")
        report(f"{case}: time against nl1 on the volume", own / 10 / beams)
    short, long = (measure(weather(300_000 // rays, rays), pattern, kp) for rays in (300, 4800))
    times = best_times(*(lambda y=y: rf.deconvolve(y, pattern, kp=kp) for y in (short, long)))
    report(
        "map: time per sample at 4800 rays, against 300",
        times[1] / times[0],
    )


if __name__ == "__main__":
    tikhonov()
    most_probable()
