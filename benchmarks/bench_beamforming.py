"""``rf.beamform`` beside the equations of Kitahara et al. in NumPy, on the reference scene."""

from functools import partial

import numpy as np
from references import plain_beamforming as plain
from references.array_scenes import AUTO, BASELINE
from references.reference_scene import NOISE, load_scene, nmse, observe, steering
from timing import best_times, report

import radarflow as rf

CELLS = 600
PLAIN_CELLS = 6
GROUPS = {"nl1": (3, 5), "nl2": (5, 6)}

scene = load_scene(110)
a = steering(scene)
_, cube = observe(scene, 20, CELLS)
few = cube.iq.values[:PLAIN_CELLS].astype(complex)


def ours(data, **options):
    return rf.beamform(data, scene.elevation, **options)


def per_cell(baseline, data, **options):
    plain_time, our_time = best_times(
        lambda: [baseline(y) for y in few], lambda: ours(data, **options)
    )
    return plain_time / PLAIN_CELLS, our_time / data.sizes["range"]


def nonlinear(method):
    groups = GROUPS[method]
    solver = partial(
        getattr(plain, method), a, weights=plain.paper_weights(method, 128, *groups), groups=groups
    )

    # Kitahara et al. set gamma by hand for speed, so the baseline gets the best of its range.
    def at(gamma):
        inverse = plain.nl_inverse(a, gamma, sum(groups) if method == "nl1" else 1)
        return partial(solver, gamma=gamma, inverse=inverse)

    candidates = [at(gamma) for gamma in (100.0, 300.0, 1000.0, 2000.0)]
    baseline = candidates[
        np.argmin(best_times(*(partial(c, few[0]) for c in candidates), repeats=2))
    ]
    plain_time, our_time = per_cell(baseline, cube, method=method, weights="paper")
    optimum = np.array([baseline(y, stop=1e-4, iterations=20_000) for y in few])
    found = ours(cube, method=method, weights="paper").iq.values[:PLAIN_CELLS]
    report(
        f"{method}: Kitahara's iteration at its best gamma, per cell", plain_time * 1e3, unit="ms"
    )
    report(f"{method}: radarflow with Kitahara's weights, per cell", our_time * 1e3, unit="ms")
    report(f"{method}: speed-up", plain_time / our_time)
    report(
        f"{method}: distance from the optimum, worst cell",
        100 * nmse(found, optimum).max() ** 0.5,
        unit="%",
    )


def automatic():
    _, empty = observe(scene.assign(signal_power=0 * scene.signal_power), 20, 5 * CELLS)
    longer = {pulses: observe(scene, pulses, 20 * CELLS // pulses)[1] for pulses in (60, 256)}
    cubes = [cube, empty, *longer.values()]
    times = best_times(*(partial(ours, data) for data in cubes), repeats=9)
    full, blank, *others = (t / data.sizes["range"] for t, data in zip(times, cubes, strict=True))
    distance = nmse(ours(cube).iq.values, ours(cube, tolerance=1e-4).iq.values) ** 0.5
    report("nl1: automatic weights, per cell", full * 1e3, unit="ms")
    report(
        "nl1: distance from the converged result, mean of all cells",
        100 * distance.mean(),
        unit="%",
    )
    report(
        "nl1: distance from the converged result, worst cell",
        100 * distance.max(),
        unit="%",
    )
    report("nl1: cost of an empty cell, against a full one", 100 * blank / full, unit="%")
    for pulses, seconds in zip(longer, others, strict=True):
        report(
            f"nl1: time per pulse at {pulses} pulses, against 20",
            seconds / pulses / (full / 20),
        )


def linear():
    plain_time, our_time = per_cell(
        partial(plain.mmse, a, noise=NOISE), cube.isel(range=slice(100)), method="mmse"
    )
    report("mmse: radarflow, per cell", our_time * 1e3, unit="ms")
    report("mmse: speed-up", plain_time / our_time)
    _, large = observe(scene, 20, 5 * CELLS)
    weights, samples = (a.conj().T / 128).astype(np.complex64), large.iq.values
    bare, full, unscreened = best_times(
        lambda: weights @ samples,
        lambda: ours(large, method="fourier"),
        lambda: ours(large, method="fourier", screen=False),
        repeats=9,
    )
    report("fourier: radarflow, per cell", full / len(samples) * 1e3, unit="ms")
    report("fourier: time against a bare complex64 matmul", full / bare)
    report(
        "the screening of the elements, per cell",
        (full - unscreened) / len(samples) * 1e3,
        unit="ms",
    )


def chains():
    """From an array cube to fields."""
    named = {"Hann + hybrid pulse pair": BASELINE, "nl1 + pse": ({}, {}), "auto + auto": AUTO}
    runs = (lambda c=c: rf.estimate_moments(ours(cube, **c[0]), **c[1]) for c in named.values())
    for name, seconds in zip(named, best_times(*runs, repeats=9), strict=True):
        report(f"{name}: per cell", seconds / CELLS * 1e3, unit="ms")


if __name__ == "__main__":
    chains()
    nonlinear("nl1")
    automatic()
    nonlinear("nl2")
    linear()
