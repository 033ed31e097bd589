"""Figures 2 to 10 of Zhang et al. (2023), and the manual's tables.

They do not give their target, so this uses the reference problem.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from references.sar_problems import TARGET, airliners
from tables import header, row

import radarflow as rf

FLAT = np.ones(256)
CORRELATION = "Squared correlation"


def panels(rows, columns):
    figure = Figure(figsize=(4.6 * columns, 3.9 * rows), layout="constrained")
    return figure, np.ravel(figure.subplots(rows, columns))


def subproblems():
    found = rf.sar.design(**TARGET, similarity=(6, 6, 6), solver="cvxpy")
    figure, axes = panels(1, 3)
    for ax, name in zip(axes, found.subproblem.values, strict=True):
        ax.plot(found.step_objective.sel(subproblem=name), "o-", label="objective")
        ax.plot(found.step_surrogate.sel(subproblem=name), "x--", label="surrogate")
        ax.set(title=name, xlabel="Step", ylabel="Eq. 12, scaled")
    axes[0].legend()
    return figure


def convergence():
    figure, axes = panels(1, 3)
    for index, ax in enumerate(axes):
        for value in (0.1, 1, 6, 20, np.inf):
            similarity = np.where(np.arange(3) == index, value, 6)
            history = rf.sar.design(**TARGET, similarity=similarity, solver="cvxpy").history
            (line,) = ax.plot(history, "o-", label=f"epsilon {index + 1} = {value:g}")
            fast = rf.sar.design(**TARGET, similarity=similarity).correlation
            ax.axhline(float(fast), color=line.get_color(), ls=":")
        ax.set(xlabel="Iteration", ylabel=CORRELATION, title="Algorithm 2; dotted, the fast solver")
        ax.legend()
    return figure


def waveforms():
    figure, axes = panels(2, 1)
    figure.set_figwidth(12)
    for value in (0, 1, 10):
        waveform = rf.sar.design(**TARGET, similarity=(value, 12, 12)).waveform[:130]
        for ax, part in zip(axes, ("real", "imag"), strict=True):
            label = f"epsilon 1 = {value}" if value else "chirp"
            ax.plot(waveform.fast_time * 1e6, getattr(waveform, part), label=label)
            ax.set(xlabel="Time (us)", ylabel=f"Amplitude, {part} part")
    axes[0].legend()
    return figure


def draw_profiles(axes, designs):
    for label, design in designs.items():
        response = rf.sar.point_response(design)
        for ax, axis in zip(axes, ("range", "azimuth"), strict=True):
            ax.plot(response[f"{axis}_offset"], response[f"{axis}_profile"], label=label)
            ax.set(
                xlim=(-12, 12), ylim=(-45, 1), xlabel=f"Offset in {axis} (m)", ylabel="Power (dB)"
            )
    axes[0].legend(fontsize="small")


def profiles():
    figure, axes = panels(1, 2)
    designs = {
        f"epsilon {e}": rf.sar.design(**TARGET, similarity=(e, e, e)) for e in (0, 1, 10, 30)
    }
    draw_profiles(axes, designs)
    return figure


def information():
    figure, axes = panels(1, 2)
    levels = np.arange(-20, 21, 5)
    for ax, name in zip(axes, ("snr_db", "scr_db"), strict=True):
        found = xr.concat([rf.sar.compare(**TARGET, **{name: v}).correlation for v in levels], name)
        ax.plot(levels, found.transpose(name, "system"), ".-", label=found.system.values)
        ax.set(xlabel=f"{name[:3].upper()} (dB), with the other at 0 dB", ylabel=CORRELATION)
    axes[0].legend()
    return figure


def images(designs, scene, noise_power=0.0):
    return {
        name: rf.sar.focus(rf.sar.simulate_echoes(scene, design, noise_power=noise_power), design)
        for name, design in designs.items()
    }


def each_system(systems):
    return {name: systems.sel(system=name) for name in systems.system.values}


def extended_target():
    """Figures 7, 8 and 9, and the detection at 10% false alarms."""
    designs = each_system(rf.sar.compare(**TARGET, snr_db=-5, scr_db=-5))
    mask, level = airliners(), 10**0.5
    parts = {
        "target": images(designs, rf.sar.random_scene(**TARGET) * mask),
        "clutter": images(designs, level**0.5 * rf.sar.random_scene(FLAT, FLAT, seed=1)),
        "noise": images(designs, np.zeros(mask.shape), level),
    }
    (pictures, shown), (histograms, counted), (curves, (ax,)) = (
        panels(2, 3),
        panels(2, 3),
        panels(1, 1),
    )
    detection = {}
    for name, picture, histogram in zip(designs, shown, counted, strict=False):
        image = sum(part[name] for part in parts.values())
        rf.plot.sar_image(image, ax=picture, vmin=-5, vmax=10).set_title(name)
        for label, part in parts.items():
            sizes = abs(part[name].values[mask]) / abs(image.values).mean()
            histogram.hist(sizes, np.linspace(0, 4, 50), density=True, histtype="step", label=label)
        histogram.set(title=name, xlabel="Amplitude over the image's mean", ylabel="Density")
        curve = rf.sar.detection_curve(image, mask)
        ax.plot(curve.false_alarm, curve, label=name)
        detection[name] = float(curve.interp(false_alarm=0.1))
    counted[0].legend()
    ax.set(xlabel="False-alarm probability", ylabel="Detection probability")
    ax.legend()
    shown[-1].axis("off")
    counted[-1].axis("off")
    return pictures, histograms, curves, detection


def corner_reflector(designs):
    scene = np.zeros((256, 256))
    scene[128, 128] = 1
    figure, axes = panels(2, 4)
    for ax, (name, image) in zip(axes, images(designs, scene).items(), strict=False):
        rf.plot.sar_image(image[112:145, 112:145], ax=ax, vmin=-10, vmax=30).set_title(name)
    draw_profiles(axes[5:7], designs)
    axes[-1].axis("off")
    return figure


def tables(systems, detection):
    measures = {
        "resolution": ("Resolution", "m"),
        "pslr": ("Peak sidelobe", "dB"),
        "islr": ("Integrated sidelobes", "dB"),
    }
    header("Measure", *(f"`{name}`" for name in systems.system.values))
    row("Squared correlation", *(f"{value:.3f}" for value in systems.correlation.values))
    for axis in ("range", "azimuth"):
        for key, (name, unit) in measures.items():
            values = systems[f"{axis}_{key}"].values
            row(f"{name} in {axis} ({unit})", *(f"{value:.1f}" for value in values))
    row("Detection (%)", *(f"{100 * share:.0f}" for share in detection.values()))
    header(
        "Limit",
        "Peak over mean power (dB)",
        "Energy outside the pulse (%)",
        "Squared correlation",
        "Correlation lost",
    )
    for key, value in (
        (None, None),
        ("max_leakage", 0),
        *(("max_papr_db", db) for db in (2, 1, 0)),
    ):
        found = rf.sar.design(**TARGET, **({key: value} if key else {}))
        figures = (
            f"{abs(found.papr_db):.1f}",
            f"{100 * found.leakage:.2f}",
            f"{found.correlation:.3f}",
        )
        row(f"`{key}={value}`" if key else "None", *figures, f"{found.correlation_cost:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, required=True)
    folder = parser.parse_args().output
    folder.mkdir(parents=True, exist_ok=True)
    systems = rf.sar.compare(**TARGET)
    *scenes, detection = extended_target()
    designs = subproblems(), convergence(), waveforms(), profiles(), information()
    for number, figure in enumerate([*designs, *scenes, corner_reflector(each_system(systems))], 2):
        figure.savefig(folder / f"zhang-figure-{number}.png")
    tables(systems, detection)
