"""The kernels that ``beamform`` maps: they sort cells by geometry and hand them to a plan."""

from functools import lru_cache
from typing import Any

import numpy as np

from radarflow.beamforming._faults import kept_share, scale_pulses
from radarflow.beamforming._geometry import Geometry
from radarflow.beamforming._linear import taper_values
from radarflow.beamforming._options import BeamformOptions
from radarflow.beamforming._plan import Beams, Plan, make_plan
from radarflow.beamforming._survey import live_elements, quiet_beams, ray_noise
from radarflow.cube import Flags, QualityFlag

_LEAST_PULSES = 2


def _geometry(
    positions: np.ndarray, gains: np.ndarray, boresight: float, options: BeamformOptions
) -> Geometry:
    live = gains != 0
    return Geometry(positions[live], gains[live], options.centres() - boresight)


@lru_cache(maxsize=16)
def _cached_plan(
    positions: bytes, gains: bytes, boresight: float, pulses: int, options: str
) -> Plan:
    settings = BeamformOptions.model_validate_json(options)
    geometry = _geometry(
        np.frombuffer(positions), np.frombuffer(gains, complex), boresight, settings
    )
    return make_plan(geometry, pulses, settings)


def plan_for(
    positions: np.ndarray,
    gains: np.ndarray,
    boresight: float,
    pulses: int,
    options: BeamformOptions,
) -> Plan:
    """The plan for positions in wavelengths. Chunks of one cube share it."""
    return _cached_plan(
        positions.astype(float).tobytes(),
        gains.astype(complex).tobytes(),
        float(boresight),
        pulses,
        options.model_dump_json(exclude_defaults=True),
    )


def survey_rays(
    iq: np.ndarray,
    positions: np.ndarray,
    gains: np.ndarray,
    boresight: np.ndarray,
    pulse_count: np.ndarray,
    options: BeamformOptions,
    estimate_noise: bool,
) -> dict[str, np.ndarray]:
    """The live elements and the noise of (ray, gate, element, pulse)."""
    live = live_elements(iq, gains)
    noise = np.full(iq.shape[:2], np.nan)
    if estimate_noise:
        for rays in _alike(positions, boresight, live):
            first = rays[0]
            geometry = _geometry(
                positions[first], gains[first] * live[first], boresight[first], options
            )
            beams = quiet_beams(geometry)
            for ray in rays[pulse_count[rays] > 1]:
                samples = iq[ray, ..., : int(pulse_count[ray])]
                noise[ray] = ray_noise(
                    samples if live[first].all() else samples[:, live[first]], beams
                )
    return {"live": live, "noise": noise}


def _alike(*properties: np.ndarray) -> list[np.ndarray]:
    """The indices of cells that agree in all properties, group by group."""
    # A property that was broadcast over the cells has no stride along them.
    varying = [values for values in properties if values.strides[0] and np.any(values != values[0])]
    if not varying:
        return [np.arange(len(properties[0]))]
    groups = np.unique(np.column_stack(varying), axis=0, return_inverse=True)[1].ravel()
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def form_beams(
    left_out: np.ndarray, flags: np.ndarray, pulse_count: np.ndarray, **cells: Any
) -> Beams:
    """Beamform screened cells. Every array has a row per cell."""
    beams = _form_alike(pulse_count=pulse_count, **cells)
    is_valid = beams["quality_flag"][:, 0] != QualityFlag.INVALID_INPUT.value
    beams["quality_flag"] |= (flags * is_valid).astype(Flags)[:, None]
    if left_out.any():
        scale = kept_share(left_out, np.maximum(pulse_count, 1))[:, None] * ~left_out
        scale_pulses(beams["iq"], scale, np.flatnonzero(left_out.any(axis=1)))
    return beams


def _form_alike(
    iq: np.ndarray,
    noise: np.ndarray,
    pulse_count: np.ndarray,
    wavelength: np.ndarray,
    boresight: np.ndarray,
    live: np.ndarray,
    positions: np.ndarray,
    gains: np.ndarray,
    options: BeamformOptions,
    has_gaps: bool,
) -> Beams:
    """Beamform (cell, element, pulse), group by group.

    In a scheme that ``has_gaps``, far gates have no sample of the pulses before a short interval.
    """
    iq, pulses = iq.astype(np.complex64, copy=False), iq.shape[-1]
    is_sent = np.arange(pulses) < pulse_count[:, None]
    is_sent = is_sent & ~np.isnan(iq).all(axis=1) if has_gaps else is_sent
    # A cell with too few goes through whole, to be flagged.
    is_lost = is_sent.sum(axis=1) < _LEAST_PULSES
    is_sent[is_lost] = True
    noise = np.where(is_lost & (pulses >= _LEAST_PULSES), np.nan, noise)
    beams: Beams = {}
    for cells in _alike(wavelength, boresight, live, is_sent):
        first, is_all = cells[0], cells.size == len(iq)
        sent = np.flatnonzero(is_sent[first])
        plan = plan_for(
            positions[first] / wavelength[first],
            gains[first] * live[first],
            boresight[first],
            sent.size,
            options,
        )
        samples = iq if is_all else iq[cells]
        samples = samples if sent.size == pulses else samples[..., sent]
        part = plan(samples if live[first].all() else samples[:, live[first]], noise[cells])
        if sent.size < pulses:
            padded = np.full((*part["iq"].shape[:2], pulses), np.nan, np.complex64)
            padded[..., sent], part["iq"] = part["iq"], padded
        if is_all:
            return part
        for name, values in part.items():
            if name not in beams:
                beams[name] = np.empty((len(iq), *values.shape[1:]), values.dtype)
            beams[name][cells] = values
    return beams


def lone_bin_width(
    positions: np.ndarray, gains: np.ndarray, boresight: np.ndarray, options: BeamformOptions
) -> dict[str, np.ndarray]:
    """The bin of a grid of one beam, per cell."""
    widths = []
    for cell in zip(positions, gains, boresight, strict=True):
        geometry = _geometry(*cell, options)
        weights = geometry.fourier_weights(taper_values(geometry, options.taper))
        widths.append(geometry.bin_widths(weights))
    return {"bin_width": np.array(widths)}
