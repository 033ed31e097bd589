"""Run a kernel on a cube's I/Q, in blocks of whole rays that share a pulse pattern."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError
from radarflow._screening.gaps import filled_pulses
from radarflow.cube import Flags, QualityFlag, any_flag, map_cells, variable_or, with_dims
from radarflow.doppler._fields import FIELDS
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.calibration import calibration_of
from radarflow.doppler._prepare.channels import CHANNEL, in_rays, mean_of_scans, same_in_each
from radarflow.doppler._prepare.patterns import CubePatterns, pulse_window
from radarflow.doppler._prepare.range_averaging import places_along_rays
from radarflow.doppler._prepare.screening import FAULTS
from radarflow.doppler._schemes import least_pulses
from radarflow.doppler._series import ALL, Fields, Gates, Series, Setup, put_fields, set_flag

Work = Callable[[Series, Setup], Fields]
# Each output's type, and the sizes of its own dimensions.
Outputs = Mapping[str, tuple[Any, Mapping[str, int]]]

CORRELATION_DIMS = ["gate_lag", "_part"]

_BLOCK_SAMPLES = 1 << 20  # samples in a block; each pass over it then finds it in the cache
# An adaptive beam leaves a residue of the echoes that it cancels, which no Gaussian describes.
_ADAPTIVE_RANGE = 22.0  # dB that pse and auto trust there; tuned on the model storm and a typhoon


def map_blocks(
    work: Work,
    cube: xr.Dataset,
    patterns: CubePatterns,
    options: MomentOptions,
    outputs: Outputs,
    is_last: bool = True,
    noise: xr.Variable | None = None,
    correlation: xr.Variable | None = None,
) -> dict[str, xr.Variable]:
    """The ``outputs`` of ``work(block, setup)``. Gates whose dwell is too short are invalid.

    The ``noise`` of each sweep and the ``correlation`` of the gates are from a survey.
    """
    channels = {CHANNEL: cube.sizes.get(CHANNEL, 1)}
    nyquist = same_in_each(cube, "wavelength") / (4 * patterns.prt)
    by_channel, by_gate = calibration_of(cube, options.gas_attenuation)
    stated = variable_or(cube, "noise_power", np.nan)
    by_channel |= {
        "noise": mean_of_scans(stated),
        "cross_noise": mean_of_scans(cube.variables.get("cross_noise_power", stated)),
        "sweep_noise": xr.Variable((), np.nan) if noise is None else noise,
        "correction": mean_of_scans(variable_or(cube, "power_correction", 1.0)),
        "flags": any_flag(variable_or(cube, "quality_flag", 0), "scan"),
    }
    by_gate |= {
        "velocity_scale": 2 * nyquist * same_in_each(cube, "doppler_sign", -1),
        "distance": variable_or(cube, "range", np.nan).to_base_variable(),
        "trip": patterns.prt * (speed_of_light / 2),
        "cohered": same_in_each(cube, "cohered", -1),
        "pulse_count": same_in_each(cube, "pulse_count", cube.sizes["pulse"]),
        "kind": patterns.kind,
        "code": patterns.code,
    }
    iq = with_dims(cube.variables["iq"], {"scan": cube.sizes.get("scan", 1)} | channels)
    iq, ray_gates = in_rays(iq, options, always=True)
    is_adaptive = cube.attrs.get("beamform_method", "fourier") != "fourier"
    setup = replace(
        setup_for(cube, options, list(outputs), ray_gates, is_last),
        window=pulse_window(cube),
        patterns=patterns.kinds,
        phasors=patterns.phasors,
    )
    if is_adaptive and options.method != "ml":
        setup = replace(setup, dynamic_range=_ADAPTIVE_RANGE)
    return map_cells(
        partial(estimate_gates, work=work, outputs=outputs, setup=setup),
        {
            "iq": (iq, ["scan", CHANNEL, "pulse"]),
            **{name: (with_dims(v, channels), [CHANNEL]) for name, v in by_channel.items()},
            **{name: (variable, []) for name, variable in by_gate.items()},
            **(
                {}
                if correlation is None
                else {"range_correlation": (correlation, CORRELATION_DIMS)}
            ),
        },
        {name: (dtype, list(sizes)) for name, (dtype, sizes) in outputs.items()},
        {dim: size for _, sizes in outputs.values() for dim, size in sizes.items()},
    )


def setup_for(
    cube: xr.Dataset, options: MomentOptions, names: list[str], ray_gates: int, is_last: bool
) -> Setup:
    """All that I/Q and spectra have in common."""
    gain = cube.variables.get("dbz_offset", variable_or(cube, "noise_dbz", 0))
    return Setup(
        options,
        names,
        ray_gates,
        options.dynamic_range,
        is_noise_known="noise_power" in cube.variables,
        is_by_snr="noise_dbz" in cube.variables and "dbz_offset" not in cube.variables,
        is_calibrated_by_channel=CHANNEL in gain.dims,
        is_last=is_last,
        wants_v=any("V" in FIELDS[name].needs for name in FIELDS.keys() & names),
    )


def estimate_gates(
    iq: np.ndarray,
    pulse_count: np.ndarray,
    kind: np.ndarray,
    work: Work,
    outputs: Outputs,
    setup: Setup,
    **metadata: Any,
) -> Fields:
    """Of (gate, scan, receiver, pulse)."""
    if pulse_count.max() > iq.shape[-1]:
        raise DataError(
            f"pulse_count is {pulse_count.max():.0f}, but iq has {iq.shape[-1]} pulses; lower it, "
            "or drop it"
        )
    cells, gates = len(iq), setup.ray_gates
    fields = {
        name: np.full((cells, *sizes.values()), np.nan, dtype)
        for name, (dtype, sizes) in outputs.items()
        if name != "quality_flag"
    }
    fields["quality_flag"] = np.full(cells, QualityFlag.INVALID_INPUT, Flags)
    stated = np.where(np.isfinite(metadata["velocity_scale"]), np.nan_to_num(pulse_count), 0)
    stated = stated.astype(np.int64)
    ray, place = np.repeat(np.arange(cells // gates), gates), places_along_rays(cells, gates)
    whole = Series(iq, (), setup.patterns[0], index=place, ray=ray, place=place, **metadata)
    # The filter's many small steps gain more from a larger block than they lose in the cache.
    samples = _BLOCK_SAMPLES * (2 if setup.options.clutter == "regression" else 1)
    size = -(-max(samples // iq[0].size, 16) // gates) * gates
    for start in range(0, cells, size):
        span = slice(start, start + size)
        rays, counts = whole.of_gates(span).of_pulses(ALL), stated[span]
        if setup.options.screen and setup.window is None:
            counts = filled_pulses(rays.iq.reshape(len(counts), -1, iq.shape[-1]), counts, gates)
        flags = rays.flags.astype(Flags)
        # The product has one channel's flags, and its polarimetry rests on both.
        rays = rays.but(flags=flags | flags[:, ::-1] & FAULTS)
        views = {name: values[span] for name, values in fields.items()}
        for number, count, own in _alike(kind[span], counts):
            pattern = setup.patterns[number].first(count)
            if count >= least_pulses(setup.options, pattern, iq.shape[1]):
                block = rays.but(iq=rays.iq[..., :count]).of_gates(own).of_pulses(ALL)
                block = block.but(pattern=pattern, index=np.arange(len(block)))
                put_fields(views, own, work(_copolar_first(block), setup))
        set_flag(views["quality_flag"], QualityFlag.PULSES_LEFT_OUT, counts < stated[span])
    return fields


def _alike(kind: np.ndarray, count: np.ndarray) -> Iterator[tuple[int, int, Gates]]:
    """Each pattern and length of dwell, with the gates that have it."""
    if np.ptp(count) == 0 and np.ptp(kind) == 0:
        yield int(kind[0]), int(count[0]), ALL
    else:
        keys = kind * (count.max() + 1) + count
        for first in np.unique(keys, return_index=True)[1]:
            yield int(kind[first]), int(count[first]), np.flatnonzero(keys == keys[first])


def _copolar_first(block: Series) -> Series:
    """With its channels named. Each keeps its receiver's own noise and calibration."""
    sent, receivers = block.pattern.sent, block.iq.shape[2]
    channels = ((sent, f"{sent}x") if sent in ("H", "V") else ("H", "V"))[:receivers]
    if sent == "V" and receivers == 2:
        return block.of_receivers([1, 0], channels).but(iq=block.iq.take([1, 0], axis=2))
    return block.but(channels=channels)
