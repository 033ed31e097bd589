"""The exact likelihood of a Gaussian spectrum, for pulses that are not evenly spaced.

The covariance is P (exp(j 2 pi f dt - 2 pi^2 w^2 dt^2) + floor I), at the true time differences dt.
Without f it is real, and its inverse Q is tabulated over w and the floor. With P at its best, the
cost of n pulses is n log(q / n) + log det, where q(f) = sum Q_mk x_k conj(x_m) exp(-j 2 pi f dt).
Pairs with the same dt are summed once, for a width in each lane, so that every f in the extended
interval can be tried. The plain twin is ``uneven_cost`` in the tests' ``plain_doppler``.

Clutter is a further term of unbounded power in the notch's sequences B. By Woodbury's identity it
subtracts |B^H Q x|^2 / (B^H Q B) from q, and adds log det(B^H Q B).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    load_splat,
    log,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from radarflow._pulse_schemes import PulsePattern
from radarflow.doppler._estimators.fisher_scoring import misfit_lags
from radarflow.doppler._estimators.records import FitQuality, Moments

MAX_UNEVEN_PULSES = 256

# The lanes' widths, in cycles of the shortest interval: even near zero, then in steps of 30%.
_WIDTH_UNIT, _WIDTH_RATE = 0.0142, 0.26
_WIDTHS = _WIDTH_UNIT * np.sinh(_WIDTH_RATE * np.arange(LANES))
# f is tried in steps of about this, and the best step is then halved so many times.
_COARSE_STEP, _HALVINGS = 0.03, 6
# Floors are tabulated by factors of 2, up to this power of 2.
_HIGHEST_FLOOR = 3
# Under clutter only these widths are tried, to find what the notch held.
_NOTCH_LANES = np.arange(3, LANES, 2)
# Clutter takes this much memory for so many gates at a time.
_NOTCH_GATES = 512


class _Grid(NamedTuple):
    """Pairs of pulses by their time difference, and the phasors of each difference at each f."""

    times: np.ndarray
    earlier: np.ndarray
    later: np.ndarray
    starts: np.ndarray
    frequencies: np.ndarray
    phasors: np.ndarray


class _Table(NamedTuple):
    """For each lane: Q, its pairs' ``weights`` in the grid's order, and a triangular root of it."""

    precision: np.ndarray
    weights: np.ndarray
    whitener: np.ndarray
    log_det: np.ndarray


@lru_cache(maxsize=4)
def _grid(pattern: PulsePattern) -> _Grid:
    times = pattern.times()
    earlier, later = np.triu_indices(times.size)
    lags, kind = np.unique(np.round(times[later] - times[earlier], 6), return_inverse=True)
    order = np.argsort(kind, kind="stable")
    count = round(pattern.extent / _COARSE_STEP) << _HALVINGS
    # One coarse step more at each end, so that the search can cross the Nyquist velocity.
    frequencies = (
        np.arange(-(1 << _HALVINGS), count + (1 << _HALVINGS) + 1) / count - 0.5
    ) * pattern.extent
    phasors = np.exp(2j * np.pi * np.outer(frequencies, lags)).astype(np.complex64).view(np.float32)
    starts = np.searchsorted(kind[order], np.arange(lags.size + 1))
    pairs = (indices[order].astype(np.uint64) for indices in (earlier, later))
    return _Grid(times, *pairs, starts, frequencies, phasors)  # type: ignore[call-arg]


@lru_cache(maxsize=32)
def _table(pattern: PulsePattern, floor: int) -> _Table:
    grid = _grid(pattern)
    decay = -2 * (np.pi * _WIDTHS[:, None, None] * np.subtract.outer(grid.times, grid.times)) ** 2
    root = np.linalg.cholesky(np.exp(np.maximum(decay, -60)) + 2.0**floor * np.eye(grid.times.size))
    whitener = np.linalg.inv(root)
    precision = whitener.mT @ whitener
    weights = precision[:, grid.earlier, grid.later] * np.where(grid.earlier == grid.later, 1, 2)
    # Smaller numbers count for nothing, and would make slow subnormal products.
    weights, whitener = (np.where(np.abs(a) < 1e-12, 0, a) for a in (weights.T, whitener))
    log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    return _Table(
        precision,
        *(np.ascontiguousarray(a, np.float32) for a in (weights.ravel(), whitener, log_det)),
    )


def _floors(noise: np.ndarray, dynamic_range: float) -> np.ndarray:
    floor = np.fmax(noise, 10 ** (-dynamic_range / 10))
    return np.minimum(np.rint(np.log2(floor)), _HIGHEST_FLOOR).astype(int)


def fit_uneven(
    iq: np.ndarray,
    start: Moments,
    noise: np.ndarray,
    worth: np.ndarray,
    pattern: PulsePattern,
    dynamic_range: float,
) -> Moments:
    """Fit (gate, look, pulse), whose looks are ``worth`` so many independent ones."""
    grid, (gates, looks, pulses), signal = _grid(pattern), iq.shape, start.signal
    floors, found = _floors(noise / signal, dynamic_range), np.empty((6, gates))
    scaled = iq * (1 / np.sqrt(signal * looks)).astype(np.float32)[:, None, None]
    # Data that are cleaner than the model's floor get a fixed noise, or they would seem a misfit.
    lacking = np.sqrt(np.maximum(10 ** (-dynamic_range / 10) - noise / signal, 0) / looks)
    if (clean := np.flatnonzero(lacking)).size:
        phases = np.random.default_rng(0).random((looks, pulses))
        scaled[clean] += (lacking[clean, None, None] * np.exp(2j * np.pi * phases)).astype(
            np.complex64
        )
    for floor in np.unique(floors):
        _fit(
            scaled, np.flatnonzero(floors == floor), *grid, *_table(pattern, int(floor))[1:], found
        )
    mean, lane, cost, mean_curvature, lane_curvature, misfit = found
    if pattern.extent % 1 == 0:
        mean -= pattern.extent * np.rint(mean / pattern.extent)
    slope = _WIDTH_UNIT * _WIDTH_RATE * np.cosh(_WIDTH_RATE * lane)
    quality = FitQuality(
        -worth * (cost + pulses * (1 + np.log(np.pi * signal / pulses))),
        misfit * worth,
        1 / np.sqrt(worth * mean_curvature),
        slope / np.sqrt(worth * lane_curvature),
        *np.zeros((2, gates), bool),
    )
    return start._replace(mean=mean, width=_WIDTH_UNIT * np.sinh(_WIDTH_RATE * lane), fit=quality)


@kernel
def _sum_pairs(
    iq: np.ndarray,
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One gate's weighted products at each time difference: the real part, then the imaginary."""
    for lag in range(starts.size - 1):
        real = imag = splat(0)
        for look in range(len(iq)):
            for pair in range(np.uint64(starts[lag]), np.uint64(starts[lag + 1])):
                product = iq[look, later[pair]] * iq[look, earlier[pair]].conjugate()
                weight = load(weights, np.int64(pair) * LANES)
                real += weight * product.real
                imag += weight * product.imag
        store(sums, 2 * lag * LANES, real)
        store(sums, (2 * lag + 1) * LANES, imag)


