"""Kitahara's Table II on the reference scene, and the errors that a forecaster reads.

Prints Markdown. Kitahara's values are in brackets; they belong to an unpublished profile.
The typhoon's row needs the test data, in the folder named by RADARFLOW_TEST_DATA.
"""

import argparse
import os
from pathlib import Path

import numpy as np
from references.array_scenes import AUTO, BASELINE, Array
from references.plain_doppler import expected_periodogram
from references.reference_scene import NYQUIST, load_scene, observe
from tables import header, row

import radarflow as rf

COLUMNS = {
    "LS": {"method": "least_squares"},
    "Fourier": {"method": "fourier"},
    "Capon": {"method": "capon", "loading": 0},
    "MMSE": {"method": "mmse"},
    "NL-I": {"method": "nl1", "weights": "paper"},
    "NL-II": {"method": "nl2", "weights": "paper"},
    "NL-I auto": {"method": "nl1"},
    "NL-II auto": {"method": "nl2"},
}
CHAINS = {
    "Hann + hybrid pulse pair": BASELINE,
    "Hann + `auto`": (BASELINE[0], AUTO[1]),
    "`nl1` + `pse`": ({}, {}),
    "`nl1` with a Hann window + `pse`": ({"window": "hann"}, {}),
    "`mmse` + `auto`": ({"method": "mmse"}, AUTO[1]),
    "`auto` + `auto`": AUTO,
}
# Each score's heading, factor and decimals.
MEASURES = {
    "DBZH": ("Power error (dB)", 1, 2),
    "VRADH": ("Velocity error (m/s)", 1, 2),
    "WRADH": ("Width error (m/s)", 1, 2),
    "kept": ("Echo kept (%)", 100, 1),
    "false": ("False echo (%)", 100, 1),
}
METRICS = ("NMSE", "NMAE, periodogram", "NMAE, its expectation", "NMAE, spectrum")
# Table II of Kitahara et al.: a row per metric, for the first six columns.
PUBLISHED = {
    (110, 20): """.64 1.11 - .42 .26 .26 | .92 1.37 - .64 .51 .49
        | .92 1.67 - .97 .72 .71 | .95 1.70 - 1.00 .74 .74""",
    (110, 60): """.63 1.11 - .43 .23 .23 | .93 1.36 - .65 .48 .47
        | .92 1.63 - 1.00 .68 .68 | .93 1.64 - 1.01 .69 .69""",
    (110, 256): """.63 1.10 .75 .42 .22 .21 | .93 1.35 .96 .64 .46 .45
        | .93 1.67 .92 1.03 .68 .67 | .93 1.67 .93 1.04 .68 .67""",
    (166, 20): """.73 2.16 - 1.46 .60 .61 | .87 2.44 - 1.69 .78 .78
        | .82 2.45 - 1.75 .79 .78 | .86 2.48 - 1.78 .81 .81""",
    (166, 60): """.73 2.18 - 1.55 .57 .57 | .87 2.50 - 1.85 .76 .76
        | .83 2.53 - 1.94 .75 .75 | .85 2.54 - 1.95 .76 .75""",
    (166, 256): """.73 2.17 1.24 1.59 .56 .56 | .88 2.48 1.24 1.89 .76 .75
        | .84 2.52 1.15 1.99 .74 .74 | .84 2.52 1.16 1.99 .74 .75""",
}


def ideal_spectra(scene, pulses):
    """Eq. 10 and eq. 7, each as (beam, Doppler bin)."""
    power = scene.signal_power.values[:, None]
    mean, width = -scene.VRADH.values / (2 * NYQUIST), scene.WRADH.values / (2 * NYQUIST)
    expected = np.array(
        [expected_periodogram(*pair, pulses) for pair in zip(mean, width, strict=True)]
    )
    offsets = np.fft.fftfreq(pulses) - mean[:, None] + np.arange(-2, 3)[:, None, None]
    density = np.exp(-0.5 * (offsets / width[:, None]) ** 2).sum(axis=0)
    return power * expected, power * density / (np.sqrt(2 * np.pi) * width[:, None])


def metrics(estimate, truth, ideals):
    """Eqs. 74 to 77, averaged over the trials."""
    found, true = (np.fft.fft(x, norm="ortho") for x in (estimate, truth))
    pairs = [(np.abs(found - true) ** 2, np.abs(true) ** 2)]
    pairs += [(np.abs(np.abs(found) ** 2 - p), p) for p in (np.abs(true) ** 2, *ideals)]
    return [np.mean(error.sum(axis=(-2, -1)) / size.sum(axis=(-2, -1))) for error, size in pairs]


