"""Draw the manual's pictures into docs/images. All are of simulated I/Q.

The typhoon's is drawn if RADARFLOW_TEST_DATA names the folder of measured data.
"""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from references import blurred_scenes as blurred, typhoon
from references.dish_scenes import dish_cube, ground, jittered, rain
from references.sar_problems import TARGET, airliners
from references.signals import gaussian_iq, white

import radarflow as rf
from radarflow.pipeline import run_demo

FOLDER = Path(__file__).parents[1] / "docs" / "images"
SCHEME_NAMES = {"plain": "uniform PRT", "staggered": "staggered PRT", "sz": "SZ(8/64)"}


def panels(count, height=3.6):
    figure = Figure(figsize=(10 if count > 1 else 7, height), layout="constrained")
    return figure, figure.subplots(1, count)


def cube_of(iq, **metadata):
    samples = xr.DataArray(iq, {"range": 150.0 * np.arange(1, len(iq) + 1)}, ("range", "pulse"))
    return rf.make_cube(samples, wavelength=0.032, prt=4e-4, **metadata)


def tutorial():
    scene = rf.simulate.storm_scene([1.5], np.arange(10.5, 80), np.arange(5000, 35000, 250))
    cube = rf.simulate.simulate_cube(
        scene, wavelength=0.053, prt=5e-4, pulses=64, dbz_offset=-25, noise_power=4
    )
    figure, ax = panels(1, 5)
    rf.plot.ppi(rf.estimate_moments(cube, method="auto"), "VRADH", ax=ax)
    return figure


def ranging():
    chirp = np.exp(1j * np.pi * 0.8 * (np.arange(100) - 49.5) ** 2 / 100)
    iq = white(400, 4) + (10 * np.pad(chirp, (120, 180)) + np.pad(chirp, (150, 150)))[:, None]
    figure, ax = panels(1)
    cube = cube_of(iq)
    for label, gates in (
        ("as received", cube),
        ("compressed, Hamming", rf.compress_pulses(cube, replica=chirp, window="hamming")),
    ):
        ax.plot(gates.range / 1e3, 10 * np.log10((abs(gates.iq) ** 2).mean("pulse")), label=label)
    ax.set(xlabel="Range (km)", ylabel="Power over the noise (dB)")
    ax.legend()
    return figure


def doppler():
    figure, (left, right) = panels(2)
    rf.plot.spectrum(cube_of(gaussian_iq(1, 64, 300, -0.15, 0.05), noise_power=1), ax=left)
    levels = np.arange(0, 36, 5)
    cubes = [
        cube_of(gaussian_iq(3000, 32, 10 ** (snr / 10), 0.1, 0.05), noise_power=1) for snr in levels
    ]
    for label, options in (
        ("hybrid pulse pair", {"method": "pulse_pair", "lags": "hybrid"}),
        ("pse, no window", {"window": "rectangular"}),
        ("pse", {}),
        ("auto", {"method": "auto"}),
    ):
        errors = (rf.estimate_moments(cube, **options).WRADH - 2 for cube in cubes)
        right.plot(levels, [np.sqrt((error**2).mean()) for error in errors], ".-", label=label)
    right.set(
        xlabel="SNR (dB)",
        ylabel="RMS error of the width (m/s)",
        title="32 pulses, 2 m/s wide",
        ylim=0,
    )
    right.legend()
    return figure


def quality():
    gates = np.arange(600)
    level = 10 ** ((np.where(gates < 150, 6, 0) - 12 * np.exp(-gates / 10)) / 10)
    cell = (
        gaussian_iq(600, 64, 1, 0.2, 0.05, 0) * 12 * np.exp(-(((gates - 350) / 50) ** 2))[:, None]
    )
    cube = cube_of(white(600, 64, seed=3) * np.sqrt(level)[:, None] + cell)
    fields, power = rf.estimate_moments(cube), 10 * np.log10((abs(cube.iq) ** 2).mean("pulse"))
    figure, ax = panels(1)
    ax.plot(cube.range / 1e3, power, ".", ms=3, color="gray", label="censored")
    ax.plot(cube.range / 1e3, power.where(fields.VRADH.notnull()), ".", ms=3, label="echo")
    ax.plot(cube.range / 1e3, 10 * np.log10(fields.gate_noise_power), label="estimated noise")
    ax.set(xlabel="Range (km)", ylabel="Power (dB)")
    ax.legend()
    return figure