@kernel
def _form(sums: np.ndarray, phasors: np.ndarray, index: int) -> Vector:
    """q at one f."""
    count = phasors.shape[1]
    at, a, b, c, d = index * count, splat(0), splat(0), splat(0), splat(0)
    for term in range(0, count - 3, 4):
        a += load(sums, term * LANES) * load_splat(phasors, at + term)
        b += load(sums, (term + 1) * LANES) * load_splat(phasors, at + term + 1)
        c += load(sums, (term + 2) * LANES) * load_splat(phasors, at + term + 2)
        d += load(sums, (term + 3) * LANES) * load_splat(phasors, at + term + 3)
    for term in range(count - count % 4, count):
        a += load(sums, term * LANES) * load_splat(phasors, at + term)
    return maximum(a + b + c + d, 1e-6)


@kernel
def _best_lane(form: Vector, log_det: np.ndarray, pulses: int, costs: np.ndarray) -> int:
    store(costs, 0, log(form) * pulses + load(log_det, 0))
    best = 0
    for lane in range(1, LANES):
        best = lane if costs[lane] < costs[best] else best
    return best


@kernel
def _vertex(before: float, middle: float, after: float) -> tuple[float, float]:
    """The place of a parabola's least value, from -1 to 1, and its second derivative."""
    curvature = before - 2 * middle + after
    if not curvature > 0:
        return 0.0, np.nan
    return min(max((before - after) / (2 * curvature), -1.0), 1.0), curvature


