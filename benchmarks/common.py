"""What the benchmarks of the fit share. All of their data are simulated."""

import resource
import sys
import tempfile
import time
from pathlib import Path

from napari_euclid import Simulation, Study
from napari_euclid._messages import finish
from napari_euclid.inference.fitting import infer
from napari_euclid.virtual.simulation import virtual_test

PAPER_NODES = 17_000
EQUILIBRIA = Path(tempfile.gettempdir()) / "napari-euclid-benchmarks"


def simulated(**settings):
    return finish(virtual_test(Simulation.checked(settings), EQUILIBRIA))


def fitted(experiment, law="holzapfel-ogden", **inference):
    return finish(infer(experiment, Study.checked({"law": law, "inference": inference})))


def timed(function, *arguments, **options):
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def peak_gigabytes():
    """Of this process so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def print_recovery(title, posterior, truth):
    """Errors and 95 % intervals, in per cent of the truth."""
    held = [e.low <= truth[name] <= e.high for name, e in posterior.estimates.items()]
    codes = ", ".join(notice.code for notice in posterior.notices) or "none"
    count = f"{sum(held)} of {len(held)} held"
    print(f"{title}: converged {posterior.converged}; {count}; warnings: {codes}")
    for name, e in posterior.estimates.items():
        median, low, high = (100 * (value / truth[name] - 1) for value in (e.median, e.low, e.high))
        flag = "" if e.identified else "  not identified"
        print(f"  {name:6} {median:+10.4f}  [{low:+9.3f}, {high:+9.3f}]{flag}", flush=True)
