"""For each law: does a simulation give its parameters back, and does `compare` find the law?"""

import argparse

import numpy as np
from common import fitted, print_recovery, simulated

from napari_euclid import Study
from napari_euclid._messages import finish
from napari_euclid.mechanics.laws.register import law_names
from napari_euclid.virtual.settings import NoiseModel
from napari_euclid.virtual.validation import validation
from napari_euclid.workflows.compare import ranked

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("laws", nargs="*", default=law_names(), help="the true laws; by default all")
parser.add_argument("--seed", type=int, default=0, help="of the noise")
options = parser.parse_args()
for law in options.laws:
    test = simulated(
        law=law,
        slab={"nodes": 600},
        protocol={"stretches": [(1.05, 1.1), (1.075, 1.15), (1.15, 1.15), (1.15, 1.075)]},
        noise={"displacement": 5e-4, "force": 1e-5},
    )
    experiment = test.measured(options.seed)
    posterior = fitted(experiment, law)
    print_recovery(law, posterior, test.truth)

    draws = np.column_stack(list(posterior.draws.values()))
    predicted = finish(validation(test.law, draws, {}, (test.law, test.theta)))
    exact = fitted(test.measured(noise=NoiseModel()), law, method="residual").estimates
    worst = max(abs(exact[name].median / true - 1) for name, true in test.truth.items())
    print(f"    stress R² {predicted.r2:.5f}; residual method, no noise: {100 * worst:.2g} %")

    comparison = finish(ranked([(Study(law=name), experiment) for name in law_names()]))
    for name, score, _, _, standing in comparison.rows[1:]:
        print(f"    {name:26} {score:>10}  {standing[:90]}", flush=True)
