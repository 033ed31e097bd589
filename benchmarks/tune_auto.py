"""Tune how far ``auto`` moves from its fit to the pulse pair, and print ``_ODDS`` for it.

Each case is one random spectrum. Its RMS errors count against ``ml``'s if it is a Gaussian, and
else against the hybrid pulse pair's. A high power of those ratios makes the worst cases count most.
"""

import numpy as np
from references.signals import gaussian_iq
from scipy import optimize

from radarflow.doppler._estimators.auto import AUTO_FLOORS, MARGIN, evidence
from radarflow.doppler._estimators.fits import series_moments
from radarflow.doppler._estimators.pulse_pair import pulse_pair
from radarflow.doppler._options import MomentOptions

CASES, DWELLS, POWER = 1500, 600, 6
# The share of the cases, the ratio that is allowed, and the weight.
KINDS = {
    "gaussian": (0.47, 1.35, 3.0),
    "two peaks": (0.23, 1.15, 1.0),
    "skirt": (0.22, 1.15, 1.0),
    "skewed": (0.08, 1.15, 0.1),
}
OPTIONS = MomentOptions(method="auto")
rng = np.random.default_rng(0)


def between(low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def peaks_of(kind):
    """Each one's share of the power, mean and width, in cycles per pulse."""
    width, other = between(0.016, 0.045), between(0.016, 0.045)
    if kind == "gaussian":
        return [(1, 0, between(0.008, 0.16))]
    if kind == "two peaks":
        share, apart = rng.uniform(0.08, 0.5), rng.uniform(2.2 * (width + other), 0.3)
        return [(1 - share, share * apart, width), (share, (share - 1) * apart, other)]
    if kind == "skirt":
        share = between(0.01, 0.1)
        return [(1 - share, 0, width), (share, 0, rng.uniform(0.1, 0.2))]
    share = rng.uniform(0.15, 0.4)
    return [(1 - share, 0, width), (share, rng.uniform(1.5, 2.5) * width, 2 * width)]


def case(kind):
    """The evidence, the fit's errors and the way to the pulse pair, in units of what is allowed."""
    pulses = rng.choice([16, 20, 20, 32, 32, 48, 64, 64, 64, 128])
    looks = rng.choice([1, 3, 8], p=[0.75, 0.125, 0.125])
    snr = between(2, 16000) if kind == "gaussian" else between(6, 4000)
    peaks = peaks_of(kind)
    iq = sum(
        gaussian_iq(DWELLS * looks, pulses, snr * share, mean, width, n == 0, rng.integers(1e9))
        for n, (share, mean, width) in enumerate(peaks)
    ).reshape(DWELLS, looks, pulses)
    iq = iq[np.mean(np.abs(iq) ** 2, axis=(1, 2)) > 1.3]
    noise, worth = np.ones(len(iq)), np.full(len(iq), looks)
    classical = pulse_pair(iq, noise, None, "hybrid")
    ml, fit = (
        series_moments(iq, classical, noise, worth, OPTIONS.dynamic_range, floors)
        for floors in (None, AUTO_FLOORS)
    )
    shares, means, widths = np.transpose(peaks)
    truth = [[shares @ means], [np.sqrt(shares @ (widths**2 + (means - shares @ means) ** 2))]]
    ml_error, fit_error, classical_error = (
        np.array([moments.mean, moments.width]) - truth for moments in (ml, fit, classical)
    )
    rival = ml_error if kind == "gaussian" else classical_error
    allowed = KINDS[kind][1] * np.linalg.norm(rival, axis=1, keepdims=True)
    terms = evidence(fit, classical, noise, pulses, worth)
    return terms, fit_error / allowed, (classical_error - fit_error) / allowed


def main():
    kinds = rng.choice(list(KINDS), CASES, p=[share for share, _, _ in KINDS.values()])
    evidences, errors, ways = zip(*map(case, kinds), strict=True)
    terms = np.hstack([list(each.values()) for each in evidences]).astype(float)
    number = np.repeat(np.arange(CASES), [error.shape[1] for error in errors])
    errors, ways = np.hstack(errors), np.hstack(ways)
    weights = np.array([KINDS[kind][2] for kind in kinds])

    def cost(odds, error, way):
        slope = np.tanh(odds @ terms / 2)
        share = np.clip(0.5 + (0.5 + MARGIN) * slope, 0, 1)
        left = error + share * way
        squares = np.bincount(number, left**2)
        by_share = (weights * POWER * squares ** (POWER / 2 - 1))[number] * left * way
        by_odds = by_share * (0.5 + MARGIN) / 2 * (1 - slope**2) * (share > 0) * (share < 1)
        return weights @ squares ** (POWER / 2) / CASES, terms @ by_odds / CASES

    best = [
        optimize.minimize(cost, np.zeros(len(terms)), pair, "BFGS", jac=True).x
        for pair in zip(errors, ways, strict=True)
    ]
    for name, mean, width in zip(evidences[0], *best, strict=True):
        print(f'    "{name}": ({mean:.2f}, {width:.2f}),')


if __name__ == "__main__":
    main()
