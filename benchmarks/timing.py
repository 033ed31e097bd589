"""How the benchmarks time and report."""

import time


def best_times(*functions, repeats=5, clock=time.perf_counter):
    """The least seconds of each function. They take turns, so a slow spell hits them all."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = clock()
            function()
            best[index] = min(best[index], clock() - start)
    return best


def report(what, value, *, unit=""):
    """A row of a Markdown table."""
    print(f"| {what} | {float(f'{value:.3g}'):g} {unit}".rstrip() + " |", flush=True)
