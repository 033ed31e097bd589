"""Print the tables of the manual's page on noise and faulty samples.

The table of recorded noise needs RADARFLOW_TEST_DATA.
"""

import os
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from references.array_scenes import AUTO, RADAR, Array
from references.dish_scenes import CYCLE, dish_cube, rain
from references.signals import white
from scipy.io import loadmat
from tables import header, row

import radarflow as rf


def echo_percentage(iq, dims=("azimuth", "range", "pulse"), **options):
    cube = rf.make_cube(xr.DataArray(iq, dims=dims), wavelength=0.032, prt=1e-3)
    return f"{100 * rf.estimate_moments(cube, **options).signal_power.notnull().mean():.2f}"


def noise_methods():
    velocities = np.random.default_rng(0).uniform(-0.5, 0.5, (40, 100)) * CYCLE
    cube = dish_cube(rain((40, 100), 64, 20, velocities, 0.1 * CYCLE)[:1], noise_power=None)
    header("`noise`", "Error (dB)")
    for method in ("echo_free", "percentile", "hildebrand_sekhon"):
        found = rf.estimate_moments(cube, method="pulse_pair", noise=method).noise_power
        row(f"`{method}`", f"{10 * np.log10(found).mean():+.1f}")


def recorded_noise(folder):
    recorded = loadmat(folder / "ipix" / "19980205_185421_IPIX.mat")["sig"][:59904]
    header("Pulses", "As recorded (%)", "With faults, screened (%)", "With faults, unscreened (%)")
    for pulses in (16, 64, 256):
        rng = np.random.default_rng(0)
        is_hit = rng.random(recorded.shape) < 0.3 / pulses
        faulty = recorded + is_hit * 10 ** rng.uniform(1, 3, recorded.shape) + 1.2 * np.exp(0.7j)
        shares = (
            echo_percentage(iq.reshape(-1, pulses, 28), ("azimuth", "pulse", "range"), screen=way)
            for iq, way in ((recorded, True), (faulty, True), (faulty, False))
        )
        row(pulses, *shares)


def array_faults():
    array = Array()
    cube = array.observe()
    size = np.sqrt(RADAR["noise_power"])
    phases = 2 * np.pi * array.positions * np.sin(np.radians(50)) / RADAR["wavelength"]
    burst = xr.DataArray(
        np.outer(np.exp(-1j * phases), np.arange(20) == 7), dims=("element", "pulse")
    )
    offsets = xr.DataArray(white(128, seed=1), dims="element")
    header("Fault added to the model storm", "Measure", "Screened (%)", "Unscreened (%)")
    for fault, added, chain, (measure, key) in (
        (
            "One pulse of 20 is hit from beyond the grid, 30 dB over the noise",
            10**1.5 * size * burst,
            ({}, {}),
            ("Echo that `nl1` keeps", "kept"),
        ),
        (
            "Each element has a DC offset, 6 dB over the noise",
            2 * size * offsets,
            AUTO,
            ("False echo from `auto`", "false"),
        ),
    ):
        faulty = cube.assign(iq=(cube.iq + added).astype("complex64"))
        scores = (
            array.score(faulty, [step | {"screen": way} for step in chain]) for way in (True, False)
        )
        row(fault, measure, *(f"{100 * score[key]:.1f}" for score in scores))


def hidden_noise():
    header(
        "Width of the rain (m/s)",
        "Noise of V over that of H (dB)",
        "Rays wrong by over 1.5 dB (%)",
        "Rays wrong and not flagged (%)",
    )
    for width, more in product((8, 12, 16), (0, 1)):
        echo = rain((200, 200), 64, 20, 5, width)
        echo[1] += more * white(200, 200, 64, seed=9)
        fields = rf.estimate_moments(dish_cube(echo, noise_power=None), method="pulse_pair")
        is_wrong = abs(10 * np.log10(fields.noise_power)) > 1.5
        is_flagged = (fields.quality_flag & rf.QualityFlag.NOISE_UNCERTAIN > 0).any("range")
        shares = is_wrong, is_wrong & ~is_flagged
        row(width, 3 * more, *(f"{100 * share.mean():.0f}" for share in shares))


def rippling_noise():
    """The level in dB is a sine with a period of 60 gates."""
    wave, dwells = np.sin(2 * np.pi * np.arange(600) / 60)[:, None], (64, 128, 256)
    header("Ripple (dB)", *(f"False echo at {pulses} pulses (%)" for pulses in dwells))
    for ripple in (0.5, 1):
        level = 10 ** (ripple * wave / 20)
        row(f"±{ripple}", *(echo_percentage(level * white(40, 600, n)) for n in dwells))


if __name__ == "__main__":
    noise_methods()
    if "RADARFLOW_TEST_DATA" in os.environ:
        recorded_noise(Path(os.environ["RADARFLOW_TEST_DATA"]))
    array_faults()
    hidden_noise()
    rippling_noise()
