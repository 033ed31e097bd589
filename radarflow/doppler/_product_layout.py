"""What a product will hold, which every part of a volume must agree on."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError, SettingsError
from radarflow._warnings import warn
from radarflow.cube import PULSE_VARIABLES, in_memory, labelled, without_dims
from radarflow.doppler._estimators import ESTIMATORS
from radarflow.doppler._estimators.records import offers_of_channels
from radarflow.doppler._fields import FIELDS, stand_ins
from radarflow.doppler._limits import check_dwell
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.calibration import is_calibrated
from radarflow.doppler._prepare.channels import (
    CHANNEL,
    first_channel,
    same_in_each,
    spectra_channels,
)
from radarflow.doppler._prepare.patterns import CubePatterns
from radarflow.doppler._support import check_support
from radarflow.doppler._sweep.sequence import has_split_cuts, needs_other_rays

# The range axis stays even across the gap before a second trip, unless that makes it too long.
_MOST_GROWTH = 4  # times its own gates; ours
POLARIZATION_MODES = {"H": "horizontal", "V": "vertical", "HV": "hv_alt", "VH": "hv_alt"}
USED_UP = ("power_correction", "cohered", "cross_noise_power", *PULSE_VARIABLES)
_CURES = {
    "calibration": "the cube has no calibration; give it dbz_offset or noise_dbz",
    "V": "no ray has a co-polar V channel",
    "cross-polar of V": "no ray sends V alone and receives H",
    "a spectrum": "staggered pulses have no spectrum",
    "I/Q": "the input holds spectra",
}


def layout_of(
    cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions
) -> dict[str, Any]:
    """As plain JSON. Spectra have no ``patterns``. Raises for options that do not suit the cube."""
    method = _method_for(cube, patterns, options)
    options = options.model_copy(update={"method": method})
    further = [] if patterns is None else _second_trip(cube, patterns).tolist()
    rays = ray_metadata(with_ranges(cube, further) if further else cube, patterns)
    rays = rays.assign(_shape=_gate_shape(cube, further))
    kinds = {"spectra"} if patterns is None else {pattern.scheme for pattern in patterns.kinds}
    offers = offers_of(cube, patterns, options)
    if not options.unfold and needs_other_rays(rays, MomentOptions()):
        offers.add("rays to unfold")
    check_support(options, kinds, offers)
    if patterns is not None:
        check_dwell(cube, options, patterns)
    names = _field_names(options, offers)
    if method != "pulse_pair" and has_split_cuts(rays, options):
        names += stand_ins(names)
    ran = {"ml" if (method, kind) == ("pse", "staggered") else method for kind in kinds}
    return {
        "names": names,
        "further": further,
        "method": method,
        "estimators": " and ".join(sorted(ran, reverse=True)),
        "is_last": not needs_other_rays(rays, options),
    }


def offers_of(cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions) -> set[str]:
    """What the cube and the options have of the things that fields and options need."""
    is_dual, is_known = CHANNEL in cube.dims, "noise_power" in cube.variables
    noises = (cube.variables.get(name) for name in ("noise_power", "power_correction"))
    varies = any(v is not None and "range" in v.dims for v in noises) and options.range_average > 1
    facts = {
        "I/Q": patterns is not None,
        "calibration": is_calibrated(cube),
        "fit": ESTIMATORS[options.method].is_fit,
        "filter": options.has_filter(),
        "regression": options.clutter == "regression",
        "no noise_power": not is_known,
        "noise by gate": not is_known or varies or patterns is None,
        "a spectrum": not patterns or any(one.scheme != "staggered" for one in patterns.kinds),
        "two receivers": is_dual,
        "neighbours": bool({"range", "azimuth"} & set(cube.dims)),
    }
    offers = {name for name, is_offered in facts.items() if is_offered}
    if patterns is None:
        offers |= offers_of_channels(spectra_channels(cube))
    for sent in {pattern.sent for pattern in patterns.kinds} if patterns else ():
        if sent in ("HV", "VH"):
            offers |= offers_of_channels(("H", "V", "Hx", "Vx")[: 2 + 2 * is_dual])
        else:
            channels = ("H", "V") if sent == "both" else (sent, f"{sent}x")
            offers |= offers_of_channels(channels[: 1 + is_dual])
    return offers


def _field_names(options: MomentOptions, offers: set[str]) -> list[str]:
    for name in options.extra_fields:
        if lacking := [need for need in FIELDS[name].needs if need not in offers]:
            reason = _CURES.get(lacking[0], f"it needs {lacking[0]}")
            raise SettingsError(
                f"extra_fields cannot give {name}, since {reason}; or remove {name}"
            )
    wanted = {n: row for n, row in FIELDS.items() if not row.is_extra or n in options.extra_fields}
    return [*(n for n, row in wanted.items() if offers.issuperset(row.needs)), "quality_flag"]


def _method_for(cube: xr.Dataset, patterns: CubePatterns | None, options: MomentOptions) -> str:
    """Looks of two pulses, as frequency hopping gives them, have nothing but the pulse pair."""
    is_of_pairs = patterns is not None and cube.sizes["pulse"] == 2 < cube.sizes.get("scan", 1)
    if not is_of_pairs or options.method == "pulse_pair":
        return options.method
    warn(
        f"the pulses are coherent only in pairs, so pulse_pair runs in place of {options.method}",
        stacklevel=5,
    )
    return "pulse_pair"


def _gate_shape(cube: xr.Dataset, further: list[float]) -> xr.Variable:
    """Stands for a field, so that the metadata have every dimension that the product will."""
    samples = cube.variables["iq" if "iq" in cube.variables else "spectrum"]
    sizes = {
        d: n for d, n in samples.sizes.items() if d not in ("scan", CHANNEL, "pulse", "velocity")
    }
    sizes |= {"range": sizes["range"] + len(further)} if further else {}
    return xr.Variable(sizes, np.broadcast_to(False, tuple(sizes.values())))


def _second_trip(cube: xr.Dataset, patterns: CubePatterns) -> np.ndarray:
    """The ranges that phase-coded rays add."""
    is_coded = patterns.by_ray([pattern.scheme == "phase_coded" for pattern in patterns.kinds])
    if not is_coded.any() or "range" not in cube.indexes or cube.sizes["range"] < 2:
        return np.empty(0)
    ranges = cube["range"].values.astype(float)
    trip = speed_of_light * np.nanmax(in_memory(patterns.prt.where(is_coded))) / 2
    step, last = ranges[-1] - ranges[-2], min(ranges[-1], trip) + trip
    if not step > 0:
        raise DataError("range does not rise, so the second trip has no place; sort the gates")
    count = max(round((last - ranges[-1]) / step), 0)
    is_too_long = count > _MOST_GROWTH * ranges.size
    return ranges + trip if is_too_long else ranges[-1] + step * np.arange(1, count + 1)


def with_ranges(cube: xr.Dataset, further: list[float]) -> xr.Dataset:
    """With further gates, which have no samples, and the metadata of the last gate."""
    ranges, growth = cube["range"].variable, {"range": (0, len(further))}
    iq = cube.variables["iq"].pad(growth, constant_values=np.nan)
    last = np.minimum(np.arange(iq.sizes["range"]), ranges.size - 1)
    grown = cube.drop_vars(["iq", "range"])
    grown = grown.isel(range=last, missing_dims="ignore").assign(iq=iq)
    if "quality_flag" in grown and "range" in grown["quality_flag"].dims:
        grown["quality_flag"] = cube.variables["quality_flag"].pad(growth, constant_values=0)
    return grown.assign_coords(
        range=labelled("range", xr.Variable("range", np.append(ranges.values, further)))
    )


def ray_metadata(cube: xr.Dataset, patterns: CubePatterns | None) -> xr.Dataset:
    """All that a product has but for its fields."""
    if patterns is None:
        velocity = cube["velocity"].values.astype(float)
        nyquist = np.ptp(velocity) * velocity.size / (2 * (velocity.size - 1))
        found = {"nyquist_velocity": nyquist, "pulse_count": velocity.size}
        variables = {name: xr.Variable((), value) for name, value in found.items()}
        rays = without_dims(cube, ["velocity"]).isel({CHANNEL: 0}, missing_dims="ignore")
    else:
        variables = _scheme_variables(cube, patterns)
        rays = first_channel(without_dims(cube, ["pulse"]))
    rays = rays.drop_vars(USED_UP, errors="ignore")
    return rays.assign({name: labelled(name, values) for name, values in variables.items()})


def _scheme_variables(cube: xr.Dataset, patterns: CubePatterns) -> dict[str, xr.Variable]:
    """What exports say of the pulses. The rest of a uniform PRT's follow from ``prt``."""
    kinds, by_ray = patterns.kinds, patterns.by_ray
    nyquist = same_in_each(cube, "wavelength") / (4 * patterns.prt)
    found = {
        "nyquist_velocity": nyquist * by_ray([pattern.extent for pattern in kinds]),
        "pulse_count": same_in_each(cube, "pulse_count", cube.sizes["pulse"]),
    }
    if any(pattern.steps or pattern.scheme == "phase_coded" for pattern in kinds):
        reach = [max(one.steps, default=1 + (one.scheme == "phase_coded")) for one in kinds]
        found["unambiguous_range"] = by_ray(reach) * patterns.prt * (speed_of_light / 2)
    if any(pattern.steps for pattern in kinds):
        found["prt"] = patterns.prt
        found["prt_mode"] = by_ray([one.scheme if one.steps else "fixed" for one in kinds])
        found["prt_ratio"] = by_ray([max(pattern.steps, default=1.0) for pattern in kinds])
    if "pulse_polarization" in cube.variables:
        both = "hv_sim" if CHANNEL in cube.dims else "horizontal"
        found["polarization_mode"] = by_ray([POLARIZATION_MODES.get(p.sent, both) for p in kinds])
    return found
