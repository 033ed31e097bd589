"""How the benchmarks time and report."""

import time


def best_times(*functions, repeats=5):
    """The least seconds of each function. They take turns, so they share the machine's moods."""
    best = [float("inf")] * len(functions)
    for _ in range(repeats):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(what, value, *, at_least=None, at_most=None, unit=""):
    verdict = ""
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    elif at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{what:66}{value:10.4g} {unit:5} {verdict}".rstrip(), flush=True)