def table_two(trials):
    header("Beams, pulses", "Metric", *COLUMNS)
    for (beams, pulses), published in PUBLISHED.items():
        scene = load_scene(beams)
        truth, cube = observe(scene, pulses, trials)
        ideals = ideal_spectra(scene, pulses)
        results = [
            None
            if options["method"] == "capon" and pulses < cube.sizes["element"]
            else metrics(rf.beamform(cube, scene.elevation, **options).iq.values, truth, ideals)
            for options in COLUMNS.values()
        ]
        for index, (metric, theirs) in enumerate(zip(METRICS, published.split("|"), strict=True)):
            notes = [f" ({value})" for value in theirs.split()] + ["", ""]
            cells = [
                f"{r[index]:.2f}{note}" if r else "-"
                for r, note in zip(results, notes, strict=True)
            ]
            row("" if index else f"{beams}, {pulses}", metric, *cells)


def forecast_errors(trials):
    header(
        "Beams", "Method", "Mean power, median (dB)", "Mean power, 90% (dB)", "Gate power (dB)",
        "Velocity (m/s)", "Width (m/s)", "Echo kept (%)", "False echo (%)",
    )  # fmt: skip
    for beams in (110, 166):
        scene = load_scene(beams)
        _, cube = observe(scene, 20, trials)
        echo, truth = scene.signal_power > 1, scene.signal_power.rolling(elevation=5)
        for method in ("least_squares", "fourier", "capon", "mmse", "nl1", "nl2", "auto"):
            formed = rf.beamform(cube, scene.elevation, method=method)
            fields = rf.estimate_moments(formed)
            mean = rf.estimate_moments(formed, censor=False).signal_power.mean("range")
            ratio = (mean.rolling(elevation=5).mean() / truth.mean()).where(truth.min() > 1)
            bias = 10 * np.log10(ratio.clip(1e-9))
            errors = (
                10 * np.log10(fields.signal_power / scene.signal_power),
                (fields.VRADH - scene.VRADH + NYQUIST) % (2 * NYQUIST) - NYQUIST,
                fields.WRADH - scene.WRADH,
            )
            kept = fields.VRADH.notnull()
            row(
                beams,
                f"`{method}`",
                f"{bias.median():+.2f}",
                f"{abs(bias).quantile(0.9):.2f}",
                *(f"{np.sqrt((error.where(echo) ** 2).mean()):.1f}" for error in errors),
                *(f"{100 * kept.where(gates).mean():.0f}" for gates in (echo, ~echo)),
            )


def storm_table():
    array = Array(azimuths=(33, 38, 43, 48, 53))
    flawed = array.observe(gain_errors=(1, 8))
    cases = {
        "Perfect array": array.observe(),
        "60 dB of clutter": array.observe(clutter_db=60),
        "Gain errors of 1 dB and 8 degrees": flawed,
        "The same, calibrated": flawed.assign(element_gain=rf.calibrate_array(flawed)),
    }
    header("Case", "Measure", *CHAINS)
    for case, cube in cases.items():
        above = 2 if "clutter" in case else -90
        scores = [array.score(cube, chain, above) for chain in CHAINS.values()]
        for index, (name, (measure, factor, digits)) in enumerate(MEASURES.items()):
            row("" if index else case, measure, *(f"{s[name] * factor:.{digits}f}" for s in scores))
    row("Two layers", "Dip (dB)", *(f"{max(array.dip(c), 0):.1f}" for c in CHAINS.values()))


def rough_table(data):
    scenes = {"Model storm": {}}
    scenes |= {f"Model storm, roughened by {db} dB": {"roughness": db} for db in (3, 6, 10)}
    scenes |= {"Typhoon": {"typhoon": Path(data)}} if data else {}
    header("Scene", *(f"{name} (dB)" for name in CHAINS))
    for name, options in scenes.items():
        array = Array(azimuths=(33, 38, 43, 48, 53), **options)
        cube = array.observe()
        row(name, *(f"{array.score(cube, chain)['DBZH']:.2f}" for chain in CHAINS.values()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    trials = parser.parse_args().trials
    storm_table()
    rough_table(os.environ.get("RADARFLOW_TEST_DATA"))
    table_two(trials)
    forecast_errors(trials)
