"""H and V sent in turn. Each has twice the PRT, and the pairs across them give the rest.

With A the mean of V conj(H) and B that of the next H conj(V), the Doppler phase is in both, and the
differential phase in each with another sign. So it is known only to 180
degrees, and a wrong choice moves the velocity by the Nyquist velocity.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.polar import phase_cycles
from radarflow._numerics.simd import parts_of
from radarflow._warnings import warn
from radarflow.cube import QualityFlag
from radarflow.doppler._estimators.records import Estimates, Moments, Pair
from radarflow.doppler._lags import lag_products, mean_product
from radarflow.doppler._series import Series, Setup, has_flag

# The limits are ours.
_FIRST_PHIDP = 50.0  # degrees; PHIDP starts within 90 of this, since rain only raises it
_FOLLOWED_GATES = 6  # over which it is averaged to follow it along the ray
_MOST_STEP = 0.7  # radians, the mean of twice its steps while it is followed; random ones give 1.6
_FIRST_GATES = 12  # with echo, that show where a ray's PHIDP starts
_STEADY = 0.8  # mean length of their doubled phasors; random ones reach it in one ray of 2,000
_NEAR_LIMIT = 10.0  # degrees from an end of the interval, within which noise can choose the branch
_COHERENT = 7.0  # n SQI^2 that white power passes in one gate of a thousand


def split(block: Series, setup: Setup) -> dict[str, Series]:
    """One series of twice the PRT, with a channel for each receiver at each polarization."""
    last, sent = block.iq.shape[2] - 1, block.pattern.sent
    starts = {"H": (0, sent.index("H")), "V": (last, sent.index("V"))}
    if last and "LDRH" in setup.names:
        starts["Hx"] = last, sent.index("H")
    if last and "LDRV" in setup.names:
        starts["Vx"] = 0, sent.index("V")
    series = block.of_receivers([receiver for receiver, _ in starts.values()], tuple(starts))
    return {
        "all": series.but(
            iq=_every_other(np.ascontiguousarray(block.iq), np.array(list(starts.values()))),
            noise=np.hstack([series.noise[:, :2], series.cross_noise[:, 2:]]),
            velocity_scale=block.velocity_scale / 2,
        )
    }


def complete(found: Estimates) -> Estimates:
    """With PHIDP, RHOHV, and the velocity and SQI of one PRT, from the pairs across H and V."""
    series, share = found.series, found.series.kept_share()
    h, v, within = series.iq[:, :, 0], series.iq[:, :, 1], found.pair.cross * share
    if series.pattern.sent == "HV":
        to_v, to_h = within, mean_product(v[..., :-1], h[..., 1:])
    else:
        to_v, to_h = mean_product(h[..., :-1], v[..., 1:]), within.conj()
    sense, system = series.phidp_sense(), np.radians(series.system_phidp)
    doubled = sense * 2 * np.pi * phase_cycles(to_v * to_h.conj()) - 2 * system
    no_echo = QualityFlag.NO_POLARIMETRY | QualityFlag.NO_SIGNAL | QualityFlag.INVALID_INPUT
    has_echo = ~has_flag(found.flags, no_echo) & np.isfinite(doubled)
    _check_start(doubled, has_echo, series.ray)
    followed = _followed(doubled, has_echo, series.starts())
    angle = (sense * (followed + system)).astype(np.float32)
    turn, size = np.cos(angle) + 1j * np.sin(angle), (np.abs(to_v) + np.abs(to_h)) / 2
    pair = _pair(found, size)
    mean = 2 * phase_cycles(to_v * turn.conj() + to_h * turn)

    def of_one_prt(moments: Moments, is_classical: bool) -> Moments:
        # A fit knows the velocity better, but only within half of the interval.
        own = (
            mean + 0 * moments.mean if is_classical else moments.mean + np.rint(mean - moments.mean)
        )
        return moments._replace(mean=own - 2 * np.rint(own / 2))

    moments = [of_one_prt(one, not found.is_refined) for one in found.moments]
    moments[0] = moments[0]._replace(coherence=_coherence(found, size / share))
    return found._replace(
        moments=tuple(moments),
        classical=tuple(of_one_prt(one, True) for one in found.classical),
        polarimetry=pair._replace(cross=pair.cross * turn),
    )


def _check_start(doubled: np.ndarray, has_echo: np.ndarray, ray: np.ndarray) -> None:
    """Warn if PHIDP starts so near an end of its interval that the other branch is as likely."""
    gates = np.flatnonzero(has_echo)
    _, first, count = np.unique(ray[gates], return_index=True, return_counts=True)
    nearest = gates[first[count >= _FIRST_GATES, None] + np.arange(_FIRST_GATES)]
    means = np.exp(1j * doubled[nearest]).mean(axis=1)
    offsets = np.angle(means[np.abs(means) > _STEADY] * np.exp(-2j * np.radians(_FIRST_PHIDP)))
    if 2 * np.sum(np.degrees(np.abs(offsets)) / 2 > 90 - _NEAR_LIMIT) > len(means):
        warn(
            f"with alternating H and V, PHIDP starts near {_FIRST_PHIDP - 90:g} or "
            f"{_FIRST_PHIDP + 90:g} degrees, and the wrong choice shifts VRADH by the Nyquist "
            "velocity; give the radar's system_phidp"
        )


def _coherence(found: Estimates, size: np.ndarray) -> np.ndarray:
    """|R1| / R0 of H at one PRT, which no pair of H pulses has.

    A Gaussian's decay over one PRT is the fourth root of that over two. That root would turn a
    chance correlation into a high one, so there the pairs across H and V, of this ``size``, tell.
    """
    series, h = found.series, found.classical[0]
    floor = series.floor()
    of_power = np.clip(h.signal / (h.signal + floor[:, 0]), 0, 1)
    is_coherent = h.coherence**2 * series.samples(None) > _COHERENT
    by_decay = np.sqrt(np.sqrt(h.coherence * of_power**3))
    across = size / np.sqrt((found.powers[0] + floor[:, 0]) * (found.powers[1] + floor[:, 1]))
    return np.fmax(by_decay * is_coherent, across)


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


def _pair(found: Estimates, size: np.ndarray) -> Pair:
    """``size`` is that of A and B. The Gaussian's decay over one PRT is removed from it."""
    series, is_lag_zero = found.series, found.setup.options.polarimetry == "lag_zero"
    lags = np.abs([lag_products(series.iq[:, :, n], 2 if is_lag_zero else 3) for n in range(2)])
    near, share = lags[:, 1], series.kept_share()
    # Each channel counts by its SNR, whatever its gain.
    h, v = 1 / np.where(series.noise[:, :2] > 0, series.noise[:, :2], 1).T
    sums = h * lags[0] + v * lags[1]
    if is_lag_zero:
        decay = sums[1] / (share * (h * found.pair.h + v * found.pair.v))
        return found.pair._replace(cross=size / share / decay**0.25)
    return Pair(near[0], near[1], size * (sums[2] / sums[1]) ** 0.25)


@kernel
def _followed(doubled: np.ndarray, has_echo: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """PHIDP in radians from twice that angle, on the branch that is continuous along each ray."""
    phidp = np.empty(doubled.size)
    for ray in range(starts.size - 1):
        guide = last = 2 * np.radians(_FIRST_PHIDP)
        mean_step = _MOST_STEP
        for gate in range(starts[ray], starts[ray + 1]):
            if has_echo[gate]:
                step = _nearest(doubled[gate] - last)
                last, mean_step = (
                    doubled[gate],
                    mean_step + (abs(step) - mean_step) / _FOLLOWED_GATES,
                )
                if mean_step < _MOST_STEP:
                    guide += _nearest(doubled[gate] - guide) / _FOLLOWED_GATES
            phidp[gate] = (guide + _nearest(doubled[gate] - guide)) / 2
    return phidp


@kernel
def _nearest(angle: float) -> float:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))
