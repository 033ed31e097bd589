"""The pulses of an array that interference has hit.

An interferer that is too weak to show in one element, or is hidden there by rain, stands out in its
own direction. So each of the beams over the whole sky is searched as a dish's would be.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    aligned_zeros,
    largest,
    load,
    maximum,
    padded,
    splat,
    store,
    total,
    where,
)
from radarflow._screening.interference import (
    LEAST_PULSES,
    gates_hit,
    least_spike,
    pulses_hit_along_rays,
    spike_limits,
    suspect_peak,
)
from radarflow.beamforming._all_sky import SkyBeams, Transform, beam_powers, known, transform_of

# Of the elements' power. Without it, the rounding in the empty beams of noise-free samples would
# pass for spikes.
_ROUNDING = 1e-11
# A shorter ray says no more than its gates do one by one.
_LEAST_GATES = 8


def pulses_hit(
    iq: np.ndarray, starts: np.ndarray, sky: SkyBeams, is_even: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Of contiguous (gate, element, pulse): the (gate, pulse) that are hit, and that are absent."""
    is_hit, is_absent, shares = _search(iq.view(np.float32), starts, transform_of(sky))
    gates = np.diff(starts)
    rays = np.flatnonzero(gates >= _LEAST_GATES)
    shares = shares[rays, :, : 2 * iq.shape[-1] : 2]
    is_strong = pulses_hit_along_rays(shares, gates[rays, None], is_even)
    for index, pulse in zip(*np.nonzero(is_strong.any(axis=1)), strict=True):
        own = slice(starts[rays[index]], starts[rays[index] + 1])
        if not is_hit[own, pulse].all():
            beam = np.argmax(shares[index, :, pulse] * is_strong[index, :, pulse])
            series = sky.matrix([beam])[0] @ known(iq[own])
            is_hit[own] |= gates_hit(series, is_strong[index, beam])
    return is_hit & ~is_absent, is_absent


def _search(
    iq: np.ndarray, starts: np.ndarray, transform: Transform
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The spikes, the absent pulses, and (ray, beam, lane): the summed shares of power.

    A pulse has two lanes, as in ``iq``. One that is absent, or cannot be judged, has a share of 1.
    """
    beams, pulses, width = len(transform.turns), iq.shape[2] // 2, padded(iq.shape[2])
    is_hit, is_absent = np.zeros((2, len(iq), pulses), bool)
    shares = aligned_zeros((starts.size - 1) * beams * width)
    scratch = tuple(aligned_zeros(size) for size in (beams * width, width, beams * LANES))
    _search_gates(iq, starts, transform, scratch, np.empty(pulses), is_hit, is_absent, shares)
    return is_hit, is_absent, shares.reshape(-1, beams, width)


@kernel
def _search_gates(
    iq: np.ndarray,
    starts: np.ndarray,
    transform: Transform,
    scratch: tuple[np.ndarray, ...],
    present: np.ndarray,
    is_hit: np.ndarray,
    is_absent: np.ndarray,
    shares: np.ndarray,
) -> None:
    power, energy, work = scratch
    beams, pulses, width = len(transform.turns), present.size, energy.size
    count, limits = pulses, spike_limits(pulses)
    for ray in range(starts.size - 1):
        for gate in range(starts[ray], starts[ray + 1]):
            beam_powers(iq, gate, transform, work, power, energy)
            heard, summed_energy = 0, 0.0
            for pulse in range(pulses):
                is_absent[gate, pulse] = energy[2 * pulse] == 0
                heard += not is_absent[gate, pulse]
                summed_energy += energy[2 * pulse]
            if heard != count:
                count, limits = heard, spike_limits(heard)
            floor = np.float32(_ROUNDING * summed_energy / pulses)
            if count < LEAST_PULSES or not floor < np.inf:
                for at in range(ray * beams * width, (ray + 1) * beams * width, LANES):
                    store(shares, at, load(shares, at) + 1)
                continue
            each, suspect = np.float32(0.5 / count), np.float32(suspect_peak(count))
            for beam in range(beams):
                first, summed = beam * width, (ray * beams + beam) * width
                sums = peaks = splat(0)
                for at in range(0, width, LANES):
                    sums += load(power, first + at)
                scale = np.float32(1) / (total(sums) * each + floor)
                for at in range(0, width, LANES):
                    share = where(
                        load(energy, at), (load(power, first + at) + floor) * scale, splat(1)
                    )
                    store(shares, summed + at, load(shares, summed + at) + share)
                    peaks = maximum(peaks, share)
                if largest(peaks) > suspect:
                    found = 0
                    for pulse in range(pulses):
                        present[found] = power[first + 2 * pulse] + floor
                        found += not is_absent[gate, pulse]
                    least = least_spike(present[:count], limits)
                    for pulse in range(pulses):
                        is_hit[gate, pulse] |= power[first + 2 * pulse] + floor >= least
