"""The default method on simulated rigs, through the study file as a user would fit them."""

import argparse
import tempfile
from pathlib import Path

from common import EQUILIBRIA, print_recovery, timed

from napari_euclid import Simulation, fit
from napari_euclid._messages import finish
from napari_euclid.workflows.simulate import simulate

CASES = {
    "preload": {
        "slab": {"nodes": 5000},
        "protocol": {"preload": 1.02, "load_cells": "two"},
        "measurement": {"grid": 0.2, "finer": 1.5},
        "noise": {"displacement": 2e-3, "force": 1e-5},
    },
    "everything": {
        "slab": {"nodes": 6000},
        "protocol": {"grips": "rakes", "preload": 1.02, "grip_width": 0.6},
        "measurement": {
            **{"grid": 0.2, "subset": 0.4, "finer": 1.4, "turn": 20, "tilt": 3, "drift": 0.05},
            "torn": [7, 3, 0.7],
        },
        "noise": {"displacement": 0.02, "force": 1e-5},
    },
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("cases", nargs="*", default=list(CASES))
parser.add_argument("--seed", type=int, default=0)
options = parser.parse_args()
for name in options.cases:
    with tempfile.TemporaryDirectory() as folder:
        settings = Simulation.checked(CASES[name] | {"seed": options.seed})
        run, seconds = timed(fit, finish(simulate(settings, Path(folder) / name, cache=EQUILIBRIA)))
    print_recovery(
        f"{name}, {len(run.mesh.nodes)} nodes, {seconds:.0f} s", run.posterior, run.truth
    )
