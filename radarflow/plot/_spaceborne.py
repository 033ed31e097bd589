"""Kobayashi's Figures 3 and 4: velocity accuracy against pulse interval."""

from typing import TYPE_CHECKING

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def accuracy_figure(study: xr.Dataset, name: str, title: str) -> "Figure":
    """A panel for each distance. ``name`` is the simulated variable to draw."""
    from matplotlib.figure import Figure

    study = study.sortby("pulse_interval")
    distances = study["distance"].size
    figure = Figure(figsize=(7 * distances, 5), layout="constrained")
    for index, ax in enumerate(figure.subplots(1, distances, squeeze=False)[0]):
        panel = study.isel(distance=index, missing_dims="ignore")
        interval, limit = panel["pulse_interval"] * 1e6, panel["noise_limit"].isel(snr_db=0)
        for level in range(panel.sizes["snr_db"]):
            case = panel.isel(snr_db=level)
            (line,) = ax.semilogy(
                interval, case[name], ".-", label=f"SNR {float(case.snr_db):g} dB"
            )
            ax.plot(interval, case["perturbation"], "--", color=line.get_color(), lw=1)
        ax.plot(interval, limit, "k", label="pure noise")
        ax.plot([], [], "k--", lw=1, label="perturbation formula")
        ax.set(
            xlabel="Pulse interval (\N{MICRO SIGN}s)",
            ylabel="Standard deviation of velocity (m/s)",
            title=f"{title}, over {float(panel['distance']):g} m",
            ylim=(0.7 * float(panel[name].min()), 1.5 * float(limit.max())),
        )
        ax.legend(fontsize="small", loc="lower right")
    return figure
