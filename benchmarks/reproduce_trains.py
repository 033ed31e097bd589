"""The manual's tables of the pulse schemes. Dual PRF needs RADARFLOW_TEST_DATA."""

import os
from pathlib import Path

import numpy as np
from references import plain_doppler as plain
from references.trains import (
    NYQUIST,
    PRT,
    echo,
    errors,
    ray,
    rms,
    staggered_times,
    sz_phases,
    two_trips,
)
from tables import header, row

import radarflow as rf
from radarflow import QualityFlag

GATES = 10_000


def staggered():
    times, truth = staggered_times(), np.linspace(-2, 2, GATES) * NYQUIST
    ways = "Pulse-pair dealiasing", "Likelihood", "Likelihood, under clutter"
    header("Width (m/s)", *(f"{way} (m/s)" for way in ways), "Wrong interval, at worst (%)")
    for width in (2, 4, 6):
        iq = echo(times, truth, width, 20)
        cases = [
            (iq, {"method": "pulse_pair"}),
            (iq, {}),
            (iq + echo(times, 0 * truth, 0.28, 60, 5), {"clutter": "regression"}),
        ]
        found = (
            rf.estimate_moments(ray(x, pulse_time=times), **options).VRADH for x, options in cases
        )
        misses = [errors(velocity, truth, 2 * NYQUIST) for velocity in found]
        wrong = max(100 * np.mean(~(abs(miss) < 8)) for miss in misses)
        row(width, *(f"{rms(miss[abs(miss) < 8]):.2f}" for miss in misses), f"{wrong:.2f}")


def coded():
    times, phases = PRT * np.arange(64), sz_phases()
    truth = np.random.default_rng(0).uniform(-NYQUIST, NYQUIST, (2, GATES))
    header(
        "Power ratio (dB)",
        "Width of both trips (m/s)",
        "Fixed notch (m/s)",
        "radarflow (m/s)",
        "Recovered (%)",
    )
    for ratio, width in ((10, 4), (20, 4), (35, 2), (35, 4), (35, 5), (50, 2)):
        trips = echo(times, truth[0], width, 20 + ratio), echo(times, truth[1], width, 20, 2)
        cube = ray(two_trips(*trips, phases), transmit_phase=np.degrees(phases[1:]))
        notched = plain.sz_notch(
            cube.iq.values * np.exp(-1j * phases[1:]), np.exp(1j * np.diff(phases))
        )
        own = errors(rf.estimate_moments(cube).VRADH[GATES:], truth[1], NYQUIST)
        share = np.isfinite(own).mean()
        row(
            ratio,
            width,
            f"{rms(errors(-2 * NYQUIST * notched, truth[1], NYQUIST)):.2f}",
            f"{rms(own):.2f}" if share > 0.01 else "-",
            f"{100 * share:.0f}",
        )


def dual_prf(folder):
    scene = rf.simulate.read_scene(*(folder / "typhoon").glob("*.nc")).squeeze()
    header("PRT ratio", "Wrong before the correction (%)", "Wrong after it (%)")
    for folds in (2, 3, 4):
        prt = 0.053 / (4 * 72 / folds) * np.resize([1, 1 + 1 / folds], scene.sizes["azimuth"])
        cube = rf.simulate.simulate_cube(
            scene, wavelength=0.053, prt=prt, pulses=32, dbz_offset=-45
        )
        fields = rf.estimate_moments(cube, method="pulse_pair").compute()
        is_seen = (fields.SNRH > 5) & scene.VRADH.notnull()
        is_wrong = ~(abs((fields.VRADH - scene.VRADH + 72) % 144 - 72) < 12)
        # A gate that was corrected had another value before, and only one of the two can be right.
        was_wrong = is_wrong | (fields.quality_flag & QualityFlag.VELOCITY_MENDED.value > 0)
        row(
            f"{folds}/{folds + 1}",
            *(f"{100 * share.where(is_seen).mean():.2f}" for share in (was_wrong, is_wrong)),
        )


if __name__ == "__main__":
    staggered()
    coded()
    if "RADARFLOW_TEST_DATA" in os.environ:
        dual_prf(Path(os.environ["RADARFLOW_TEST_DATA"]))
