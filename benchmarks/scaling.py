"""Time and memory of the default method at ten times the points, and ten times the snapshots."""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

from common import fitted, peak_gigabytes, simulated, timed

CASES = {
    "base": (0.25, 1),
    "ten times the points": (0.25 / 10 ** (1 / 3), 1),
    "ten times the snapshots": (0.25, 10),
}


def measure(grid, repeats):
    test = simulated(
        slab={"nodes": 1500},
        protocol={"stretches": [(1.075, 1.15), (1.15, 1.15), (1.15, 1.075)]},
        measurement={"grid": grid},
        noise={"displacement": 2e-3, "force": 1e-5},
    )
    snapshots = tuple(s for seed in range(repeats) for s in test.measured(seed).snapshots)
    posterior, seconds = timed(fitted, replace(test.measured(), snapshots=snapshots))
    if not posterior.converged:
        sys.exit("the fit did not converge")
    return len(test.points), len(snapshots), seconds, peak_gigabytes()


if __name__ == "__main__":
    first = None
    for name, case in CASES.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # for its own peak memory
            points, count, seconds, memory = fresh.submit(measure, *case).result()
        first = first or (seconds, memory)
        print(
            f"{name}: {points} points, {count} snapshots: "
            f"{seconds:.0f} s (x{seconds / first[0]:.1f}), "
            f"{memory:.2f} GB (x{memory / first[1]:.1f})",
            flush=True,
        )
