"""Figures 1 to 4 of Dash et al. (2024), with ml and the exact bound added, and the docs' tables.

The table of recorded data needs RADARFLOW_TEST_DATA.
"""

import argparse
import os
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from references import plain_doppler as plain
from scipy.io import loadmat
from tables import header, row

import radarflow as rf

ESTIMATORS = {
    "dft": {"method": "dft"},
    "pulse_pair (0, 1)": {"method": "pulse_pair"},
    "pulse_pair (1, 2)": {"method": "pulse_pair", "lags": (1, 2)},
    "pulse_pair (1, 3)": {"method": "pulse_pair", "lags": (1, 3)},
    "pulse_pair hybrid": {"method": "pulse_pair", "lags": "hybrid"},
    "levin": {"method": "levin"},
    "pse rectangular": {"method": "pse", "window": "rectangular"},
    "pse": {"method": "pse"},
    "ml": {"method": "ml"},
    "auto": {"method": "auto"},
}
TABULATED = {name: ESTIMATORS[name] for name in ESTIMATORS if "(1," not in name}
TABULATED["dft hann"] = {"method": "dft", "window": "hann"}
PAPER = {"pulses": 64, "mean": 0.0, "width": 0.033, "snr_db": 12, "looks": 1}
SWEEPS = {
    1: ("pulses", [8, 16, 24, 30, 48, 64, 96, 128, 192, 256], {}),
    2: ("width", [0.01, 0.02, 0.033, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3], {}),
    3: ("mean", list(np.linspace(-0.5, 0.5, 11).round(1)), {"width": 0.05}),
    4: ("looks", [1, 2, 4, 8, 16], {}),
}
BATCHES = 4


def estimate(iq, noise, estimators):
    """Fields in cycles per pulse, from (trial, look, pulse)."""
    samples = xr.DataArray(iq, dims=("trial", "scan", "pulse"))
    cube = rf.make_cube(samples, wavelength=2e-3, prt=1e-3, noise_power=noise, doppler_sign=1)
    found = [rf.estimate_moments(cube, censor=False, **options) for options in estimators.values()]
    return xr.concat(found, "estimator", data_vars="all").assign_coords(estimator=list(estimators))


def fold(cycles):
    return (cycles + 0.5) % 1 - 0.5


def batch(case, trials, scatterers, seed):
    signal = {key: value for key, value in case.items() if key != "looks"}
    count = trials * case["looks"]
    iq = rf.simulate.scatterer_signal(**signal, trials=count, scatterers=scatterers, seed=seed)
    fields = estimate(
        iq.reshape(trials, case["looks"], -1), 10 ** (-case["snr_db"] / 10), ESTIMATORS
    )
    return xr.Dataset(
        {"mean": fold(fields.VRADH - case["mean"]), "width": fields.WRADH - case["width"]}
    )


