"""Kobayashi's Figures 3 and 4: velocity accuracy against pulse interval."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow._settings import name_choices

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_THEORIES = {
    "perturbation": "perturbation formula",
    "cramer_rao": "Cram\N{LATIN SMALL LETTER E WITH ACUTE}r-Rao bound",
}


def accuracy_figure(
    study: xr.Dataset,
    *,
    name: str = "simulated",
    title: str = "Pulse pair",
    theory: str = "perturbation",
) -> "Figure":
    """Draw a study's velocity error against the pulse interval, with a panel for each distance.

    Parameters
    ----------
    study
        From ``spaceborne.velocity_accuracy``.
    name
        The simulated variable to draw.
    title
        The start of each panel's title.
    theory
        ``perturbation`` or ``cramer_rao``, drawn dashed. The bound is left out where it fails.
    """
    from matplotlib.figure import Figure

    if theory not in _THEORIES:
        raise SettingsError(f"unknown theory '{theory}'; {name_choices(theory, _THEORIES)}")
    study = study.assign(
        cramer_rao=study["cramer_rao"].where(~study.get("cramer_rao_fails", np.False_))
    )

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
            ax.plot(interval, case[theory], "--", color=line.get_color(), lw=1)
        ax.plot(interval, limit, "k", label="pure noise")
        ax.plot([], [], "k--", lw=1, label=_THEORIES[theory])
        ax.set(
            xlabel="Pulse interval (\N{MICRO SIGN}s)",
            ylabel="Standard deviation of velocity (m/s)",
            title=f"{title}, over {float(panel['distance']):g} m",
            ylim=(0.7 * float(panel[name].min()), 1.5 * float(limit.max())),
        )
        ax.legend(fontsize="small", loc="lower right")
    return figure