def clutter():
    azimuth, gates = np.ogrid[:60, :200]
    snr = 32 - (azimuth - 30) ** 2 / 30 - (gates - 80) ** 2 / 250
    echo = rain(snr.shape, 64, snr, 12 * np.cos(np.radians(3 * azimuth)), 2)
    echo += ground(snr.shape, 64, 80 - gates * (0.6 + 0.2 * np.sin(azimuth / 4)))
    figure = Figure(figsize=(11, 6), layout="constrained")
    for axes, degrees in zip(figure.subplots(2, 3), (0, 0.5), strict=True):
        cube = dish_cube(jittered(echo, degrees)).assign_coords(elevation=0.5)
        fields = rf.estimate_moments(cube, method="auto", clutter="regression")
        for ax, name in zip(axes, ("DBTH", "DBZH", "VRADH"), strict=True):
            limits = {} if name == "VRADH" else {"vmin": -10, "vmax": 60}
            rf.plot.ppi(fields, name, ax=ax, **limits)
            ax.set_title(f"{name}, {degrees}° of phase noise")
    return figure


def weak_echo():
    azimuth, gates = np.ogrid[:90, :200]
    snr = 10 - np.hypot((azimuth - 45) / 2.2, (gates - 110) / 4.5)
    echo = rain(snr.shape, 64, snr, 12 * np.cos(np.radians(2 * azimuth)), 2)
    cube, (figure, axes) = dish_cube(echo).assign_coords(elevation=0.5), panels(2, 4.2)
    for ax, detection in zip(axes, ("power", "coherent"), strict=True):
        rf.plot.ppi(rf.estimate_moments(cube, method="auto", detection=detection), "VRADH", ax=ax)
        ax.set_title(f'detection="{detection}"')
    return figure


def spectra():
    gates = np.arange(150)[None]
    large = rain(gates.shape, 128, 35 - gates / 5, -16 + gates / 12, 1.2, 1, zdr=3)
    small = rain(gates.shape, 128, 25 - abs(gates - 60) / 2, 4 * np.sin(gates / 40), 0.8, 2, zdr=0)
    found, (figure, axes) = rf.doppler_spectra(dish_cube(large + small), range_average=5), panels(2)
    for ax, name in zip(axes, ("spectrum", "spectral_ZDR"), strict=True):
        rf.plot.range_doppler(found, name, ax=ax)
    return figure


def trains():
    figure, (left, right) = panels(2)
    ranges = np.arange(250, 3e5, 500)
    wind = xr.Dataset(
        {"signal_power": 100.0, "VRADH": ("range", np.linspace(-50, 50, 300)), "WRADH": 3.0},
        {"range": ranges[:300]},
    )
    cells = 1e5 * np.exp(-(((ranges - 7e4) / 1.5e4) ** 2)) + 300 * np.exp(
        -(((ranges - 2.25e5) / 2e4) ** 2)
    )
    storms = xr.Dataset(
        {
            "signal_power": ("range", cells),
            "VRADH": ("range", 20 * np.sin(ranges / 4e4)),
            "WRADH": 2.0,
        },
        {"range": ranges},
    )
    for ax, scene, scheme in ((left, wind, "staggered"), (right, storms, "sz")):
        ax.plot(
            scene.range / 1e3, scene.VRADH.where(scene.signal_power > 1), "k", lw=1, label="truth"
        )
        for name in ("plain", scheme):
            cube = rf.simulate.simulate_cube(
                scene, wavelength=0.106, **rf.simulate.pulse_train(name, prt=1e-3, pulses=64)
            )
            velocity = rf.estimate_moments(cube).VRADH
            ax.plot(velocity.range / 1e3, velocity, ".", ms=3, label=SCHEME_NAMES[name])
        ax.set(xlabel="Range (km)", ylabel="Velocity (m/s)")
        ax.legend()
    return figure