def figure(number, trials, scatterers):
    name, values, fixed = SWEEPS[number]
    cases = [PAPER | fixed | {name: value} for value in values]
    tasks = [
        [
            dask.delayed(batch)(
                case, trials // BATCHES, scatterers, 1000 * number + BATCHES * index + part
            )
            for part in range(BATCHES)
        ]
        for index, case in enumerate(cases)
    ]
    errors = xr.combine_nested(dask.compute(tasks)[0], ["case", "trial"])
    swept = PAPER | fixed | {name: values}
    theory = rf.doppler.theoretical_error(**swept)
    bound = rf.doppler.cramer_rao_bound(**{k: v for k, v in swept.items() if k != "mean"})
    picture = Figure(figsize=(11, 8), layout="constrained")
    for moment, (top, bottom) in zip(("mean", "width"), picture.subplots(2, 2).T, strict=True):
        for estimator in ESTIMATORS:
            found = errors[moment].sel(estimator=estimator)
            top.plot(values, found.mean("trial"), ".-", label=estimator)
            bottom.semilogy(values, found.std("trial"), ".-", label=estimator)
        for line, style, label in ((theory, "k--", "Appendix B"), (bound, "k:", "exact bound")):
            bottom.plot(
                values, np.broadcast_to(line[f"{moment}_error"], len(values)), style, label=label
            )
        unit = " (cycles per pulse)" if name in ("mean", "width") else ""
        top.set(xlabel=name + unit, ylabel=f"Bias of the {moment} (cycles per pulse)")
        bottom.set(xlabel=name + unit, ylabel=f"Scatter of the {moment} (cycles per pulse)")
    picture.legend(*bottom.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return picture


def mixture(parts, snr_db, pulses, trials, jitter=0.0):
    """Samples of Gaussian ``parts`` (share, mean, width), and their true mean and width."""
    rng = np.random.default_rng(snr_db)
    shares, means, widths = np.transpose(parts)
    matrix = sum(plain.covariance(mean, width, share, 1e-9, pulses) for share, mean, width in parts)
    iq = rng.standard_normal((trials, 2 * pulses)).view(complex) @ np.linalg.cholesky(matrix / 2).T
    iq = iq * np.exp(1j * np.radians(jitter) * rng.standard_normal(iq.shape))
    iq += rng.standard_normal((trials, 2 * pulses)).view(complex) * np.sqrt(
        10 ** (-snr_db / 10) / 2
    )
    mean = shares @ means
    return iq[:, None], mean, np.sqrt(shares @ (widths**2 + (means - mean) ** 2))


def simulated_tables(trials):
    narrow = [(1, 0.1, 0.033)]
    scenes = {
        "Gaussian, 12 dB": (narrow, 12, 64),
        "Gaussian, 30 dB": (narrow, 30, 64),
        "Gaussian, 0 dB": ([(1, 0.1, 0.05)], 0, 64),
        "Wide (0.15), 12 dB": ([(1, 0.1, 0.15)], 12, 64),
        "20 pulses, 30 dB": ([(1, 0.1, 0.05)], 30, 20),
        "Skewed, 30 dB": ([(0.7, 0.1, 0.025), (0.3, 0.05, 0.05)], 30, 64),
        "Two peaks, 30 dB": ([(0.8, 0.1, 0.025), (0.2, -0.08, 0.025)], 30, 64),
        "Wide skirt of 3%, 30 dB": ([(0.97, 0.1, 0.03), (0.03, 0.1, 0.15)], 30, 64),
        "Phase noise of 3 degrees, 40 dB": (narrow, 40, 64),
    }
    coverage = {}
    header("RMS error of mean / width, in 0.001 cycles per pulse", *TABULATED)
    for label, scene in scenes.items():
        iq, mean, width = mixture(*scene, trials, jitter=3 * label.startswith("Phase"))
        fields = estimate(iq, 10 ** (-scene[1] / 10), TABULATED)
        errors = fold(fields.VRADH - mean), fields.WRADH - width
        rms = (1000 * np.sqrt((error**2).mean("trial")).values for error in errors)
        row(label, *(f"{a:.1f} / {b:.1f}" for a, b in zip(*rms, strict=True)))
        stated = fields.VRADH_error, fields.WRADH_error
        coverage[label] = [
            (abs(e) < 1.96 * s).mean("trial") for e, s in zip(errors, stated, strict=True)
        ]
    fits = ("pse", "ml", "levin")
    header("Mean / width within 1.96 standard errors, in %", *fits)
    for label, shares in coverage.items():
        row(
            label,
            *(
                " / ".join(f"{100 * float(s.sel(estimator=fit)):.0f}" for s in shares)
                for fit in fits
            ),
        )


def recorded_table(folder):
    """No truth is known, so each dwell of 64 pulses is compared with the next."""
    recorded = loadmat(folder / "ipix" / "19980223_191919_antstep.mat")
    iq = (recorded["Ihh"] + 1j * recorded["Qhh"]).ravel()[: 937 * 64].reshape(-1, 1, 64)
    ray = rf.make_cube(xr.DataArray(iq[:, 0], dims=("range", "pulse")), wavelength=0.0319, prt=1e-3)
    fields = estimate(iq, float(rf.estimate_moments(ray).noise_power), TABULATED)
    fields = 1000 * fields[["VRADH", "WRADH"]].where(fields.SNRH > 3)
    header(f"IPIX, {int(fields.VRADH[0].count())} dwells over 3 dB: mean / width", *TABULATED)
    for label, values in (("Median", fields), ("Median change", abs(fields.diff("trial")))):
        medians = values.median("trial").to_dataarray().values.T
        row(label, *(f"{mean:.1f} / {width:.1f}" for mean, width in medians))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    parser.add_argument("--trials", type=int, default=1024)
    parser.add_argument("--scatterers", type=int, default=10_000)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler")
    given = parser.parse_args()
    given.output.mkdir(parents=True, exist_ok=True)
    with rf.pipeline.use_cluster(workers=given.workers, scheduler=given.scheduler):
        for number in SWEEPS:
            picture = figure(number, given.trials, given.scatterers)
            picture.savefig(given.output / f"dash-figure-{number}.png")
    simulated_tables(4 * given.trials)
    if "RADARFLOW_TEST_DATA" in os.environ:
        recorded_table(Path(os.environ["RADARFLOW_TEST_DATA"]))
