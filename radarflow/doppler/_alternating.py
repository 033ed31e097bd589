"""H and V sent in turn. Each is an even train of twice the PRT, and the pairs across give the rest.

With A the mean of V conj(H) and B that of the next H conj(V), the Doppler phase is in both, and the
differential phase in each with another sign (Zahrai and Zrnic, 1993). So it is known only to 180
degrees, and a wrong choice moves the velocity by the Nyquist velocity.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.polar import phase_cycles
from radarflow.doppler._block import Block, Fields, Setup
from radarflow.doppler._clutter import filter_clutter
from radarflow.doppler._looks import Looks
from radarflow.doppler._noise import with_noise
from radarflow.doppler._plain import POWER_ONLY, even_fields, fields_of, pooled
from radarflow.doppler._polarimetry import Covariance, covariance_of
from radarflow.doppler._pulse_pair import mean_product
from radarflow.doppler._screening import screened
from radarflow.doppler._trains import Train

# PHIDP starts within 90 degrees of this, once the system's is off. Rain only raises it.
_FIRST_PHIDP = 50.0
# It is followed along the ray by its mean over about so many gates, while twice its steps from gate
# to gate average under so many radians. Random ones average 1.6.
_FOLLOWED_GATES, _MOST_STEP = 6, 0.7


def alternating_fields(block: Block, train: Train, setup: Setup) -> Fields:
    given, last = np.ascontiguousarray(block.iq, np.complex64), block.iq.shape[2] - 1
    h_at, v_at = train.sent.index("H"), train.sent.index("V")
    block = block._replace(iq=given[..., :0], velocity_scale=block.velocity_scale / 2)
    block = block.of_channels([0, last])
    copolar = _every_other(given, (h_at, v_at))
    block = with_noise(screened(block._replace(iq=copolar), setup), setup)
    own, looks = pooled(block, filter_clutter(block, setup), setup.options)

    h, v = looks.iq[:, :, 0], looks.iq[:, :, 1]
    first, second = (h, v) if h_at == 0 else (v, h)
    within, across = mean_product(first, second), mean_product(second[..., :-1], first[..., 1:])
    to_v, to_h = (within, across) if h_at == 0 else (across, within)
    covariance = _covariance(looks, (np.abs(to_v) + np.abs(to_h)) / 2, setup)
    sign = -np.sign(block.velocity_scale)
    doubled = sign * 2 * np.pi * phase_cycles(to_v * to_h.conj()) - 2 * np.radians(
        block.system_phidp
    )
    followed = _followed(doubled, covariance.is_heard, block.starts())
    angle = (sign * (followed + np.radians(block.system_phidp))).astype(np.float32)
    turn = np.cos(angle) + 1j * np.sin(angle)
    fields = fields_of(
        own, looks, Train(), setup, covariance=covariance._replace(cross=covariance.cross * turn)
    )

    span = block.velocity_scale
    velocity = 2 * span * phase_cycles(to_v * turn.conj() + to_h * turn)
    # A fit knows the velocity better, but only within half of the interval.
    fitted = fields["VRADH"] + span * np.rint((velocity - fields["VRADH"]) / span)
    is_classical = setup.options.method == "pulse_pair"
    velocity = velocity + 0 * fitted if is_classical else fitted
    fields["VRADH"] = velocity - 2 * span * np.rint(velocity / (2 * span))
    if last and "LDRH" in setup.names:
        both = block._replace(iq=_every_other(given, (h_at, h_at)))
        fields["LDRH"] = even_fields(both, Train(sent="H"), setup.with_options(**POWER_ONLY))[
            "LDRH"
        ]
    return fields


@kernel
def _every_other(iq: np.ndarray, firsts: tuple[int, int]) -> np.ndarray:
    """Of the first receiver and of the last, each from its own first pulse on."""
    gates, looks, channels, pulses = iq.shape
    chosen = np.empty((gates, looks, 2, pulses // 2), np.complex64)
    # Whole samples move faster as integers.
    source, target = iq.view(np.int64), chosen.view(np.int64)
    for gate in range(gates):
        for look in range(looks):
            for side in range(2):
                channel, first = np.uint64(side * (channels - 1)), firsts[side]
                for pulse in range(pulses // 2):
                    at = np.uint64(2 * pulse + first)
                    target[gate, look, side, pulse] = source[gate, look, channel, at]
    return chosen


def _covariance(looks: Looks, size: np.ndarray, setup: Setup) -> Covariance:
    """``size`` is that of A and B. The Gaussian's decay over one PRT is taken off it."""
    plain = covariance_of(
        looks, Train(), setup.options.model_copy(update={"polarimetry": "lag_zero"})
    )
    near = [np.abs(mean_product(looks.iq[:, :, n, :-1], looks.iq[:, :, n, 1:])) for n in range(2)]
    if setup.options.polarimetry == "lag_zero":
        decay = (near[0] + near[1]) / (looks.share * (plain.first + plain.second))
        return plain._replace(cross=size / looks.share / decay**0.25)
    far = sum(np.abs(mean_product(looks.iq[:, :, n, :-2], looks.iq[:, :, n, 2:])) for n in range(2))
    return Covariance(near[0], near[1], size * (far / (near[0] + near[1])) ** 0.25, plain.is_heard)


@kernel
def _followed(doubled: np.ndarray, is_heard: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """PHIDP in radians from twice that angle, on the branch that is continuous along each ray."""
    phidp = np.empty(doubled.size)
    for ray in range(starts.size - 1):
        guide = last = 2 * np.radians(_FIRST_PHIDP)
        scatter = _MOST_STEP
        for gate in range(starts[ray], starts[ray + 1]):
            if is_heard[gate] and np.isfinite(doubled[gate]):
                step = _nearest(doubled[gate] - last)
                last, scatter = doubled[gate], scatter + (abs(step) - scatter) / _FOLLOWED_GATES
                if scatter < _MOST_STEP:
                    guide += _nearest(doubled[gate] - guide) / _FOLLOWED_GATES
            phidp[gate] = (guide + _nearest(doubled[gate] - guide)) / 2
    return phidp


@kernel
def _nearest(angle: float) -> float:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
