"""Every scheme, polarization mode, method and option together, against the simulated truth."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from references.weather_rays import GATES, SCHEMES, Weather, modes_of

import radarflow as rf
from radarflow import QualityFlag as Flag

pytestmark = pytest.mark.slow

METHODS = ("pse", "ml", "auto", "pulse_pair", "dft", "levin")
RADARS = [(scheme, mode) for scheme in SCHEMES for mode in modes_of(scheme)]
# Each with the methods that take it.
OPTIONS = [
    ({}, METHODS),
    ({"censor": False}, METHODS),
    ({"false_alarm": 1e-3}, METHODS),
    ({"min_snr": 3}, METHODS),
    ({"min_sqi": 0.3}, METHODS),
    ({"speckle": True}, METHODS),
    ({"screen": False}, METHODS),
    ({"noise": "echo_free"}, METHODS),
    ({"noise": "percentile"}, METHODS),
    ({"clutter": "regression"}, METHODS),
    ({"clutter": "regression", "clutter_gates": "all"}, METHODS),
    ({"clutter": "mean"}, METHODS),
    ({"clutter_bins": 3}, ("pse", "auto", "dft", "levin")),
    ({"segments": 2}, ("pse", "ml", "auto", "dft", "levin")),
    ({"range_average": 3}, METHODS),
    ({"window": "hann"}, ("pse", "dft")),
    ({"lags": "hybrid"}, ("pulse_pair",)),
    ({"dynamic_range": 25}, ("ml",)),
    ({"polarimetry": "multi_lag"}, METHODS),
    ({"gas_attenuation": 0.001}, METHODS),
    ({"detection": "coherent"}, METHODS),
    ({"range_average": 3, "whiten": True}, METHODS),
]
# The error that a tenth of the gates may pass, and the one that the median may not.
LIMITS = {
    "DBZ": (5.5, 1.5),
    "SNR": (5.5, 1.8),
    "VRAD": (2.0, 0.4),
    "WRAD": (1.8, 0.6),
    "SQI": (0.16, 0.05),
    "ZDR": (1.5, 0.3),
    "PHIDP": (10, 2),
    "RHOHV": (0.05, 0.012),
    "LDR": (6, 1.5),
}
# These say what was done, or that some field is missing. They excuse no value that is there.
HARMLESS = (
    Flag.CLUTTER_FILTERED
    | Flag.PULSE_PAIR_USED
    | Flag.NO_WIDTH
    | Flag.NO_SHAPE
    | Flag.WEAK_ECHO
    | Flag.NO_LDRH
    | Flag.NO_LDRV
    | Flag.OVERLAID
    | Flag.NOT_GAUSSIAN
)


def extra_fields(scheme, mode):
    of_v = ["DBZV", "VRADV", "WRADV", "SNRV"] * (mode in ("simultaneous", "V sent"))
    shape = ["skewness", "kurtosis"] * (scheme != "staggered")
    return of_v + shape + ["LDRV"] * (scheme == "alternating" or mode == "V sent")


def cases(scheme, mode):
    """Each option with one method and one other option. The radars differ in which those are."""
    rng = np.random.default_rng(RADARS.index((scheme, mode)))
    for method in METHODS:
        yield {"method": method}
    for option, methods in OPTIONS[1:]:
        method = str(rng.choice(methods))
        others = [o for o, m in OPTIONS if method in m and not is_filter(o) & is_filter(option)]
        yield others[rng.integers(len(others))] | option | {"method": method}


def is_filter(options):
    return bool(options.keys() & {"clutter", "clutter_bins"})


def is_refused(scheme, options):
    needs_even = options.keys() & {"segments", "window", "lags", "clutter_bins"}
    if scheme == "staggered":
        return bool(needs_even) or options["method"] in ("dft", "levin")
    return scheme == "sz" and "range_average" in options


def weather_for(scheme, mode, options, seed):
    """With the clutter that the filter is made for."""
    clutter = {"clutter": 62.0} if is_filter(options) else {}
    is_steady = clutter and options.get("clutter") != "regression"
    clutter |= {"clutter": 52.0, "clutter_width": 0.0} if is_steady else {}
    return Weather(scheme, mode, seed, has_far_cell=seed % 2 == 1, **clutter)


def estimated(weather, options, gains=(1.0, 1.0), scale=1.0):
    cube = weather.cube(np.multiply(gains, scale))
    cube = cube.drop_vars("noise_power") if "noise" in options else cube
    options = options | {"extra_fields": extra_fields(weather.scheme, weather.mode)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "polarimetry has no effect")
        return rf.estimate_moments(cube, **options)


def faults_of(fields, weather, options):
    """What does not hold, in words."""
    last = fields.isel(elevation=-1)
    gates = [name for name, field in fields.items() if "range" in field.dims]
    for name in set(gates) - {"noise_power", "noise_power_v", "gate_noise_power"}:
        if (fields[name].isnull() & (fields.quality_flag == 0)).any():
            yield f"{name} is NaN without a flag"
    # A pool of gates blurs a cell's edges.
    is_even = np.convolve(np.append(0, np.diff(np.isfinite(weather.snr))), [0, 1, 1], "same") == 0
    is_even &= np.roll(is_even, -1)
    is_rain, is_near = np.isfinite(weather.snr) & is_even, np.arange(weather.snr.size) < GATES
    if (kept := float(last.VRADH[:, is_rain & is_near].notnull().mean())) < 0.93:
        yield f"only {kept:.2f} of the rain has a velocity"
    is_far = (weather.snr > 20) & is_even & ~is_near
    if is_far.any() and (kept := float(last.DBZH[:, is_far].notnull().mean())) < 0.93:
        yield f"only {kept:.2f} of the far rain is kept"
    is_trusted = last.quality_flag.values & ~np.uint32(HARMLESS) == 0
    is_clear = np.isinf(weather.snr) & is_even
    # A pool's threshold lies within the scatter of the percentile's noise, as the manual says.
    is_rough = options.get("noise") == "percentile" and "range_average" in options
    false = (is_trusted & last.DBZH.notnull().values)[:, is_clear].mean()
    if false > 0.025 and not is_rough:
        yield f"{false:.3f} of the clear air has echo"
    for name, truth in weather.truth().items():
        # Leakage makes these read wide, as the manual says.
        is_wide = options["method"] == "levin" or (options["method"], options.get("window")) == (
            "dft",
            None,
        )
        if name not in last or (name.startswith("WRAD") and is_wide):
            continue
        errors = (last[name].values - truth)[is_trusted & is_rain]
        errors = errors[np.isfinite(errors)]
        most, bias = next(limits for start, limits in LIMITS.items() if name.startswith(start))
        # Batch mode has its powers from 7 pulses, and levin's own leakage draws its mean aside.
        is_rough = weather.scheme == "batch" and not name.startswith(("VRAD", "WRAD", "SQI"))
        is_rough |= options["method"] == "levin" and name.startswith("VRAD")
        most, bias = most * (1 + 0.6 * is_rough), bias * (1 + is_rough)
        if errors.size > 20 and (
            np.mean(abs(errors) > most) > 0.1 or abs(np.median(errors)) > bias
        ):
            yield f"{name} is off by {np.percentile(errors, [10, 50, 90]).round(2)}"


@pytest.mark.parametrize(("scheme", "mode"), RADARS)
def test_every_option_gives_the_truth_or_is_refused(scheme, mode):
    faults = []
    for seed, options in enumerate(cases(scheme, mode)):
        weather = weather_for(scheme, mode, options, seed)
        if is_refused(scheme, options):
            with pytest.raises(rf.SettingsError, match=r"evenly spaced|each dwell alone"):
                estimated(weather, options)
        else:
            found = faults_of(estimated(weather, options), weather, options)
            faults += [f"{options}: {fault}" for fault in found]
    assert faults == []


@pytest.mark.parametrize(("scheme", "mode"), RADARS)
def test_gains_that_the_calibration_states_change_nothing(scheme, mode):
    chosen = itertools.islice(enumerate(cases(scheme, mode)), len(mode) % 3, None, 3)
    for seed, options in chosen:
        if is_refused(scheme, options):
            continue
        # Powers of two scale the samples without rounding.
        plain, scaled = (
            estimated(weather_for(scheme, mode, options, seed), options, gains, scale)
            for gains, scale in (((1, 1), 1), ((4, 1 / 16), 4.0 ** (7 - 14 * (seed % 2))))
        )
        for name in plain.keys() & {*Weather(scheme, mode).truth(), "quality_flag", "DBTH"}:
            is_same = np.isclose(scaled[name], plain[name], rtol=0, atol=0.02, equal_nan=True)
            assert is_same.mean() > 0.998, (name, options)


@pytest.mark.parametrize(("scheme", "mode"), RADARS[1::4])
def test_chunks_change_nothing(scheme, mode, no_compute):
    weather = Weather(scheme, mode, 1, clutter=70, has_far_cell=True, jitter=(0.0, 0.3))
    cube = weather.cube().drop_vars("noise_power")
    options = {
        "method": "auto",
        "clutter": "regression",
        "extra_fields": extra_fields(scheme, mode),
    }
    with no_compute():
        lazy = rf.estimate_moments(cube.assign(iq=cube.iq.chunk(azimuth=1, range=50)), **options)
    xr.testing.assert_identical(lazy.compute(), rf.estimate_moments(cube, **options))
