"""Batch mode: a few pulses at a long PRT give the power, and many at a short one the velocity."""

from dataclasses import replace

import numpy as np

from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._clutter.filter import MIN_CLUTTER_PULSES
from radarflow.doppler._prepare.noise import with_noise
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._prepare.screening import screened
from radarflow.doppler._schemes.trips import (
    CLASSICAL,
    echo_power,
    folded_gates,
    power_of_others,
    with_doppler,
)
from radarflow.doppler._schemes.uniform import POWER_ONLY, even_fields
from radarflow.doppler._series import Block, Fields, Setup, blank_fields, put_fields


def batch_fields(block: Block, train: Train, setup: Setup) -> Fields:
    is_long = np.append(train.steps, train.steps[-1]) > 1
    # The first pulse of each PRT still hears the echo of the other's last.
    long, short = (np.flatnonzero(mask) for mask in (is_long, ~is_long))
    long = long[1:] if long.size > 2 else long
    is_sampled = block.has_samples(short[1:])
    sampled = np.flatnonzero(is_sampled | (block.flags[:, 0] & QualityFlag.NO_SIGNAL > 0))
    slow = block._replace(iq=block.iq[..., long[0] : long[-1] + 1])
    slow = screened(slow, setup, is_unfiltered=long.size < MIN_CLUTTER_PULSES)
    both = replace(setup, names=[*setup.names, *CLASSICAL])
    doppler, noise = blank_fields(both.names, len(block.iq)), block.noise
    if sampled.size:
        fast = block._replace(iq=block.iq[..., short[1] : short[-1] + 1])
        own = slice(None) if sampled.size == is_sampled.size else sampled
        fast = with_noise(screened(fast.of_gates(own), setup), setup)
        alone = fast._replace(iq=fast.iq[:, :, :1], noise=fast.noise[:, :1])
        put_fields(doppler, own, even_fields(alone, train, both))
        if not setup.is_noise_known:
            noise = noise_beyond(block, sampled, fast.noise)
    has_clutter = doppler["quality_flag"] & Flags(QualityFlag.CLUTTER_FILTERED) > 0
    powers = power_fields(slow._replace(noise=noise), train, setup, max(train.steps), has_clutter)
    source = folded_gates(block.ray, block.distance, block.trip, is_sampled)
    return with_doppler(powers, doppler, source, power_of_others(echo_power(powers), source))


def noise_beyond(block: Block, near: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The ``noise`` of the gates that are ``near``, carried on along each ray of the block."""
    before = np.maximum(np.searchsorted(near, np.arange(len(block.ray)), side="right") - 1, 0)
    return np.where((block.ray[near[before]] == block.ray)[:, None], noise[before], np.nan)


def power_fields(
    block: Block, train: Train, setup: Setup, spacing: float, has_clutter: np.ndarray
) -> Fields:
    """Power and polarimetry from pulses that are ``spacing`` short PRTs apart.

    If they are too few to show clutter, the mean is taken off the gates that have it.
    """
    block = block._replace(velocity_scale=block.velocity_scale / spacing)
    train, setup = Train(sent=train.sent), setup.with_options(**POWER_ONLY)
    if setup.options.clutter != "regression" or block.iq.shape[-1] >= MIN_CLUTTER_PULSES:
        return even_fields(block, train, setup)
    fields = even_fields(block, train, setup.with_options(clutter=None))
    if has_clutter.any():
        filtered = even_fields(
            block.of_gates(has_clutter), train, setup.with_options(clutter="mean")
        )
        filtered["quality_flag"] |= Flags(QualityFlag.CLUTTER_FILTERED)
        put_fields(fields, has_clutter, filtered)
    return fields
