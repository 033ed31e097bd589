"""Refuse, before any work, the dwells that are too short or too long for the options."""

import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow.doppler._clutter import MAX_CLUTTER_PULSES
from radarflow.doppler._estimators.exact_likelihood import MAX_PULSES
from radarflow.doppler._estimators.uneven_likelihood import MAX_UNEVEN_PULSES
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.patterns import CubePatterns
from radarflow.doppler._schemes import least_pulses, phase_coded


def check_dwell(cube: xr.Dataset, options: MomentOptions, patterns: CubePatterns) -> None:
    pulses, looks = cube.sizes["pulse"], cube.sizes.get("scan", 1)
    schemes = {pattern.scheme for pattern in patterns.kinds}
    if "pulse_window" in cube.variables and (options.segments > 1 or options.window):
        raise SettingsError(
            "the beamformer has windowed these pulses; remove 'window' and 'segments' from the "
            "moments, or 'window' from beamform"
        )
    if "pulse_window" in cube.variables and schemes != {"uniform"}:
        raise DataError("a pulse_window needs a uniform PRT; beamform these rays without a window")
    least = max(least_pulses(options, pattern, looks) for pattern in patterns.kinds)
    if pulses < least:
        raise DataError(
            f"iq has {pulses} pulses, but moments with these options need {least} or more; give "
            "longer dwells, or simpler options"
        )
    if options.method == "ml" and pulses > MAX_PULSES * options.segments:
        raise DataError(
            f"ml takes up to {MAX_PULSES} pulses in a dwell, and iq has {pulses}; set segments "
            f"to {-(-pulses // MAX_PULSES)} or more"
        )
    if options.restores_weather() and pulses > MAX_CLUTTER_PULSES:
        raise DataError(
            f"this clutter filter takes up to {MAX_CLUTTER_PULSES} pulses, and iq has "
            f"{pulses}; split the dwell into shorter ones along 'scan'"
        )
    staggered = [len(one.steps) + 1 for one in patterns.kinds if one.scheme == "staggered"]
    is_classical = options.method == "pulse_pair" and not options.has_filter()
    if max(staggered, default=0) > MAX_UNEVEN_PULSES and not is_classical:
        raise DataError(
            f"the likelihood takes up to {MAX_UNEVEN_PULSES} staggered pulses; split the dwell "
            "into shorter ones along 'scan', or use pulse_pair with no clutter filter"
        )
    if "phase_coded" in schemes and looks > 1:
        raise SettingsError(
            "phase-coded dwells cannot be averaged, since their trips are separated in each "
            "one; rename the 'scan' dimension"
        )
    if "phase_coded" in schemes and pulses > phase_coded.MAX_PULSES:
        raise DataError(
            f"a phase-coded dwell may have at most {phase_coded.MAX_PULSES} pulses; cut it shorter"
        )
