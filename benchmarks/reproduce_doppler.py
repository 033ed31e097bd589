"""Figures 1 to 4 of Dash et al. (2024), with ml and the exact bound added, and the manual's tables.

The tables of recorded data need RADARFLOW_TEST_DATA.
"""

import argparse
import os
from itertools import product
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
TABULATED = {
    "Pulse pair": ESTIMATORS["pulse_pair (0, 1)"],
    "Hybrid pulse pair": ESTIMATORS["pulse_pair hybrid"],
    "`dft`": ESTIMATORS["dft"],
    "`dft`, Hann window": {"method": "dft", "window": "hann"},
    "`levin`": ESTIMATORS["levin"],
    "`pse`, no window": ESTIMATORS["pse rectangular"],
    **{f"`{name}`": ESTIMATORS[name] for name in ("pse", "ml", "auto")},
}
# The tables are in m/s at a Nyquist velocity of 25 m/s.
CYCLE = 50
MRR_BIN = 0.18874
DASH_CASE = {"pulses": 64, "mean": 0.0, "width": 0.033, "snr_db": 12, "looks": 1}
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
    cases = [DASH_CASE | fixed | {name: value} for value in values]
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
    swept = DASH_CASE | fixed | {name: values}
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
        bottom.set(xlabel=name + unit, ylabel=f"Deviation of the {moment} (cycles per pulse)")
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
        "Gaussian, 1.65 m/s wide, 12 dB": (narrow, 12, 64),
        "Gaussian, 1.65 m/s wide, 30 dB": (narrow, 30, 64),
        "Gaussian, 2.5 m/s wide, 0 dB": ([(1, 0.1, 0.05)], 0, 64),
        "Gaussian, 7.5 m/s wide, 12 dB": ([(1, 0.1, 0.15)], 12, 64),
        "Gaussian, 2.5 m/s wide, 30 dB, 20 pulses": ([(1, 0.1, 0.05)], 30, 20),
        "Skewed, 30 dB": ([(0.7, 0.1, 0.025), (0.3, 0.05, 0.05)], 30, 64),
        "Two peaks, 30 dB": ([(0.8, 0.1, 0.025), (0.2, -0.08, 0.025)], 30, 64),
        "Wide skirt with 3% of the power, 30 dB": ([(0.97, 0.1, 0.03), (0.03, 0.1, 0.15)], 30, 64),
        "Phase noise of 3 degrees, 40 dB": (narrow, 40, 64),
    }
    rms, coverage = {}, {}
    for label, scene in scenes.items():
        iq, mean, width = mixture(*scene, trials, jitter=3 * label.startswith("Phase"))
        fields = estimate(iq, 10 ** (-scene[1] / 10), TABULATED)
        errors = xr.Dataset({"velocity": fold(fields.VRADH - mean), "width": fields.WRADH - width})
        stated = xr.Dataset({"velocity": fields.VRADH_error, "width": fields.WRADH_error})
        rms[label] = CYCLE * np.sqrt((errors**2).mean("trial"))
        coverage[label] = 100 * (abs(errors) < 1.96 * stated).mean("trial")
    for moment in ("velocity", "width"):
        header(f"RMS error of the {moment} (m/s)", *TABULATED)
        for label, errors in rms.items():
            row(label, *(f"{error:.2f}" for error in errors[moment].values))
    columns = list(product(("`pse`", "`ml`", "`levin`"), ("velocity", "width")))
    header("Spectrum and SNR", *(f"{fit}, {moment} (%)" for fit, moment in columns))
    for label, shares in coverage.items():
        row(label, *(f"{shares[moment].sel(estimator=fit):.0f}" for fit, moment in columns))


def lake_table(folder):
    """No truth is known, so each dwell of 64 pulses is compared with the next."""
    recorded = loadmat(folder / "ipix" / "19980223_191919_antstep.mat")
    iq = (recorded["Ihh"] + 1j * recorded["Qhh"]).ravel()[: 937 * 64].reshape(-1, 1, 64)
    ray = rf.make_cube(xr.DataArray(iq[:, 0], dims=("range", "pulse")), wavelength=0.0319, prt=1e-3)
    fields = estimate(iq, float(rf.estimate_moments(ray).noise_power), TABULATED)
    fields = 0.0319 / 2e-3 * fields[["VRADH", "WRADH"]].where(fields.SNRH > 3)
    header(f"Median of {int(fields.VRADH[0].count())} dwells (m/s)", *TABULATED)
    for name, moment in (("VRADH", "velocity"), ("WRADH", "width")):
        changes = abs(fields[name].diff("trial"))
        for label, values in ((moment.title(), fields[name]), (f"Change of {moment}", changes)):
            row(label, *(f"{median:.2f}" for median in values.median("trial").values))


def rain_spectra_table(folder):
    """The differences from the moments that an MRR-PRO itself gives."""
    recorded = xr.load_dataset(folder / "mrrpro" / "20230323_103000.nc")
    power = 10 ** (recorded.spectrum_reflectivity.values / 10)
    spectrum = xr.DataArray(
        power, {"velocity": -MRR_BIN * np.arange(64)}, (*recorded.VEL.dims, "velocity")
    )
    cube = rf.make_spectra(spectrum, averages=1, noise_power=0)
    is_compared = (recorded.SNR.values > 0) & (abs(np.arange(128) - 10) <= 7)
    header(
        "Method", "Difference in", "5th percentile (m/s)", "Median (m/s)", "95th percentile (m/s)"
    )
    for method in ("auto", "pse", "levin", "dft"):
        fields = rf.estimate_moments(cube, method=method)
        # The instrument stores the square of the width.
        differences = {
            "Fall speed": -fields.VRADH.values - recorded.VEL.values,
            "Width": fields.WRADH.values - np.sqrt(recorded.WIDTH.values),
        }
        for name, values in differences.items():
            levels = np.percentile(values[is_compared], [5, 50, 95])
            row(f"`{method}`", name, *(f"{level:+.2f}" for level in levels))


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
        lake_table(Path(os.environ["RADARFLOW_TEST_DATA"]))
        rain_spectra_table(Path(os.environ["RADARFLOW_TEST_DATA"]))
