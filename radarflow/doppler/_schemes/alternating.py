"""H and V sent in turn. Each is an even train of twice the PRT, and the pairs across give the rest.

With A the mean of V conj(H) and B that of the next H conj(V), the Doppler phase is in both, and the
differential phase in each with another sign (Zahrai and Zrnic, 1993). So it is known only to 180
degrees, and a wrong choice moves the velocity by the Nyquist velocity.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.polar import phase_cycles
from radarflow._numerics.simd import parts_of
from radarflow.doppler._clutter.filter import filter_clutter
from radarflow.doppler._estimators.lags import lag_products, mean_product
from radarflow.doppler._estimators.polarimetry import Covariance, covariance_of, polarimetric_fields
from radarflow.doppler._looks import Looks
from radarflow.doppler._prepare.noise import with_noise
from radarflow.doppler._prepare.patterns import Train
from radarflow.doppler._prepare.screening import screened
from radarflow.doppler._schemes.uniform import fields_of, pooled
from radarflow.doppler._series import Block, Fields, Setup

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
    has_ldr = last > 0 and "LDRH" in setup.names
    # H, V, and what V hears of H.
    parted = _every_other(given, np.array([(0, h_at), (last, v_at), (last, h_at)][: 2 + has_ldr]))
    crossed, block = block._replace(iq=parted[:, :, 2:]), block._replace(iq=parted[:, :, :2])
    block = with_noise(screened(block, setup), setup)
    own, looks = pooled(block, filter_clutter(block, setup), setup.options)

    h, v = looks.iq[:, :, 0], looks.iq[:, :, 1]
    plain = covariance_of(looks, Train(), setup.with_options(polarimetry="lag_zero").options)
    within = plain.cross * looks.share
    if h_at == 0:
        to_v, to_h = within, mean_product(v[..., :-1], h[..., 1:])
    else:
        to_v, to_h = mean_product(h[..., :-1], v[..., 1:]), within.conj()
    covariance = _covariance(looks, plain, (np.abs(to_v) + np.abs(to_h)) / 2, setup)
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
    if has_ldr:
        crossed = screened(crossed._replace(flags=crossed.flags[:, 1:]), setup)
        ldr = _ldr(block._replace(iq=np.concatenate([block.iq[:, :, :1], crossed.iq], 2)), setup)
        fields["LDRH"] = np.where(np.isnan(fields["signal_power"]), np.nan, ldr)
    return fields


def _ldr(block: Block, setup: Setup) -> np.ndarray:
    """From both receivers at the pulses of H."""
    train, options = Train(sent="H"), setup.options
    block, looks = pooled(block, filter_clutter(block, setup), options)
    covariance = covariance_of(looks, train, options)
    return polarimetric_fields(covariance, block, train, options)[0]["LDRH"]


@kernel
def _every_other(iq: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """A channel for each row of ``starts``, which has a receiver and its first pulse."""
    gates, looks, channels, pulses = iq.shape
    half = pulses // 2
    chosen = np.empty((gates, looks, len(starts), half), np.complex64)
    # Whole samples move faster as integers.
    series, target = iq.reshape(-1, channels, pulses), chosen.view(np.int64).ravel()
    for look in range(gates * looks):
        for row in range(len(starts)):
            source, first = parts_of(series, look, starts[row, 0]).view(np.int64), starts[row, 1]
            at = np.uint64((look * len(starts) + row) * half)
            for pulse in range(half):
                target[at + np.uint64(pulse)] = source[np.uint64(first + 2 * pulse)]
    return chosen


def _covariance(looks: Looks, plain: Covariance, size: np.ndarray, setup: Setup) -> Covariance:
    """``size`` is that of A and B. The Gaussian's decay over one PRT is taken off it."""
    is_lag_zero = setup.options.polarimetry == "lag_zero"
    lags = np.abs([lag_products(looks.iq[:, :, n], 2 if is_lag_zero else 3) for n in range(2)])
    near = lags[:, 1]
    if is_lag_zero:
        decay = (near[0] + near[1]) / (looks.share * (plain.first + plain.second))
        return plain._replace(cross=size / looks.share / decay**0.25)
    far = lags[0, 2] + lags[1, 2]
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
