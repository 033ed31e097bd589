"""Figures 3 to 5 of Liu et al., and the manual's tables. The typhoon needs RADARFLOW_TEST_DATA."""

import argparse
import os
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from references.blurred_scenes import (
    BEAM,
    SAMPLES,
    SINUSOID,
    STEP,
    detailed_scene,
    measure,
    rms_db,
    rms_error_db,
    share_within_half_db,
    smoothed,
    typhoon,
)
from tables import header, row

import radarflow as rf

METHODS = ("sir", "map", "tikhonov", "adaptive")
ANGLES = STEP * (np.arange(SAMPLES) - SAMPLES // 2)
# The beam of Liu et al. is eight samples wide. Their sinc gets a pedestal, as power is positive.
SINC = 0.3 + np.sinc(ANGLES / 0.45)


def reconstruction(kp):
    y = measure(SINC, BEAM, kp, 1)
    figure = Figure(figsize=(11, 4), layout="constrained")
    signal, spectrum = figure.subplots(1, 2)
    curves = {"scene": SINC, "measured": y.values[0]}
    curves |= {m: rf.deconvolve(y, BEAM, method=m, kp=kp).values[0] for m in METHODS}
    for label, values in curves.items():
        style = {"scene": {"color": "k", "lw": 3}, "measured": {"color": "gray", "ls": ":"}}.get(
            label, {"lw": 1}
        )
        signal.plot(ANGLES, values, label=label, **style)
        spectrum.plot(np.fft.rfftfreq(SAMPLES, STEP)[1:], np.abs(np.fft.rfft(values))[1:], **style)
    signal.set(
        xlim=(-3, 3), xlabel="Azimuth (degrees)", ylabel="Backscatter (linear)", title=f"kp = {kp}"
    )
    spectrum.set(xlabel="Frequency (cycles per degree)", ylabel="Amplitude (linear)")
    signal.legend()
    return figure


def accuracy():
    figure = Figure(layout="constrained")
    axes, levels = figure.subplots(), np.linspace(0.05, 0.15, 11)
    header("Samples within 0.5 dB (%)", "`kp` = 0.05", "`kp` = 0.1", "`kp` = 0.15")
    for method in METHODS:
        sharp = (
            rf.deconvolve(measure(SINUSOID, BEAM, kp, 500), BEAM, method=method, kp=kp)
            for kp in levels
        )
        shares = np.array([share_within_half_db(values, SINUSOID) for values in sharp])
        axes.plot(levels, 100 * shares, "o-", label=method)
        row(f"`{method}`", *(f"{100 * share:.1f}" for share in shares[::5]))
    smoothers = (smoothed(measure(SINUSOID, BEAM, kp, 500)) for kp in levels[::5])
    row(
        "The best smoother",
        *(f"{100 * max(share_within_half_db(v, SINUSOID) for v in own):.1f}" for own in smoothers),
    )
    axes.set(xlabel="kp (dimensionless)", ylabel="Samples within 0.5 dB (%)")
    axes.legend()
    return figure


def resolved_separation(method, kp):
    """The beamwidths from which two points 20 dB over the rest show a dip in 90% of trials."""
    pattern = rf.deconvolution.antenna_pattern(0.1, beamwidth=1)
    for samples in range(20, 0, -1):
        scene = np.ones(200)
        scene[[90, 90 + samples]] = 100 / pattern.max()
        y = measure(scene, pattern, kp, 100)
        found = (rf.deconvolve(y, pattern, method=method, kp=kp) if method else y).values
        middle = 90 + samples // 2
        peaks = np.minimum(
            found[:, 88:middle].max(axis=1), found[:, middle + 1 : 93 + samples].max(axis=1)
        )
        if np.mean(found[:, middle] < peaks / 2) < 0.9:
            return f"{(samples + 1) / 10:.1f}" if samples < 20 else "over 2"
    return "0.1"


def with_detail():
    scene, beam = detailed_scene(), np.ones(9)
    header("RMS error (dB)", "Left blurred", "Best smoother", *(f"`{m}`" for m in METHODS))
    for kp in (0.05, 0.1, 0.15):
        y = measure(scene, beam, kp, 500)
        best = min(smoothed(y), key=lambda values: rms_error_db(values, scene))
        found = [y, best] + [rf.deconvolve(y, beam, method=method, kp=kp) for method in METHODS]
        row(f"`kp` = {kp}", *(f"{rms_error_db(values, scene):.2f}" for values in found))


def tables():
    with_detail()
    levels = (0.01, 0.05, 0.1, 0.2)
    header("Separation (beamwidths)", *(f"`kp` = {kp}" for kp in levels))
    for method in (None, *METHODS):
        row(
            f"`{method}`" if method else "Left blurred",
            *(resolved_separation(method, kp) for kp in levels),
        )
    if "RADARFLOW_TEST_DATA" in os.environ:
        scene, pattern = typhoon(Path(os.environ["RADARFLOW_TEST_DATA"]))
        header("RMS error (dB)", "Left blurred", *(f"`{method}`" for method in METHODS))
        for kp in (0.05, 0.15):
            y = measure(scene, pattern, kp)
            found = [y] + [rf.deconvolve(y, pattern, method=method, kp=kp) for method in METHODS]
            row(f"`kp` = {kp}", *(f"{rms_db(values, scene):.2f}" for values in found))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    for number, figure in ((3, reconstruction(0)), (4, reconstruction(0.01)), (5, accuracy())):
        figure.savefig(folder / f"liu-figure-{number}.png")
    tables()
