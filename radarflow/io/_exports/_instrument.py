"""What CfRadial and ODIM say of the radar itself: its beam, its pulse and its noise."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# By CfRadial's names, the units and the descriptions.
_CALIBRATION = {
    "pulse_width": ("seconds", "width of the transmitted pulse"),
    "noise_hc": ("dBm", "noise power of the H receiver"),
    "noise_vc": ("dBm", "noise power of the V receiver"),
    "base_1km_hc": ("dBZ", "H reflectivity at 1 km for an SNR of 0 dB"),
    "base_1km_vc": ("dBZ", "V reflectivity at 1 km for an SNR of 0 dB"),
}


def _usual(sweep: xr.Dataset, name: str) -> float:
    values = np.ravel(sweep.get(name, np.nan))
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else np.nan


def instrument_of(sweep: xr.Dataset, attributes: Mapping[Any, Any]) -> dict[str, float]:
    """What is known of one sweep, by CfRadial's names. Of values that vary, the median."""
    usual = partial(_usual, sweep)
    is_v = sweep["polarization_mode"].item() == "vertical"
    with np.errstate(divide="ignore"):
        noise, second = (10 * np.log10(usual(name)) for name in ("noise_power", "noise_power_v"))
    base = noise + usual("dbz_offset") if "dbz_offset" in sweep else usual("noise_dbz")
    base -= 10 * np.log10(usual("bin_width")) if "bin_width" in sweep else 0
    levels = {"noise_hc": noise, "noise_vc": second}
    if is_v and "noise_power_v" in sweep:
        # Of the two channels' calibrations, the product has only H's.
        base = np.nan
    elif is_v:
        levels = {"noise_vc": noise}
    found = {
        "radar_beam_width_h": usual("beamwidth"),
        "radar_beam_width_v": usual("beamwidth_v" if "beamwidth_v" in sweep else "beamwidth"),
        "pulse_width": usual("pulse_width"),
        "base_1km_vc" if is_v else "base_1km_hc": base,
    }
    if "ZDR" in sweep and not is_v:
        # ZDR's offset is what the two channels' calibrations differ by.
        found["base_1km_vc"] = base + second - noise - usual("zdr_offset")
    found |= levels if attributes.get("power_units") == "mW" else {}
    return {name: float(value) for name, value in found.items() if np.isfinite(value)}


def calibration_places(sweeps: list[xr.Dataset]) -> np.ndarray:
    """Each sweep's calibration, of which CfRadial has one for each pulse width."""
    widths = [_usual(sweep, "pulse_width") for sweep in sweeps]
    return np.unique(widths, return_inverse=True)[1].astype(np.int32)


def radar_groups(found: list[dict[str, float]], places: np.ndarray) -> dict[str, xr.Dataset]:
    """CfRadial 2's groups, from each sweep's ``instrument_of`` and its calibration's place."""
    table = pd.DataFrame(found)
    columns = table.groupby(places).median()
    beams = {
        name: ((), np.float32(table[name].median()), {"units": "degrees"})
        for name in table
        if name not in _CALIBRATION
    }
    calibration = {
        name: (
            "r_calib",
            columns[name].to_numpy(np.float32),
            {"units": units, "long_name": description},
        )
        for name, (units, description) in _CALIBRATION.items()
        if name in columns
    }
    groups: dict[str, Any] = {"radar_parameters": beams, "radar_calibration": calibration}
    return {name: xr.Dataset(variables) for name, variables in groups.items() if variables}