def deconvolution():
    scene, beam = blurred.detailed_scene(), np.ones(9)
    measured = blurred.measure(scene, beam, 0.05, 1)
    best = min(blurred.smoothed(measured), key=lambda values: blurred.rms_error_db(values, scene))
    figure, ax = panels(1)
    ax.plot(scene, "k", lw=2.5, label="scene")
    ax.plot(measured[0], ".", ms=3, color="gray", label="measured, kp 0.05")
    ax.plot(best[0], label="the best smoother")
    ax.plot(rf.deconvolve(measured, beam, kp=0.05)[0], label="map")
    ax.set(xlabel="Azimuth (samples)", ylabel="Power (linear)")
    ax.legend()
    return figure


def sar():
    figure, (left, right) = panels(2, 4.2)
    scene = white(1024, 512) * (1 + 5 * np.tile(airliners(), (4, 2)))
    echoes = rf.sar.simulate_echoes(scene)[200:800, :400]
    rf.plot.sar_image(rf.sar.focus(echoes, boundary="open"), ax=left)
    design = rf.sar.design(**TARGET)
    for name, label in (("reference_spectrum", "chirp"), ("waveform_spectrum", "designed")):
        right.plot(design.range_frequency / 1e6, abs(design[name]) ** 2, label=label)
    right.plot(
        design.range_frequency / 1e6, TARGET["range_psd"], "k:", label="the target's spectrum"
    )
    right.set(xlabel="Frequency (MHz)", ylabel="Power (linear)", ylim=(0, 1.55))
    right.legend()
    return figure


def spaceborne():
    study = rf.spaceborne.velocity_accuracy(
        np.linspace(2e-5, 2.2e-4, 15), [-10, -5, 0, 10], trials=1000
    )
    return rf.plot.accuracy_figure(study)


def retrieval():
    agency = typhoon.agency_fields(Path(os.environ["RADARFLOW_TEST_DATA"]))
    moments = {"method": "auto", "clutter": "regression", "detection": "coherent"}
    recipe = {"moments": moments, "dealias": {}, "kdp": {}}
    ours = rf.pipeline.apply_recipe(typhoon.as_iq(agency).compute(), recipe)
    figure = Figure(figsize=(13, 7.2), layout="constrained")
    wind, slope = {"vmin": -70, "vmax": 70}, {"vmin": -0.5, "vmax": 2}
    shown = [
        ("Measured", ours, "VRADH", {}),
        ("Dealiased", ours, "VRADDH", wind),
        ("The agency's", agency, "VRADH", wind),
        ("Measured", ours, "PHIDP", {}),
        ("Retrieved", ours, "KDP", slope),
        ("The agency's", agency.assign(KDP=agency.KDP.assign_attrs(ours.KDP.attrs)), "KDP", slope),
    ]
    for ax, (title, fields, name, limits) in zip(figure.subplots(2, 3).flat, shown, strict=True):
        rf.plot.ppi(fields, name, ax=ax, **limits).set_title(title)
    return figure


if __name__ == "__main__":
    of_moments = doppler, quality, clutter, weak_echo, spectra, trains
    measured = [retrieval] * ("RADARFLOW_TEST_DATA" in os.environ)
    for draw in (tutorial, ranging, *of_moments, deconvolution, *measured, sar, spaceborne):
        draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=80)
    with tempfile.TemporaryDirectory() as scratch:
        print(run_demo(Path(scratch), overwrite=True))
        shutil.copy(Path(scratch) / "demo.png", FOLDER)