@kernel
def _fit(
    iq: np.ndarray,
    gates: np.ndarray,
    times: np.ndarray,
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    frequencies: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
    whitener: np.ndarray,
    log_det: np.ndarray,
    found: np.ndarray,
) -> None:
    pulses, coarse, fine = times.size, 1 << _HALVINGS, frequencies[1] - frequencies[0]
    sums, costs, lanes = (
        aligned_zeros(phasors.shape[1] * LANES),
        aligned_zeros(LANES),
        aligned_zeros(2 * LANES),
    )
    work = np.empty((4, pulses), np.float32)
    for gate in gates:
        _sum_pairs(iq[gate], earlier, later, starts, weights, sums)
        least, place = splat(np.inf), splat(coarse)
        for index in range(coarse, frequencies.size - coarse, coarse):
            form = _form(sums, phasors, index)
            least, place = (
                where(form < least, form, least),
                where(form < least, splat(index), place),
            )
        store(lanes, 0, place)
        lane = _best_lane(least, log_det, pulses, costs)
        best, cost = int(lanes[lane]), costs[lane]
        for halving in range(1, _HALVINGS + 1):
            for index in (best - (coarse >> halving), best + (coarse >> halving)):
                trial = _best_lane(_form(sums, phasors, index), log_det, pulses, costs)
                if costs[trial] < cost:
                    best, cost = index, costs[trial]
        # A wider base, since q barely changes from one fine step to the next on a wide spectrum.
        lane = _best_lane(_form(sums, phasors, best), log_det, pulses, costs)
        base = max(min(1 << (lane // 3), best, frequencies.size - 1 - best), 1)
        before, at_best = _form(sums, phasors, best - base), _form(sums, phasors, best)
        after = _form(sums, phasors, best + base)
        curvature = maximum(before - 2 * at_best + after, 1e-7 * at_best)
        # Each width has its own best f, from a parabola through the three.
        shift = minimum(maximum((before - after) / (2 * curvature), -8), 8)
        least = maximum(
            at_best + shift * (0.5 * (after - before) + 0.5 * curvature * shift), 0.5 * at_best
        )
        store(lanes, 0, shift)
        store(lanes, LANES, curvature / least)
        lane = _best_lane(least, log_det, pulses, costs)
        middle = min(lane, LANES - 2)
        offset, lane_curvature = _vertex(costs[abs(middle - 1)], costs[middle], costs[middle + 1])
        beside = middle + 1 if offset > 0 else abs(middle - 1)
        own_shift = lanes[middle] + abs(offset) * (lanes[beside] - lanes[middle])
        mean = frequencies[best] + own_shift * base * fine
        found[0, gate], found[1, gate] = mean, middle + offset if lane_curvature > 0 else lane
        least_cost = costs[middle] - 0.5 * lane_curvature * offset**2
        found[2, gate] = least_cost if lane_curvature > 0 else costs[lane]
        found[3, gate], found[4, gate] = (
            pulses * lanes[LANES + lane] / (base * fine) ** 2,
            lane_curvature,
        )
        found[5, gate] = _misfit(iq[gate], times, mean, whitener[lane], work)


@kernel
def _misfit(
    iq: np.ndarray, times: np.ndarray, mean: float, whitener: np.ndarray, work: np.ndarray
) -> float:
    """As for even pulses: see ``Fit``."""
    pulses, lags = times.size, misfit_lags(times.size)
    products = np.zeros(lags + 1, np.complex64)
    for look in range(len(iq)):
        for pulse in range(pulses):
            angle = np.float32(-2 * np.pi * (mean * times[pulse] % 1))
            value = iq[look, pulse] * np.complex64(complex(np.cos(angle), np.sin(angle)))
            work[0, pulse], work[1, pulse] = value.real, value.imag
        for pulse in range(pulses):
            real = imag = np.float32(0)
            for other in range(pulses):
                real += whitener[pulse, other] * work[0, other]
                imag += whitener[pulse, other] * work[1, other]
            work[2, pulse], work[3, pulse] = real, imag
        for lag in range(lags + 1):
            real = imag = np.float32(0)
            for pulse in range(pulses - lag):
                late = np.uint64(pulse + lag)
                real += work[2, late] * work[2, pulse] + work[3, late] * work[3, pulse]
                imag += work[3, late] * work[2, pulse] - work[2, late] * work[3, pulse]
            products[lag] += complex(real, imag)
    squares = 0.0
    for lag in range(1, lags + 1):
        squares += (products[lag].real ** 2 + products[lag].imag ** 2) / (pulses - lag)
    return squares * pulses**2 / (lags * products[0].real ** 2)


@kernel
def _coarse_forms(
    iq: np.ndarray,
    earlier: np.ndarray,
    later: np.ndarray,
    starts: np.ndarray,
    phasors: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """q of (gate, pulse) at every row of ``phasors``, as (gate, f, lane)."""
    forms, sums = (
        np.empty((len(iq), len(phasors), LANES), np.float32),
        aligned_zeros(phasors.shape[1] * LANES),
    )
    for gate in range(len(iq)):
        _sum_pairs(iq[gate : gate + 1], earlier, later, starts, weights, sums)
        for index in range(len(phasors)):
            store(forms, (gate * len(phasors) + index) * LANES, _form(sums, phasors, index))
    return forms


@lru_cache(maxsize=32)
def _notch_table(pattern: PulsePattern, floor: int, notch: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Rows that give (B^H Q B)^(-1/2) B^H Q x, as (sequence, f, lane), and the log determinants."""
    grid, table = _grid(pattern), _table(pattern, floor)
    turns = np.exp(-2j * np.pi * np.outer(grid.frequencies[:: 1 << _HALVINGS], grid.times))
    basis = (turns[:, None] * np.frombuffer(notch).reshape(-1, grid.times.size))[:, None]
    weighted = basis.conj() @ table.precision[_NOTCH_LANES]
    root = np.linalg.cholesky(weighted @ basis.mT)
    rows = np.linalg.solve(root, weighted) * turns[:, None, None]
    log_det = table.log_det[_NOTCH_LANES] + 2 * np.log(
        np.diagonal(root, axis1=2, axis2=3).real
    ).sum(axis=-1)
    return np.moveaxis(rows, 2, 0).reshape(-1, grid.times.size).astype(np.complex64), log_det


def restore_uneven(
    iq: np.ndarray, noise: np.ndarray, notch: np.ndarray, pattern: PulsePattern
) -> np.ndarray:
    """(gate, pulse) with the likeliest weather in place of what lies along ``notch``'s rows."""
    removed = iq.astype(complex) @ notch.T
    left = (iq - removed @ notch).astype(np.complex64)
    signal = np.sum(np.abs(left).astype(float) ** 2, axis=1) / (iq.shape[1] - len(notch)) - noise
    unit = np.sqrt(np.maximum(signal, 0.1 * noise))[:, None]
    floors = _floors(noise / unit[:, 0] ** 2, 25.0)
    is_sound = np.isfinite(signal) & (unit[:, 0] > 0)
    for floor in np.unique(floors[is_sound]):
        chosen = np.flatnonzero(is_sound & (floors == floor))
        for gates in np.array_split(chosen, -(-chosen.size // _NOTCH_GATES)):
            scaled = (left[gates] / unit[gates]).astype(np.complex64)
            # The clutter's own phases stand in for random ones, so that a rerun gives the same.
            phases = np.exp(1j * np.angle(removed[gates]))
            left[gates] += unit[gates] * (
                _in_notch(scaled, phases, notch, pattern, int(floor)) @ notch
            )
    return left


def _in_notch(
    iq: np.ndarray, phases: np.ndarray, notch: np.ndarray, pattern: PulsePattern, floor: int
) -> np.ndarray:
    """A draw of the weather's coefficients, given the rest of (gate, pulse) at unit power."""
    grid, table, (gates, pulses) = _grid(pattern), _table(pattern, floor), iq.shape
    frequencies, phasors = (np.ascontiguousarray(a[:: 1 << _HALVINGS]) for a in grid[4:])
    rows, log_det = _notch_table(pattern, floor, notch.tobytes())
    forms = _coarse_forms(iq, *grid[1:4], phasors, table.weights)[..., _NOTCH_LANES]
    parts = (iq @ rows.T).view(np.float32).reshape(gates, len(notch), -1)
    squares = np.einsum("gsk,gsk->gk", parts, parts)
    forms = np.maximum(forms - (squares[:, ::2] + squares[:, 1::2]).reshape(forms.shape), 1e-3)
    costs = (pulses - len(notch)) * np.log(forms) + log_det.astype(np.float32)
    index, lane = np.unravel_index(
        costs[:, 1:-1].reshape(gates, -1).argmin(axis=1), costs[:, 1:-1].shape[1:]
    )
    before, middle, after = (costs[np.arange(gates), index + side, lane] for side in range(3))
    shift = np.clip(np.nan_to_num((before - after) / (2 * (before - 2 * middle + after))), -1, 1)
    mean = frequencies[index + 1] + shift * (frequencies[1] - frequencies[0])
    turns = np.exp(-2j * np.pi * np.outer(mean, grid.times))
    basis = turns[:, None] * notch
    weighted = np.empty_like(basis)
    for own in np.unique(lane):
        chosen = basis[lane == own]
        product = chosen.conj().reshape(-1, pulses) @ table.precision[_NOTCH_LANES[own]]
        weighted[lane == own] = product.reshape(chosen.shape)
    precision, pull = weighted @ basis.mT, weighted @ (iq * turns)[..., None]
    power = forms[np.arange(gates), index + 1, lane] / (pulses - len(notch))
    random_part = np.linalg.cholesky(precision) @ (phases * np.sqrt(power)[:, None])[..., None]
    return np.linalg.solve(precision, random_part - pull)[..., 0]
